//! `B` tests itself, with `A` upstream and `C` downstream.

use std::collections::BTreeSet;

use lsr_model::oam::{SelftestReport, Verdict};
use lsr_packet::{ip, mpls, udp};
use serde_json::{Value, json};

use super::network::{A, B, C, Network};
use super::{forward, from, lookup, to, with};
use crate::Report;

pub(super) fn loopback(label: u32, payload: &str) -> Value {
    json!({"label": label, "action": "loopback", "interface": "l1", "via": "10.0.1.2", "payload": payload})
}

pub(super) fn oam() -> Value {
    let of_a = |label, payload| json!({"interface": "l1", "via": "10.0.1.1", "label": label, "payload": payload});
    json!({"selftest": true, "loopbacks": [of_a(50, "ipv4"), of_a(51, "ipv6")]})
}

pub(super) fn network(tables: Value) -> Network {
    let upstream = json!({"ilm": [loopback(50, "ipv4"), loopback(51, "ipv6")]});
    Network::new([upstream, with(json!({"oam": oam()}), tables), json!({}), json!({})])
}

fn run(network: &mut Network, params: Value) -> SelftestReport {
    let (now, (router, agent)) = (network.now(), network.node(B));
    agent.selftest(router, &from(params), now).unwrap();
    let Report::Selftest(report) = network.finish() else { panic!() };
    report
}

fn named(report: &SelftestReport, verdict: Verdict) -> Vec<String> {
    report.results.iter().filter(|it| it.verdict == verdict).map(|it| it.subject.to_string()).collect()
}

fn troubles(report: &SelftestReport) -> String {
    report.results.iter().filter_map(|it| Some(format!("\n{}: {}", it.subject, it.reason.as_ref()?))).collect()
}

#[track_caller]
fn assert_reasons(report: &SelftestReport, verdict: Verdict, expected: &[(&str, &str)]) {
    assert_eq!(
        named(report, verdict),
        expected.iter().map(|(name, _)| *name).collect::<Vec<_>>(),
        "{}",
        troubles(report)
    );
    for (finding, (_, reason)) in report.results.iter().filter(|it| it.verdict == verdict).zip(expected) {
        assert!(finding.reason.as_ref().unwrap().contains(reason), "{finding:?}");
    }
}

fn within(space: &str, entry: Value) -> Value {
    with(entry, json!({"space": space}))
}

fn gateway(label: u32, space: &str) -> Value {
    with(lookup(label), json!({"in": space}))
}

fn two_links() -> Network {
    network(json!({"ilm": [
        forward(100, &[to(2, &[200])]),
        forward(101, &[to(3, &[201])]),
        forward(102, &[to(2, &[202]), to(3, &[202])]),
        forward(103, &[json!({"interface": "l1", "via": "10.0.1.1", "labels": [203]})]),
        lookup(104),
    ]}))
}

#[test]
fn every_kind_of_entry_passes_or_says_why_it_cannot() {
    let v6 = json!({"interface": "l3", "via": "2001:db8:3::2", "labels": [2]});
    let through = |tunnel: &str, labels: &[u32]| json!({"tunnel": tunnel, "labels": labels});
    let gre = |local, remote| json!({"type": "gre", "local": local, "remote": remote});
    let mut network = network(json!({
        "tunnels": {
            "lsp": {"type": "mpls", "paths": [to(2, &[900]), to(3, &[901])]},
            "pipe": {"type": "mpls", "paths": [to(2, &[902])], "ttl_model": "pipe"},
            "gre": gre("10.0.2.1", "10.0.2.2"),
        },
        "ilm": [
            forward(16, &[to(2, &[1048575])]),
            forward(101, &[to(2, &[])]),
            with(forward(102, &[to(3, &[3])]), json!({"ttl_model": "pipe"})),
            forward(103, &[with(to(2, &[20, 21, 22]), json!({"entropy_label": true})), v6]),
            forward(104, &[through("lsp", &[30]), through("gre", &[31]), through("gre", &[])]),
            json!({"label": 105, "action": "replicate", "paths": [to(2, &[40]), to(3, &[41]), {"local": true}]}),
            json!({"label": 106, "action": "loopback", "interface": "l1", "via": "10.0.1.1", "payload": "ipv6"}),
            forward(107, &[json!({"interface": "l2", "upstream": true, "labels": [42]})]),
            lookup(108),
            gateway(109, "context:a"),
            within("context:a", gateway(100, "upstream:10.0.1.1")),
            within("upstream:10.0.1.1", forward(100, &[to(3, &[43])])),
            forward(1048575, &[to(2, &[0])]),
            json!({"label": 200, "action": "drop"}),
            forward(201, &[through("pipe", &[44])]),
            forward(202, &[to(2, &[45]), json!({"interface": "l3"})]),
            json!({"label": 203, "action": "loopback", "interface": "l2", "via": "10.0.2.2"}),
            gateway(110, "context:empty"),
            gateway(204, "context:mute"),
            within("context:mute", json!({"label": 100, "action": "drop"})),
            forward(205, &[with(to(2, &[46]), json!({"weight": 65535})), to(3, &[46])]),
            within("lan:l1", gateway(100, "upstream:10.0.1.9")),
            within("upstream:10.0.1.9", forward(100, &[to(2, &[47])])),
        ],
        "routes": [
            {"prefix": "0.0.0.0/0", "paths": [to(2, &[60]), to(3, &[61])]},
            {"prefix": "10.255.0.3/32", "paths": [through("lsp", &[])]},
            {"prefix": "2001:db8:99::/48", "paths": [to(2, &[62, 2])]},
            {"prefix": "192.0.2.0/24", "paths": [to(2, &[63])], "ttl_model": "pipe"},
            {"prefix": "198.51.100.0/24", "paths": [to(2, &[])]},
        ],
    }));
    network.set(C, json!({"tunnels": {"gre": gre("10.0.2.2", "10.0.2.1")}}));
    let report = run(&mut network, json!({}));
    assert_reasons(&report, Verdict::Failed, &[]);
    assert_reasons(
        &report,
        Verdict::Untested,
        &[
            ("label 200", "it drops"),
            ("label 201", "hides the TTL"),
            ("label 202", "hosts on l3"),
            ("label 203", "no working loopback"),
            ("label 204", "no entry in context:mute"),
            ("label 205", "no flow was found"),
            ("label 100 in lan:l1", "0x8848"),
            ("label 100 in upstream:10.0.1.9", "no working loopback"),
            ("label 100 in context:mute", "it drops"),
            ("route 192.0.2.0/24", "hides the TTL"),
        ],
    );
    assert_eq!((report.ok, report.tally.passed), (true, 17));
    let seen = |name: &str| report.results.iter().find(|it| it.subject.to_string() == name).unwrap().seen.len();
    assert_eq!(["label 16", "label 104", "label 105", "route 0.0.0.0/0"].map(seen), [1, 4, 2, 2]);
}

#[test]
fn probes_have_the_ttls_of_section_3_4() {
    let mut network = network(json!({
        "ilm": [gateway(100, "context:a"), within("context:a", forward(101, &[to(2, &[200])]))],
        "routes": [{"prefix": "192.0.2.0/24", "paths": [to(2, &[60])]}],
    }));
    let mut last_probe = |params| {
        assert!(run(&mut network, params).ok);
        let probe = network.last_sent[B].clone().unwrap();
        let packet = ip::Packet::parse(&probe.packet).unwrap();
        let labels: Vec<_> = probe.labels.iter().map(|&entry| (mpls::Entry::label(entry), entry.ttl())).collect();
        let objects = &udp::Datagram::inside(packet).unwrap().payload()[16..];
        format!("{labels:?} {} > {} ttl {} {objects:?}", packet.source(), packet.destination(), packet.ttl())
    };
    let context = json!({"space": "context:a"});
    let flow = json!({"flow": {"source": "198.18.0.1", "destination": "192.0.2.9"}});
    let reply_to = "[0, 11, 0, 4, 10, 0, 2, 1]";
    assert_eq!(last_probe(context.clone()), "[(50, 3), (100, 2), (101, 2)] 10.0.2.1 > 127.0.0.1 ttl 1 []");
    assert_eq!(
        last_probe(with(context, flow.clone())),
        format!("[(50, 3), (100, 2), (101, 2)] 198.18.0.1 > 192.0.2.9 ttl 1 {reply_to}")
    );
    assert_eq!(
        last_probe(json!({"prefixes": ["192.0.2.0/24"]})),
        format!("[(50, 3)] 10.0.2.1 > 192.0.2.1 ttl 2 {reply_to}")
    );
    assert_eq!(last_probe(flow), format!("[(50, 3)] 198.18.0.1 > 192.0.2.9 ttl 1 {reply_to}"));
    assert_eq!(last_probe(json!({"labels": []})), "[(51, 2)] 2001:db8:1::2 > ::ffff:127.0.0.1 ttl 1 []");
}

#[test]
fn exactly_the_damaged_entries_of_a_random_table_fail() {
    for seed in 0..20 {
        let mut random = fastrand::Rng::with_seed(seed);
        let entry = |random: &mut fastrand::Rng, label: u32, first_out: u32| {
            let path = |n: u32| to(random.u8(2..4), &[first_out + n, 77, 78][..random.usize(1..4)]);
            let paths: Vec<_> = (0..1 + label % 3).map(path).collect();
            within(if label < 140 { "platform" } else { "context:a" }, forward(label, &paths))
        };
        let mut ilm: Vec<_> = (100..150).map(|label| entry(&mut random, label, 1000)).collect();
        ilm.extend([gateway(16, "context:a"), lookup(17)]);
        let mut network = network(json!({"ilm": ilm}));
        // The first two of the context stay whole, to show that its gateway is.
        let damaged: BTreeSet<u32> = (0..6).map(|_| random.u32(100..150)).filter(|label| *label != 142).collect();
        for &label in &damaged {
            let mut wrong = ilm[label as usize - 100].clone();
            let last = wrong["paths"].as_array().unwrap().len() - 1;
            let identity = json!({"space": wrong["space"]});
            match random.u8(..5) {
                0 => wrong = entry(&mut random, label, 2000),
                1 => wrong = with(lookup(label), identity),
                2 => wrong = with(json!({"label": label, "action": "drop"}), identity),
                3 => wrong["paths"][last]["labels"] = json!([]),
                _ => {
                    let other = if wrong["paths"][last]["interface"] == "l2" { 3 } else { 2 };
                    wrong["paths"][last] = with(to(other, &[]), json!({"labels": wrong["paths"][last]["labels"]}));
                }
            }
            network.damage(B, json!({"ilm": [wrong]}));
        }
        let report = run(&mut network, json!({}));
        let name = |label| format!("label {label}{}", if label < 140 { "" } else { " in context:a" });
        assert_eq!(
            named(&report, Verdict::Failed),
            damaged.iter().copied().map(name).collect::<Vec<_>>(),
            "seed {seed}: {}",
            troubles(&report)
        );
        assert_eq!(report.tally.passed as usize, 52 - damaged.len(), "seed {seed}");
    }
}

#[test]
fn a_path_that_the_rib_does_not_have_is_found() {
    let mut network = two_links();
    network.damage(B, json!({"ilm": [forward(100, &[to(2, &[200]), to(3, &[999])])]}));
    assert_reasons(&run(&mut network, json!({})), Verdict::Failed, &[("label 100", "on 10.0.3.2 with 999")]);
}

#[test]
fn a_bad_gateway_is_blamed_and_its_space_is_not() {
    let inner = within("context:a", forward(100, &[to(2, &[200])]));
    let mut network = network(json!({"ilm": [gateway(16, "context:a"), inner]}));
    network.damage(B, json!({"ilm": [forward(16, &[to(3, &[999])])]}));
    let report = run(&mut network, json!({}));
    assert_reasons(&report, Verdict::Failed, &[("label 16", "should have ended at this router")]);
    assert_reasons(&report, Verdict::Untested, &[("label 100 in context:a", "under label 16, which fails")]);

    network.set(B, json!({"ilm": [gateway(17, "context:a")]}));
    assert_eq!(named(&run(&mut network, json!({})), Verdict::Passed), ["label 17", "label 100 in context:a"]);
}

#[test]
fn crossed_cables_fail_the_entries_that_use_them() {
    let mut network = two_links();
    network.cross(B, 2, 3);
    assert_reasons(
        &run(&mut network, json!({})),
        Verdict::Failed,
        &[
            (
                "label 100",
                "arrived at 10.255.0.3 on 10.0.3.2 with 200, but should have reached 10.0.2.2 over l2 with 200",
            ),
            ("label 101", "on 10.0.2.2 with 201"),
            ("label 102", "on 10.0.3.2 with 202"),
        ],
    );
}

#[test]
fn a_dead_link_fails_the_entries_that_still_use_it() {
    let mut network = two_links();
    network.unplug(B, 3);
    let silent = "10.0.3.2 does not answer over l3";
    assert_reasons(&run(&mut network, json!({})), Verdict::Failed, &[("label 101", silent), ("label 102", silent)]);
    network.set_link(B, 3, false);
    assert_reasons(&run(&mut network, json!({})), Verdict::Failed, &[("label 101", "link l3 is down")]);
}

#[test]
fn a_live_next_hop_without_self_test_leaves_its_entries_untested() {
    let mut network = two_links();
    network.set(C, json!({"oam": {}}));
    let report = run(&mut network, json!({}));
    let untested = ["label 100", "label 101", "label 102"].map(|name| (name, "answers LSP ping but not self-test"));
    assert_reasons(&report, Verdict::Untested, &untested);
    assert_eq!(report.tally.passed, 2);
}

#[test]
fn a_neighbor_that_does_not_loop_back_is_blamed_and_no_entry_is() {
    for label_50 in [json!({"label": 50, "action": "drop"}), lookup(50)] {
        let mut network = two_links();
        network.set(A, json!({"ilm": [label_50]}));
        let report = run(&mut network, json!({}));
        assert_eq!(
            report.loopbacks.iter().map(|it| it.verdict).collect::<Vec<_>>(),
            [Verdict::Failed, Verdict::Passed]
        );
        assert_eq!((report.ok, report.tally.passed), (false, 5), "the other loopback serves");
    }

    let mut network =
        network(json!({"ilm": (100..400).map(|label| forward(label, &[to(2, &[200])])).collect::<Vec<_>>()}));
    let mut frames = 0;
    network.lose = Box::new(move |node, _| {
        frames += usize::from(node == A);
        node == A && frames > 102
    });
    let report = run(&mut network, json!({}));
    assert_eq!((report.ok, report.tally.passed, report.tally.failed, report.tally.untested), (false, 100, 0, 200));
    assert_eq!(report.results[0].reason.as_deref(), Some("no neighbor loops back"));
}

#[test]
fn the_neighbors_links_are_matched_with_ours() {
    let back = |label, n: u8| {
        let (interface, via) = (format!("l{n}"), format!("10.0.{n}.1"));
        json!({"label": label, "action": "loopback", "interface": interface, "via": via, "from": ["l2", "l3"]})
    };
    let theirs = |label, link| json!({"interface": "l2", "via": "10.0.2.2", "label": label, "link": link});
    let loopbacks = [theirs(52, json!(null)), theirs(53, json!("10.0.3.2")), theirs(54, json!(7))];
    let mut network = network(json!({"oam": {"selftest": true, "loopbacks": loopbacks}}));
    network.set(C, json!({"ilm": [back(52, 2), back(53, 3), back(54, 3)]}));
    let learnt = |network: &mut Network| -> Vec<_> {
        let report = run(network, json!({"labels": []}));
        report.loopbacks.iter().map(|it| format!("{} {}", it.returned_on.as_ref().unwrap(), it.verdict)).collect()
    };
    assert_eq!(learnt(&mut network), ["l2 passed", "l3 passed", "l3 passed"]);
    network.cross(B, 2, 3);
    assert_eq!(learnt(&mut network), ["l3 failed", "l2 failed", "l2 passed"]);
}

#[test]
fn a_flow_is_probed_on_the_path_that_it_takes() {
    let (mut network, mut links) = (two_links(), BTreeSet::new());
    for port in 1000..1016 {
        let flow = json!({"source": "198.18.0.1", "destination": "192.0.2.9", "protocol": 17, "ports": [port, 53]});
        let report = run(&mut network, json!({"labels": [102], "flow": flow}));
        let header = ip::Header::new([198, 18, 0, 1].into(), [192, 0, 2, 9].into(), ip::UDP);
        let labels = [mpls::Entry::new(102, 0, true, 64)];
        let real =
            crate::Router::predict(network.node(B).0, &from(json!("l1")), &labels, &udp::packet(header, port, 53, &[]));
        let [seen] = &report.results[0].seen[..] else { panic!("{report:?}") };
        assert_eq!(seen.interface.to_string(), real.unwrap().neighbor.unwrap().to_string());
        links.insert(seen.interface.to_string());
    }
    assert_eq!(links.len(), 2);
}

#[test]
fn the_selection_is_tested_once_each_and_what_is_missing_is_told() {
    let mut network = two_links();
    let report = run(&mut network, json!({"labels": [[101, 102], 101, 99, [102, 103]], "prefixes": ["192.0.2.0/24"]}));
    assert_eq!(named(&report, Verdict::Passed), ["label 101", "label 102", "label 103"]);
    assert_reasons(
        &report,
        Verdict::Untested,
        &[("label 99", "no such entry"), ("route 192.0.2.0/24", "no such entry")],
    );
    let few = run(&mut network, json!({"limit": 2}));
    assert_eq!((few.tally.passed, few.results.len()), (5, 2));

    network.set(B, json!({"oam": with(oam(), json!({"skip_next_hops": ["10.0.3.0/24"]}))}));
    assert_eq!(named(&run(&mut network, json!({})), Verdict::Untested), ["label 101", "label 102"]);
    network.set(B, json!({"oam": {"selftest": true}}));
    let blind = run(&mut network, json!({}));
    assert_eq!((blind.ok, blind.tally.untested), (false, 5));
}

#[test]
fn a_neighbors_rate_limit_slows_the_test_and_fails_nothing() {
    let ilm: Vec<_> = (100..3100).map(|label| forward(label, &[to(2, &[200])])).collect();
    let mut network = network(json!({"ilm": ilm}));
    let (mut tokens, mut last) = (0.0, network.now().instant);
    network.lose = Box::new(move |node, now| {
        tokens = f64::min(tokens + (now - std::mem::replace(&mut last, now)).as_secs_f64() * 300.0, 30.0);
        let refused = node == C && tokens < 1.0;
        tokens -= f64::from(u8::from(node == C && !refused));
        refused
    });
    let report = run(&mut network, json!({"rate": 50_000}));
    assert_eq!((report.tally.passed, report.tally.sum()), (3000, 3000));
}

#[test]
fn an_entry_that_changes_under_its_probe_is_tested_afresh() {
    let mut network = two_links();
    network.damage(B, json!({"ilm": [{"label": 100, "action": "drop"}]}));
    let (now, (router, agent)) = (network.now(), network.node(B));
    agent.selftest(router, &from(json!({"labels": [100]})), now).unwrap();
    network.run_for(1);
    network.set(B, json!({"ilm": [forward(100, &[to(3, &[999])])]}));
    let Report::Selftest(report) = network.finish() else { panic!() };
    assert_eq!(report.results[0].seen[0].to_string(), "10.255.0.3 on 10.0.3.2 with 999");
    assert!(report.ok);
}
