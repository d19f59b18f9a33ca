use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use lsr_lab::bench::{configuration, forward, lookup, to};
use lsr_lab::{Bench, wait_eq};
use serde_json::json;

use crate::{LSRD, attempt, failure, json_of};

#[test]
fn a_diff_reads_as_commands_and_changes_nothing() {
    let bench = Bench::start(LSRD, json!({"ilm": [forward(100, &[to("east", &[200])]), lookup(101)]}));
    let (router, before) = (&bench.router, bench.router.lsrctl("config show"));
    let new = configuration(json!({"ilm": [forward(100, &[to("east", &[201])])], "dpdk": {"idle": "poll"}}));
    let (status, diff, _) = attempt(router, "config diff -", &new.to_string());
    let expected = "\
- ilm add 100 as 200 via 10.0.2.2 dev east
+ ilm add 100 as 201 via 10.0.2.2 dev east
- ilm add 101 lookup
would add 0, change 1, remove 1
needs a restart: dpdk";
    assert!(status == 0 && diff.starts_with(expected), "{diff}");
    assert_eq!(router.lsrctl("-n route add ::/0 drop"), "+ route add ::/0 drop\nwould add 1, change 0, remove 0\n");
    assert_eq!(router.lsrctl("config show"), before);
}

#[test]
fn a_refused_file_is_named_with_the_line_at_fault() {
    let bench = Bench::start(LSRD, json!({}));
    let start = configuration(json!({})).to_string();
    let entry = r#"{"label": 100, "action": "forward", "paths": [{"tunnel": "absent"}]}"#;
    let text =
        format!("\u{feff}{},\r\n// a comment\r\n\"ilm\": [\r\n{entry},\r\n]}}", start.strip_suffix('}').unwrap());
    fs::write(bench.router.node().path("new.json"), &text).unwrap();
    let (status, message) = failure(&bench.router, "config apply new.json");
    assert!(status == 5 && message.starts_with("lsrctl: new.json: line 4: ilm[0].paths[0].tunnel: "), "{message}");
    let (status, _, message) = attempt(&bench.router, "config apply -", &text.replace("label", "lable"));
    assert!(status == 2 && message.contains("line 4"), "{message}");
}

#[test]
fn what_cannot_work_as_meant_is_made_and_warned_of_until_it_is_mended() {
    let bench = Bench::start(LSRD, json!({"ilm": [{"space": "interface:south", "label": 100, "action": "drop"}]}));
    let router = &bench.router;
    let remarks = |command: &str| {
        let (status, _, remarks) = attempt(router, command, "");
        assert_eq!(status, 0, "{remarks}");
        remarks
    };
    let foreign = "tunnel add far gre local 192.0.2.1 remote 198.51.100.7";
    assert!(remarks(&format!("-n {foreign}")).starts_with("warning: tunnel far ends at 192.0.2.1, which is not"));
    assert!(remarks(foreign).starts_with("warning: tunnel far ends at 192.0.2.1"));
    assert!(remarks("ilm add 100 space interface:west drop").starts_with("warning: the space interface:west has"));
    assert_eq!(remarks("tunnel add near gre local 10.0.2.1 remote 198.51.100.7"), "");
    for told in [router.lsrctl("status"), router.process().log()] {
        assert!(["tunnel far", "interface:west", "interface:south"].iter().all(|what| told.contains(what)), "{told}");
    }

    router.lsrctl("address add 192.0.2.1/32 dev west");
    router.lsrctl("interface set west label-space interface");
    router.lsrctl("ilm delete 100 space interface:south");
    assert!(!router.lsrctl("status").contains("warning"));
}

#[test]
fn a_change_stays_only_if_it_is_confirmed() {
    let bench = Bench::start(LSRD, json!({}));
    let router = &bench.router;
    router.lsrctl("--confirm 1 ilm add 100 drop");
    wait_eq("the rollback", || router.lsrctl("ilm"), "");
    router.lsrctl("--confirm 600 ilm add 101 drop");
    assert!(router.lsrctl("status").contains("rolls back in"));
    assert_eq!(failure(router, "config save").0, 4);
    router.lsrctl("commit rollback");
    router.lsrctl("--confirm 600 ilm add 102 drop");
    router.lsrctl("commit confirm");
    assert_eq!(json_of(router, "config show")["ilm"], json!([{"space": "platform", "label": 102, "action": "drop"}]));
}

#[test]
fn a_saved_file_keeps_its_link_and_mode_and_the_router_starts_from_it() {
    let mut bench = Bench::start_with(LSRD, json!({}), &["--state-dir", "state"]);
    let (link, real) = (bench.router.config_path(), bench.router.node().path("real.json"));
    let original = fs::read(&link).unwrap();
    fs::rename(&link, &real).and_then(|()| symlink(&real, &link)).unwrap();
    fs::set_permissions(&real, fs::Permissions::from_mode(0o604)).unwrap();
    bench.router.lsrctl("ilm add 100 as 200 via 10.0.2.2 dev east");
    let running = bench.router.lsrctl("config show");

    assert_eq!(failure(&bench.router, "config save absent/lsr.json").0, 6);
    bench.router.lsrctl("config save");
    assert!(link.is_symlink());
    assert_eq!(
        (fs::read_to_string(&real).unwrap(), fs::metadata(&real).unwrap().permissions().mode() & 0o777),
        (running.clone(), 0o604)
    );
    assert_eq!(fs::metadata(link.with_added_extension("old")).unwrap().permissions().mode() & 0o777, 0o604);
    bench.router.restart();
    assert_eq!(bench.router.lsrctl("config show"), running);

    // What was saved, or applied from this file, is no longer stored, so the file alone decides.
    assert_eq!(fs::read(link.with_added_extension("old")).unwrap(), original);
    bench.router.write_config(&configuration(json!({"ilm": [lookup(100)]})));
    bench.router.lsrctl("config apply real.json");
    fs::write(&real, original).unwrap();
    assert_eq!(bench.router.lsrctl("config reload"), "added 0, changed 0, removed 1\n");
}
