//! Configured forwarding adjacencies (RFC 4206 sections 3, 6.1 and 6.3).

use lsr_model::te::{Descriptor, Switching};

use super::*;

fn adjacency(to: usize, bandwidth: u64) -> serde_json::Value {
    json!({"to": id(to), "bandwidth": bandwidth, "forwarding_adjacency": true})
}

/// 0-1-2-3-4-5, with a longer way 1-6-7-8-4, and an adjacency from 1 to 4.
fn with_adjacency() -> Network {
    let mut network = Network::new(&[(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (1, 6), (6, 7), (7, 8), (8, 4)], 1);
    network.set_lsp(1, "fa", adjacency(4, 100 * MEGABIT));
    network.run(1.0);
    network
}

fn via(router: usize) -> serde_json::Value {
    json!([{"address": id(router), "loose": true}])
}

#[test]
fn an_adjacency_has_the_parameters_of_its_path_and_follows_a_reroute() {
    let mut network = with_adjacency();
    network.set_interface(1, 2, json!({"colors": 1}));
    network.patch(7, json!({"interfaces": {"to8": {"mtu": 1400}}}));
    for (near, far) in [(1, 6), (6, 1)] {
        network.set_interface(near, far, json!({"switching": "psc-3"}));
    }
    network.run(1.0);
    let [link] = &network.adjacencies_seen(1, 0)[..] else { panic!() };
    let all = [100 * MEGABIT; 8];
    assert_eq!((link.to, link.metric, link.colors, &link.srlgs[..]), (id(4), 29, 0, &[12, 23, 34][..]));
    assert_eq!((link.bandwidth, link.reservable_bandwidth, link.unreserved_bandwidth), (all[0], all[0], all));
    assert_eq!(link.descriptors, [Descriptor::packet(Switching::PSC_1, all, all[0], 1500)]);
    assert!(link.local_id.is_some() && link.remote_id.is_some() && link.local_address.is_none());

    network.set_lsp(1, "fa", json!({"hops": via(7)}));
    network.run(2.0);
    let [moved] = &network.adjacencies_seen(1, 0)[..] else { panic!() };
    assert_eq!((moved.metric, &moved.srlgs[..]), (39, &[16, 48, 67, 78][..]));
    assert_eq!(moved.descriptors, [Descriptor::packet(Switching(3), all, all[0], 1400)]);
    assert_eq!((moved.local_id, moved.remote_id), (link.local_id, link.remote_id));
    network.set_interface(6, 7, json!({"srlgs": [99], "metric": 20}));
    network.run(1.0);
    let link = network.adjacencies_seen(1, 0).remove(0);
    assert_eq!((link.metric, &link.srlgs[..]), (49, &[16, 48, 78, 99][..]));
}

#[test]
fn parameters_can_be_overridden_without_signaling_and_the_metric_is_at_least_1() {
    let mut network = Network::line(2);
    network.set_interface(0, 1, json!({"metric": 1}));
    network.set_lsp(0, "fa", adjacency(1, 100));
    network.run(1.0);
    assert_eq!(network.adjacencies_seen(0, 1)[0].metric, 1);
    let overrides = json!({"metric": 77, "reservable_bandwidth": 300, "max_lsp_bandwidth": 40, "colors": 5});
    network.set_lsp(0, "fa", json!({"adjacency": overrides}));
    network.run(1.0);
    let link = network.adjacencies_seen(0, 1).remove(0);
    assert_eq!((link.metric, link.reservable_bandwidth, link.colors), (77, 300, 5));
    assert_eq!((link.descriptors[0].max_lsp_bandwidth, network.count(0, Kind::PATH)), ([40; 8], 1));
}

#[test]
fn a_nested_path_goes_straight_to_the_tail_and_packets_carry_both_labels() {
    let mut network = with_adjacency();
    network.set_lsp(0, "x", json!({"to": id(5), "bandwidth": 30 * MEGABIT}));
    network.run(1.0);
    assert_eq!(network.trace(0, "x").unwrap(), [(1, 1), (2, 2), (3, 2), (4, 1), (5, 0)]);
    assert_eq!([2, 3].map(|middle| network.sessions(middle).len()), [1, 1]);
    let link = network.adjacencies_seen(1, 0).remove(0);
    assert_eq!(link.unreserved_bandwidth[6..], [100 * MEGABIT, 70 * MEGABIT]);

    let sent = network.log.iter().find(|sent| sent.routed).unwrap();
    assert!(!sent.packet().has_router_alert() && sent.packet().destination() == id(4));
    let Message::Path(path) = &network.messages(1, 4)[0] else { panic!() };
    let named = Some(DataInterface::Unnumbered(Unnumbered { router: id(1), id: link.local_id.unwrap() }));
    assert_eq!((path.hop.address, path.hop.interface), (id(1), named));
    assert!(matches!(&network.messages(4, 1)[0], Message::Resv(resv) if resv.hop.interface == named));
    let recorded = &network.lsp(0, "x").recorded[1];
    assert_eq!((recorded.address, recorded.interface_id), (id(4), link.remote_id));
}

#[test]
fn a_numbered_adjacency_takes_its_addresses_from_a_31() {
    let mut network = with_adjacency();
    network.set_lsp(1, "fa", json!({"adjacency": {"address": "192.0.2.7/31"}}));
    network.run(2.0);
    let link = network.adjacencies_seen(1, 0).remove(0);
    let (near, far) = ("192.0.2.7".parse().unwrap(), "192.0.2.6".parse().unwrap());
    assert_eq!((link.local_address, link.remote_address, link.local_id), (Some(near), Some(far), None));
    assert_eq!(network.sessions(2)[0].from, near);
    network.set_lsp(0, "x", json!({"to": id(5)}));
    network.run(1.0);
    assert_eq!(network.trace(0, "x").unwrap()[1], (2, 2));
    let Message::Path(path) = &network.messages(1, 4)[0] else { panic!() };
    assert_eq!(path.hop.interface, Some(DataInterface::Numbered(near)));

    let hops = json!([{"address": address(1, 0)}, {"address": near}, {"address": far}]);
    network.set_lsp(0, "both-ends", json!({"to": id(5), "hops": hops, "computed": false}));
    network.run(1.0);
    assert_eq!(network.trace(0, "both-ends").unwrap()[1], (2, 2));
}

#[test]
fn an_adjacency_does_not_derive_its_parameters_from_itself() {
    let mut network = Network::line(2);
    network.patch(0, json!({"interfaces": {"to1": {"addresses": []}}}));
    network.patch(1, json!({"interfaces": {"to0": {"addresses": []}}}));
    network.set_lsp(0, "fa", json!({"to": id(1), "forwarding_adjacency": true, "computed": false}));
    network.run(5.0);
    assert_eq!(network.adjacencies_seen(0, 1)[0].metric, 9);
}

#[test]
fn an_adjacency_works_without_a_te_database() {
    let mut network = Network::line(5).without_igp();
    network.set_lsp(0, "fa", adjacency(3, MEGABIT));
    network.run(1.0);
    network.set_lsp(0, "x", json!({"to": id(4), "hops": [{"address": id(3)}]}));
    network.run(1.0);
    assert_eq!(network.trace(0, "x").unwrap(), [(1, 2), (2, 2), (3, 1), (4, 0)]);
}

#[test]
fn adjacencies_nest_in_adjacencies_and_promote_each_other() {
    let mut network = Network::line(8);
    network.set_lsp(2, "inner", adjacency(5, 500 * MEGABIT));
    network.run(1.0);
    network.set_lsp(1, "outer", adjacency(6, 100 * MEGABIT));
    network.run(1.0);
    network.set_lsp(0, "x", json!({"to": id(7), "bandwidth": MEGABIT, "setup_priority": 2}));
    network.run(1.0);
    assert_eq!(network.trace(0, "x").unwrap(), [(1, 1), (2, 2), (3, 3), (4, 3), (5, 2), (6, 1), (7, 0)]);
    assert_eq!(network.sessions(3).iter().map(|lsp| lsp.hold_priority).collect::<Vec<_>>(), [2]);
    network.set_link(3, 4, false);
    network.run(1.0);
    assert!((0..8).all(|router| network.sessions(router).is_empty()));
}

#[test]
fn the_holding_priority_is_promoted_at_once_and_falls_back_after_a_delay() {
    let mut network = with_adjacency();
    let instance = network.lsp(1, "fa").lsp_id;
    let held_at = |network: &Network| network.unreserved(2, 3).iter().position(|&free| free < GIGABIT).unwrap();
    network.set_lsp(0, "five", json!({"to": id(5), "setup_priority": 5}));
    network.set_lsp(0, "one", json!({"to": id(5), "hold_priority": 1}));
    network.run(0.1);
    assert_eq!(held_at(&network), 1);
    network.set_lsp(0, "one", json!(null));
    network.run(29.0);
    assert_eq!(held_at(&network), 1);
    network.run(2.0);
    assert_eq!((held_at(&network), network.lsp(1, "fa").lsp_id), (5, instance));
    network.set_lsp(1, "fa", json!({"hold_priority": 0}));
    network.run(60.0);
    assert_eq!(held_at(&network), 0);
}

#[test]
fn a_configured_holding_priority_can_only_be_0() {
    let lsps = serde_json::from_value(json!({"fa": {"to": id(1), "forwarding_adjacency": true, "hold_priority": 3}}));
    let error = lsr_model::rsvp::validate_lsps(&lsps.unwrap(), id(0), |_| false).unwrap_err();
    assert!(error.to_string().starts_with("fa.hold_priority: a forwarding adjacency's can only be 0"));
}

#[test]
fn a_failed_adjacency_is_withdrawn_and_its_lsps_reroute() {
    let mut network = with_adjacency();
    network.set_lsp(1, "fa", json!({"hops": [{"address": id(2)}, {"address": id(3)}]}));
    network.set_lsp(0, "x", json!({"to": id(5)}));
    network.run(2.0);
    network.set_link(2, 3, false);
    network.run(2.0);
    assert_eq!(network.adjacencies_seen(1, 0), []);
    assert_eq!(network.trace(0, "x").unwrap(), [(1, 1), (6, 1), (7, 1), (8, 1), (4, 1), (5, 0)]);
    assert_eq!(network.sessions(4).len(), 1);
}

#[test]
fn nested_lsps_forward_throughout_a_reroute_of_their_adjacency() {
    let mut network = with_adjacency();
    network.set_lsp(0, "x", json!({"to": id(5), "bandwidth": MEGABIT}));
    network.run(1.0);
    network.set_lsp(1, "fa", json!({"hops": via(7), "bandwidth": 200 * MEGABIT}));
    network.run_checking(5.0, |network| assert_eq!(network.route(0, "x").last(), Some(&5)));
    assert_eq!(network.trace(0, "x").unwrap()[2], (7, 2));
    assert_eq!(network.routers[0].events.len(), 1);
}

#[test]
fn an_adjacency_never_nests_in_one_that_it_carries() {
    let mut network = Network::line(4);
    network.set_lsp(0, "short", adjacency(2, 0));
    network.run(1.0);
    network.set_lsp(0, "long", adjacency(3, 0));
    network.run(1.0);
    assert_eq!(network.rsvp(0).adjacencies()[0].over, Some(name("short")));
    network.set_lsp(0, "short", json!({"hops": [{"address": id(3)}]}));
    network.run(5.0);
    assert_eq!(network.route(0, "short"), [1, 2]);
    assert!(network.reason(0, "short").contains("avoids the excluded links"), "{}", network.reason(0, "short"));
}

#[test]
fn parallel_adjacencies_are_bundled_while_their_srlgs_are_the_same() {
    let mut network = with_adjacency();
    let bundled = |bandwidth| json!({"to": id(4), "bandwidth": bandwidth, "forwarding_adjacency": true, "adjacency": {"bundle": "b", "metric": 5}});
    network.set_lsp(1, "fa", bundled(100 * MEGABIT));
    network.set_lsp(1, "fb", bundled(60 * MEGABIT));
    network.run(1.0);
    let largest = |network: &Network| {
        let [link] = &network.adjacencies_seen(1, 0)[..] else { panic!() };
        [link.reservable_bandwidth, link.unreserved_bandwidth[7], link.descriptors[0].max_lsp_bandwidth[7]]
            .map(|n| n / MEGABIT)
    };
    assert_eq!(largest(&network), [160, 160, 100]);
    network.set_lsp(0, "x", json!({"to": id(5), "bandwidth": 80 * MEGABIT}));
    network.run(1.0);
    assert_eq!(largest(&network), [160, 80, 60]);
    network.set_lsp(0, "y", json!({"to": id(5), "bandwidth": 50 * MEGABIT}));
    network.run(1.0);
    assert_eq!(network.rsvp(1).adjacencies().iter().map(|each| each.nested).collect::<Vec<_>>(), [1, 1]);
    assert_eq!(network.trace(0, "y").unwrap()[1], (2, 2));

    network.set_lsp(1, "fb", json!({"hops": via(7)}));
    network.run(2.0);
    assert_eq!(network.adjacencies_seen(1, 0).len(), 2);
    assert_eq!(network.rsvp(1).adjacencies()[1].unbundled.as_deref(), Some("it differs from fa in SRLGs"));
    (0..2).for_each(|router| network.patch(router, json!({"te": {"lsps": null}})));
    network.run(1.0);
    network.assert_empty();
}

#[test]
fn thousands_of_lsps_nest_in_one_adjacency_in_few_packets() {
    let mut network = Network::line(5);
    network.set_lsp(1, "fa", adjacency(3, GIGABIT));
    network.run(1.0);
    let lsps: serde_json::Map<_, _> =
        (0..2000).map(|n| (format!("x{n}"), json!({"to": id(4), "bandwidth": 8000}))).collect();
    network.patch(0, json!({"te": {"lsps": lsps}}));
    network.run(1.0);
    assert_eq!((network.rsvp(0).summary().lsps_up, network.sessions(2).len()), (2000, 1));
    assert_eq!(network.rsvp(1).adjacencies()[0].reserved, 2000 * 8000);
    assert!(network.log.iter().filter(|sent| sent.routed && sent.frames()[0].kind() == Kind::PATH).count() < 1000);
}
