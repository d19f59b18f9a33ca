//! MPLS in GRE, IP and UDP.

use lsr_forward::Effect;
use lsr_model::DropReason;
use lsr_packet::{ethernet, ip};
use serde_json::{Value, json};

use crate::router::{EAST, Router, WEST, arriving, datagram, forward, sent, to, under};

/// A router that swaps 100 for 200 into `tunnel`, with every route leading east.
fn head(tunnel: Value) -> Router {
    let routes = ["0.0.0.0/0", "::/0"].map(|prefix| json!({"prefix": prefix, "paths": [to(1, &[])]}));
    Router::new(json!({
        "interfaces": {"west": {"addresses": []}},
        "tunnels": {"t": tunnel},
        "routes": routes,
        "ilm": [forward(100, &[json!({"tunnel": "t", "labels": [200]})])],
    }))
}

fn tail(tunnel: Value, space: &str) -> Router {
    let mut entry = forward(200, &[to(1, &[300])]);
    entry["space"] = space.into();
    Router::new(json!({"tunnels": {"t": tunnel}, "ilm": [entry]}))
}

/// What `head` sends, as it arrives on another router's west link.
fn carried(head: &mut Router, packet: &[u8]) -> Vec<u8> {
    let [Effect::Send { frame, .. }] = &head.labeled(&[(100, 64)], packet)[..] else { panic!("not sent") };
    if frame[0] & 1 == 1 {
        frame.clone()
    } else {
        arriving(0, u16::from_be_bytes([frame[12], frame[13]]), &frame[14..])
    }
}

#[test]
fn every_kind_of_tunnel_carries_a_packet_to_its_own_tail_only() {
    let packet = datagram("198.18.0.1", "192.0.2.9", 64, 65);
    let families = [
        ("10.9.9.1", "10.0.1.1", "232.1.1.1", "10.9.9.2"),
        ("2001:db8:9::1", "2001:db8:1::1", "ff3e::1", "2001:db8:9::2"),
    ];
    for (kind, (root, end, group, stranger)) in
        ["gre", "ip", "udp"].into_iter().flat_map(|kind| families.map(|it| (kind, it)))
    {
        let delivered = under(&[(300, 62)], &packet);
        let frame = carried(&mut head(json!({"type": kind, "local": root, "remote": end})), &packet);
        let mut ours = tail(json!({"type": kind, "local": end, "remote": root}), "platform");
        assert_eq!(sent(&ours.receive(0, frame.clone())[0], EAST, ethernet::MPLS), delivered);
        let mut other = tail(json!({"type": kind, "local": end, "remote": stranger}), "platform");
        assert_eq!(other.receive(0, frame), [Effect::Drop(DropReason::UnknownTunnel)]);

        let tree = json!({"type": kind, "local": root, "remote": group, "interface": "east", "receive": "upstream"});
        let frame = carried(&mut head(tree), &packet);
        let leaf = json!({"type": kind, "local": group, "receive": "upstream"});
        let mut ours = tail(leaf.clone(), &format!("upstream:{root}"));
        assert_eq!(sent(&ours.receive(0, frame.clone())[0], EAST, ethernet::MPLS), delivered);
        assert_eq!(tail(leaf, "platform").receive(0, frame), [Effect::Drop(DropReason::UnknownContext)]);
    }
}

#[test]
fn gre_to_an_upstream_group_must_say_so() {
    let tree = json!({"type": "gre", "local": "10.9.9.1", "remote": "232.1.1.1", "interface": "east"});
    let frame = carried(&mut head(tree), &datagram("198.18.0.1", "192.0.2.9", 64, 64));
    let mut leaf = tail(json!({"type": "gre", "local": "232.1.1.1", "receive": "upstream"}), "upstream:10.9.9.1");
    assert_eq!(leaf.receive(0, frame), [Effect::Drop(DropReason::BadTunnelHeader)]);
}

#[test]
fn the_inner_packet_is_fragmented_to_the_tunnels_mtu() {
    let mut router = head(json!({"type": "gre", "local": "10.9.9.1", "remote": "10.9.9.2", "mtu": 1000}));
    let effects = router.labeled(&[(100, 64)], &datagram("10.0.1.2", "192.0.2.9", 64, 1200));
    let outer: Vec<_> =
        effects.iter().map(|effect| ip::Packet::parse(sent(effect, EAST, ethernet::IPV4)).unwrap()).collect();
    assert!(outer.iter().all(|packet| !packet.may_fragment() && !packet.transport().is_fragment));
    assert_eq!(outer.iter().map(|packet| packet.bytes().len() - 24).collect::<Vec<_>>(), [1000, 228]);
}

#[test]
fn a_tunnel_routed_into_itself_is_down_and_its_backup_is_used() {
    let mut entry = forward(100, &[json!({"tunnel": "t", "labels": [200]})]);
    entry["backup"] = json!([to(0, &[400])]);
    let mut router = Router::new(json!({
        "tunnels": {"t": {"type": "ip", "local": "10.9.9.1", "remote": "10.9.9.2"}},
        "routes": [{"prefix": "10.9.9.0/24", "paths": [{"tunnel": "t"}]}],
        "ilm": [entry],
    }));
    let packet = datagram("10.0.1.2", "10.9.9.9", 64, 64);
    assert_eq!(sent(&router.labeled(&[(100, 64)], &packet)[0], WEST, ethernet::MPLS), under(&[(400, 63)], &packet));
    assert_eq!(router.receive(0, arriving(0, ethernet::IPV4, &packet)), [Effect::Drop(DropReason::EncapsulationDepth)]);
}
