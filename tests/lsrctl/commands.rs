use std::io::{BufRead, BufReader};
use std::process::Stdio;

use lsr_lab::bench::{forward, to};
use lsr_lab::{Bench, wait_for};
use serde_json::{Value, json};

use crate::{LSRD, attempt, background, failure, json_of, packet};

#[test]
fn an_entry_forwards_once_it_is_added_and_is_shown_as_it_was_typed() {
    let bench = Bench::start(LSRD, json!({}));
    let router = &bench.router;
    assert_eq!(router.lsrctl("ilm add 100 as 200 via 10.0.2.2 dev east"), "");
    bench.west.send_labeled(&[(100, 64)], &packet());
    bench.east.expect_labeled(&[(200, 63)], &packet());
    router.lsrctl("tunnel add core mpls encap mpls 900 via 10.0.3.2 dev south");
    router.lsrctl(
        "ilm add 1000 as 7000 tunnel core weight 3 nexthop via 10.0.2.2 dev east backup as 16 via 10.0.1.2 dev west",
    );
    router.lsrctl("ilm add 18 space lan:west lookup in upstream:10.0.1.2");
    assert_eq!(
        router.lsrctl("ilm show"),
        "\
LABEL  SPACE     OWNER   STATE  PACKETS  BYTES  ACTION
  100  platform  static  up           1     82  as 200 via 10.0.2.2 dev east
 1000  platform  static  up           0      0  nexthop as 7000 tunnel core weight 3
                                                nexthop pop via 10.0.2.2 dev east
                                                backup as 16 via 10.0.1.2 dev west
   18  lan:west  static  up           0      0  lookup in upstream:10.0.1.2
"
    );
    assert_eq!(json_of(router, "ilm show"), router.call("ilm.list", json!({})));
    router.lsrctl("ilm del 100");
    bench.expect_drop(
        &bench.west,
        &bench.west.arriving(0x8847, &lsr_lab::frame::stack(&[(100, 64)], &packet())),
        "unknown_label",
    );
    assert!(router.lsrctl("stats drops").contains("unknown_label        1  The label has no entry"));
}

#[test]
fn the_shown_commands_rebuild_the_tables() {
    let bench = Bench::start(LSRD, json!({}));
    let router = &bench.router;
    let blank = router.lsrctl("config show");
    let batch = "\
        interface add tagged device net_af_packet_east,iface=east-port vlan 7 host off address 10.0.7.1/24
        interface set tagged mtu 1400 context-label auto
        address add 2001:db8:7::1/64 dev tagged
        neighbor add 10.0.7.2 dev tagged lladdr 02-00-00-00-07-02
        tunnel add far gre local 10.0.2.1 remote 10.0.2.2
        route add 192.0.2.0/24 encap mpls 20/21 tunnel far ttl-model pipe
        route add 203.0.113.0/24 drop
        ilm add 100 replicate as 30 dev tagged upstream nexthop local
        ilm add 101 loopback via 10.0.1.2 dev west from east";
    assert_eq!(attempt(router, "batch -", batch), (0, "added 7, changed 0, removed 0\n".into(), String::new()));
    for (listing, row) in [
        ("interface show tagged", "vlan 7 host off context-label auto"),
        ("address", "2001:db8:7::1/64"),
        ("neighbor show dev tagged", "10.0.7.2  tagged  02:00:00:00:07:02  static  up"),
        ("tunnel", "far   static  up     gre local 10.0.2.1 remote 10.0.2.2"),
        ("route show 192.0.2.0/24", "encap mpls 20/21 tunnel far ttl-model pipe"),
        ("route get 203.0.113.77", "203.0.113.0/24  static  up     drop"),
        ("show neigh", "10.0.7.2"),
        ("port", "net_af_packet_east"),
    ] {
        assert!(router.lsrctl(listing).contains(row), "{}", router.lsrctl(listing));
    }

    let (full, commands) = (router.lsrctl("config show"), router.lsrctl("config show commands"));
    assert_eq!(attempt(router, "config apply -", &blank).1, "added 0, changed 0, removed 7\n");
    assert_eq!(attempt(router, "batch -", &commands).0, 0);
    assert_eq!(router.lsrctl("config show"), full);
}

#[test]
fn the_exit_status_says_what_went_wrong() {
    let mut bench = Bench::start(LSRD, json!({}));
    let router = &bench.router;
    router.lsrctl("route add 192.0.2.0/24 via 10.0.2.2 dev east");
    assert_eq!(failure(router, "ilm add 100 as").0, 2);
    assert_eq!(failure(router, "--dry-run ilm show").0, 2);
    assert!(failure(router, "-n te link delete 10.0.0.1 to 10.0.0.2").1.contains("use `config apply`"));
    assert_eq!(failure(router, "interface del east").0, 4);
    assert_eq!(failure(router, "ilm show 100"), (5, "lsrctl: there is no entry for label 100 in platform".into()));
    assert_eq!(failure(router, "route get 198.51.100.1").0, 5);
    assert_eq!(failure(router, "ilm del 100").0, 5);
    assert_eq!(failure(router, "batch absent").0, 6);
    let (status, refusal) = failure(router, "--json ilm add 100 via 10.0.2.2 dev north");
    let refusal: Value = serde_json::from_str(&refusal).unwrap();
    assert_eq!((status, &refusal["data"]["path"]), (5, &json!("paths[0].interface")));

    router.process().signal(lsr_lab::Signal::SIGSTOP);
    assert_eq!(failure(router, "--timeout 0.1 status").0, 3);
    bench.router.stop(lsr_lab::Signal::SIGKILL);
    assert_eq!(failure(&bench.router, "status").0, 3);
}

#[test]
fn a_batch_that_fails_names_its_line_and_changes_nothing() {
    let bench = Bench::start(LSRD, json!({}));
    let batch =
        "ilm add 100 drop\n\nroute add ::/0 drop\nilm add 101 drop\nilm add 102 \\\n tunnel absent\nilm add 103 drop\n";
    let (status, _, message) = attempt(&bench.router, "batch -", batch);
    assert!(status == 5 && message.starts_with("lsrctl: standard input: line 5: paths[0].tunnel: "), "{message}");
    assert_eq!(bench.router.lsrctl("ilm show"), "");
}

#[test]
fn a_long_listing_comes_whole_and_ends_quietly_when_its_reader_goes() {
    let bench = Bench::start(LSRD, json!({}));
    let batch: String = (1000..4500).map(|label| format!("ilm add {label} as 16 via 10.0.2.2 dev east\n")).collect();
    assert_eq!(attempt(&bench.router, "batch -", &batch).1, "added 3500, changed 0, removed 0\n");
    assert_eq!(json_of(&bench.router, "ilm")["entries"].as_array().unwrap().len(), 3500);

    let mut listing =
        bench.router.lsrctl_command().arg("ilm").stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let first = BufReader::new(listing.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let end = listing.wait_with_output().unwrap();
    assert!(first.starts_with("LABEL") && end.status.success() && end.stderr.is_empty(), "{first} {end:?}");
}

#[test]
fn events_are_printed_as_they_happen() {
    let bench = Bench::start(LSRD, json!({}));
    let mut events = background(&bench.router, "events neighbor count 1");
    // Nothing tells when it has subscribed, so the neighbor keeps moving.
    let mut fresh = 1..;
    wait_for("an event", || {
        bench.router.lsrctl(&format!("neighbor add 10.0.1.9 dev west lladdr 0200.0000.{:04x}", fresh.next().unwrap()));
        events.status().is_some()
    });
    assert!(events.log().contains("Z neighbor west 10.0.1.9 up: 02:00:00:00:"), "{}", events.log());
}

#[test]
fn top_shows_the_busiest_labels_first_and_the_drops() {
    let ilm = [100, 101, 102].map(|label| forward(label, &[to("east", &[200])]));
    let bench = Bench::start(LSRD, json!({ "ilm": ilm }));
    let top = background(&bench.router, "top interval 0.2");
    wait_for("a display with both labels", || {
        for label in [100, 102, 102, 102, 102, 999] {
            bench.west.send_labeled(&[(label, 64)], &packet());
        }
        bench.east.take();
        top.log().split("up ").any(|display| {
            let labels = display.lines().filter(|line| line.ends_with("as 200 via 10.0.2.2 dev east"));
            labels.map(|line| &line[..5]).eq(["  102", "  100"]) && display.contains("\nunknown_label")
        })
    });
}
