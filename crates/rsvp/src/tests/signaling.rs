//! LSPs from head to tail: routes, labels, repair and teardown.

use lsr_model::{
    Action, Label, Space,
    rsvp::{LspQuery, SessionQuery},
};

use super::*;

/// 0-1-3 is shorter than 0-2-4-3.
const RING: [(usize, usize); 5] = [(0, 1), (1, 3), (0, 2), (2, 4), (4, 3)];

#[test]
fn an_lsp_comes_up_with_penultimate_hop_pop_and_leaves_nothing_behind() {
    let mut network = Network::line(4);
    network.set_lsp(0, "x", json!({"to": id(3), "bandwidth": 100 * MEGABIT, "setup_priority": 4}));
    network.run(0.1);
    assert_eq!(network.trace(0, "x").unwrap(), [(1, 1), (2, 1), (3, 0)]);
    let recorded: Vec<_> = network.lsp(0, "x").recorded.iter().map(|hop| (hop.address, hop.label.unwrap())).collect();
    assert_eq!(recorded, [(address(1, 0), 800_000), (address(2, 1), 800_000), (address(3, 2), 3)]);
    assert_eq!(network.unreserved(1, 2), [1000, 1000, 1000, 1000, 900, 900, 900, 900].map(|n| n * MEGABIT));
    let first = network.log.iter().find(|sent| sent.frames()[0].kind() == Kind::PATH).unwrap().packet();
    assert!(first.has_router_alert());
    assert_eq!((first.source(), first.destination()), (id(0).into(), id(3).into()));

    network.set_lsp(0, "x", json!(null));
    network.run(0.1);
    network.assert_empty();
}

#[test]
fn make_before_break_forwards_at_every_step_and_shares_bandwidth() {
    let mut network = Network::new(&[(0, 1), (1, 2), (2, 4), (1, 3), (3, 4)], 1);
    let via = |router| json!([{"address": id(router), "loose": true}]);
    network.set_lsp(0, "x", json!({"to": id(4), "bandwidth": 700 * MEGABIT, "hops": via(2)}));
    network.run(1.0);
    network.set_lsp(0, "x", json!({"bandwidth": 900 * MEGABIT, "hops": via(3)}));
    network.run_checking(3.0, |network| assert_eq!(network.route(0, "x").last(), Some(&4)));
    assert_eq!(network.route(0, "x"), [1, 3, 4]);
    assert_eq!((network.unreserved(0, 1)[7], network.unreserved(1, 2)[7]), (100 * MEGABIT, GIGABIT));
    let shared = |message: &Message| matches!(message, Message::Resv(resv) if resv.flows.len() == 2);
    assert!(network.messages(1, 0).iter().any(shared), "one Resv lists both senders");
}

#[test]
fn a_replacement_that_fails_leaves_the_lsp_up_and_says_why() {
    let mut network = Network::line(3);
    network.set_lsp(0, "x", json!({"to": id(2), "bandwidth": 600 * MEGABIT, "style": "fixed-filter"}));
    network.run(1.0);
    assert!(matches!(&network.messages(1, 0)[0], Message::Resv(resv) if resv.style == Style::FixedFilter));
    network.set_lsp(0, "x", json!({"bandwidth": 700 * MEGABIT}));
    network.run(1.0);
    let lsp = network.lsp(0, "x");
    assert_eq!((lsp.state, lsp.bandwidth), (Up, 600 * MEGABIT));
    assert!(lsp.reason.unwrap().contains("bandwidth of 700000000"));
}

#[test]
fn an_lsp_goes_round_a_failed_link_and_returns_when_it_is_reoptimized() {
    let mut network = Network::new(&RING, 1);
    network.set_lsp(0, "x", json!({"to": id(3)}));
    network.run(1.0);
    network.set_link(1, 3, false);
    // Sooner than the IGP tells of the failure.
    network.run(0.05);
    assert_eq!(network.route(0, "x"), [2, 4, 3]);
    network.set_link(1, 3, true);
    network.run(5.0);
    assert_eq!(network.route(0, "x"), [2, 4, 3]);
    network.run_checking(800.0, |network| assert!(network.trace(0, "x").is_ok()));
    assert_eq!(network.route(0, "x"), [1, 3]);
}

#[test]
fn an_lsp_without_a_path_names_the_constraint_and_comes_up_when_there_is_one() {
    let mut network = Network::line(3);
    network.set_lsp(0, "x", json!({"to": id(2), "include_all": 4}));
    network.run(1.0);
    assert_eq!(network.lsp(0, "x").state, Down);
    assert!(network.reason(0, "x").contains("colors 0x4"));
    network.set_interface(0, 1, json!({"colors": 4}));
    network.set_interface(1, 2, json!({"colors": 6}));
    network.run(0.5);
    assert_eq!(network.lsp(0, "x").state, Up);
}

#[test]
fn strict_and_loose_hops_are_followed_without_a_te_database() {
    let mut network = Network::new(&RING, 1).without_igp();
    network.set_lsp(0, "routed", json!({"to": id(3)}));
    network.set_lsp(0, "strict", json!({"to": id(3), "hops": [{"address": address(2, 0)}, {"address": id(4)}]}));
    network.set_lsp(0, "loose", json!({"to": id(3), "hops": [{"address": id(4), "loose": true}]}));
    network.set_lsp(0, "skips", json!({"to": id(3), "hops": [{"address": id(4)}]}));
    network.run(0.5);
    assert_eq!(
        ["routed", "strict", "loose"].map(|lsp| network.route(0, lsp)),
        [vec![1, 3], vec![2, 4, 3], vec![2, 4, 3]]
    );
    assert!(network.reason(0, "skips").ends_with("does not start with the router that it reached at 10.255.0.2"));
}

#[test]
fn a_transit_router_expands_a_loose_hop_under_the_signaled_constraints() {
    let mut network = Network::new(&[&RING[..], &[(5, 0)]].concat(), 1);
    network.set_interface(1, 3, json!({"colors": 1}));
    let lsp = json!({"to": id(3), "computed": false, "exclude_any": 1, "bandwidth": 800 * MEGABIT, "hops": [{"address": address(0, 5)}]});
    network.set_lsp(5, "x", lsp);
    network.run(1.0);
    assert_eq!(network.route(5, "x"), [0, 2, 4, 3]);
    network.set_lsp(5, "x", json!({"bandwidth": 900 * MEGABIT}));
    network.run(2.0);
    assert_eq!(network.unreserved(2, 4)[7], 100 * MEGABIT);
}

#[test]
fn retries_back_off() {
    let mut network = Network::line(3);
    network.set_lsp(
        0,
        "x",
        json!({"to": id(2), "computed": false, "bandwidth": MEGABIT, "hops": [{"address": id(1)}, {"address": id(2)}]}),
    );
    network.set_interface(1, 2, json!({"bandwidth": 0}));
    network.run(120.0);
    assert_eq!(network.reason(0, "x"), "the requested bandwidth is unavailable at 10.255.0.1");
    assert!((9..=11).contains(&network.count(0, Kind::PATH)), "{}", network.count(0, Kind::PATH));
    assert_eq!(network.routers[0].events.len(), 1);
}

#[test]
fn a_tail_gives_its_own_label_when_asked_and_binds_it_to_the_roots_space_when_told() {
    let mut network = Network::line(3);
    network.set_lsp(0, "own", json!({"to": id(2), "php": false}));
    network.set_lsp(0, "popped", json!({"to": id(2)}));
    network.set_lsp(0, "other", json!({"to": id(2), "php": false, "from": address(0, 1)}));
    network.run(0.1);
    assert_eq!(network.trace(0, "own").unwrap(), [(1, 1), (2, 1)]);
    let spaces = |network: &Network| {
        let space = |action: &Action| if let Action::Lookup { space } = action { space.to_string() } else { panic!() };
        let mut spaces: Vec<_> = network.routers[2].ilm.values().map(|entry| space(&entry.action)).collect();
        spaces.sort();
        spaces
    };
    assert_eq!(spaces(&network), ["platform", "platform"]);
    network.set_rsvp(2, json!({"upstream_roots": [id(0), address(0, 1)]}));
    assert_eq!(spaces(&network), ["upstream:10.0.1.1", "upstream:10.255.0.0"]);
}

#[test]
fn generalized_labels_explicit_null_and_interface_label_spaces() {
    let mut network = Network::line(3);
    network.set_rsvp(2, json!({"explicit_null": true}));
    network.patch(1, json!({"interfaces": {"to0": {"label_space": "interface"}}}));
    network.set_lsp(0, "x", json!({"to": id(2), "generalized": true, "payload": "ipv6", "bandwidth": MEGABIT}));
    network.run(0.1);
    assert_eq!(network.trace(0, "x").unwrap(), [(1, 1), (2, 1)]);
    let Message::Resv(resv) = &network.messages(2, 1)[0] else { panic!() };
    assert_eq!(resv.flows[0].label, LabelValue { value: 2, generalized: true });
    assert_eq!(network.routers[1].ilm.keys().next().unwrap().space, Space::Interface(name("to0")));
    let lsp = network.rsvp(0).identity(&name("x")).unwrap();
    let labels = ["to0", "to2"].map(|interface| network.rsvp(1).label_for(&lsp, &name(interface)));
    assert_eq!(labels, [Some(Label::from_bits(800_000)), None]);
}

#[test]
fn an_lsp_that_finds_no_label_says_so_and_is_served_later() {
    let mut network = Network::line(3);
    network.set_rsvp(1, json!({"label_range": [100, 100]}));
    network.set_lsp(0, "a", json!({"to": id(2)}));
    network.set_lsp(0, "b", json!({"to": id(2)}));
    network.run(0.5);
    assert_eq!(network.reason(0, "b"), "label allocation failure at 10.255.0.1");
    network.set_lsp(0, "a", json!(null));
    network.run(10.0);
    assert_eq!(network.lsp(0, "b").state, Up);
}

#[test]
fn a_route_too_long_to_record_is_signaled_unrecorded() {
    let mut network = Network::line(12);
    network.patch(6, json!({"interfaces": {"to5": {"mtu": 270}}}));
    network.set_lsp(0, "x", json!({"to": id(11)}));
    network.run(1.0);
    assert_eq!(network.route(0, "x").len(), 11);
    assert!(matches!(network.messages(0, 1).last(), Some(Message::Path(path)) if path.record.is_none()));
}

#[test]
fn a_router_that_stops_or_loses_an_interface_tears_its_lsps_down() {
    let mut network = Network::line(3);
    network.set_lsp(0, "x", json!({"to": id(2), "computed": false}));
    network.run(0.1);
    network.patch(1, json!({"interfaces": {"to2": {"mpls": false}}}));
    network.run(0.1);
    assert_eq!((network.lsp(0, "x").state, network.sessions(1).len()), (Down, 0));
    network.patch(1, json!({"interfaces": {"to2": {"mpls": true}}}));
    network.run(3.0);
    assert_eq!(network.lsp(0, "x").state, Up);
    network.with(0, |rsvp, cx| rsvp.shut_down(cx));
    network.run(200.0);
    network.assert_empty();
}

#[test]
fn listings_resume_at_their_cursor() {
    let mut network = Network::line(2);
    (0..5).for_each(|number| network.set_lsp(0, &format!("x{number}"), json!({"to": id(1)})));
    network.run(0.1);
    let rsvp = network.rsvp(0);
    let first = rsvp.lsps(&LspQuery { limit: Some(3), ..LspQuery::default() }, network.now).unwrap();
    let rest = rsvp.lsps(&LspQuery { cursor: first.cursor, ..LspQuery::default() }, network.now).unwrap();
    assert_eq!((rest.entries[0].name.as_str(), rest.entries.len(), rest.cursor), ("x3", 2, None));
    let first = rsvp.sessions(&SessionQuery { limit: Some(4), ..SessionQuery::default() }).unwrap();
    let rest = rsvp.sessions(&SessionQuery { cursor: first.cursor, ..SessionQuery::default() }).unwrap();
    assert_eq!(rest.entries[0].name, "x4");
    assert!(rsvp.sessions(&SessionQuery { cursor: Some("x".into()), ..SessionQuery::default() }).is_err());
}

#[test]
fn an_lsp_whose_label_the_rib_refuses_is_not_reported_up() {
    let mut network = Network::line(3);
    network.set_lsp(0, "x", json!({"to": id(2)}));
    network.run(0.1);
    let change = lsr_model::Change::SetIlm(network.routers[1].ilm.values().next().unwrap().clone());
    network.with(1, |rsvp, cx| rsvp.refused(cx, &change));
    network.run(0.1);
    assert_eq!(network.routers[0].events[1], "x down: the forwarding tables refused it at 10.255.0.1");
}

#[test]
fn an_lsp_crosses_unnumbered_links_named_by_either_end() {
    let mut network = Network::line(4);
    for (near, far) in [(1, 2), (2, 1), (2, 3), (3, 2)] {
        network.patch(near, json!({"interfaces": {format!("to{far}"): {"addresses": []}}}));
    }
    network.set_lsp(0, "computed", json!({"to": id(3)}));
    let hops =
        json!([{"address": id(1)}, {"address": id(1), "interface_id": 2}, {"address": id(2), "interface_id": 3}]);
    network.set_lsp(0, "near-ends", json!({"to": id(3), "hops": hops, "computed": false}));
    network.run(1.0);
    assert_eq!(["computed", "near-ends"].map(|lsp| network.route(0, lsp)), [[1, 2, 3], [1, 2, 3]]);
    let Message::Path(path) = &network.messages(1, 2)[0] else { panic!() };
    let interface = Unnumbered { router: id(1), id: 2 };
    assert_eq!(path.hop.interface, Some(DataInterface::Unnumbered(interface)));
    assert_eq!(path.record.as_ref().unwrap()[0], Recorded::Unnumbered { interface, flags: 0 });
    network.kill(3);
    network.run(1.0);
    assert_eq!(network.lsp(0, "computed").state, Down);
}
