//! The sub-TLVs of the Target FEC Stack (RFC 8029 section 3.2).

use ipnet::IpNet;
use lsr_model::Label;
use lsr_model::oam::{Fec, RsvpLsp};

use super::tlv::{Fault, Raw, Reader, put_address, put_tlv};

const LDP_IPV4: u16 = 1;
const LDP_IPV6: u16 = 2;
const RSVP_IPV4: u16 = 3;
const RSVP_IPV6: u16 = 4;
const BGP_IPV4: u16 = 12;
const BGP_IPV6: u16 = 13;
const GENERIC_IPV4: u16 = 14;
const GENERIC_IPV6: u16 = 15;
const NIL: u16 = 16;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum FecElement {
    Known(Fec),
    /// A VPN's or a pseudowire's. It may cross this router, which never has a mapping for it.
    Service(Raw),
}

impl FecElement {
    /// Stands for a label whose FEC is not told (section 4.5.1).
    pub(crate) const HIDDEN: Self = Self::Known(Fec::Nil(Label::IPV4_EXPLICIT_NULL));

    pub(crate) fn is_nil(&self) -> bool {
        matches!(self, Self::Known(Fec::Nil(_)))
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) {
        let mut put_prefix = |[v4, v6]: [u16; 2], prefix: IpNet| {
            put_tlv(out, if prefix.addr().is_ipv4() { v4 } else { v6 }, |out| {
                put_address(out, prefix.addr());
                out.push(prefix.prefix_len());
            });
        };
        match *self {
            Self::Known(Fec::Ldp(prefix)) => put_prefix([LDP_IPV4, LDP_IPV6], prefix),
            Self::Known(Fec::Bgp(prefix)) => put_prefix([BGP_IPV4, BGP_IPV6], prefix),
            Self::Known(Fec::Generic(prefix)) => put_prefix([GENERIC_IPV4, GENERIC_IPV6], prefix),
            Self::Known(Fec::Rsvp(lsp)) => {
                put_tlv(out, if lsp.endpoint.is_ipv4() { RSVP_IPV4 } else { RSVP_IPV6 }, |out| {
                    put_address(out, lsp.endpoint);
                    out.extend(u32::from(lsp.tunnel_id).to_be_bytes());
                    put_address(out, lsp.extended_tunnel_id);
                    put_address(out, lsp.sender);
                    out.extend(u32::from(lsp.lsp_id).to_be_bytes());
                });
            }
            Self::Known(Fec::Nil(label)) => put_tlv(out, NIL, |out| out.extend((label.get() << 12).to_be_bytes())),
            Self::Service(ref raw) => raw.write(out),
        }
    }
}

pub(super) fn parse_stack(mut stack: Reader) -> Result<Vec<FecElement>, Fault> {
    let mut elements = Vec::new();
    while let Some((kind, mut value)) = stack.tlv()? {
        let fec = match kind {
            LDP_IPV4 | LDP_IPV6 => Fec::Ldp(parse_prefix(&mut value, kind == LDP_IPV4)?),
            BGP_IPV4 | BGP_IPV6 => Fec::Bgp(parse_prefix(&mut value, kind == BGP_IPV4)?),
            GENERIC_IPV4 | GENERIC_IPV6 => Fec::Generic(parse_prefix(&mut value, kind == GENERIC_IPV4)?),
            RSVP_IPV4 | RSVP_IPV6 => Fec::Rsvp(parse_lsp(&mut value, kind == RSVP_IPV4)?),
            NIL => Fec::Nil(Label::from_bits(value.u32()? >> 12)),
            6..=11 | 24 | 25 => {
                elements.push(FecElement::Service(Raw::new(kind, value)));
                continue;
            }
            _ => {
                Fault::unknown(kind)?;
                continue;
            }
        };
        // Some senders count the padding in the length.
        Fault::unless(value.0.len() < 4)?;
        elements.push(FecElement::Known(fec));
    }
    Ok(elements)
}

fn parse_prefix(value: &mut Reader, v4: bool) -> Result<IpNet, Fault> {
    IpNet::new(value.address(v4)?, value.u8()?).map(|prefix| prefix.trunc()).map_err(|_| Fault::Malformed)
}

fn parse_lsp(value: &mut Reader, v4: bool) -> Result<RsvpLsp, Fault> {
    Ok(RsvpLsp {
        endpoint: value.address(v4)?,
        tunnel_id: value.u32()? as u16,
        extended_tunnel_id: value.address(v4)?,
        sender: value.address(v4)?,
        lsp_id: value.u32()? as u16,
    })
}
