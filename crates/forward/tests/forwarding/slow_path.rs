//! ICMP, fragments, waiting for neighbors, and the host.

use std::time::Duration;

use lsr_forward::Effect;
use lsr_model::{Change, DropReason, Mac, Neighbor, Owner};
use lsr_packet::{ethernet, ip, mpls};
use serde_json::json;

use crate::router::{EAST, Router, WEST, address, arriving, datagram, forward, our_mac, peer_mac, sent, to, under};

fn icmp_type(packet: &[u8]) -> [u8; 2] {
    *ip::Packet::parse(packet).unwrap().transport().bytes.first_chunk().unwrap()
}

fn retry(router: &mut Router, after: Duration) -> Vec<Effect> {
    router.now += after;
    router.slow_path.retry(&router.observer.enter(), router.now);
    router.slow_path.effects().collect()
}

#[test]
fn an_error_follows_the_lsp_unless_that_ends_here_and_we_know_the_way_back() {
    let mut router = Router::new(json!({"ilm": [forward(100, &[to(1, &[200])]), forward(101, &[to(1, &[])])]}));
    let (near, far) = (datagram("10.0.1.2", "192.0.2.9", 64, 64), datagram("198.18.0.1", "192.0.2.9", 64, 64));
    let effects = router.labeled(&[(100, 1)], &near);
    assert_eq!(effects[0], Effect::Drop(DropReason::TtlExpired));
    assert_eq!(icmp_type(&sent(&effects[1], EAST, ethernet::MPLS)[4..]), [11, 0]);
    assert_eq!(icmp_type(sent(&router.labeled(&[(101, 1)], &near)[1], WEST, ethernet::IPV4)), [11, 0]);
    assert_eq!(icmp_type(sent(&router.labeled(&[(101, 1)], &far)[1], EAST, ethernet::IPV4)), [11, 0]);
}

#[test]
fn a_multicast_frame_draws_no_error() {
    let mut router = Router::new(json!({"ilm": [forward(100, &[to(1, &[200])])]}));
    let mut frame = arriving(0, ethernet::MPLS, &under(&[(100, 1)], &datagram("10.0.1.2", "192.0.2.9", 64, 64)));
    frame[..6].copy_from_slice(&ethernet::mpls_group(100));
    assert_eq!(router.receive(0, frame), [Effect::Drop(DropReason::TtlExpired)]);
}

#[test]
fn only_the_branch_that_needs_it_is_fragmented() {
    let paths = [to(1, &[200, 201]), to(2, &[300])];
    let mut router = Router::new(json!({"ilm": [{"label": 100, "action": "replicate", "paths": paths}]}));
    let effects = router.labeled(&[(100, 64), (77, 9)], &datagram("10.0.1.2", "192.0.2.9", 64, 1492));
    assert_eq!(effects.len(), 3);
    let stack = under(&[(200, 63), (201, 63), (77, 9)], &[]);
    let sizes = [0, 1].map(|n| {
        ip::Packet::parse(sent(&effects[n], EAST, ethernet::MPLS).strip_prefix(&stack[..]).unwrap())
            .unwrap()
            .bytes()
            .len()
    });
    assert_eq!(sizes, [1484, 28]);
}

#[test]
fn a_local_branch_gets_the_packet_too() {
    let paths = json!([{"local": true}, to(1, &[200])]);
    let mut router = Router::new(json!({"ilm": [{"label": 100, "action": "replicate", "paths": paths}]}));
    let packet = datagram("198.18.0.1", "10.0.1.1", 64, 64);
    let effects = router.labeled(&[(100, 64)], &packet);
    assert_eq!(sent(&effects[0], EAST, ethernet::MPLS), under(&[(200, 63)], &packet));
    assert_eq!(effects[1..], [Effect::Deliver { interface: WEST, frame: arriving(0, ethernet::IPV4, &packet) }]);
}

#[test]
fn packets_wait_for_their_neighbor_within_bounds() {
    let mut router = Router::new(json!({}));
    let frame = |host: u8| arriving(0, ethernet::IPV4, &datagram("10.0.1.2", &format!("10.0.2.{host}"), 64, 64));
    let effects: Vec<_> = (0..65).flat_map(|_| router.receive(0, frame(7))).collect();
    assert_eq!(
        effects,
        [Effect::Resolve { interface: EAST, address: address("10.0.2.7") }, Effect::Drop(DropReason::Unresolved)]
    );
    router.receive(0, frame(8));
    assert_eq!(router.receive(0, frame(255)), [Effect::Drop(DropReason::Martian)]);

    let learnt = Neighbor { interface: "east".parse().unwrap(), address: address("10.0.2.7"), mac: Mac([2; 6]) };
    router.rib.commit(Owner::Kernel, vec![Change::SetNeighbor(learnt)], None).unwrap();
    router.rib.publish().unwrap();
    let released = retry(&mut router, Duration::ZERO);
    assert_eq!(
        released.iter().filter(|it| matches!(it, Effect::Send { frame, .. } if frame[..6] == [2; 6])).count(),
        64
    );

    assert_eq!(retry(&mut router, Duration::from_secs(2)), []);
    let given_up = retry(&mut router, Duration::from_secs(1));
    assert_eq!(given_up[0], Effect::Drop(DropReason::Unresolved));
    assert_eq!(icmp_type(sent(&given_up[1], WEST, ethernet::IPV4)), [3, 1]);
}

#[test]
fn the_host_is_given_labels_and_told_of_their_cost() {
    let mut router = Router::new(json!({"routes": [{"prefix": "192.0.2.0/24", "paths": [to(1, &[200])]}]}));
    let mut host_sends = |packet: &[u8]| {
        let frame = [&peer_mac(1)[..], &our_mac(1), &[8, 0], packet].concat();
        router.slow_path.host_sent(&router.observer.enter(), EAST, frame, router.now);
        router.slow_path.effects().collect::<Vec<_>>()
    };
    let packet = |protocol, size: usize| {
        ip::Header::new(address("10.0.2.1"), address("192.0.2.9"), protocol).with_payload(&vec![0; size - 20])
    };
    assert_eq!(
        sent(&host_sends(&packet(ip::TCP, 64))[0], EAST, ethernet::MPLS),
        under(&[(200, 255)], &packet(ip::TCP, 64))
    );
    assert_eq!(sent(&host_sends(&packet(ip::RSVP, 64))[0], EAST, ethernet::IPV4), packet(ip::RSVP, 64));
    let [_, Effect::Deliver { frame, .. }] = &host_sends(&packet(ip::TCP, 1500))[..] else { panic!("no error") };
    assert_eq!((icmp_type(&frame[14..]), &frame[40..42]), ([3, 4], &1496_u16.to_be_bytes()[..]));
}

#[test]
fn special_purpose_labels_out_of_place_are_dropped_by_name() {
    let mut router = Router::new(json!({"ilm": [forward(100, &[to(1, &[200])])]}));
    let packet = datagram("198.18.0.1", "192.0.2.9", 64, 64);
    let cases: [(&[u32], _); 7] = [
        (&[mpls::ROUTER_ALERT], DropReason::ReservedLabel),
        (&[3, 100], DropReason::ReservedLabel),
        (&[mpls::ELI], DropReason::ReservedLabel),
        (&[mpls::EXTENSION, 0, 100], DropReason::ReservedLabel),
        (&[mpls::GAL], DropReason::AssociatedChannel),
        (&[mpls::IPV6_EXPLICIT_NULL], DropReason::UnknownPayload),
        (&[0, 0, 0, 0, 0, 0, 0, 0, 100], DropReason::LookupDepth),
    ];
    for (labels, reason) in cases {
        let stack: Vec<_> = labels.iter().map(|&label| (label, 64)).collect();
        assert_eq!(router.labeled(&stack, &packet), [Effect::Drop(reason)], "{labels:?}");
    }
    let alerted = router.labeled(&[(mpls::ROUTER_ALERT, 64), (100, 64)], &packet);
    assert_eq!(sent(&alerted[0], EAST, ethernet::MPLS), under(&[(1, 63), (200, 63)], &packet));
}
