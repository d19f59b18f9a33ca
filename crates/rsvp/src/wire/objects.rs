//! The objects of fixed form, each with its parser and its writer.

use std::{net::Ipv4Addr, ops::RangeInclusive};

use bytes::{Buf, BufMut};

use super::{ErrorCode, Malformed, Object, class, put_object};

pub(crate) const LOWEST_PRIORITY: u8 = 7;
/// The attribute flag that asks a tail for a label that is not null (RFC 6511).
pub(super) const NO_PHP: u32 = 1 << (31 - 7);
pub(super) const LSP_TUNNEL_IPV4: u8 = 7;

/// Fields that RFC 3209 reserves are kept as they came, since other routers compare whole objects.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Session {
    pub end_point: Ipv4Addr,
    pub extended_tunnel_id: Ipv4Addr,
    pub tunnel_id: u16,
    pub reserved: u16,
}

/// A SENDER_TEMPLATE or a FILTER_SPEC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Sender {
    pub address: Ipv4Addr,
    pub lsp_id: u16,
    pub reserved: u16,
}

/// What tells one LSP from every other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct LspId {
    pub session: Session,
    pub sender: Sender,
}

impl LspId {
    /// Sorts before every other.
    pub(crate) const FIRST: Self = Self {
        session: Session {
            end_point: Ipv4Addr::UNSPECIFIED,
            extended_tunnel_id: Ipv4Addr::UNSPECIFIED,
            tunnel_id: 0,
            reserved: 0,
        },
        sender: Sender { address: Ipv4Addr::UNSPECIFIED, lsp_id: 0, reserved: 0 },
    };
}

impl Session {
    /// Every LSP that this session could have.
    pub(crate) fn lsps(self) -> RangeInclusive<LspId> {
        let id = |address, fill| LspId { session: self, sender: Sender { address, lsp_id: fill, reserved: fill } };
        id(Ipv4Addr::UNSPECIFIED, 0)..=id(Ipv4Addr::BROADCAST, u16::MAX)
    }

    pub(super) fn parse(mut body: &[u8]) -> Result<Self, Malformed> {
        Ok(Self {
            end_point: body.try_get_u32()?.into(),
            reserved: body.try_get_u16()?,
            tunnel_id: body.try_get_u16()?,
            extended_tunnel_id: body.try_get_u32()?.into(),
        })
    }

    pub(super) fn put(self, out: &mut Vec<u8>) {
        put_object(out, class::SESSION, LSP_TUNNEL_IPV4, |out| {
            out.put_u32(self.end_point.into());
            out.put_u16(self.reserved);
            out.put_u16(self.tunnel_id);
            out.put_u32(self.extended_tunnel_id.into());
        });
    }
}

impl Sender {
    pub(super) fn parse(mut body: &[u8]) -> Result<Self, Malformed> {
        Ok(Self { address: body.try_get_u32()?.into(), reserved: body.try_get_u16()?, lsp_id: body.try_get_u16()? })
    }

    pub(super) fn put(self, out: &mut Vec<u8>, class: u8) {
        put_object(out, class, LSP_TUNNEL_IPV4, |out| {
            out.put_u32(self.address.into());
            out.put_u16(self.reserved);
            out.put_u16(self.lsp_id);
        });
    }
}

/// A router's identifier of one of its links.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Unnumbered {
    pub router: Ipv4Addr,
    pub id: u32,
}

impl Unnumbered {
    pub(super) fn parse(mut body: &[u8]) -> Result<Self, Malformed> {
        Ok(Self { router: body.try_get_u32()?.into(), id: body.try_get_u32()? })
    }

    pub(super) fn put(self, out: &mut Vec<u8>) {
        out.put_u32(self.router.into());
        out.put_u32(self.id);
    }
}

/// The link that an LSP's packets take, as the router that sends them names it (RFC 3471 section 9.1.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum DataInterface {
    Numbered(Ipv4Addr),
    Unnumbered(Unnumbered),
}

impl DataInterface {
    const IPV4: u16 = 1;
    const IF_INDEX: u16 = 3;

    /// The first of the TLVs that is of a known type.
    fn parse(tlvs: &[u8]) -> Result<Option<Self>, Malformed> {
        for tlv in self::tlvs(tlvs) {
            match tlv? {
                (Self::IPV4, mut value) => return Ok(Some(Self::Numbered(value.try_get_u32()?.into()))),
                (Self::IF_INDEX, value) => return Ok(Some(Self::Unnumbered(Unnumbered::parse(value)?))),
                _ => {}
            }
        }
        Ok(None)
    }

    fn put(self, out: &mut Vec<u8>) {
        match self {
            Self::Numbered(address) => {
                out.put_u16(Self::IPV4);
                out.put_u16(8);
                out.put_u32(address.into());
            }
            Self::Unnumbered(interface) => {
                out.put_u16(Self::IF_INDEX);
                out.put_u16(12);
                interface.put(out);
            }
        }
    }
}

/// TLVs whose length counts their header.
fn tlvs(mut bytes: &[u8]) -> impl Iterator<Item = Result<(u16, &[u8]), Malformed>> {
    std::iter::from_fn(move || {
        let &[type_high, type_low, high, low] = bytes.first_chunk()?;
        let len = usize::from(u16::from_be_bytes([high, low]));
        let value = bytes.get(4..len).ok_or(Malformed::Length);
        bytes = bytes.get(len.next_multiple_of(4)..).filter(|_| value.is_ok()).unwrap_or_default();
        Some(value.map(|value| (u16::from_be_bytes([type_high, type_low]), value)))
    })
}

/// The C-Types of RSVP_HOP and ERROR_SPEC.
pub(super) const IPV4: u8 = 1;
pub(super) const IPV4_IF_ID: u8 = 3;

fn put_with_interface(out: &mut Vec<u8>, class: u8, address: Ipv4Addr, word: u32, interface: Option<DataInterface>) {
    put_object(out, class, if interface.is_some() { IPV4_IF_ID } else { IPV4 }, |out| {
        out.put_u32(address.into());
        out.put_u32(word);
        interface.into_iter().for_each(|interface| interface.put(out));
    });
}

/// An RSVP_HOP, which with an `interface` is an IF_ID RSVP_HOP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Hop {
    pub address: Ipv4Addr,
    pub handle: u32,
    pub interface: Option<DataInterface>,
}

impl Hop {
    pub(crate) fn parse(mut body: &[u8]) -> Result<Self, Malformed> {
        let (address, handle) = (body.try_get_u32()?.into(), body.try_get_u32()?);
        Ok(Self { address, handle, interface: DataInterface::parse(body)? })
    }

    pub(super) fn put(self, out: &mut Vec<u8>) {
        put_with_interface(out, class::RSVP_HOP, self.address, self.handle, self.interface);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ErrorSpec {
    pub node: Ipv4Addr,
    pub flags: u8,
    pub code: ErrorCode,
    pub interface: Option<DataInterface>,
}

impl ErrorSpec {
    /// RFC 3473 section 4.4.
    pub(crate) const PATH_STATE_REMOVED: u8 = 4;

    pub(super) fn parse(mut body: &[u8]) -> Result<Self, Malformed> {
        let (node, flags) = (body.try_get_u32()?.into(), body.try_get_u8()?);
        let code = ErrorCode(body.try_get_u8()?, body.try_get_u16()?);
        Ok(Self { node, flags, code, interface: DataInterface::parse(body)? })
    }

    pub(super) fn put(self, out: &mut Vec<u8>) {
        let word = u32::from(self.flags) << 24 | u32::from(self.code.0) << 16 | u32::from(self.code.1);
        put_with_interface(out, class::ERROR_SPEC, self.node, word, self.interface);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LabelRequest {
    Plain { l3pid: u16 },
    Generalized { encoding: u8, switching: u8, g_pid: u16 },
}

impl LabelRequest {
    pub(crate) const PACKET_ENCODING: u8 = 1;
    pub(super) const PLAIN: u8 = 1;
    pub(super) const GENERALIZED: u8 = 4;

    pub(crate) fn is_generalized(self) -> bool {
        matches!(self, Self::Generalized { .. })
    }

    /// The ethertype of the payload.
    pub(crate) fn l3pid(self) -> u16 {
        let (Self::Plain { l3pid } | Self::Generalized { g_pid: l3pid, .. }) = self;
        l3pid
    }

    pub(super) fn parse(Object { c_type, mut body, .. }: Object) -> Result<Self, Malformed> {
        let (encoding, switching, g_pid) = (body.try_get_u8()?, body.try_get_u8()?, body.try_get_u16()?);
        Ok(if c_type == Self::PLAIN {
            Self::Plain { l3pid: g_pid }
        } else {
            Self::Generalized { encoding, switching, g_pid }
        })
    }

    pub(super) fn put(self, out: &mut Vec<u8>) {
        let (c_type, start) = match self {
            Self::Plain { .. } => (Self::PLAIN, [0, 0]),
            Self::Generalized { encoding, switching, .. } => (Self::GENERALIZED, [encoding, switching]),
        };
        put_object(out, class::LABEL_REQUEST, c_type, |out| {
            out.put_slice(&start);
            out.put_u16(self.l3pid());
        });
    }
}

/// A label as it was signaled, which may be no MPLS label.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LabelValue {
    pub value: u32,
    pub generalized: bool,
}

impl LabelValue {
    pub(super) fn c_type(self) -> u8 {
        1 + u8::from(self.generalized)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Style {
    FixedFilter = 0b01010,
    SharedExplicit = 0b10010,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Affinities {
    pub exclude_any: u32,
    pub include_any: u32,
    pub include_all: u32,
}

impl Affinities {
    /// The three tests of RFC 3209 section 4.7.4.
    pub(crate) fn admit(self, colors: u32) -> bool {
        colors & self.exclude_any == 0
            && (self.include_any == 0 || colors & self.include_any != 0)
            && colors & self.include_all == self.include_all
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct SessionAttribute {
    pub affinities: Option<Affinities>,
    pub setup: u8,
    pub hold: u8,
    pub flags: u8,
    pub name: Box<[u8]>,
}

impl SessionAttribute {
    pub(crate) const RECORD_LABELS: u8 = 2;
    pub(crate) const SHARED_EXPLICIT: u8 = 4;
    pub(super) const WITH_AFFINITIES: u8 = 1;
    pub(super) const WITHOUT_AFFINITIES: u8 = 7;

    pub(super) fn parse(Object { c_type, mut body, .. }: Object) -> Result<Self, Malformed> {
        let mut affinities = None;
        if c_type == Self::WITH_AFFINITIES {
            let [exclude_any, include_any, include_all] =
                [body.try_get_u32()?, body.try_get_u32()?, body.try_get_u32()?];
            affinities = Some(Affinities { exclude_any, include_any, include_all });
        }
        let [setup, hold, flags, len] = body.try_get_u32()?.to_be_bytes();
        let name = body.get(..len.into()).ok_or(Malformed::Length)?.into();
        Ok(Self { affinities, setup, hold, flags, name })
    }

    pub(super) fn put(&self, out: &mut Vec<u8>) {
        let c_type = if self.affinities.is_some() { Self::WITH_AFFINITIES } else { Self::WITHOUT_AFFINITIES };
        put_object(out, class::SESSION_ATTRIBUTE, c_type, |out| {
            if let Some(Affinities { exclude_any, include_any, include_all }) = self.affinities {
                out.extend([exclude_any, include_any, include_all].into_iter().flat_map(u32::to_be_bytes));
            }
            out.put_slice(&[self.setup, self.hold, self.flags, self.name.len() as u8]);
            out.put_slice(&self.name);
        });
    }
}

/// An object that is passed on as it came (RFC 2205 section 3.10).
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Carried {
    pub class: u8,
    pub c_type: u8,
    pub body: Box<[u8]>,
}

impl Carried {
    const ATTRIBUTE_FLAGS: u16 = 1;

    /// The LSP_ATTRIBUTES that ask for no penultimate-hop pop.
    pub(crate) fn no_php() -> Self {
        let body = [u32::from(Self::ATTRIBUTE_FLAGS) << 16 | 8, NO_PHP].map(u32::to_be_bytes).concat();
        Self { class: class::LSP_ATTRIBUTES, c_type: 1, body: body.into() }
    }

    pub(super) fn refuses_php(&self) -> bool {
        let asks = |(kind, mut value): (u16, &[u8])| {
            kind == Self::ATTRIBUTE_FLAGS && value.try_get_u32().is_ok_and(|flags| flags & NO_PHP != 0)
        };
        (self.class, self.c_type) == (class::LSP_ATTRIBUTES, 1) && tlvs(&self.body).flatten().any(asks)
    }
}
