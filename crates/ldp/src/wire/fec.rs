use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use ipnet::Ipv4Net;
use lsr_model::ldp::LoopbackId;

use super::{Code, IPV4_FAMILY, reader::Reader};

const WILDCARD: u8 = 1;
const PREFIX: u8 = 2;
const P2MP: u8 = 6;
const IPV6_FAMILY: u16 = 2;
/// The type and length of the opaque value that is a generic LSP identifier.
const GENERIC_LSP_ID: [u8; 3] = [1, 0, 4];

/// A FEC element.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fec {
    Wildcard,
    Prefix(Ipv4Net),
    Tree(TreeId),
    Loopback(LoopbackId),
}

/// What names a point-to-multipoint LSP (RFC 6388 section 2.2).
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TreeId {
    pub root: Ipv4Addr,
    pub opaque: Arc<[u8]>,
}

impl TreeId {
    pub fn generic(root: Ipv4Addr, lsp_id: u32) -> Self {
        Self { root, opaque: GENERIC_LSP_ID.into_iter().chain(lsp_id.to_be_bytes()).collect() }
    }

    pub fn lsp_id(&self) -> Option<u32> {
        self.opaque.strip_prefix(&GENERIC_LSP_ID)?.try_into().ok().map(u32::from_be_bytes)
    }
}

impl Fec {
    /// Reads one element. `loopback_type` is the code point of the loopback FEC, if that is on.
    pub(super) fn decode(reader: &mut Reader, loopback_type: Option<u8>) -> Result<Self, Code> {
        match reader.u8()? {
            WILDCARD => Ok(Self::Wildcard),
            PREFIX => decode_prefix(reader).map(Self::Prefix),
            P2MP => decode_tree(reader).map(Self::Tree),
            other if Some(other) == loopback_type => decode_loopback(reader).map(Self::Loopback),
            _ => Err(Code::UNKNOWN_FEC),
        }
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>, loopback_type: u8) {
        match self {
            Self::Wildcard => out.push(WILDCARD),
            Self::Prefix(prefix) => {
                out.push(PREFIX);
                out.extend(IPV4_FAMILY.to_be_bytes());
                out.push(prefix.prefix_len());
                out.extend(&prefix.addr().octets()[..prefix.prefix_len().div_ceil(8).into()]);
            }
            Self::Tree(tree) => {
                out.push(P2MP);
                out.extend(IPV4_FAMILY.to_be_bytes());
                out.push(4);
                out.extend(tree.root.octets());
                out.extend((tree.opaque.len() as u16).to_be_bytes());
                out.extend(&*tree.opaque);
            }
            Self::Loopback(id) => {
                let (interface_type, identifier): (u8, &[u8]) = match id {
                    LoopbackId::Numbered(IpAddr::V4(address)) => (1, &address.octets()),
                    LoopbackId::Ipv4Unnumbered(link) => (2, &link.to_be_bytes()),
                    LoopbackId::Numbered(IpAddr::V6(address)) => (3, &address.octets()),
                    LoopbackId::Ipv6Unnumbered(link) => (4, &link.to_be_bytes()),
                };
                out.extend([loopback_type, 0, interface_type, identifier.len() as u8]);
                out.extend(identifier);
            }
        }
    }
}

fn decode_prefix(reader: &mut Reader) -> Result<Ipv4Net, Code> {
    if reader.u16()? != IPV4_FAMILY {
        return Err(Code::UNSUPPORTED_ADDRESS_FAMILY);
    }
    let length = reader.u8()?;
    let mut octets = [0; 4];
    for (octet, given) in octets.iter_mut().zip(reader.bytes(length.div_ceil(8).into())?) {
        *octet = *given;
    }
    Ipv4Net::new(octets.into(), length).map(|prefix| prefix.trunc()).map_err(|_| Code::MALFORMED_TLV_VALUE)
}

fn decode_tree(reader: &mut Reader) -> Result<TreeId, Code> {
    match (reader.u16()?, reader.u8()?) {
        (IPV4_FAMILY, 4) => {}
        (IPV4_FAMILY, _) | (IPV6_FAMILY, ..=15 | 17..) => return Err(Code::UNKNOWN_FEC),
        _ => return Err(Code::UNSUPPORTED_ADDRESS_FAMILY),
    }
    let root = reader.address()?;
    let length = reader.u16()?;
    Ok(TreeId { root, opaque: reader.bytes(length.into())?.into() })
}

/// A shape that does not fit is an unknown FEC and not fatal: it may be RFC 8338's element, which
/// has the same code point.
fn decode_loopback(reader: &mut Reader) -> Result<LoopbackId, Code> {
    let [_reserved, interface_type, length] = reader.array()?;
    match (interface_type, length) {
        (1, 4) => Ok(LoopbackId::Numbered(reader.address()?.into())),
        (2, 4) => reader.u32().map(LoopbackId::Ipv4Unnumbered),
        (3, 16) => Ok(LoopbackId::Numbered(reader.array::<16>()?.into())),
        (4, 4) => reader.u32().map(LoopbackId::Ipv6Unnumbered),
        _ => Err(Code::UNKNOWN_FEC),
    }
}
