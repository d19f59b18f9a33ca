use lsr_model::ldp::BindingState;
use lsr_model::{Action, IlmKey, Space};
use serde_json::json;

use super::network::Network;
use super::script::*;
use super::*;
use crate::Reach;
use crate::wire::{Code, Fec, LabelMessage, Message, Verb};

const LINE: &[&[usize]] = &[&[0, 1], &[1, 2], &[2, 3]];

fn fec() -> Ipv4Net {
    prefix("192.0.2.0/24")
}

#[test]
fn labels_follow_routes_over_equal_paths() {
    let mut network = Network::new(&[&[0, 1], &[0, 2], &[1, 3], &[2, 3]], |n| json!({"explicit_null": n == 3}));
    network.run(1);
    let far = Ipv4Net::from(router_id(3));
    assert_eq!(network.routers[0].routes[&far.into()].paths.len(), 2);
    assert_eq!(network.routers[1].routes[&far.into()].paths[0].labels[..], [Label::IPV4_EXPLICIT_NULL]);
    assert_eq!(network.routers[1].binding(router_id(0).into()).remote[0].label, Label::IMPLICIT_NULL);

    network.routers[0].route(far, &[(1, 2)]);
    network.run(0);
    let unused = network.routers[0].binding(far).remote.remove(0);
    assert_eq!((unused.in_use, unused.reason.as_deref()), (false, Some("it is not the next hop")));
    assert_eq!(network.send(0, far).arrivals, [3]);
}

#[test]
fn without_a_label_from_the_next_hop_no_inner_label_is_exposed() {
    let mut script = Script::with_peers(json!({}));
    script.router.route(fec(), &[(0, 1), (0, 2)]);
    let ours = script.expect(2, Verb::Mapping).label.unwrap();
    let Some(Action::Lookup { space }) = script.router.action(ours) else { panic!("it is not a lookup") };
    assert!(script.router.ilm.keys().all(|key| key.space != *space));
    assert_eq!(script.router.binding(fec()).reason.unwrap(), "the next hop, 10.255.0.2:0, has given no label");

    script.say(2, &[about(Verb::Mapping, fec(), Some(label(99)))]);
    let paths = script.router.action(ours).unwrap().paths().0;
    assert_eq!((paths.len(), &paths[0].labels[..]), (1, &[label(99)][..]));
}

#[test]
fn a_backup_path_has_its_label_ready_and_keeps_it_when_the_link_fails() {
    let mut network = Network::new(&[&[0, 1], &[0, 2], &[1, 3], &[2, 3]], |_| json!({}));
    let far = Ipv4Net::from(router_id(3));
    let mut route = network.routers[0].speaker.prefixes.route(far).unwrap().clone();
    (route.paths, route.backup) = (route.paths[..1].into(), route.paths[1..].into());
    network.routers[0].speaker.set_route(far, Some(Reach::Routed(route)));
    network.run(1);
    let ours = network.routers[0].speaker.local_label(far).unwrap();
    let backup = network.routers[0].action(ours).unwrap().paths().1.to_vec();
    assert_eq!(backup[0].labels.first().copied(), network.routers[2].speaker.local_label(far));
    network.set_lan(0, false);
    network.run(0);
    assert_eq!(network.routers[0].action(ours).unwrap().paths().0, backup);
    assert!(!network.routers[0].speaker.breaks_here(far));
    network.routers[2].route(far, &[]);
    network.run(0);
    assert!(network.routers[0].speaker.breaks_here(far));
}

#[test]
fn ordered_control_waits_for_the_egress() {
    let mut network = Network::new(LINE, |_| json!({"control": "ordered"}));
    (0..3).for_each(|n| network.routers[n].route(fec(), &[(n, n + 1)]));
    network.run(1);
    assert_eq!(network.routers[0].binding(fec()).state, BindingState::Waiting);
    assert_eq!(network.routers[0].binding(fec()).remote, []);
    network.routers[3].route(fec(), &[(9, 9)]);
    network.run(0);
    assert_eq!(network.routers[3].binding(fec()).state, BindingState::Egress);
    assert_eq!(network.send(0, fec()).arrivals, [3]);
    network.routers[3].route(fec(), &[]);
    network.run(0);
    assert!(network.routers.iter().all(|router| router.speaker.local_label(fec()).is_none()));
}

#[test]
fn the_eleventh_fec_waits_visibly_until_a_label_is_released() {
    let mut script = Script::with_peers(json!({"label_range": [100, 109]}));
    let fecs: Vec<Ipv4Net> = (0..11).map(|n| Ipv4Addr::new(20, 0, 0, n).into()).collect();
    fecs.iter().for_each(|&fec| script.router.route(fec, &[(0, 5)]));
    assert_eq!(script.read(1).len(), 10);
    assert_eq!(script.router.binding(fecs[10]).reason.unwrap(), "no label is free in the range 100 to 109");
    script.say(1, &[about(Verb::Request, fecs[10], None)]);
    assert_eq!(codes(&script.read(1)), [Code::NO_LABEL_RESOURCES]);

    script.router.route(fecs[0], &[]);
    assert_eq!(script.expect(1, Verb::Withdraw).label, Some(label(100)));
    assert_eq!(script.router.binding(fecs[10]).state, BindingState::Waiting);
    script.say(1, &[about(Verb::Release, fecs[0], Some(label(100)))]);
    assert_eq!(script.read(1), [about(Verb::Mapping, fecs[10], Some(label(100)))]);

    let mut settings = script.router.speaker.settings().clone();
    settings.ldp.label_range = [label(101), label(120)].try_into().unwrap();
    script.router.speaker.configure(settings, script.now);
    assert_eq!(codes(&script.read(1)), [Code::LABEL_RESOURCES_AVAILABLE]);
    assert_eq!([1, 10].map(|n| script.router.speaker.local_label(fecs[n])), [Some(label(101)), Some(label(110))]);
}

#[test]
fn a_label_that_is_never_released_comes_back_in_the_end() {
    let mut script = Script::with_peers(json!({}));
    script.router.route(fec(), &[(0, 5)]);
    script.read(1);
    script.router.route(fec(), &[]);
    for _ in 0..32 {
        script.read(1);
        script.say(1, &[Message::KeepAlive]);
        script.wait(10);
    }
    assert_eq!((script.router.speaker.labels_in_use(), script.closed(1)), (0, None));
}

#[test]
fn a_request_gets_a_mapping_or_the_reason_why_not() {
    let mut script = Script::with_peers(json!({"control": "ordered"}));
    let request = [about(Verb::Request, fec(), None)];
    script.say(1, &request);
    assert_eq!(codes(&script.read(1)), [Code::NO_ROUTE]);
    script.router.route(fec(), &[(0, 2)]);
    script.say(2, &request);
    assert_eq!(codes(&script.read(2)), [Code::LOOP_DETECTED]);

    // Peer 1 has sent four messages to open the session, and one request.
    script.say(1, &request);
    assert_eq!(script.read(1), []);
    script.expect(2, Verb::Request);
    script.say(
        1,
        &[Message::Label(
            Verb::Abort,
            LabelMessage { request: Some(6), ..LabelMessage::new(Fec::Prefix(fec()), None) },
        )],
    );
    assert!(
        matches!(&script.read(1)[..], [Message::Notification(told)] if told.request == Some(6) && told.status.code == Code::LABEL_REQUEST_ABORTED)
    );
    script.expect(2, Verb::Abort);

    script.say(1, &[request[0].clone(), request[0].clone()]);
    script.say(2, &[about(Verb::Mapping, fec(), Some(label(99)))]);
    let answered = script.read(1).into_iter().map(|message| match message {
        Message::Label(Verb::Mapping, mapping) => mapping.request,
        _ => None,
    });
    assert_eq!(Vec::from_iter(answered), [Some(8), Some(9)]);
}

#[test]
fn our_refused_request_is_made_again_later() {
    let mut network = Network::new(&[&[0, 1]], |_| json!({"neighbors": {"10.255.0.2": {"request_labels": true}}}));
    network.routers[0].route(fec(), &[(0, 1)]);
    network.run(1);
    let heard = |network: &Network| network.routers[1].speaker.counters().messages_received;
    let before = heard(&network);
    network.run(60);
    assert_eq!(heard(&network) - before, 4);
}

#[test]
fn a_released_label_is_told_again_only_on_request() {
    let mut script = Script::with_peers(json!({}));
    script.router.route(fec(), &[(0, 5)]);
    let ours = script.expect(1, Verb::Mapping).label;
    script.say(1, &[Message::Label(Verb::Release, LabelMessage::new(Fec::Wildcard, ours))]);
    assert_eq!((script.read(1), script.router.binding(fec()).advertised_to), (vec![], vec![]));
    script.say(1, &[about(Verb::Request, fec(), None)]);
    assert_eq!(script.expect(1, Verb::Mapping).label, ours);
}

#[test]
fn every_withdrawal_and_every_replaced_label_is_released() {
    let mut script = Script::with_peers(json!({}));
    let fecs = ["20.0.0.0/8", "21.0.0.0/8", "22.0.0.0/8"].map(prefix);
    for (fec, value) in fecs.into_iter().zip([50, 50, 60]) {
        script.router.route(fec, &[(0, 1)]);
        script.say(1, &[about(Verb::Mapping, fec, Some(label(value)))]);
    }
    script.read(1);
    script.say(1, &[about(Verb::Mapping, fecs[2], Some(label(61)))]);
    assert_eq!(script.read(1), [about(Verb::Release, fecs[2], Some(label(60)))]);
    for (fec, withdrawn, left) in
        [(Fec::Prefix(fecs[0]), Some(label(51)), 3), (Fec::Wildcard, Some(label(50)), 1), (Fec::Wildcard, None, 0)]
    {
        let message = LabelMessage::new(fec, withdrawn);
        script.say(1, &[Message::Label(Verb::Withdraw, message.clone())]);
        assert_eq!((script.expect(1, Verb::Release), script.router.routes.len()), (message, left));
    }
}

#[test]
fn a_next_hop_is_a_peer_only_while_it_lists_the_address() {
    let mut script = Script::with_peers(json!({}));
    script.router.route(fec(), &[(0, 1)]);
    script.say(1, &[about(Verb::Mapping, fec(), Some(label(99)))]);
    script.say(1, &[Message::AddressWithdraw(vec![address(0, 1)])]);
    assert!(script.router.routes.is_empty());
    script.say(1, &[Message::Address(vec![address(0, 1)])]);
    assert_eq!(script.router.routes.len(), 1);
}

#[test]
fn a_routing_loop_is_detected_and_its_end_is_noticed() {
    let mut network = Network::new(&[&[0, 1], &[1, 2], &[2, 0], &[2, 3]], |_| json!({"loop_detection": true}));
    network.routers[3].speaker.set_route(fec(), Some(Reach::Connected));
    (0..3).for_each(|n| network.routers[n].route(fec(), &[(n, (n + 1) % 3)]));
    network.run(40);
    let broken = |n: &usize| network.routers[*n].binding(fec()).reason.is_some_and(|reason| reason.contains("loop"));
    assert!((0..3).filter(broken).count() > 0);
    network.routers[2].route(fec(), &[(3, 3)]);
    network.run(40);
    assert_eq!(network.send(0, fec()).arrivals, [3]);
}

#[test]
fn filters_take_effect_without_a_new_session() {
    let mut network = Network::new(LINE, |_| json!({}));
    network.run(1);
    let far = Ipv4Net::from(router_id(3));
    for (router, filter) in [
        (1, json!({"advertise": {"deny": ["10.255.0.4/32"]}})),
        (1, json!({"neighbors": {"10.255.0.1": {"advertise": {"allow": []}}}})),
        (0, json!({"accept": {"deny": ["10.0.0.0/8"]}})),
        (0, json!({"neighbors": {"10.255.0.2": {"accept": {"allow": ["11.0.0.0/8"]}}}})),
    ] {
        for (ldp, arrivals) in [(filter, vec![]), (json!({}), vec![3])] {
            network.edit(router, |settings| {
                let interfaces = std::mem::take(&mut settings.ldp.interfaces);
                settings.ldp = lsr_model::ldp::Ldp { interfaces, ..serde_json::from_value(ldp).unwrap() };
            });
            network.run(1);
            assert_eq!(network.send(0, far).arrivals, arrivals);
        }
    }
    assert_eq!(network.routers[1].speaker.counters().sessions_lost, 0);
}

#[test]
fn an_entry_that_the_rib_refuses_says_so_and_is_tried_again() {
    let mut script = Script::with_peers(json!({}));
    script.router.taken = Some(IlmKey { space: Space::Platform, label: label(300_000) });
    script.router.route(fec(), &[(0, 1)]);
    script.settle();
    assert_eq!(script.router.binding(fec()).state, BindingState::Refused);
    script.router.taken = None;
    script.wait(10);
    assert!(script.router.action(label(300_000)).is_some());
}

#[test]
fn bindings_are_listed_in_pages() {
    let mut script = Script::with_peers(json!({}));
    script.router.route(prefix("20.0.0.0/8"), &[(0, 1)]);
    let mappings =
        ["20.1.0.0/16", "20.2.0.0/16", "21.0.0.0/8"].map(|fec| about(Verb::Mapping, prefix(fec), Some(label(99))));
    script.say(1, &mappings);
    let page = |cursor| {
        Vec::from_iter(script.router.speaker.bindings(prefix("20.0.0.0/8"), cursor, 2).iter().map(|row| row.prefix))
    };
    assert_eq!(page(None), ["20.0.0.0/8", "20.1.0.0/16"].map(prefix));
    assert_eq!(page(Some(prefix("20.1.0.0/16"))), [prefix("20.2.0.0/16")]);
}
