use std::time::Duration;

use lsr_model::ldp::{Capability, SessionRole};
use lsr_model::{LabelSpace, NextHop, Path, Route, Space};
use serde_json::json;

use super::network::Network;
use super::script::*;
use super::*;
use crate::wire::{Code, Initialization, Message, Status, Verb};
use crate::{Output, Reach, limits};

/// Adds raw bytes to the end of the only message of a PDU.
fn append(mut pdu: Vec<u8>, tlv: &[u8]) -> Vec<u8> {
    pdu.extend(tlv);
    pdu[3] += tlv.len() as u8;
    pdu[13] += tlv.len() as u8;
    pdu
}

#[test]
fn a_session_comes_up_at_once_and_stays_for_hours() {
    let mut network = Network::new(&[&[0, 1]], |_| json!({"password": "sesame"}));
    network.run(1);
    network.run(4 * 3600);
    let [low, high] = [0, 1].map(|router| network.routers[router].speaker.sessions(network.now).remove(0));
    assert_eq!((low.role, high.role), (SessionRole::Passive, SessionRole::Active));
    assert!(low.uptime >= Some(4 * 3600) && low.md5 && low.gtsm);
    assert_eq!(low.addresses, [address(0, 1), router_id(1)]);
}

#[test]
fn a_session_outlives_all_but_its_last_adjacency() {
    let mut network = Network::new(&[&[0, 1], &[0, 1]], |_| json!({}));
    network.run(1);
    network.edit(1, |settings| _ = settings.ldp.interfaces.remove(&lan_name(0)));
    network.run(20);
    assert_eq!(network.routers[0].speaker.counters().sessions_lost, 0);
    assert_eq!(network.routers[0].speaker.adjacencies(network.now)[0].reason.as_deref(), Some("no Hello is heard"));
    network.set_lan(1, false);
    network.run(0);
    assert_eq!(network.routers[0].speaker.sessions(network.now), []);
}

#[test]
fn each_label_space_has_its_own_session_and_entries() {
    let mut network = Network::new(&[&[0, 1], &[0, 1], &[1, 2]], |_| json!({}));
    network.edit_link(1, 1, |link| link.label_space = LabelSpace::Interface);
    network.run(1);
    let sessions = network.routers[0].speaker.sessions(network.now);
    assert_eq!(Vec::from_iter(sessions.iter().map(|session| session.neighbor.space)), [0, 2]);
    assert_eq!(network.routers[0].routes[&Ipv4Net::from(router_id(2)).into()].paths.len(), 2);
    (0..20).for_each(|_| assert_eq!(network.send(0, router_id(2).into()).arrivals, [2]));
    network.edit_link(1, 1, |link| link.label_space = LabelSpace::Platform);
    network.run(20);
    assert_eq!(network.sessions_up(0), 1);
    assert!(network.routers[1].ilm.keys().all(|key| key.space == Space::Platform));
}

#[test]
fn targeted_hellos_are_answered_only_by_leave_and_label_a_tunnel() {
    let targeted = json!({"targeted": {"10.255.0.3": {"tunnels": ["far"]}}});
    let mut network = Network::new(&[&[0, 1], &[1, 2]], |n| if n == 0 { targeted.clone() } else { json!({}) });
    network.run(60);
    assert_eq!(network.sessions_up(0), 1);
    network.edit(2, |settings| _ = settings.ldp.accept_targeted.insert(prefix("10.255.0.0/24")));
    let (beyond, tunnel) = (prefix("192.0.2.0/24"), NextHop::Tunnel("far".parse().unwrap()));
    network.routers[2].route(beyond, &[(9, 9)]);
    network.routers[0]
        .speaker
        .set_route(beyond, Some(Reach::Routed(Route::new(beyond.into(), [Path::new(tunnel.clone(), [])]))));
    network.run(20);
    let given = network.routers[2].speaker.local_label(beyond);
    assert_eq!(*network.routers[0].routes[&beyond.into()].paths, [Path::new(tunnel, given)]);
    assert!(!network.routers[0].speaker.sessions(network.now)[1].gtsm);
    network.edit(0, |settings| settings.ldp.targeted.clear());
    network.run(120);
    assert_eq!(network.routers[2].speaker.adjacencies(network.now).len(), 1);
}

#[test]
fn an_unsigned_or_distant_connection_is_turned_away() {
    let mut script = Script::new(json!({"neighbors": {"10.255.0.2": {"password": "sesame"}}}));
    script.open(1, initialization());
    assert_eq!(script.closed(1), Some(vec![]));
    script.hello(2);
    script.connect(2, 254);
    script.say(2, &[Message::Initialization(initialization())]);
    assert_eq!(script.closed(2), Some(vec![]));
    assert!(script.router.speaker.sessions(script.now)[1].reason.as_ref().unwrap().contains("GTSM"));

    let mut strict = Script::new(json!({"require_password": true}));
    strict.hello(1);
    assert!(strict.router.speaker.adjacencies(strict.now)[0].reason.as_ref().unwrap().contains("no password"));
}

#[test]
fn a_connection_may_overtake_its_hello_but_not_lack_one() {
    let mut script = Script::new(json!({}));
    for peer in [1, 2] {
        script.connect(peer, 255);
        script.say(peer, &[Message::Initialization(initialization())]);
    }
    script.hello(1);
    assert!(matches!(script.read(1)[..], [Message::Initialization(_)]));
    script.now += Duration::from_secs(5);
    script.settle();
    assert_eq!((script.closed(1), script.closed(2)), (None, Some(vec![Code::NO_HELLO])));
}

#[test]
fn a_flood_of_connections_crowds_out_only_itself() {
    let mut script = Script::new(json!({}));
    script.connect(1, 255);
    (0..2 * limits::STRANGERS).for_each(|_| script.connect(2, 255));
    script.settle();
    assert_eq!(script.closed(1), None);
    assert_eq!(script.router.speaker.strangers.len(), limits::STRANGERS);
}

#[test]
fn unacceptable_parameters_are_refused_by_name() {
    for (theirs, code) in [
        (Initialization { keepalive_time: 0, ..initialization() }, Code::BAD_KEEPALIVE_TIME),
        (Initialization { receiver: id(7), ..initialization() }, Code::NO_HELLO),
    ] {
        let mut script = Script::new(json!({}));
        script.open(1, theirs);
        assert_eq!(script.closed(1), Some(vec![code]));
    }
}

#[test]
fn an_unknown_message_before_the_session_is_up_earns_a_shutdown() {
    for opening in [vec![], vec![Message::Initialization(initialization())]] {
        let mut script = Script::new(json!({}));
        script.hello(1);
        script.connect(1, 255);
        script.say(1, &opening);
        let mut unknown = script.encode(1, &[Message::Ignored(0x0777)]);
        unknown[10] &= 0x7f;
        script.write(1, &unknown);
        assert_eq!(script.closed(1), Some(vec![Code::SHUTDOWN]));
    }
}

#[test]
fn the_active_end_backs_off_after_each_refusal() {
    let mut script = Script::new(json!({}));
    let mut settings = script.router.speaker.settings().clone();
    settings.router_id = router_id(9);
    script.router.speaker.configure(settings, script.now);
    let mut attempts = Vec::new();
    for second in 0..400 {
        script.hello(1);
        for output in std::mem::take(&mut script.outputs) {
            if let Output::Connect { connection, .. } = output {
                attempts.push(second);
                script.router.speaker.connected(connection, script.now);
                script.connections.insert(1, connection);
                script.say(1, &[Status::from(Code::BAD_MAX_PDU_LENGTH).into()]);
            }
        }
        script.now += Duration::from_secs(1);
    }
    assert_eq!(attempts, [0, 15, 45, 105, 225, 345]);
}

#[test]
fn no_pdu_is_over_the_limit() {
    for (proposed, limit) in [(0, 4096), (256, 256)] {
        let mut script = Script::new(json!({}));
        (0..10_000).for_each(|n| script.router.route(Ipv4Addr::from(0x1400_0000 + n).into(), &[(0, 5)]));
        script.open(1, Initialization { max_pdu_length: proposed, ..initialization() });
        let stream = script.read_bytes(1);
        let mut rest = &stream[..];
        while let [_, _, high, low, ..] = *rest {
            let length = 4 + usize::from(u16::from_be_bytes([high, low]));
            assert!(length <= limit);
            rest = &rest[length..];
        }
        assert_eq!(messages(&stream).iter().filter(|message| matches!(message, Message::Label(..))).count(), 10_001);
    }
}

#[test]
fn any_pdu_keeps_a_session_alive_however_it_is_cut() {
    let mut script = Script::with_peers(json!({}));
    for round in 0..30 {
        let mut mapping = |third| {
            script.encode(1, &[about(Verb::Mapping, Ipv4Addr::new(20, 0, third, round).into(), Some(label(99)))])
        };
        let (together, piecemeal) = ([mapping(0), mapping(1)].concat(), mapping(2));
        script.write(1, &together);
        piecemeal.chunks(1).for_each(|byte| script.write(1, byte));
        script.wait(10);
        assert_eq!(messages(&script.read_bytes(1)), [Message::KeepAlive]);
    }
    assert_eq!(script.router.speaker.sessions(script.now)[0].labels_received, 90);
    assert_eq!(script.closed(2), Some(vec![Code::KEEPALIVE_TIMER_EXPIRED]));
}

#[test]
fn unknown_tlvs_are_ignored_or_passed_on_as_their_bits_say() {
    let mut script = Script::new(json!({}));
    script.hello(1);
    script.connect(1, 255);
    let opening = append(script.encode(1, &[Message::Initialization(initialization())]), &[0x84, 0x05, 0, 2, 1, 2]);
    script.write(1, &opening);
    script.say(1, &[Message::KeepAlive, Message::Address(vec![address(0, 1)]), Message::Ignored(0x3F00)]);
    script.open(2, initialization());
    let fec = prefix("192.0.2.0/24");
    script.router.route(fec, &[(0, 1)]);
    assert_eq!(codes(&script.read(1)), []);
    script.read(2);

    let mapping = script.encode(1, &[about(Verb::Mapping, fec, Some(label(99)))]);
    script.write(1, &append(mapping.clone(), &[0x09, 0, 0, 0]));
    assert_eq!(codes(&script.read(1)), [Code::UNKNOWN_TLV]);
    assert!(script.router.routes.is_empty());
    script.write(1, &append(mapping, &[0xC9, 0, 0, 1, 7, 0x89, 1, 0, 0]));
    assert_eq!(script.router.routes.len(), 1);
    assert_eq!(script.expect(2, Verb::Mapping).attributes.transitive, [0xC9, 0, 0, 1, 7]);
}

#[test]
fn a_fatal_fault_closes_that_session_only() {
    let unassigned = |fatal| Message::from(Status { code: Code(0x1234), fatal, message_id: 0, message_kind: 0 });
    let mut script = Script::with_peers(json!({}));
    script.say(1, &[unassigned(false)]);
    assert_eq!(script.closed(1), None);
    for (bytes, farewell) in [
        (script.encode(1, &[unassigned(true)]), vec![]),
        (script.encode(2, &[Message::KeepAlive]), vec![Code::BAD_LDP_IDENTIFIER]),
        (append(script.encode(1, &[Message::KeepAlive]), &[0, 0, 0, 9]), vec![Code::BAD_TLV_LENGTH]),
        (script.encode(1, &[Message::Initialization(initialization())]), vec![Code::SHUTDOWN]),
        (vec![0, 1, 0x10, 1], vec![Code::BAD_PDU_LENGTH]),
    ] {
        script.open(1, initialization());
        script.write(1, &bytes);
        assert_eq!((script.closed(1), script.closed(2)), (Some(farewell), None));
    }
}

#[test]
fn a_peer_that_does_not_read_costs_no_queue_and_is_dropped_in_the_end() {
    let mut script = Script::with_peers(json!({}));
    for round in 0..70 {
        let next_hops = if round % 2 == 0 { &[(0, 5)][..] } else { &[] };
        (0..100).for_each(|n| script.router.route(Ipv4Addr::new(20, 0, 0, n).into(), next_hops));
        assert_eq!(script.read(2).len(), 100);
        assert!(script.router.speaker.sessions(script.now)[0].queued_bytes < 100);
        [1, 2].into_iter().for_each(|peer| script.say(peer, &[Message::KeepAlive]));
        script.wait(1);
    }
    assert_eq!((script.closed(1), script.closed(2)), (Some(vec![]), None));
}

#[test]
fn a_capability_can_be_withdrawn() {
    let mut script = Script::with_peers(json!({}));
    script.say(1, &[Message::Capability(vec![(Capability::P2mp, false), (Capability::UpstreamLabels, false)])]);
    assert_eq!(script.router.speaker.sessions(script.now)[0].capabilities, [Capability::UpstreamLabels]);
}
