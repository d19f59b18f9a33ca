use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use lsr_forward::Departure;
use lsr_model::api::{Error, Result};
use lsr_model::limits::MAX_MTU;
use lsr_model::observe::{DEEPEST_STACK, Explanation, Fate, Hex, LONGEST_FRAME, TraceParams};
use lsr_packet::{ethernet, ip, mpls, udp};

use super::no_interface;
use crate::router::Router;

// Source and destination where the caller gives none, from the ranges for documentation.
const IPV4_ENDS: [Ipv4Addr; 2] = [Ipv4Addr::new(198, 51, 100, 1), Ipv4Addr::new(192, 0, 2, 1)];
const IPV6_ENDS: [Ipv6Addr; 2] =
    [Ipv6Addr::new(0x2001, 0xdb8, 0xa, 0, 0, 0, 0, 1), Ipv6Addr::new(0x2001, 0xdb8, 0xb, 0, 0, 0, 0, 1)];
const FIRST_DYNAMIC_PORT: u16 = 49152;
const DISCARD_PORT: u16 = 9;

pub(super) fn explain(router: &Router, params: TraceParams) -> Result<Explanation> {
    let mut observer = router.observer();
    let view = observer.enter();
    let found = view.interfaces().find(|(_, interface)| interface.name == params.interface);
    let (_, interface) = found.ok_or_else(|| no_interface(&params.interface))?;
    let frame = match &params.frame {
        Some(Hex(frame)) => ensure_frame_stands_alone(frame, &params).map(|()| frame.clone())?,
        None => build(&params).map(|(ethertype, packet)| lsr_forward::arriving_frame(interface, ethertype, &packet))?,
    };
    let trace = lsr_forward::trace(&view, interface.port, &frame);
    let fates = trace.departures.into_iter().filter_map(|departure| {
        Some(match departure {
            Departure::Sent { interface, neighbor, frame } => {
                Fate::Sent { interface: view.interface(interface)?.name.clone(), neighbor, frame: Hex(frame) }
            }
            Departure::Dropped(reason) => Fate::Dropped { reason },
            Departure::Punted { what, .. } => Fate::Punted { what },
        })
    });
    Ok(Explanation { frame: Hex(frame), steps: trace.steps, fates: fates.collect() })
}

fn ensure_frame_stands_alone(frame: &[u8], params: &TraceParams) -> Result<()> {
    let TraceParams { ethertype, labels, ttl, source, destination, source_port, size, .. } = params;
    if ethertype.or(*source_port).or(*size).is_some()
        || source.or(*destination).is_some()
        || ttl.is_some()
        || !labels.is_empty()
    {
        return Err(Error::invalid("frame", "give either a frame or what to build one from"));
    }
    if frame.len() > LONGEST_FRAME {
        return Err(Error::invalid("frame", format!("a frame has at most {LONGEST_FRAME} bytes, not {}", frame.len())));
    }
    Ok(())
}

/// The ethertype, and what follows it.
fn build(params: &TraceParams) -> Result<(u16, Vec<u8>)> {
    let TraceParams { ethertype, labels, source, destination, .. } = params;
    if labels.len() > DEEPEST_STACK {
        return Err(Error::invalid(
            "labels",
            format!("a stack has at most {DEEPEST_STACK} labels, not {}", labels.len()),
        ));
    }
    match (matches!(*ethertype, Some(ethernet::MPLS | ethernet::MPLS_UPSTREAM)), labels.is_empty()) {
        (true, true) => return Err(Error::invalid("labels", "this ethertype needs at least one label")),
        (false, false) if ethertype.is_some() => {
            return Err(Error::invalid("ethertype", "labels come under 0x8847 or 0x8848"));
        }
        _ => {}
    }
    let implied_ipv6 =
        *ethertype == Some(ethernet::IPV6) || labels.last() == Some(&lsr_model::Label::IPV6_EXPLICIT_NULL);
    let ipv6 = source.or(*destination).map_or(implied_ipv6, |address| address.is_ipv6());
    let ends = if ipv6 { IPV6_ENDS.map(IpAddr::from) } else { IPV4_ENDS.map(IpAddr::from) };
    let (source, destination) = (source.unwrap_or(ends[0]), destination.unwrap_or(ends[1]));
    if destination.is_ipv6() != ipv6 {
        return Err(Error::invalid("destination", "the source is of the other address family"));
    }
    let ttl = params.ttl.unwrap_or(64);
    let header = ip::Header { ttl, ..ip::Header::new(source, destination, ip::UDP) };
    let (size, headers) = (params.size.unwrap_or(64), header.size() + udp::HEADER_LEN);
    let payload = usize::from(size).checked_sub(headers).filter(|_| size <= MAX_MTU);
    let payload = payload
        .ok_or_else(|| Error::invalid("size", format!("this packet has {headers} to {MAX_MTU} bytes, not {size}")))?;
    let packet = udp::packet(header, params.source_port.unwrap_or(FIRST_DYNAMIC_PORT), DISCARD_PORT, &vec![0; payload]);

    let entries =
        labels.iter().zip(1..).map(|(label, depth)| mpls::Entry::new(label.get(), 0, depth == labels.len(), ttl));
    let plain = if ipv6 { ethernet::IPV6 } else { ethernet::IPV4 };
    let ethertype = ethertype.unwrap_or(if labels.is_empty() { plain } else { ethernet::MPLS });
    Ok((ethertype, entries.flat_map(mpls::Entry::to_bytes).chain(packet).collect()))
}
