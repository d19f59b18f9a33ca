use std::net::IpAddr;

use crate::{checksum, fragment, icmp, ip, mpls, udp};

fn header(v4: bool) -> ip::Header {
    let [source, destination]: [IpAddr; 2] =
        if v4 { ["192.0.2.1", "198.51.100.2"] } else { ["2001:db8::1", "2001:db8::2"] }.map(|a| a.parse().unwrap());
    ip::Header::new(source, destination, ip::UDP)
}

#[test]
fn checksum_of_the_example_in_rfc_1071() {
    assert_eq!(checksum::of(&[0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7]), !0xddf2);
    assert_eq!(checksum::of(&[0x00, 0x01, 0xf2]), !0xf201);
}

#[test]
fn edits_keep_the_checksum_right_and_ecn_untouched() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..5000 {
        let (tos, ttl, precedence) = (random.u8(..), random.u8(..), random.u8(..8));
        let built =
            ip::Header { tos, flow_label: 0xabcde, identification: Some(random.u16(..)), ..header(random.bool()) };
        let mut bytes = built.with_payload(b"data");
        ip::set_ttl(&mut bytes, ttl);
        ip::set_precedence(&mut bytes, precedence);
        let packet = ip::Packet::parse(&bytes).unwrap();
        assert!(packet.has_right_checksum());
        assert_eq!((packet.ttl(), packet.tos()), (ttl, precedence << 5 | tos & 3));
        assert_eq!(packet.flow_label(), if packet.is_v4() { 0 } else { 0xabcde });
    }
}

#[test]
fn the_quick_checksum_and_decrement_agree_with_the_general_ones() {
    let mut random = fastrand::Rng::with_seed(1);
    for identification in 0..=u16::MAX {
        let built = ip::Header { ttl: random.u8(1..), identification: Some(identification), ..header(true) };
        let (mut quick, mut general) = (built.with_payload(&[]), built.with_payload(&[]));
        ip::decrement_v4_ttl(&mut quick);
        ip::set_ttl(&mut general, built.ttl - 1);
        assert_eq!(quick, general);
        quick[random.usize(1..20)] ^= random.u8(..2) << random.u8(..8);
        assert_eq!(checksum::is_right(quick.first_chunk().unwrap()), checksum::of(&quick) == 0);
    }
}

#[test]
fn udp_is_found_past_router_alert_and_damage_is_noticed() {
    for v4 in [true, false] {
        let built = ip::Header { router_alert: Some(0), ..header(v4) };
        let mut bytes = udp::packet(built, 7, 3503, b"odd");
        let packet = ip::Packet::parse(&bytes).unwrap();
        let datagram = udp::Datagram::inside(packet).unwrap();
        assert!(packet.has_router_alert() && datagram.has_right_checksum(built.source, built.destination));
        assert_eq!((datagram.destination_port, datagram.payload()), (3503, &b"odd"[..]));
        *bytes.last_mut().unwrap() ^= 1;
        let datagram = udp::Datagram::inside(ip::Packet::parse(&bytes).unwrap()).unwrap();
        assert!(!datagram.has_right_checksum(built.source, built.destination));
    }
}

#[test]
fn fragments_fit_and_reassemble() {
    let mut random = fastrand::Rng::with_seed(2);
    for _ in 0..300 {
        let data: Vec<u8> = (0..random.usize(1..3000)).map(|_| random.u8(..)).collect();
        let built = ip::Header { identification: Some(9), router_alert: random.bool().then_some(0), ..header(true) };
        let (bytes, mtu) = (built.with_payload(&data), random.usize(68..1500));
        let mut joined = Vec::new();
        for piece in fragment::split(ip::Packet::parse(&bytes).unwrap(), mtu).unwrap() {
            let packet = ip::Packet::parse(&piece).unwrap();
            assert!(piece.len() <= mtu && packet.has_right_checksum());
            assert_eq!(packet.has_router_alert(), built.router_alert.is_some());
            assert_eq!(usize::from(packet.v4_fragment_field() & ip::FRAGMENT_OFFSET) * 8, joined.len());
            joined.extend_from_slice(&piece[packet.header().len()..]);
            assert_eq!(packet.v4_fragment_field() & ip::MORE_FRAGMENTS != 0, joined.len() < data.len());
        }
        assert_eq!(joined, data);
    }
}

#[test]
fn an_error_draws_no_error() {
    for v4 in [true, false] {
        let offender = udp::packet(header(v4), 1, 2, b"");
        let offender = ip::Packet::parse(&offender).unwrap();
        assert!(icmp::is_allowed(icmp::Error::TimeExceeded, offender, false));
        assert!(!icmp::is_allowed(icmp::Error::TimeExceeded, offender, true));
        let error = icmp::error_packet(icmp::Error::TimeExceeded, offender.destination(), offender, &[], 1);
        assert!(!icmp::is_allowed(icmp::Error::TimeExceeded, ip::Packet::parse(&error).unwrap(), false));
    }
}

#[test]
fn views_of_damaged_packets_stay_inside_them() {
    let mut random = fastrand::Rng::with_seed(3);
    for _ in 0..50_000 {
        let built = ip::Header { router_alert: Some(0), identification: Some(1), ..header(random.bool()) };
        let mut bytes = udp::packet(built, 1, 2, &[0; 24]);
        for _ in 0..random.usize(1..4) {
            let place = random.usize(..56);
            bytes[place] = random.u8(..);
        }
        if let Ok((stack, payload)) = mpls::split(&bytes) {
            assert_eq!(stack.len() + payload.len(), bytes.len());
        }
        let Ok(packet) = ip::Packet::parse(&bytes) else { continue };
        assert!(packet.header().len() + packet.transport().bytes.len() <= packet.bytes().len());
        assert!(!packet.has_router_alert() || packet.bytes().len() > 20);
        assert!(fragment::split(packet, 68).into_iter().flatten().all(|piece| piece.len() <= 68));
        assert!(
            icmp::error_packet(icmp::Error::TimeExceeded, packet.destination(), packet, &bytes[..8], 1).len() < 576
        );
    }
}
