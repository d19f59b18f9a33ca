//! MPLS in GRE, IP, UDP and MPLS (RFC 4023, 5332, 7510).

use std::collections::BTreeSet;

use lsr_lab::bench::{forward, route, to};
use lsr_lab::frame::{IPV4, Ip, MPLS, MPLS_UPSTREAM, ethernet, stack};
use lsr_model::limits;
use serde_json::{Value, json};

use crate::{V4_PREFIX, bench, payload, v4, with};

const KINDS: [&str; 3] = ["gre", "ip", "udp"];
/// Our end and the far end, in the east.
const ENDS: [(&str, &str); 2] = [("10.0.2.1", "10.0.2.2"), ("2001:db8:2::1", "2001:db8:2::2")];

fn into(tunnel: &str, labels: &[u32]) -> Value {
    json!({"tunnel": tunnel, "labels": labels})
}

fn wrap(kind: &str, outer: Ip, ethertype: u16, label: u32) -> Vec<u8> {
    let labeled = stack(&[(label, 64)], &payload());
    match kind {
        "gre" => outer.carry(47, &[&[0, 0], &ethertype.to_be_bytes()[..], &labeled].concat()),
        "ip" => outer.carry(137, &labeled),
        _ => outer.udp(50_000, 6635, &labeled),
    }
}

fn set_tunnel(b: &lsr_lab::Bench, tunnel: Value) {
    b.router.call("tunnel.set", json!({"entries": [with(tunnel, "name", "t")]}));
}

#[test]
fn every_encapsulation_works_both_ways_over_both_families() {
    let b = bench(json!({
        "tunnels": {"t": {"type": "gre", "local": "10.0.2.1", "remote": "10.0.2.2"}},
        "ilm": [forward(100, &[into("t", &[200])]), forward(101, &[to("west", &[201])])],
    }));
    let mut capture = b.east.link.capture();
    for (local, remote) in ENDS {
        for kind in KINDS {
            set_tunnel(&b, json!({"type": kind, "local": local, "remote": remote}));
            b.west.send_labeled(&[(100, 64)], &payload());
            assert!(b.east.receive().ends_with(&stack(&[(200, 63)], &payload())));
            b.east.send_ip(&wrap(kind, Ip::new(remote, local), MPLS, 101));
            b.west.expect_labeled(&[(201, 63)], &payload());

            let stranger = Ip::new(&format!("{remote}2"), local);
            b.expect_drop(
                &b.east,
                &b.east.arriving(stranger.ethertype(), &wrap(kind, stranger, MPLS, 101)),
                "unknown_tunnel",
            );
        }
    }
    let sent = capture.fields("mpls.label == 200", &["frame.protocols", "ip.flags.df", "udp.checksum.status"]);
    let (absent, right) = ("3", "1");
    let outer = |protocols: &str, dont_fragment: &str, checksums: &[&str]| {
        [format!("eth:ethertype:{protocols}:mpls:ip:udp:data"), dont_fragment.into(), checksums.join(",")]
    };
    let wanted = [
        outer("ip:gre", "1,0", &[right]),
        outer("ip", "1,0", &[right]),
        outer("ip:udp", "1,0", &[absent, right]),
        outer("ipv6:gre", "0", &[right]),
        outer("ipv6", "0", &[right]),
        outer("ipv6:udp", "0", &[right, right]),
    ];
    assert_eq!(sent, wanted);
    capture.assert_well_formed();
}

#[test]
fn udp_carries_entropy_and_checks_its_checksum() {
    let (local, remote) = ENDS[1];
    let b = bench(json!({
        "tunnels": {"t": {"type": "udp", "local": local, "remote": remote}},
        "ilm": [forward(100, &[into("t", &[200])])],
    }));
    let port = |flow| {
        b.west.send_labeled(&[(100, 64)], &v4().udp(flow, 9, &[]));
        let frame = b.east.receive();
        u16::from_be_bytes([frame[54], frame[55]])
    };
    let ports: BTreeSet<u16> = (0..20).chain(0..20).map(port).collect();
    assert!((18..=20).contains(&ports.len()) && ports.first() >= Some(&49_152), "{ports:?}");
    for checksum in [[0, 0], [1, 1]] {
        let mut packet = wrap("udp", Ip::new(remote, local), MPLS, 100);
        packet[46..48].copy_from_slice(&checksum);
        b.expect_drop(&b.east, &b.east.arriving(0x86DD, &packet), "bad_tunnel_header");
    }
}

#[test]
fn the_outer_source_is_the_root_of_a_multicast_tunnel() {
    let upstream =
        |root: &str, label| with(forward(100, &[to("south", &[label])]), "space", format!("upstream:{root}"));
    let b = bench(json!({"ilm": [
        forward(100, &[to("south", &[200])]),
        upstream("10.9.9.1", 301), upstream("10.9.9.2", 302), upstream("2001:db8:9::1", 301), upstream("2001:db8:9::2", 302),
    ]}));
    let groups =
        [("239.1.2.3", [1, 0, 0x5E, 1, 2, 3], "10.9.9."), ("ff3e::1:203", [0x33, 0x33, 0, 1, 2, 3], "2001:db8:9::")];
    for ((group, group_mac, roots), (local, _)) in groups.into_iter().zip(ENDS) {
        for kind in KINDS {
            set_tunnel(
                &b,
                json!({"type": kind, "local": local, "remote": group, "interface": "east", "receive": "upstream"}),
            );
            let from = |root, ethertype| {
                let outer = Ip::new(&format!("{roots}{root}"), group);
                ethernet(group_mac, b.east.peer_mac, outer.ethertype(), &wrap(kind, outer, ethertype, 100))
            };
            for root in [1, 2] {
                b.east.send(&from(root, MPLS_UPSTREAM));
                b.south.expect_labeled(&[(300 + root, 63)], &payload());
            }
            b.expect_drop(&b.east, &from(3, MPLS_UPSTREAM), "unknown_context");
            if kind == "gre" {
                b.expect_drop(&b.east, &from(1, MPLS), "bad_tunnel_header");
            }

            b.router.call("ilm.set", json!({"entries": [forward(101, &[into("t", &[500])])]}));
            b.west.send_labeled(&[(101, 64)], &payload());
            let frame = b.east.receive();
            let gre = if kind == "gre" { &[0, 0, 0x88, 0x48][..] } else { &[] };
            assert_eq!(frame[..6], group_mac);
            assert!(frame.ends_with(&[gre, &stack(&[(500, 63)], &payload())].concat()), "{kind} to {group}");
        }
    }
}

#[test]
fn a_tunnel_counts_against_the_mtu_and_an_untrusted_link_accepts_none() {
    let b = bench(json!({
        "interfaces": {"south": {"mpls": false}},
        "tunnels": {"t": {"type": "gre", "local": "10.0.2.1", "remote": "10.0.2.2"}},
        "routes": [route(V4_PREFIX, &[into("t", &[200])])],
        "ilm": [forward(100, &[to("west", &[201])])],
    }));
    let fits: u16 = 1500 - 20 - 4 - 4;
    b.west.send_ip(&v4().dont_fragment().sized(fits.into()));
    assert_eq!(b.east.receive().len(), 1514);
    b.west.send_ip(&v4().dont_fragment().sized(1500));
    let error = b.west.receive();
    assert_eq!((&error[34..36], &error[40..42]), (&[3, 4][..], &fits.to_be_bytes()[..]));

    // The inner packet is fragmented, never the outer.
    b.west.send_ip(&v4().sized(1500));
    for frame in [b.east.receive(), b.east.receive()] {
        assert!(frame.len() <= 1514 && frame[20..22] == [0x40, 0] && frame[23] == 47);
    }
    set_tunnel(&b, json!({"type": "gre", "local": "10.0.2.1", "remote": "10.0.2.2", "mtu": 1300}));
    b.west.send_ip(&v4().dont_fragment().sized(1297));
    assert_eq!(b.west.receive()[40..42], 1296_u16.to_be_bytes());
    let inward = wrap("gre", Ip::new("10.0.2.2", "10.0.2.1"), MPLS, 100);
    b.expect_drop(&b.south, &b.south.arriving(IPV4, &inward), "mpls_disabled");
}

#[test]
fn lsps_nest_to_the_limit_and_never_in_a_circle() {
    let lsp = |path| json!({"type": "mpls", "paths": [path]});
    let nested = |depth: u32| lsp(into(&format!("t{}", depth - 1), &[900 + depth]));
    let deepest = limits::TUNNEL_DEPTH as u32;
    let mut tunnels = json!({"t1": lsp(to("east", &[901]))});
    (2..=deepest).for_each(|depth| tunnels[format!("t{depth}")] = nested(depth));
    let b = bench(json!({"tunnels": tunnels, "ilm": [forward(100, &[into(&format!("t{deepest}"), &[200])])]}));
    b.router.refusal("tunnel.set", json!({"entries": [with(nested(deepest + 1), "name", "more")]}));
    b.router.refusal("tunnel.set", json!({"entries": [with(lsp(into("t2", &[901])), "name", "t1")]}));
    b.west.send_labeled(&[(100, 64)], &payload());
    b.east.expect_labeled(&(901..=900 + deepest).chain([200]).map(|label| (label, 63)).collect::<Vec<_>>(), &payload());
}
