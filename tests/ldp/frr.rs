//! FRR's `ldpd` as the judge of the protocol.

use std::collections::BTreeMap;

use lsr_lab::{Frr, Node, Router, Signal, interface, link, wait_eq, wait_for};
use serde_json::{Value, json};

use crate::{LSRD, apply, binding, route, wait_for_sessions, wait_for_state};

const FRR_ID: &str = "10.255.0.5";

/// For each prefix, our label and FRR's.
type Labels = BTreeMap<String, [Option<u64>; 2]>;

fn frr_config(our_id: &str, discovery: &str) -> String {
    format!(
        "mpls ldp\n router-id {FRR_ID}\n neighbor {our_id} password sesame\n address-family ipv4\n \
         discovery transport-address {FRR_ID}\n {discovery}\n"
    )
}

fn as_we_see_them(router: &Router) -> Labels {
    let row = |binding: &Value| {
        let labels = [binding["local_label"].as_u64(), binding["remote"][0]["label"].as_u64()];
        (binding["prefix"].as_str().unwrap().to_owned(), labels)
    };
    router.list("ldp.bindings").iter().map(row).collect()
}

fn as_frr_sees_them(frr: &Frr) -> Labels {
    let label = |text: &Value| match text.as_str()? {
        "imp-null" => Some(3),
        "exp-null" => Some(0),
        number => number.parse().ok(),
    };
    let row = |binding: &Value| {
        (binding["prefix"].as_str().unwrap().to_owned(), ["remoteLabel", "localLabel"].map(|key| label(&binding[key])))
    };
    frr.json("show mpls ldp binding json")["bindings"].as_array().into_iter().flatten().map(row).collect()
}

/// Both views, if they differ. FRR keeps the label of a deleted route for minutes, and though it
/// withdraws it, gives it to new sessions: such labels are not compared.
fn disagreement(router: &Router, frr: &Frr) -> Option<[Labels; 2]> {
    let routes = frr.json("show ip route json");
    let views = [as_we_see_them(router), as_frr_sees_them(frr)].map(|mut view| {
        view.iter_mut().for_each(|(prefix, labels)| labels[1] = routes.get(prefix).and(labels[1]));
        view.retain(|_, labels| *labels != [None, None]);
        view
    });
    (views[0] != views[1]).then_some(views)
}

/// Waits until both hold the same labels, and `prefix` has one from us and from FRR as `given` says.
#[track_caller]
fn wait_for_agreement(router: &Router, frr: &Frr, prefix: &str, given: [bool; 2]) {
    wait_for_sessions(router, 1);
    let labeled =
        || as_we_see_them(router).get(prefix).map_or([false; 2], |labels| labels.map(|label| label.is_some()));
    wait_eq(prefix, labeled, given);
    wait_eq("the same bindings on both sides", || disagreement(router, frr), None);
}

fn frr_node(our_id: &str) -> (Node, Node, lsr_lab::Link) {
    let (a, f) = (Node::new("a"), Node::new("frr"));
    let cable = link(a.port("east"), f.nic("eth0", &["10.0.1.2/24"]));
    f.run(&format!("ip address add {FRR_ID}/32 dev lo && ip route add {our_id} via 10.0.1.1"));
    (a, f, cable)
}

fn our_config(our_id: &str, ldp: Value) -> Value {
    json!({
        "version": 1,
        "router_id": our_id,
        "interfaces": {"east": interface("east", &["10.0.1.1/24"])},
        "routes": [route(&format!("{FRR_ID}/32"), "east", "10.0.1.2")],
        "ldp": ldp,
    })
}

fn bindings_match_through_changes_and_restarts(our_id: &str, role: &str, more: Value) {
    let (a, f, cable) = frr_node(our_id);
    let mut capture = cable.capture();
    let frr_config = frr_config(our_id, "interface eth0");
    let mut frr = Frr::start(&f, &["ldpd"], &frr_config);
    let mut config = our_config(our_id, more);
    config["ldp"]["interfaces"] = json!({"east": {}});
    config["ldp"]["neighbors"] = json!({FRR_ID: {"password": "sesame"}});
    let mut router = Router::start(LSRD, &a, &config);
    wait_for_agreement(&router, &frr, &format!("{our_id}/32"), [true, true]);
    let session = &router.list("ldp.sessions")[0];
    assert_eq!([&session["role"], &session["md5"], &session["gtsm"]], [&json!(role), &json!(true), &json!(true)]);

    f.run("ip route add 192.0.2.0/24 via 10.0.1.9");
    wait_for_agreement(&router, &frr, "192.0.2.0/24", [false, true]);
    a.run("ip route add 192.0.2.0/24 via 10.0.1.2");
    wait_for_agreement(&router, &frr, "192.0.2.0/24", [true, true]);
    let labels = binding(&router, "192.0.2.0/24");
    let installed = router.call("ilm.list", json!({"label": labels["local_label"]}));
    assert_eq!(installed["entries"][0]["paths"][0]["labels"], json!([labels["remote"][0]["label"]]));
    f.run("ip route delete 192.0.2.0/24");
    wait_for_agreement(&router, &frr, "192.0.2.0/24", [true, false]);
    a.run("ip route delete 192.0.2.0/24");
    wait_for_agreement(&router, &frr, "192.0.2.0/24", [false, false]);

    router.stop(Signal::SIGKILL);
    config["routes"].as_array_mut().unwrap().push(route("198.51.100.0/24", "east", "10.0.1.9"));
    router.write_config(&config);
    router.restart();
    wait_for_agreement(&router, &frr, "198.51.100.0/24", [true, false]);

    frr.stop_daemon("ldpd");
    wait_for_state(&router, &format!("{FRR_ID}/32"), "unlabeled");
    f.run("ip route add 203.0.113.0/24 via 10.0.1.9");
    frr.start_daemon("ldpd");
    frr.configure(&frr_config);
    wait_for_agreement(&router, &frr, "203.0.113.0/24", [false, true]);

    capture.assert_well_formed();
    let ours = capture.fields(&format!("ldp && tcp && ip.src == {our_id}"), &["ip.ttl", "tcp.option_kind"]);
    assert!(!ours.is_empty() && ours.iter().all(|row| row[0] == "255" && row[1].split(',').any(|kind| kind == "19")));
}

#[test]
fn in_the_passive_role() {
    bindings_match_through_changes_and_restarts("10.255.0.1", "passive", json!({}));
}

#[test]
fn in_the_active_role() {
    bindings_match_through_changes_and_restarts(
        "10.255.0.9",
        "active",
        json!({"explicit_null": true, "loop_detection": true}),
    );
}

#[test]
fn a_targeted_session_needs_the_right_password_and_outlives_our_extensions() {
    let our_id = "10.255.0.9";
    let (a, f, _cable) = frr_node(our_id);
    let frr = Frr::start(&f, &["ldpd"], &frr_config(our_id, "discovery targeted-hello accept"));
    let mut config = our_config(our_id, json!({"targeted": {FRR_ID: {}}, "password": "wrong"}));
    let router = Router::start(LSRD, &a, &config);
    let failures = || f.json("nstat -asjz TcpExtTCPMD5Failure")["kernel"]["TcpExtTCPMD5Failure"].as_u64();
    wait_for("a segment with the wrong signature", || failures() > Some(0));
    assert!(router.lsrctl("ldp session show 10.255.0.5").contains("the passwords may differ"));

    config["ldp"]["password"] = json!("sesame");
    config["ldp"]["loopback"] = json!({});
    config["ldp"]["neighbors"] = json!({FRR_ID: {"request_loopbacks": ["10.0.1.2"]}});
    config["ldp"]["p2mp"] = json!({"tv": {"root": FRR_ID, "lsp_id": 1, "deliver": "east"}});
    apply(&router, &config);
    wait_for_agreement(&router, &frr, &format!("{FRR_ID}/32"), [true, true]);
    wait_for_state(&router, &format!("{FRR_ID}/32"), "switched");
    wait_for("FRR's refusal", || router.lsrctl("ldp loopback show").contains("Unknown FEC"));
    assert!(router.lsrctl("ldp p2mp show").contains("no next hop toward the root is a peer with P2MP"));
    assert!(!router.process().log().contains("sesame"));
}
