//! ICMP errors and fragments (RFC 1812, 3032, 4443, 4884, 4950), as tshark reads them.

use lsr_lab::bench::{forward, route, to};
use lsr_lab::frame::{IPV4, MPLS, checksum, ethernet, group_mac, stack, unstack};
use lsr_lab::wait_eq;
use serde_json::json;

use crate::{V4_PREFIX, V6_PREFIX, bench, payload, v4, v6};

#[test]
fn time_exceeded_quotes_the_stack_and_goes_on_along_the_lsp() {
    let b = bench(json!({"ilm": [forward(100, &[to("east", &[200])])]}));
    let mut capture = b.east.link.capture();
    for (packet, header) in [(v4().sized(64), 20), (v4().sized(1400), 20), (v6().sized(64), 40)] {
        b.west.send_labeled(&[(100, 1, 5), (77, 9, 0)], &packet);
        let frame = b.east.receive();
        let (labels, error) = unstack(&frame[14..]);
        assert_eq!(labels.iter().map(|&(label, _)| label).collect::<Vec<_>>(), [200, 77]);
        assert!(labels.iter().all(|&(_, ttl)| ttl >= 63), "too little TTL for the way round: {labels:?}");
        let (quote, extension) = error[header + 8..].split_at(128);
        assert_eq!(quote, &[packet, vec![0; 128]].concat()[..128]);
        assert_eq!(checksum(extension), 0);
        assert_eq!(extension[4..], [&[0, 12, 1, 1][..], &stack(&[(100, 1, 5), (77, 9, 0)], &[])].concat());
    }
    assert_eq!(capture.fields("icmp", &["ip.src", "icmp.type", "icmp.length"]), [["10.0.1.1,10.0.1.2", "11", "32"]; 2]);
    // Without this preference tshark looks for an extension only after a quote of the whole packet.
    let quoted =
        capture.tshark(&["-o", "icmp.favor_icmp_mpls:TRUE", "-Y", "icmp", "-Tfields", "-e", "icmp.mpls.label"]);
    assert_eq!(quoted, "100,77\n100,77\n");
    let fields = ["ipv6.src", "icmpv6.type", "icmpv6.length"];
    assert_eq!(capture.fields("icmpv6", &fields), [["2001:db8:1::1,2001:db8:1::2", "3", "16"]]);
    capture.assert_well_formed();

    // An error about an error could go on for ever.
    b.expect_drop(&b.west, &b.west.arriving(MPLS, &stack(&[(100, 1)], &v4().icmp(11, 0, &[0; 40]))), "ttl_expired");
    b.west.send_labeled(&[(100, 2)], &payload());
    b.east.expect_labeled(&[(200, 1)], &payload());
}

#[test]
fn unlabeled_packets_draw_errors_straight_back() {
    let labels = [201, 202, 203];
    let b =
        bench(json!({"routes": [route(V4_PREFIX, &[to("east", &labels)]), route(V6_PREFIX, &[to("east", &labels)])]}));
    let mut capture = b.west.link.capture();
    let unrouted = [("10.0.1.2", "203.0.113.1"), ("2001:db8:1::2", "2001:db8:c::1")];
    for (ip, (source, destination)) in [v4().dont_fragment(), v6()].into_iter().zip(unrouted) {
        b.west.send_ip(&ip.sized(1488));
        b.east.expect_labeled(&labels.map(|label| (label, 63)), &ip.ttl(63).sized(1488));
        for packet in [ip.sized(1500), ip.ttl(1).sized(64), lsr_lab::frame::Ip::new(source, destination).sized(64)] {
            b.west.send_ip(&packet);
            b.west.receive();
        }
    }
    let errors = capture.fields("icmp", &["icmp.type", "icmp.code", "icmp.mtu", "frame.len"]);
    assert_eq!(errors, [["3", "4", "1488", "590"], ["11", "0", "", "106"], ["3", "0", "", "106"]]);
    let errors = capture.fields("icmpv6", &["icmpv6.type", "icmpv6.code", "icmpv6.mtu", "frame.len"]);
    assert_eq!(errors, [["2", "0", "1488", "1294"], ["3", "0", "", "126"], ["1", "0", "", "126"]]);
    capture.assert_well_formed();
}

#[test]
fn too_big_in_transit_quotes_the_mtu_less_the_outgoing_stack() {
    let b = bench(json!({"ilm": [forward(100, &[to("east", &[200, 201])])]}));
    let mut capture = b.east.link.capture();
    for ip in [v4().dont_fragment(), v6()] {
        b.west.send_labeled(&[(100, 64), (77, 64)], &ip.sized(1492));
        b.east.receive();
    }
    let errors = capture.fields("icmp || icmpv6", &["mpls.label", "icmp.mtu", "icmpv6.mtu"]);
    assert_eq!(errors, [["200,201,77", "1488", ""], ["200,201,77", "", "1488"]]);
}

#[test]
fn an_error_goes_straight_back_where_the_lsp_ends_and_none_answers_a_group() {
    let b = bench(json!({"interfaces": {"east": {"mtu": 1400}}, "ilm": [forward(100, &[to("east", &[])])]}));
    let expired = stack(&[(100, 1)], &payload());
    b.expect_drop(&b.west, &ethernet(group_mac(100), b.west.peer_mac, MPLS, &expired), "ttl_expired");
    b.west.send_labeled(&[(100, 64)], &v4().dont_fragment().sized(1401));
    let error = b.west.receive();
    assert_eq!((&error[34..36], &error[40..42]), (&[3, 4][..], &1400_u16.to_be_bytes()[..]));
}

#[test]
fn fragments_each_carry_the_whole_stack() {
    let b = bench(json!({
        "interfaces": {"south": {"mpls_mtu": 1508}},
        "routes": [route(V4_PREFIX, &[to("east", &[200, 201])])],
        "ilm": [forward(100, &[to("east", &[200, 201])])],
    }));
    let mut capture = b.east.link.capture();
    let pushed = [(200, 63), (201, 63)];
    b.west.send_ip(&v4().sized(1492));
    b.east.expect_labeled(&pushed, &v4().ttl(63).sized(1492));
    for sent in
        [b.west.arriving(IPV4, &v4().sized(1493)), b.west.arriving(MPLS, &stack(&[(100, 64)], &v4().sized(1493)))]
    {
        capture.clear();
        b.west.send(&sent);
        for frame in [b.east.receive(), b.east.receive()] {
            assert!(frame.len() <= 1514);
            assert_eq!(unstack(&frame[14..]).0, pushed);
        }
        assert_eq!(capture.fields("udp", &["ip.reassembled.length", "udp.checksum.status"]), [["1473", "1"]]);
    }
    capture.assert_well_formed();

    b.router.call("route.set", json!({"entries": [route(V4_PREFIX, &[to("south", &[200, 201])])]}));
    for size in [1492, 1493, 1500] {
        b.west.send_ip(&v4().sized(size));
        b.south.expect_labeled(&pushed, &v4().ttl(63).sized(size));
    }
}

#[test]
fn errors_are_rate_limited() {
    const SENT: u64 = 300;
    let b = bench(json!({"rate_limits": {"icmp": 1}, "ilm": [forward(100, &[to("east", &[200])])]}));
    (0..SENT).for_each(|_| b.west.send_labeled(&[(100, 1)], &payload()));
    wait_eq("the drops", || b.router.drops("ttl_expired"), SENT);
    b.east.receive();
    let more = b.east.take().len() as u64;
    assert!(more < SENT / 2, "{more} more errors");
}
