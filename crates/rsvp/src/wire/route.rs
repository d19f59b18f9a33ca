//! The subobjects of EXPLICIT_ROUTE and RECORD_ROUTE (RFC 3209 sections 4.3 and 4.4, RFC 3477).

use std::net::Ipv4Addr;

use bytes::{Buf, BufMut};
use ipnet::Ipv4Net;
use lsr_model::te::ExplicitHop;

use super::{LabelValue, Malformed, Unnumbered};

const IPV4: u8 = 1;
const LABEL: u8 = 3;
const UNNUMBERED: u8 = 4;
const ATTRIBUTES: u8 = 5;
const LOOSE: u8 = 0x80;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Explicit {
    pub loose: bool,
    pub node: Node,
}

/// An abstract node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Node {
    Prefix(Ipv4Net),
    Unnumbered(Unnumbered),
    Other(u8, Box<[u8]>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Recorded {
    Address { address: Ipv4Addr, flags: u8 },
    Unnumbered { interface: Unnumbered, flags: u8 },
    Label { label: LabelValue, flags: u8 },
    Other(u8, Box<[u8]>),
}

/// Parses each subobject from its type and its contents.
fn parse_each<T>(mut body: &[u8], parse: fn(u8, &[u8]) -> Result<T, Malformed>) -> Result<Vec<T>, Malformed> {
    let mut parsed = Vec::new();
    while let Some(&[kind, len]) = body.first_chunk() {
        let whole = body.split_off(..usize::from(len)).filter(|_| len >= 4 && len % 4 == 0);
        parsed.push(parse(kind, &whole.ok_or(Malformed::Length)?[2..])?);
    }
    Ok(parsed)
}

fn put_subobject(out: &mut Vec<u8>, kind: u8, contents: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.put_slice(&[kind, 0]);
    contents(out);
    out[start + 1] = (out.len() - start) as u8;
}

impl Explicit {
    pub(crate) fn strict(address: Ipv4Addr) -> Self {
        ExplicitHop::strict(address).into()
    }

    /// The hop as the TE database takes it, if it names one router or link.
    pub(crate) fn hop(&self) -> Option<ExplicitHop> {
        let (address, interface_id) = match self.node {
            Node::Prefix(prefix) if prefix.prefix_len() == 32 => (prefix.addr(), None),
            Node::Unnumbered(Unnumbered { router, id }) => (router, Some(id)),
            _ => return None,
        };
        Some(ExplicitHop { address, interface_id, loose: self.loose })
    }

    pub(super) fn parse_all(body: &[u8]) -> Result<Vec<Self>, Malformed> {
        parse_each(body, |kind, mut contents| {
            let node = match (kind & !LOOSE, contents.len()) {
                (IPV4, 6) => {
                    let prefix = Ipv4Net::new(contents.try_get_u32()?.into(), contents.try_get_u8()?);
                    Node::Prefix(prefix.map_err(|_| Malformed::Length)?)
                }
                (UNNUMBERED, 10) => Node::Unnumbered(Unnumbered::parse(&contents[2..])?),
                (other, _) => Node::Other(other, contents.into()),
            };
            Ok(Self { loose: kind & LOOSE != 0, node })
        })
    }

    pub(super) fn put(&self, out: &mut Vec<u8>) {
        let loose = if self.loose { LOOSE } else { 0 };
        match &self.node {
            Node::Prefix(prefix) => put_subobject(out, loose | IPV4, |out| {
                out.put_u32(prefix.addr().into());
                out.put_slice(&[prefix.prefix_len(), 0]);
            }),
            Node::Unnumbered(interface) => put_subobject(out, loose | UNNUMBERED, |out| {
                out.put_u16(0);
                interface.put(out);
            }),
            Node::Other(kind, contents) => put_subobject(out, loose | kind, |out| out.put_slice(contents)),
        }
    }
}

impl From<ExplicitHop> for Explicit {
    fn from(hop: ExplicitHop) -> Self {
        let node = match hop.interface_id {
            Some(id) => Node::Unnumbered(Unnumbered { router: hop.address, id }),
            None => Node::Prefix(hop.address.into()),
        };
        Self { loose: hop.loose, node }
    }
}

impl Recorded {
    pub(crate) const GLOBAL_LABEL: u8 = 1;

    pub(crate) fn address(address: Ipv4Addr) -> Self {
        Self::Address { address, flags: 0 }
    }

    /// How a tail says that it honors a request for no penultimate-hop pop (RFC 6511).
    pub(crate) fn no_php() -> Self {
        Self::Other(ATTRIBUTES, [[0, 0].as_slice(), &super::NO_PHP.to_be_bytes()].concat().into())
    }

    pub(crate) fn hop(&self) -> Option<ExplicitHop> {
        match *self {
            Self::Address { address, .. } => Some(ExplicitHop::strict(address)),
            Self::Unnumbered { interface, .. } => {
                Some(ExplicitHop { interface_id: Some(interface.id), ..ExplicitHop::strict(interface.router) })
            }
            Self::Label { .. } | Self::Other(..) => None,
        }
    }

    pub(super) fn parse_all(body: &[u8]) -> Result<Vec<Self>, Malformed> {
        parse_each(body, |kind, contents| {
            Ok(match (kind, contents) {
                (IPV4, &[a, b, c, d, _, flags]) => Self::Address { address: Ipv4Addr::new(a, b, c, d), flags },
                (UNNUMBERED, &[flags, _, ref rest @ ..]) if rest.len() == 8 => {
                    Self::Unnumbered { interface: Unnumbered::parse(rest)?, flags }
                }
                (LABEL, &[flags, c_type @ (1 | 2), a, b, c, d]) => {
                    let label = LabelValue { value: u32::from_be_bytes([a, b, c, d]), generalized: c_type == 2 };
                    Self::Label { label, flags }
                }
                _ => Self::Other(kind, contents.into()),
            })
        })
    }

    pub(super) fn put(&self, out: &mut Vec<u8>) {
        match self {
            Self::Address { address, flags } => put_subobject(out, IPV4, |out| {
                out.put_u32(address.to_bits());
                out.put_slice(&[32, *flags]);
            }),
            Self::Unnumbered { interface, flags } => put_subobject(out, UNNUMBERED, |out| {
                out.put_slice(&[*flags, 0]);
                interface.put(out);
            }),
            Self::Label { label, flags } => put_subobject(out, LABEL, |out| {
                out.put_slice(&[*flags, label.c_type()]);
                out.put_u32(label.value);
            }),
            Self::Other(kind, contents) => put_subobject(out, *kind, |out| out.put_slice(contents)),
        }
    }
}
