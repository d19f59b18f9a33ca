//! What other makes of router send, right or wrong.

use lsr_model::Label;
use lsr_packet::ip;

use super::{foreigner::*, *};

#[test]
fn a_path_with_adspec_passes_without_te_configuration_and_label_0_is_explicit_null() {
    let mut network = between();
    network.inject_path(path());
    let adspec = network.forwarded_path().adspec.unwrap();
    assert_eq!((adspec.hop_count(), adspec.mtu()), (Some(2), Some(1500)));
    network.inject(2, Message::Resv(resv(0)));
    let Message::Resv(answer) = &network.messages(1, 0)[0] else { panic!() };
    assert_eq!((answer.session, answer.flows[0].sender, answer.hop.handle), (path().id.session, path().id.sender, 99));
    let entry = network.routers[1].ilm.values().next().unwrap().clone();
    assert_eq!(entry.action.paths().0[0].labels[..], [Label::IPV4_EXPLICIT_NULL]);

    network.inject_objects(2, Kind(10), &Message::Resv(resv(0)).objects());
    assert_eq!((network.drops(1, "unknown_type"), network.log.len()), (1, 1));
    assert_eq!(network.routers[1].ilm.values().next(), Some(&entry));
}

#[test]
fn unknown_objects_are_refused_dropped_or_passed_on_by_their_class_number() {
    let with = |class, c_type| Path { carried: vec![Carried { class, c_type, body: [1, 2, 3, 4].into() }], ..path() };
    let mut network = between();
    network.inject_path(with(100, 2));
    assert_eq!(network.path_error().error.code, ErrorCode(13, 100 << 8 | 2));
    network.inject_path(with(class::LABEL_REQUEST, 2));
    assert_eq!(network.path_error().error.code, ErrorCode(14, 19 << 8 | 2));
    assert!(network.sessions(1).is_empty());
    network.inject_path(with(150, 1));
    assert_eq!(network.forwarded_path().carried, []);
    network.inject_path(with(250, 1));
    assert_eq!(network.forwarded_path().carried, with(250, 1).carried);
}

#[test]
fn each_fault_of_a_path_has_its_error() {
    let here = Explicit::strict(address(1, 0));
    let route = |hops: &[Explicit]| Path { explicit: Some(hops.to_vec()), ..path() };
    let autonomous_system = Explicit { loose: false, node: Node::Other(32, [0, 1].into()) };
    let generalized = |encoding, switching| LabelRequest::Generalized { encoding, switching, g_pid: 0x0800 };
    let mut to_us = Path { request: LabelRequest::Plain { l3pid: 0x809b }, explicit: None, ..path() };
    to_us.id.session.end_point = id(1);
    let nowhere = lsr_model::te::ExplicitHop::strict(id(9));
    let mut network = between();
    for (path, code) in [
        (route(&[]), ErrorCode::BAD_EXPLICIT_ROUTE),
        (route(&[Explicit::strict(id(2))]), ErrorCode::BAD_INITIAL_SUBOBJECT),
        (route(&[here.clone(), nowhere.into()]), ErrorCode::BAD_STRICT_NODE),
        (route(&[here.clone(), Explicit { loose: true, ..nowhere.into() }]), ErrorCode::BAD_LOOSE_NODE),
        (Path { record: Some(vec![Recorded::address(address(1, 2))]), ..path() }, ErrorCode::LOOP),
        (Path { request: generalized(8, 1), ..path() }, ErrorCode::UNSUPPORTED_ENCODING),
        (Path { request: generalized(1, 100), ..path() }, ErrorCode::SWITCHING_TYPE),
        (Path { tspec: TrafficSpec([0; 4].into()), ..path() }, ErrorCode::BAD_TSPEC),
        (to_us, ErrorCode::UNSUPPORTED_L3PID),
        (route(&[here, autonomous_system.clone()]), ErrorCode::BAD_EXPLICIT_ROUTE),
    ] {
        network.inject_path(path);
        assert_eq!(network.path_error().error.code, code);
    }
    assert_eq!(network.path_error().explicit, Some(vec![autonomous_system]));

    network.log.clear();
    let bytes = packet(0, Kind::PATH, 254, &Message::Path(Box::new(path())).objects());
    network.send(Sent { from: 0, to: 1, routed: false, bytes });
    network.run(0.01);
    assert_eq!(network.path_error().error.code, ErrorCode::NON_RSVP_ROUTER);
    network.assert_empty();
}

#[test]
fn a_route_may_be_absent_or_name_groups_of_routers() {
    let mut network = between();
    network.inject_path(Path { explicit: None, ..path() });
    assert_eq!(network.forwarded_path().explicit, None);
    let group = Explicit { loose: false, node: Node::Prefix("10.0.0.0/8".parse().unwrap()) };
    let route = vec![group, Explicit::strict(id(2))];
    network.inject_path(Path { explicit: Some(route.clone()), ..path() });
    assert_eq!(network.forwarded_path().explicit, Some(route));
}

#[test]
fn a_strict_group_of_routers_is_entered_at_the_member_next_to_us() {
    let mut network = Network::line(3);
    network.kill(0);
    // It has routers 2 and 3, and its address bits past the length name neither.
    let group = Explicit { loose: false, node: Node::Prefix("10.255.0.3/31".parse().unwrap()) };
    let explicit = Some(vec![Explicit::strict(address(1, 0)), group.clone()]);
    network.inject_path(Path { explicit, tspec: TrafficSpec::sender(0, 1500), ..path() });
    assert_eq!((network.forwarded_path().explicit, network.sessions(2).len()), (Some(vec![group]), 1));
}

#[test]
fn an_error_that_a_reservation_has_overtaken_is_ignored() {
    let mut network = between();
    network.inject_path(path());
    let flags = ErrorSpec::PATH_STATE_REMOVED;
    let error = ErrorSpec { node: id(2), flags, code: ErrorCode::NO_BANDWIDTH, interface: None };
    let path_err = PathErr { id: path().id, hop: None, error, explicit: None, carried: vec![], tspec: None };
    for (identifier, message) in [(2, Message::Resv(resv(100))), (1, Message::PathErr(path_err))] {
        let mut objects = Vec::new();
        put_object(&mut objects, class::MESSAGE_ID, 1, |out| out.extend([0, 0, 0, 9, 0, 0, 0, identifier]));
        network.inject_objects(2, message.kind(), &[objects, message.objects()].concat());
    }
    assert_eq!((network.drops(1, "out_of_order"), network.routers[1].ilm.len()), (1, 1));
}

#[test]
fn a_router_without_a_key_cannot_acknowledge_for_one_that_has_a_key() {
    let mut network = between();
    network.set_rsvp(1, json!({"keys": [{"neighbors": format!("{}/32", address(2, 1)), "id": 5, "secret": "s"}]}));
    network.inject_path(path());
    let sent = network.log.iter().find(|sent| sent.to == 2).unwrap().frames()[0];
    let mut ack = Vec::new();
    put_object(&mut ack, class::MESSAGE_ID_ACK, 1, |out| out.extend(sent.find(class::MESSAGE_ID).unwrap().body));
    network.inject_objects(0, Kind::ACK, &ack);
    network.run(0.6);
    assert_eq!(network.count(1, Kind::PATH), 1, "it is sent again");
}

#[test]
fn reservations_are_refused_torn_and_timed_out() {
    let mut network = between();
    let resv_error = |network: &Network| match &network.messages(1, 2)[0] {
        Message::ResvErr(error) => error.error.code,
        other => panic!("{other:?}"),
    };
    network.inject(2, Message::Resv(resv(100)));
    assert_eq!(resv_error(&network), ErrorCode::NO_PATH_STATE);
    let mut sibling = path();
    sibling.id.sender.lsp_id += 1;
    network.inject_path(sibling.clone());
    network.inject(2, Message::Resv(resv(100)));
    assert_eq!(resv_error(&network), ErrorCode::NO_SENDER);
    let Path { id, hop, .. } = sibling;
    network.inject(0, Message::PathTear(PathTear { id, hop, carried: vec![], tspec: None, adspec: None }));
    for label in [7, 1 << 20] {
        network.inject_path(path());
        network.inject(2, Message::Resv(resv(label)));
        assert_eq!([resv_error(&network), network.path_error().error.code], [ErrorCode::UNACCEPTABLE_LABEL; 2]);
    }

    network.inject_path(path());
    network.inject(2, Message::Resv(resv(100)));
    let Resv { session, hop, style, .. } = resv(100);
    let senders = vec![path().id.sender];
    network.inject(2, Message::ResvTear(ResvTear { session, hop, carried: vec![], style, flowspec: None, senders }));
    assert!(matches!(network.messages(1, 0)[..], [Message::ResvTear(_)]));
    assert_eq!((network.routers[1].ilm.len(), network.sessions(1).len()), (0, 1));

    network.inject(2, Message::Resv(Resv { refresh_ms: 1000, ..resv(100) }));
    network.run(6.0);
    assert!(matches!(network.messages(1, 0).last(), Some(Message::ResvTear(_))));
}

#[test]
fn errors_travel_on_and_only_the_right_neighbor_is_heeded() {
    let mut network = between();
    network.inject_path(path());
    let error = ErrorSpec { node: id(2), flags: 0, code: ErrorCode::NO_BANDWIDTH, interface: None };
    let path_err = PathErr { id: path().id, hop: None, error, explicit: None, carried: vec![], tspec: None };
    network.inject(2, Message::PathErr(path_err.clone()));
    assert_eq!((network.path_error(), network.sessions(1).len()), (path_err, 1));
    let (session, senders, style) = (path().id.session, vec![path().id.sender], Style::FixedFilter);
    let resv_err = ResvErr { session, hop: path().hop, error, carried: vec![], style, flowspec: None, senders };
    network.inject(0, Message::ResvErr(resv_err));
    assert!(matches!(&network.messages(1, 2)[..], [Message::ResvErr(passed)] if passed.error == error));

    network.inject(0, Message::Resv(Resv { hop: path().hop, ..resv(100) }));
    network.inject(
        2,
        Message::PathTear(PathTear { id: path().id, hop: resv(0).hop, carried: vec![], tspec: None, adspec: None }),
    );
    assert_eq!((network.drops(1, "no_state"), network.routers[1].ilm.len(), network.sessions(1).len()), (2, 0, 1));
}

#[test]
fn a_neighbor_that_refuses_message_identifiers_gets_the_path_again_without() {
    let mut network = between();
    network.inject_path(path());
    let error = ErrorSpec { node: id(2), flags: 0, code: ErrorCode(13, 23 << 8 | 1), interface: None };
    network.inject(
        2,
        Message::PathErr(PathErr { id: path().id, hop: None, error, explicit: None, carried: vec![], tspec: None }),
    );
    network.run(0.6);
    let again = network.log.iter().rfind(|sent| sent.to == 2).unwrap().frames()[0];
    assert!(again.kind() == Kind::PATH && again.find(class::MESSAGE_ID).is_none());
    assert_eq!(network.messages(1, 0), []);
}

#[test]
fn the_tail_of_an_adjacency_checks_that_it_ends_there_and_starts_at_the_previous_hop() {
    let mut network = between();
    let adjacency = Unnumbered { router: id(0), id: 77 };
    let mut fa_lsp = Path { explicit: None, interface_id: Some(adjacency), ..path() };
    (fa_lsp.id.session.end_point, fa_lsp.id.session.tunnel_id) = (id(1), 8);
    let nested = |previous_hop| {
        let hop = Hop { address: previous_hop, handle: 0, interface: Some(DataInterface::Unnumbered(adjacency)) };
        Message::Path(Box::new(Path { hop, ..path() })).objects()
    };
    let send_routed = |network: &mut Network, previous_hop| {
        network.log.clear();
        network.send(Sent { from: 0, to: 1, routed: false, bytes: packet(0, Kind::PATH, 200, &nested(previous_hop)) });
        network.run(0.01);
    };
    send_routed(&mut network, id(0));
    let PathErr { hop, error, .. } = network.path_error();
    let named = Some(DataInterface::Unnumbered(adjacency));
    assert_eq!((error.code, error.interface, hop.unwrap().interface), (ErrorCode::UNKNOWN_INTERFACE, named, named));

    network.inject_path(fa_lsp);
    assert!(matches!(&network.messages(1, 0)[0], Message::Resv(resv) if resv.interface_id.unwrap().router == id(1)));
    send_routed(&mut network, id(2));
    assert!(matches!(&network.messages(1, 2)[0], Message::PathErr(e) if e.error.code == ErrorCode::UNKNOWN_INTERFACE));
    send_routed(&mut network, id(0));
    assert_eq!(network.forwarded_path().id, path().id);
}

#[test]
fn an_integrity_challenge_is_answered() {
    let mut network = between();
    network.set_rsvp(1, json!({"keys": [{"neighbors": "10.0.1.1/32", "id": 5, "secret": "s"}]}));
    let mut challenge = Vec::new();
    put_object(&mut challenge, class::CHALLENGE, 1, |out| out.extend([5u64, 0xc00c1e].map(u64::to_be_bytes).concat()));
    network.inject_objects(0, Kind::CHALLENGE, &challenge);
    let response = network.log[1].frames()[0];
    assert!(response.kind() == Kind::RESPONSE && response.find(class::INTEGRITY).is_some());
    assert_eq!(response.find(class::CHALLENGE).unwrap().body, &challenge[4..]);
}

/// Mutates what a busy network has sent, with the checksums left out, and feeds it back in.
#[test]
fn mutated_messages_do_no_lasting_harm() {
    let mut network = Network::line(4);
    network.set_lsp(
        1,
        "fa",
        json!({"to": id(3), "forwarding_adjacency": true, "bandwidth": GIGABIT / 2, "php": false}),
    );
    network.run(1.0);
    network.set_lsp(0, "x", json!({"to": id(3), "bandwidth": MEGABIT, "exclude_any": 1, "generalized": true}));
    network.run(50.0);
    network.set_link(2, 3, false);
    network.run(1.0);
    network.set_link(2, 3, true);
    let mut samples = std::mem::take(&mut network.log);
    samples.sort_by_key(|sent| (sent.frames()[0].kind().0, sent.from, sent.to));
    samples.dedup_by_key(|sent| (sent.frames()[0].kind(), sent.from, sent.to, sent.bytes.len()));
    for _ in 0..10_000 {
        let mut sent = network.random.choice(&samples).unwrap().clone();
        let start = sent.packet().header().len();
        for _ in 0..network.random.usize(1..4) {
            let at = network.random.usize(start..sent.bytes.len());
            sent.bytes[at] = if network.random.bool() { network.random.u8(..) } else { network.random.u8(..9) };
        }
        sent.bytes[start + 2..start + 4].fill(0);
        // Only with an honest lifetime can what is left time out.
        let outer = Frame::take(&mut &sent.bytes[start..]);
        if outer.is_ok_and(|frame| {
            frame.kind() == Kind::BUNDLE
                || frame.find(class::TIME_VALUES).is_some_and(|time| time.body != 30_000u32.to_be_bytes())
        }) {
            continue;
        }
        network.send(sent);
        network.run(0.002);
    }
    network.set_lsp(0, "x", json!(null));
    network.set_lsp(1, "fa", json!(null));
    network.run(600.0);
    network.assert_empty();
    network.set_lsp(0, "x", json!({"to": id(3)}));
    network.run(1.0);
    assert_eq!(network.route(0, "x"), [1, 2, 3]);
}

#[test]
fn fragments_are_put_together_in_any_order_and_overlapping_ones_are_dropped() {
    let mut network = between();
    let mut header = ip::Header::new(id(0).into(), id(2).into(), ip::RSVP);
    header.identification = Some(1);
    let whole = packet(0, Kind::PATH, 255, &Message::Path(Box::new(path())).objects());
    let whole = header.with_payload(&whole[20..]);
    let split = |mtu| lsr_packet::fragment::split(ip::Packet::parse(&whole).unwrap(), mtu).unwrap();
    let (small, large) = (split(68), split(120));
    let overlapping = [&large[0], &small[1], &large[1]].map(Vec::clone);
    for (fragments, sessions) in [(overlapping.to_vec(), 0), (small.into_iter().rev().collect(), 1)] {
        fragments.into_iter().for_each(|bytes| network.send(Sent { from: 0, to: 1, routed: false, bytes }));
        network.run(0.01);
        assert_eq!((network.sessions(1).len(), network.drops(1, "fragment")), (sessions, 1));
    }
}

/// What freeRtr needs beyond the RFCs, none of which they forbid.
#[test]
fn a_head_sends_what_a_demanding_router_needs() {
    let mut network = between();
    ["a", "b"].into_iter().for_each(|name| network.set_lsp(1, name, json!({"to": id(2)})));
    network.run(0.01);
    network.set_lsp(1, "a", json!(null));
    let [Message::Path(one), Message::Path(other), Message::PathTear(tear)] = &network.messages(1, 2)[..] else {
        panic!()
    };
    // It drops a Path without these optional objects, and a PathTear without the last two.
    assert!(one.explicit.is_some() && one.attribute.is_some() && one.adspec.is_some());
    assert!(tear.adspec.is_some() && tear.tspec.is_some());
    // It tells LSPs apart by their sender alone.
    assert_ne!(one.id.sender, other.id.sender);
}

/// freeRtr reads only the first filter of a Resv.
#[test]
fn the_newest_sender_comes_first_in_a_resv() {
    let mut network = between();
    let mut path = Path { explicit: None, ..path() };
    path.id.session.end_point = id(1);
    for lsp_id in [5, 9, 7] {
        path.id.sender.lsp_id = lsp_id;
        network.inject_path(path.clone());
    }
    let Message::Resv(resv) = &network.messages(1, 0)[0] else { panic!() };
    assert_eq!(resv.flows.iter().map(|flow| flow.sender.lsp_id).collect::<Vec<_>>(), [7, 9, 5]);
}

/// freeRtr drops LSP_ATTRIBUTES, which RFC 2205 has it pass on, and a RECORD_ROUTE that has labels in it.
#[test]
fn a_head_says_when_it_cannot_tell_that_its_tail_gave_a_label() {
    let mut network = between();
    network.set_lsp(1, "x", json!({"to": id(2), "php": false}));
    network.run(0.01);
    let id = network.forwarded_path().id;
    let label = |value| Recorded::Label { label: LabelValue { value, generalized: false }, flags: 0 };
    let tail = Recorded::address(address(2, 1));
    for (record, reason) in [
        (None, "the tail's label is not recorded, and may be null though `php` is false"),
        (Some(vec![tail.clone(), label(3)]), "the tail gave a null label, though `php` is false"),
        (Some(vec![tail, label(16)]), ""),
    ] {
        let flows = vec![Flow { sender: id.sender, record, ..resv(100).flows.remove(0) }];
        network.inject(2, Message::Resv(Resv { session: id.session, flows, ..resv(100) }));
        assert_eq!((network.lsp(1, "x").state, network.reason(1, "x").as_str()), (Up, reason));
    }
}
