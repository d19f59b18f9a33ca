//! The bodies of TE LSAs (RFC 3630, RFC 4203).

use std::net::Ipv4Addr;

use bytes::{Buf, BufMut};
use lsr_model::{
    ospf::TeLsa,
    te::{Bandwidths, Descriptor, LinkKind, MAX_DESCRIPTORS, Switching, TeLink, TeLinkKey},
};

use super::{AREA_OPAQUE, LINK_OPAQUE, LsaKey, get_address, get_all};
use crate::problem::Problem;

const OPAQUE_TYPE: u32 = 1;
pub(crate) const MAX_INSTANCE: u32 = 0xff_ffff;

const ROUTER_ADDRESS: u16 = 1;
const LINK: u16 = 2;
const LINK_LOCAL: u16 = 4;
const LINK_LOCAL_IDENTIFIER: u16 = 1;

const LINK_TYPE: u16 = 1;
const LINK_ID: u16 = 2;
const LOCAL_ADDRESS: u16 = 3;
const REMOTE_ADDRESS: u16 = 4;
const METRIC: u16 = 5;
const MAX_BANDWIDTH: u16 = 6;
const RESERVABLE_BANDWIDTH: u16 = 7;
const UNRESERVED_BANDWIDTH: u16 = 8;
const COLORS: u16 = 9;
const IDENTIFIERS: u16 = 11;
const DESCRIPTOR: u16 = 15;
const SRLGS: u16 = 16;

const POINT_TO_POINT: u8 = 1;
const MULTI_ACCESS: u8 = 2;

pub(crate) fn key(kind: u8, router: Ipv4Addr, instance: u32) -> LsaKey {
    LsaKey::new(kind, router, (OPAQUE_TYPE << 24 | instance).into())
}

pub(crate) fn is_te(key: LsaKey) -> bool {
    matches!(key.kind, LINK_OPAQUE | AREA_OPAQUE) && u32::from(key.id) >> 24 == OPAQUE_TYPE
}

/// Reads what is known and passes over the rest. Some routers put their address and a link in one LSA.
pub(crate) fn read(key: LsaKey, body: &[u8]) -> Result<TeLsa, Problem> {
    let mut lsa = TeLsa::default();
    for (kind, mut value) in tlvs(body)? {
        match kind {
            ROUTER_ADDRESS => lsa.router_address = Some(get_address(&mut value)?),
            LINK if lsa.link.is_none() => lsa.link = Some(link(key, value)?),
            LINK_LOCAL => {
                let identifier = tlvs(value)?.into_iter().find(|(kind, _)| *kind == LINK_LOCAL_IDENTIFIER);
                lsa.link_local_id = identifier.map(|(_, mut value)| value.try_get_u32()).transpose()?;
            }
            _ => {}
        }
    }
    Ok(lsa)
}

fn tlvs(mut bytes: &[u8]) -> Result<Vec<(u16, &[u8])>, Problem> {
    let mut found = Vec::new();
    while !bytes.is_empty() {
        let (kind, length) = (bytes.try_get_u16()?, usize::from(bytes.try_get_u16()?));
        found.push((kind, bytes.get(..length).ok_or(Problem::Malformed)?));
        bytes = bytes.get(length.next_multiple_of(4)..).unwrap_or_default();
    }
    Ok(found)
}

fn link(key: LsaKey, value: &[u8]) -> Result<TeLink, Problem> {
    let tlvs = tlvs(value)?;
    let mandatory = |wanted| tlvs.iter().find(|(kind, _)| *kind == wanted).map(|tlv| tlv.1).ok_or(Problem::Malformed);
    let kind = match mandatory(LINK_TYPE)?.try_get_u8()? {
        POINT_TO_POINT => LinkKind::PointToPoint,
        MULTI_ACCESS => LinkKind::MultiAccess,
        _ => return Err(Problem::Malformed),
    };
    let to = get_address(&mut mandatory(LINK_ID)?)?;
    let mut link = TeLink::new(TeLinkKey { from: key.router, to, id: u32::from(key.id) & MAX_INSTANCE }, kind, 0);
    let first_address = |mut value| get_address(&mut value).ok().filter(|address| !address.is_unspecified());
    for &(kind, mut value) in &tlvs {
        match kind {
            LOCAL_ADDRESS => link.local_address = first_address(value),
            REMOTE_ADDRESS => link.remote_address = first_address(value),
            METRIC => link.metric = value.try_get_u32()?,
            MAX_BANDWIDTH => link.bandwidth = get_bandwidth(&mut value)?,
            RESERVABLE_BANDWIDTH => link.reservable_bandwidth = get_bandwidth(&mut value)?,
            UNRESERVED_BANDWIDTH => link.unreserved_bandwidth = get_bandwidths(&mut value)?,
            COLORS => link.colors = value.try_get_u32()?,
            IDENTIFIERS => {
                let known = |id| Some(id).filter(|id| *id != 0);
                (link.local_id, link.remote_id) = (known(value.try_get_u32()?), known(value.try_get_u32()?));
            }
            DESCRIPTOR if link.descriptors.len() < MAX_DESCRIPTORS => link.descriptors.push(descriptor(value)?),
            SRLGS => link.srlgs = get_all(value, |bytes| Ok(bytes.try_get_u32()?))?,
            _ => {}
        }
    }
    Ok(link)
}

fn descriptor(mut value: &[u8]) -> Result<Descriptor, Problem> {
    let [switching, encoding, ..] = value.try_get_u32()?.to_be_bytes();
    let (switching, max_lsp_bandwidth) = (Switching(switching), get_bandwidths(&mut value)?);
    let min_lsp_bandwidth = if has_minimum(switching) { get_bandwidth(&mut value).unwrap_or(0) } else { 0 };
    let mtu = value.try_get_u16().ok().filter(|mtu| switching.is_packet() && *mtu != 0);
    Ok(Descriptor { switching, encoding, max_lsp_bandwidth, min_lsp_bandwidth, mtu })
}

fn has_minimum(switching: Switching) -> bool {
    switching.is_packet() || switching == Switching::TDM
}

/// The wire has bytes a second. The cast makes zero of what is negative or not a number.
fn get_bandwidth(bytes: &mut &[u8]) -> Result<u64, Problem> {
    Ok((bytes.try_get_f32()? * 8.0) as u64)
}

fn get_bandwidths(bytes: &mut &[u8]) -> Result<Bandwidths, Problem> {
    let mut bandwidths = Bandwidths::default();
    for bandwidth in &mut bandwidths {
        *bandwidth = get_bandwidth(bytes)?;
    }
    Ok(bandwidths)
}

fn bandwidth_bytes(bandwidth: u64) -> [u8; 4] {
    (bandwidth as f32 / 8.0).to_be_bytes()
}

/// Overlong values make an LSA that origination refuses.
fn put_tlv(out: &mut Vec<u8>, kind: u16, value: &[u8]) {
    out.put_u16(kind);
    out.put_u16(value.len() as u16);
    out.put_slice(value);
    out.resize(out.len().next_multiple_of(4), 0);
}

fn tlv(kind: u16, value: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    put_tlv(&mut out, kind, value);
    out
}

pub(crate) fn write_router_address(address: Ipv4Addr) -> Vec<u8> {
    tlv(ROUTER_ADDRESS, &address.octets())
}

pub(crate) fn write_link_local_id(id: u32) -> Vec<u8> {
    tlv(LINK_LOCAL, &tlv(LINK_LOCAL_IDENTIFIER, &id.to_be_bytes()))
}

pub(crate) fn write_link(link: &TeLink) -> Vec<u8> {
    let out = &mut Vec::new();
    put_tlv(out, LINK_TYPE, &[if link.kind == LinkKind::MultiAccess { MULTI_ACCESS } else { POINT_TO_POINT }]);
    put_tlv(out, LINK_ID, &link.to.octets());
    for (kind, address) in [(LOCAL_ADDRESS, link.local_address), (REMOTE_ADDRESS, link.remote_address)] {
        if let Some(address) = address {
            put_tlv(out, kind, &address.octets());
        }
    }
    put_tlv(out, METRIC, &link.metric.to_be_bytes());
    put_tlv(out, MAX_BANDWIDTH, &bandwidth_bytes(link.bandwidth));
    put_tlv(out, RESERVABLE_BANDWIDTH, &bandwidth_bytes(link.reservable_bandwidth));
    put_tlv(out, UNRESERVED_BANDWIDTH, link.unreserved_bandwidth.map(bandwidth_bytes).as_flattened());
    if link.colors != 0 {
        put_tlv(out, COLORS, &link.colors.to_be_bytes());
    }
    if let Some(local_id) = link.local_id {
        put_tlv(out, IDENTIFIERS, [local_id, link.remote_id.unwrap_or(0)].map(u32::to_be_bytes).as_flattened());
    }
    for descriptor in &link.descriptors {
        let mut value = vec![descriptor.switching.0, descriptor.encoding, 0, 0];
        value.put_slice(descriptor.max_lsp_bandwidth.map(bandwidth_bytes).as_flattened());
        if has_minimum(descriptor.switching) {
            value.put_slice(&bandwidth_bytes(descriptor.min_lsp_bandwidth));
            value.put_u16(descriptor.mtu.filter(|_| descriptor.switching.is_packet()).unwrap_or(0));
            value.put_u16(0);
        }
        put_tlv(out, DESCRIPTOR, &value);
    }
    if !link.srlgs.is_empty() {
        put_tlv(out, SRLGS, &link.srlgs.iter().flat_map(|srlg| srlg.to_be_bytes()).collect::<Vec<_>>());
    }
    tlv(LINK, out)
}
