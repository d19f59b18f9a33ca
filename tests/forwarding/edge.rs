//! Into and out of LSPs (RFC 1812, 3270, 3443).

use lsr_lab::bench::{forward, lookup, route, to};
use lsr_lab::frame::{IPV4, IPV6, Ip};
use serde_json::json;

use crate::{V4_PREFIX, V6_PREFIX, bench, payload, v4, v6, with};

#[test]
fn the_longest_prefix_wins_as_routes_come_and_go() {
    let b = bench(json!({}));
    let v4_prefixes = ["0.0.0.0/0", "192.0.0.0/7", "192.0.2.0/23", "192.0.2.0/25", "192.0.2.9/32"];
    let v6_prefixes = ["::/0", "2001:db8::/31", "2001:db8:b::/64", "2001:db8:b::8/127", "2001:db8:b::9/128"];
    for (ip, prefixes) in [(v4(), v4_prefixes), (v6(), v6_prefixes)] {
        let routes: Vec<_> =
            (200..).zip(prefixes).map(|(label, prefix)| route(prefix, &[to("east", &[label])])).collect();
        b.router.call("route.set", json!({"entries": routes}));
        for (at, prefix) in prefixes.iter().enumerate().rev() {
            b.west.send_ip(&ip.sized(64));
            b.east.expect_labeled(&[(200 + at as u32, 63)], &ip.ttl(63).sized(64));
            b.router.call("route.delete", json!({"entries": [{"prefix": prefix}]}));
        }
        b.expect_drop(&b.west, &b.west.arriving(ip.ethertype(), &ip.sized(64)), "no_route");
    }
}

#[test]
fn connected_subnets_are_routed_with_and_without_a_label() {
    let b = bench(json!({"ilm": [lookup(100)]}));
    for ip in [Ip::new("10.0.1.2", "10.0.2.2"), Ip::new("2001:db8:1::2", "2001:db8:2::2")] {
        b.west.send_ip(&ip.sized(64));
        b.east.expect_ip(&ip.ttl(63).sized(64));
        b.west.send_labeled(&[(100, 10)], &ip.sized(64));
        b.east.expect_ip(&ip.ttl(9).sized(64));
    }
}

#[test]
fn each_model_treats_ttl_and_class_its_own_way() {
    let b = bench(json!({}));
    for (model, pushed_ttl, egress_ttl, egress_tos) in
        [("uniform", 63, 9, 0x21), ("pipe", 255, 63, 0xB9), ("short-pipe", 255, 63, 0xB9)]
    {
        let modeled = |entry| with(entry, "ttl_model", model);
        let routes = |labels| [V4_PREFIX, V6_PREFIX].map(|prefix| modeled(route(prefix, &[to("east", labels)])));
        // Expedited forwarding, with an ECN bit.
        let packets = [v4().tos(0xB9), v6().tos(0xB9)];
        b.router.call("route.set", json!({"entries": routes(&[200, 201])}));
        for ip in packets {
            b.west.send_ip(&ip.sized(64));
            b.east.expect_labeled(&[(200, pushed_ttl, 5), (201, pushed_ttl, 5)], &ip.ttl(63).sized(64));
        }
        b.router.call("route.set", json!({"entries": routes(&[])}));
        let entries = [modeled(lookup(100)), modeled(forward(101, &[to("south", &[300, 301])]))];
        b.router.call("ilm.set", json!({"entries": entries}));
        for ip in packets {
            b.west.send_labeled(&[(100, 10, 1)], &ip.sized(64));
            b.east.expect_ip(&ip.ttl(egress_ttl).tos(egress_tos).sized(64));
        }
        // The swapped label always counts down; the model is that of the one pushed on it.
        b.west.send_labeled(&[(101, 64, 2)], &payload());
        b.south.expect_labeled(&[(300, pushed_ttl, 2), (301, 63, 2)], &payload());
    }
}

#[test]
fn what_a_router_must_not_forward_is_not() {
    let b = bench(json!({"routes": [route("0.0.0.0/0", &[to("east", &[200])]), route("::/0", &[to("east", &[200])])]}));
    for (source, destination) in [
        ("127.0.0.1", "192.0.2.9"),
        ("224.0.0.1", "192.0.2.9"),
        ("0.0.0.0", "192.0.2.9"),
        ("10.0.1.2", "0.0.0.1"),
        ("10.0.1.2", "240.0.0.1"),
        ("fe80::2", "2001:db8:b::9"),
        ("ff02::1", "2001:db8:b::9"),
        ("2001:db8:1::2", "::1"),
    ] {
        let ip = Ip::new(source, destination);
        b.expect_drop(&b.west, &b.west.arriving(ip.ethertype(), &ip.sized(64)), "martian");
    }
    let mut corrupt = payload();
    corrupt[10] ^= 1;
    b.expect_drop(&b.west, &b.west.arriving(IPV4, &corrupt), "bad_ip_header");
    b.expect_drop(&b.west, &b.west.arriving(IPV6, &payload()), "bad_ip_header");
    b.expect_drop(&b.west, &b.west.arriving(IPV4, &Ip::new("10.0.1.2", "10.255.0.1").sized(64)), "no_host");

    // Ethernet's padding is no part of the packet.
    b.west.send_ip(&[v4().sized(30), vec![0xEE; 16]].concat());
    b.east.expect_labeled(&[(200, 63)], &v4().ttl(63).sized(30));
}
