//! Ping and traceroute from `A` to `D`.

use std::net::IpAddr;

use lsr_model::oam::{Fec, PingReport, ReturnCode, RsvpLsp, TracedPath, TracerouteReport};
use serde_json::{Value, json};

use super::network::{A, B, C, D, Network};
use super::router::Protocol;
use super::{forward, from, lookup, to, with};
use crate::{Progress, Refusal, Report};

const FEC: &str = "10.255.0.4/32";

/// Two paths from `B` to `C`, and two from `C` to `D`: one with PHP, one without.
fn network() -> Network {
    let bound = |entry| with(entry, json!({"fec": FEC}));
    let routes = [(FEC, 100), ("2001:db8:4::/64", 106)]
        .map(|(prefix, label)| json!({"prefix": prefix, "paths": [to(1, &[label])]}));
    Network::new([
        json!({"routes": routes}),
        json!({"ilm": [bound(forward(100, &[to(2, &[200]), to(3, &[200])])), forward(106, &[to(2, &[206])])]}),
        json!({"ilm": [bound(forward(200, &[to(4, &[3]), to(5, &[300])])), forward(206, &[to(4, &[2])])]}),
        json!({"ilm": [bound(lookup(300))]}),
    ])
}

fn try_ping(network: &mut Network, params: Value) -> Result<PingReport, Refusal> {
    let (now, (router, agent)) = (network.now(), network.node(A));
    agent.ping(router, &from(params), now)?;
    let Report::Ping(report) = network.finish() else { panic!() };
    Ok(report)
}

fn ping(network: &mut Network, more: Value) -> PingReport {
    try_ping(network, with(json!({"fec": FEC}), more)).unwrap()
}

fn trace(network: &mut Network, more: Value) -> TracerouteReport {
    let (router, agent) = network.node(A);
    agent.traceroute(router, &from(with(json!({"fec": FEC}), more))).unwrap();
    let Report::Trace(report) = network.finish() else { panic!() };
    let told: Vec<_> = report.paths.iter().flat_map(|path| path.hops.clone()).map(Progress::Hop).collect();
    assert_eq!(network.progress, told);
    report
}

/// Each hop as its return code and the labels that it sends.
fn outline(path: &TracedPath) -> String {
    let hops = path.hops.iter().map(|hop| {
        let code = hop.reply.as_ref().map_or("*".into(), |reply| reply.code.0.to_string());
        let labels = hop.downstream.iter().flat_map(|next| &next.labels).map(|label| format!("/{label}"));
        [code].into_iter().chain(labels).collect::<String>()
    });
    hops.collect::<Vec<_>>().join(" ")
}

#[test]
fn the_egress_answers_each_request() {
    let mut network = network();
    for more in [
        json!({}),
        json!({"fec": "2001:db8:4::/64"}),
        json!({"fec_type": "ldp", "reply_mode": "router-alert", "size": 1400, "copy_pad": true}),
        json!({"fec": null, "path": to(1, &[100])}),
    ] {
        let report = ping(&mut network, more);
        assert_eq!((report.ok, report.sent, report.received, network.progress.len()), (true, 5, 5, 5), "{report:?}");
    }
    let one_way = ping(&mut network, json!({"reply_mode": "none"}));
    assert_eq!((one_way.sent, one_way.received, network.node(D).1.counters().echo_replies), (5, 0, 20));
    let short = ping(&mut network, json!({"ttl": 2, "count": 1}));
    assert_eq!((short.ok, short.echoes[0].reply.as_ref().unwrap().code), (false, ReturnCode::SWITCHED));
}

#[test]
fn a_broken_lsp_fails_its_ping_and_the_trace_finds_the_place() {
    let mut network = network();
    network.set(B, json!({"ilm": [forward(100, &[to(2, &[299])])]}));
    let report = ping(&mut network, json!({}));
    assert_eq!((report.ok, report.sent, report.received), (false, 5, 0));
    let report = trace(&mut network, json!({}));
    assert_eq!((report.ok, outline(&report.paths[0])), (false, "*/100 8/299 11".into()));

    network.set(B, json!({"ilm": [forward(100, &[to(2, &[200])])]}));
    network.cross(B, 2, 3);
    let hop = trace(&mut network, json!({})).paths.remove(0).hops.remove(2).reply.unwrap();
    assert_eq!(hop.code, ReturnCode::MAPPING_MISMATCH);
    assert_eq!(hop.received.unwrap().to_string(), "10.255.0.3 on 10.0.3.2 with 200");
}

#[test]
fn paths_past_256_are_counted_and_not_followed() {
    let ways = |link, labels: std::ops::Range<u32>| Vec::from_iter(labels.map(|label| to(link, &[label])));
    let mut network = Network::new([
        json!({"routes": [{"prefix": FEC, "paths": ways(1, 100..133)}]}),
        json!({"ilm": Vec::from_iter((100..133).map(|label| forward(label, &ways(2, 200..208))))}),
        json!({}),
        json!({}),
    ]);
    let report = trace(&mut network, json!({"multipath": true, "max_ttl": 1}));
    assert_eq!((report.paths.len(), report.unexplored), (256, 33 * 8 - 256));
}

#[test]
fn every_equal_cost_path_is_found_and_can_be_taken_again() {
    for mapping in ["detailed", "legacy"] {
        for source in ["10.255.0.1", "2001:db8:1::1"] {
            let (mut network, options) = (network(), json!({"mapping": mapping, "source": source, "validate": true}));
            let report = trace(&mut network, with(options.clone(), json!({"multipath": true})));
            assert_eq!((report.ok, report.unexplored), (true, 0));
            let outlines: Vec<_> = report.paths.iter().map(outline).collect();
            assert_eq!(outlines, ["*/100 8/200 8/3 3", "*/100 8/200 8/300 3"].repeat(2));
            for path in report.paths {
                let again = trace(&mut network, with(options.clone(), json!({"destination": path.destination})));
                let routers = |path: &TracedPath| -> Vec<_> {
                    path.hops.iter().filter_map(|hop| Some(hop.reply.as_ref()?.from)).collect()
                };
                assert_eq!(routers(&again.paths[0]), routers(&path));
            }
        }
    }
}

#[test]
fn multipath_ping_tells_the_first_hops_apart() {
    let mut network = network();
    network.set(A, json!({"routes": [{"prefix": FEC, "paths": [to(1, &[100]), to(1, &[999])]}]}));
    let report = ping(&mut network, json!({"multipath": true, "count": 2}));
    let outcomes: Vec<_> = report.echoes.iter().map(|echo| (echo.path, echo.reply.is_some())).collect();
    assert_eq!(outcomes, [(0, true), (1, false)].repeat(2));
    assert!(!ping(&mut network, json!({"destination": "127.0.1.9"})).ok);
}

#[test]
fn a_trace_goes_on_past_a_silent_router_and_gives_up_after_three() {
    let mut network = network();
    network.set(B, json!({"oam": {"lsp_ping": false}}));
    network.set(C, json!({"ilm": [forward(200, &[to(5, &[300])])]}));
    assert_eq!(outline(&trace(&mut network, json!({})).paths[0]), "*/100 * 8/300 3");
    assert_eq!(outline(&trace(&mut network, json!({"max_ttl": 2})).paths[0]), "*/100 * 8/300");
    network.unplug(A, 1);
    assert_eq!(outline(&trace(&mut network, json!({})).paths[0]), "*/100 * * *");
}

#[test]
fn a_trace_enters_and_leaves_tunnels() {
    let [sender, endpoint] = [2, 4].map(|router| IpAddr::from([10, 255, 0, router]));
    let lsp = RsvpLsp { endpoint, tunnel_id: 1, extended_tunnel_id: sender, sender, lsp_id: 1 };
    let tunnel = |model: &str| json!({"t": {"type": "mpls", "paths": [to(2, &[900])], "ttl_model": model}});
    let into = |label| with(forward(100, &[json!({"tunnel": "t", "labels": [label]})]), json!({"fec": FEC}));
    let (mut network, validate) = (network(), || json!({"validate": true}));

    network.set(B, json!({"tunnels": tunnel("uniform"), "ilm": [into(200)]}));
    network.set(C, json!({"ilm": [lookup(900), with(forward(200, &[to(5, &[300])]), json!({"fec": FEC}))]}));
    assert_eq!(outline(&trace(&mut network, validate()).paths[0]), "*/100 8/900/200 8/300 3");

    network.set(B, json!({"ilm": [into(300)]}));
    network.set(C, json!({"ilm": [forward(900, &[to(4, &[])])]}));
    assert_eq!(outline(&trace(&mut network, validate()).paths[0]), "*/100 8/900/300 8/3/300 3");

    // Once the tunnel's FEC is told, its transit router must know it.
    for (router, label) in [(B, 0), (C, 901), (D, 3)] {
        let labels = vec![(Fec::Rsvp(lsp), from(json!(label)))];
        network.node(router).0.rsvp = Some(Protocol { labels, on: "l2 l4".into(), lsp: Some(lsp), is_broken: false });
    }
    assert_eq!(outline(&trace(&mut network, validate()).paths[0]), "*/100 8/900/300 10");
    network.node(C).0.rsvp.as_mut().unwrap().labels[0].1 = from(json!(900));
    assert_eq!(outline(&trace(&mut network, validate()).paths[0]), "*/100 8/900/300 8/3/300 3");

    network.set(B, json!({"tunnels": tunnel("pipe")}));
    network.set(C, json!({"ilm": [with(forward(900, &[to(4, &[])]), json!({"ttl_model": "pipe"}))]}));
    assert_eq!(outline(&trace(&mut network, validate()).paths[0]), "*/100 8/300 3");
}

#[test]
fn what_cannot_be_sent_is_refused_with_the_reason() {
    let mut network = network();
    for (more, reason) in [
        (json!({"fec": "192.0.2.0/24"}), "there is no route to 192.0.2.0/24"),
        (json!({"fec": "10.0.1.0/24"}), "connected to this router"),
        (json!({"lsp": "t"}), "fec: give one of"),
        (json!({"fec": null, "lsp": "t"}), "no LSP or MPLS tunnel \"t\""),
        (json!({"fec": null, "path": to(9, &[16])}), "no interface \"l9\""),
        (json!({"source": "10.9.9.9"}), "source: 10.9.9.9 is not"),
        (json!({"destination": "10.0.0.1"}), "destination: 10.0.0.1 is not in 127.0.0.0/8"),
        (json!({"size": 1500}), "at most 1496 bytes"),
        (json!({"size": 64}), "at least 88 bytes"),
        (json!({"count": 0}), "count: use 1 to"),
    ] {
        let refusal = try_ping(&mut network, with(json!({"fec": FEC}), more)).unwrap_err().to_string();
        assert!(refusal.contains(reason), "{refusal}");
    }
    network.set_link(A, 1, false);
    assert_eq!(try_ping(&mut network, json!({"fec": FEC})), Err(Refusal::Unavailable("link l1 is down".into())));
}

#[test]
fn one_test_too_many_is_refused_until_another_ends() {
    let mut network = network();
    let (now, (router, agent)) = (network.now(), network.node(A));
    let params = from(json!({"fec": FEC}));
    let running = Vec::from_iter((0..256).map(|_| agent.ping(router, &params, now).unwrap()));
    assert_eq!(agent.ping(router, &params, now), Err(Refusal::Busy));
    agent.cancel(running[0]);
    assert!(agent.ping(router, &params, now).is_ok());
}
