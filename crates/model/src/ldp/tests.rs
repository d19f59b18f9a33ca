use serde_json::{Value, json};

use super::*;

fn fault(settings: Value) -> Option<String> {
    let interfaces = json!({
        "west": {"device": "a", "addresses": ["10.0.1.1/24"]},
        "bare": {"device": "b", "host": false},
    });
    let ldp: Ldp = serde_json::from_value(settings).unwrap();
    let checked = ldp.validate(Ipv4Addr::new(10, 255, 0, 1), &serde_json::from_value(interfaces).unwrap());
    checked.err().map(|error| error.path)
}

#[test]
fn a_fault_names_its_place() {
    let root = |more: Value| {
        let mut tree = json!({"root": "10.0.1.1", "lsp_id": 1});
        tree.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        tree
    };
    for (settings, place) in [
        (json!({"interfaces": {"west": {}}, "p2mp": {"a": root(json!({"label": 100}))}}), None),
        (json!({"interfaces": {"east": {}}}), Some("ldp.interfaces.east")),
        (json!({"interfaces": {"bare": {}}}), Some("ldp.interfaces.bare")),
        (json!({"interfaces": {"west": {"hold_time": 0}}}), Some("ldp.interfaces.west.hold_time")),
        (json!({"targeted": {"10.255.0.1": {}}}), Some(r#"ldp.targeted["10.255.0.1"]"#)),
        (json!({"accept": {"deny": ["10.0.0.1/8"]}}), Some("ldp.accept")),
        (json!({"advertise": {"allow": ["10.0.0.0/8"], "deny": ["10.0.0.0/8"]}}), Some("ldp.advertise")),
        (json!({"password": ""}), Some("ldp.password")),
        (json!({"p2mp": {"a": root(json!({})), "b": root(json!({}))}}), Some("ldp.p2mp.b.lsp_id")),
        (json!({"p2mp": {"a": root(json!({"label": 300_000}))}}), Some("ldp.p2mp.a.label")),
        (json!({"p2mp": {"a": root(json!({"root": "10.9.9.9"}))}}), Some("ldp.p2mp.a.root")),
        (json!({"p2mp": {"a": root(json!({"deliver": "east"}))}}), Some("ldp.p2mp.a.deliver")),
    ] {
        assert_eq!(fault(settings.clone()).as_deref(), place, "{settings}");
    }
}

#[test]
fn the_longest_entry_of_a_filter_decides() {
    let passes = |filter: &Value, prefix: &str| {
        serde_json::from_value::<PrefixFilter>(filter.clone()).unwrap().passes(prefix.parse().unwrap())
    };
    let nested = json!({"allow": ["10.0.0.0/8", "10.1.1.0/24"], "deny": ["10.1.0.0/16"]});
    let verdicts = ["10.2.0.0/16", "10.1.2.0/24", "10.1.1.7/32", "11.0.0.0/8"].map(|prefix| passes(&nested, prefix));
    assert_eq!(verdicts, [true, false, true, false]);
    assert!(passes(&json!({"deny": ["10.0.0.0/8"]}), "11.0.0.0/8"));
    assert!(!passes(&json!({"allow": []}), "11.0.0.0/8"));
    assert!(!passes(&json!({"host_routes_only": true}), "11.0.0.0/31"));
}

#[test]
fn a_password_stays_out_of_debug_output_and_refusals() {
    let ldp: Ldp = serde_json::from_value(json!({"password": "sesame"})).unwrap();
    assert!(!format!("{ldp:?}").contains("sesame"));
    let refusal = crate::json::parse::<Ldp>(r#"{"password": 271828}"#).unwrap_err();
    assert_eq!(refusal.to_string(), "password: a key is a string: put it in quotes");
}

#[test]
fn identifiers_read_back() {
    for text in ["10.0.1.2", "2001:db8::1", "ipv4-link:3", "ipv6-link:4294967295"] {
        assert_eq!(text.parse::<LoopbackId>().unwrap().to_string(), text);
    }
    assert_eq!("10.0.0.1:7".parse::<LdpId>().unwrap().to_string(), "10.0.0.1:7");
}
