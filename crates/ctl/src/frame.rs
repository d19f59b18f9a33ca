//! A frame in one line.

use lsr_model::Mac;
use lsr_packet::{Malformed, ethernet, ip, mpls, udp};

pub(crate) fn summary(frame: &[u8]) -> String {
    summary_of_part(frame, frame.len())
}

/// `start` is the first part of a frame of `length` bytes.
pub(crate) fn summary_of_part(start: &[u8], length: usize) -> String {
    let mut parts = Vec::new();
    if describe(start, &mut parts).is_err() && start.len() == length {
        parts.push("malformed".into());
    }
    parts.push(format!("{length} bytes"));
    parts.join(", ")
}

fn describe(frame: &[u8], parts: &mut Vec<String>) -> Result<(), Malformed> {
    let header = ethernet::Header::parse(frame)?;
    let vlan = if header.vlan == 0 { String::new() } else { format!(" vlan {}", header.vlan) };
    parts.push(format!("to {}{vlan}", Mac(header.destination)));
    let payload = &frame[header.len..];
    match header.ethertype {
        ethernet::MPLS | ethernet::MPLS_UPSTREAM => {
            parts.push(format!("{:#06x}", header.ethertype));
            describe_labeled(payload, parts)
        }
        ethernet::IPV4 | ethernet::IPV6 => describe_ip(payload, parts),
        ethernet::ARP => {
            parts.push("ARP".into());
            Ok(())
        }
        other => {
            parts.push(format!("{other:#06x}"));
            Ok(())
        }
    }
}

fn describe_labeled(packet: &[u8], parts: &mut Vec<String>) -> Result<(), Malformed> {
    let (stack, payload) = mpls::split(packet)?;
    parts.extend(mpls::entries(stack).map(|entry| match entry.traffic_class() {
        0 => format!("label {} ttl {}", entry.label(), entry.ttl()),
        class => format!("label {} tc {class} ttl {}", entry.label(), entry.ttl()),
    }));
    // Anything may lie under a stack, so what is not IP is not wrong.
    let _ = describe_ip(payload, parts);
    Ok(())
}

fn describe_ip(bytes: &[u8], parts: &mut Vec<String>) -> Result<(), Malformed> {
    let packet = ip::Packet::parse(bytes)?;
    let protocol = match (udp::Datagram::inside(packet), packet.transport().protocol) {
        (Some(datagram), _) => format!("UDP {} > {}", datagram.source_port, datagram.destination_port),
        (None, ip::ICMP | ip::ICMPV6) => {
            packet.transport().bytes.first().map_or("ICMP".into(), |kind| format!("ICMP type {kind}"))
        }
        (None, ip::TCP) => "TCP".into(),
        (None, ip::UDP) => "UDP".into(),
        (None, ip::GRE) => "GRE".into(),
        (None, ip::OSPF) => "OSPF".into(),
        (None, ip::RSVP) => "RSVP".into(),
        (None, ip::MPLS_IN_IP) => "MPLS in IP".into(),
        (None, other) => format!("protocol {other}"),
    };
    parts.push(format!("{} > {} ttl {} {protocol}", packet.source(), packet.destination(), packet.ttl()));
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_part_of_any_frame_has_a_summary() {
        let ip = ip::Header { ttl: 9, ..ip::Header::new([192, 0, 2, 1].into(), [192, 0, 2, 2].into(), ip::UDP) };
        let label = mpls::Entry::new(100, 5, true, 64).to_bytes();
        let frame = [&[2; 12][..], &[0x88, 0x47], &label, &udp::packet(ip, 1, 2, b"")].concat();
        assert_eq!(
            summary(&frame),
            "to 02:02:02:02:02:02, 0x8847, label 100 tc 5 ttl 64, 192.0.2.1 > 192.0.2.2 ttl 9 UDP 1 > 2, 46 bytes"
        );
        assert_eq!(summary(&frame[..16]), "to 02:02:02:02:02:02, 0x8847, malformed, 16 bytes");
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..5000 {
            let mut mutated = frame.clone();
            mutated[random.usize(..frame.len())] = random.u8(..);
            assert!(summary_of_part(&mutated[..random.usize(..=frame.len())], 46).ends_with("46 bytes"));
        }
    }
}
