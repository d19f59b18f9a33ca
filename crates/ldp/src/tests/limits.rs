//! Peers that bring more than the router holds.

use lsr_model::ldp::{LdpId, LoopbackId};
use serde_json::json;

use super::script::*;
use super::*;
use crate::exchange::{Exchange, Subject};
use crate::limits::{ADDRESSES, ATTRIBUTE_BYTES, BINDINGS, LINK_ADJACENCIES, LOOPBACKS, PEERS, TREES};
use crate::wire::{Code, Fec, Hello, LabelMessage, Message, PduWriter, TreeId, Verb};

fn far(number: usize) -> Ipv4Addr {
    Ipv4Addr::from(0x1400_0000 + number as u32)
}

fn mapping(fec: Fec) -> Message {
    Message::Label(Verb::Mapping, LabelMessage::new(fec, Some(label(99))))
}

fn tree(number: usize) -> Fec {
    Fec::Tree(TreeId::generic(router_id(0), number as u32))
}

/// The FECs whose labels a peer is given back for want of room.
fn released(script: &mut Script, peer: usize) -> Vec<Fec> {
    let for_want_of_room = |message| match message {
        Message::Label(Verb::Release, LabelMessage { fecs, status: Some(status), .. }) => {
            (status.code == Code::NO_LABEL_RESOURCES).then(|| fecs[0].clone())
        }
        _ => None,
    };
    script.read(peer).into_iter().filter_map(for_want_of_room).collect()
}

#[test]
fn the_hellos_of_one_neighbor_too_many_are_ignored() {
    let mut script = Script::new(json!({"accept_targeted": ["20.0.0.0/8"]}));
    let speaker = &mut script.router.speaker;
    for (link, numbers, ignored) in [(Some(lan_name(0)), 0..=LINK_ADJACENCIES, 1), (None, LINK_ADJACENCIES..=PEERS, 2)]
    {
        for lsr in numbers.map(far) {
            let mut writer = PduWriter::new(LdpId { lsr, space: 0 }, 130);
            let targeted = link.is_none();
            writer.push(&Message::Hello(Hello { targeted, request_targeted: targeted, ..Hello::default() }));
            speaker.receive_hello(link.as_ref(), lsr, &writer.take(), script.now);
        }
        assert_eq!(speaker.counters().hellos_ignored, ignored);
    }
    assert_eq!(speaker.peers.len(), PEERS);
}

#[test]
fn one_address_too_many_ends_that_session() {
    let mut script = Script::with_peers(json!({}));
    let addresses = Vec::from_iter((1..ADDRESSES).map(far));
    script.say(1, &Vec::from_iter(addresses.chunks(1000).map(|some| Message::Address(some.into()))));
    assert_eq!(script.closed(1), None);
    script.say(1, &[Message::Address(vec![far(0)])]);
    assert_eq!((script.closed(1), script.closed(2)), (Some(vec![Code::INTERNAL_ERROR]), None));
}

#[test]
fn one_loopback_label_or_tree_too_many_is_released() {
    let loopback = |number| Fec::Loopback(LoopbackId::Numbered(far(number).into()));
    for (fec, limit) in [(loopback as fn(usize) -> Fec, LOOPBACKS), (tree, TREES)] {
        let mut script = Script::with_peers(json!({"loopback": {}}));
        script.say(1, &Vec::from_iter((0..=limit).map(fec).map(mapping)));
        assert_eq!(released(&mut script, 1), [fec(limit)]);
        assert_eq!((script.router.speaker.counters().over_limit, script.closed(1)), (1, None));
    }
}

#[test]
fn a_leaf_past_the_most_copies_is_named() {
    let mut script = Script::new(json!({}));
    for peer in 1..=lsr_model::limits::PATHS + 1 {
        script.open(peer, initialization());
        script.say(peer, &[mapping(tree(1))]);
    }
    let tree = script.router.trees().remove(0);
    assert_eq!(tree.paths.len(), lsr_model::limits::PATHS);
    assert!(tree.reason.unwrap().starts_with("10.255.0.66:0 gets no copy"));
}

#[test]
fn opaque_values_count_toward_the_bytes_kept_from_a_peer() {
    let subject = Subject::LanTree(TreeId { root: router_id(0), opaque: vec![0; 4000].into() });
    let (mut exchange, room) = (Exchange::default(), (ATTRIBUTE_BYTES / 4000) as u32);
    assert_eq!((0..=room).find(|&id| !exchange.note_request(subject.clone(), id, None)), Some(room));
    assert!(exchange.take_request(&subject, 0) && exchange.note_request(subject, room, None));
}

#[test]
fn a_peer_has_two_million_unanswered_requests() {
    let (mut exchange, subject) = (Exchange::default(), Subject::Prefix(far(0).into()));
    let refused = (0..=BINDINGS).find(|&id| !exchange.note_request(subject.clone(), id as u32, None));
    assert_eq!(refused, Some(BINDINGS));
}
