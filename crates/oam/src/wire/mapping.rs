//! The Downstream Detailed Mapping TLV (RFC 8029 section 3.4) and its forerunner (appendix A.2).

use std::net::IpAddr;

use lsr_model::oam::{LinkId, MappingTlv, ReturnCode};
use lsr_model::{Label, Owner};
use lsr_packet::mpls;

use super::tlv::{Fault, Reader, put_address, put_measured, put_tlv};
use super::{DOWNSTREAM_DETAILED_MAPPING, DOWNSTREAM_MAPPING, FecElement, Multipath, fec};
use crate::address;

const MULTIPATH_DATA: u16 = 1;
const LABEL_STACK: u16 = 2;
const FEC_STACK_CHANGE: u16 = 3;
const PUSH: u8 = 1;
const POP: u8 = 2;

/// A router, and one of its interfaces. A numbered interface is of the router's address family.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Endpoint {
    pub(crate) router: IpAddr,
    pub(crate) interface: LinkId,
}

impl Endpoint {
    pub(crate) fn numbered(address: IpAddr) -> Self {
        Self { router: address, interface: LinkId::Address(address) }
    }

    /// Asks the receiver to check neither its interface nor the labels.
    pub(crate) fn all_routers(v4: bool) -> Self {
        Self { router: address::all_routers(v4), interface: LinkId::Unnumbered(0) }
    }

    /// Asks the receiver not to check its interface.
    pub(crate) fn unknown(v4: bool) -> Self {
        Self { router: address::unknown_neighbor(v4), interface: LinkId::Unnumbered(0) }
    }

    pub(crate) fn is_all_routers(self) -> bool {
        self.router == address::all_routers(self.router.is_ipv4())
    }

    pub(crate) fn is_unknown(self) -> bool {
        self.router == address::unknown_neighbor(self.router.is_ipv4())
    }

    pub(super) fn address_type(self) -> u8 {
        1 + 2 * u8::from(self.router.is_ipv6()) + u8::from(matches!(self.interface, LinkId::Unnumbered(_)))
    }

    pub(super) fn parse(address_type: u8, value: &mut Reader) -> Result<Self, Fault> {
        if !(1..=4).contains(&address_type) {
            return Err(Fault::NotUnderstood);
        }
        let (v4, numbered) = (address_type <= 2, address_type % 2 == 1);
        let router = value.address(v4)?;
        let interface = if numbered { LinkId::Address(value.address(v4)?) } else { LinkId::Unnumbered(value.u32()?) };
        Ok(Self { router, interface })
    }

    pub(super) fn write(self, out: &mut Vec<u8>) {
        put_address(out, self.router);
        match self.interface {
            LinkId::Address(address) => put_address(out, address),
            LinkId::Unnumbered(index) => out.extend(index.to_be_bytes()),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct DownstreamLabel {
    pub(crate) label: Label,
    pub(crate) protocol: u8,
}

impl DownstreamLabel {
    pub(crate) fn new(label: Label, owner: Option<Owner>) -> Self {
        let protocol = match owner {
            Some(Owner::Static) => 1,
            Some(Owner::Ldp) => 3,
            Some(Owner::Rsvp) => 4,
            _ => 0,
        };
        Self { label, protocol }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum FecChange {
    /// With the peer that the FEC was learnt from.
    Push(FecElement, Option<IpAddr>),
    Pop,
}

impl FecChange {
    fn parse(mut value: Reader) -> Result<Self, Fault> {
        let [operation, address_type, fec_len, _] = value.array()?;
        Fault::unless(address_type <= 2)?;
        let peer = (address_type != 0).then(|| value.address(address_type == 1)).transpose()?;
        let fec = value.take(fec_len)?;
        match operation {
            PUSH => Ok(Self::Push(fec::parse_stack(fec)?.pop().ok_or(Fault::Malformed)?, peer)),
            POP => Ok(Self::Pop),
            _ => Err(Fault::Malformed),
        }
    }

    fn write(&self, out: &mut Vec<u8>) {
        let Self::Push(element, peer) = self else { return out.extend([POP, 0, 0, 0]) };
        let mut fec = Vec::new();
        element.write(&mut fec);
        out.extend([PUSH, peer.map_or(0, |peer| 1 + u8::from(peer.is_ipv6())), fec.len() as u8, 0]);
        peer.iter().for_each(|&peer| put_address(out, peer));
        out.extend(fec);
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Mapping {
    pub(crate) format: MappingTlv,
    pub(crate) mtu: u16,
    pub(crate) flags: u8,
    pub(crate) neighbor: Endpoint,
    pub(crate) code: ReturnCode,
    pub(crate) subcode: u8,
    pub(crate) multipath: Option<Multipath>,
    /// Top first, with implicit null. None at all means that they are not told.
    pub(crate) labels: Vec<DownstreamLabel>,
    /// The older format cannot carry these.
    pub(crate) changes: Vec<FecChange>,
}

impl Mapping {
    pub(crate) const TREAT_AS_NON_IP: u8 = 1;
    pub(crate) const INTERFACE_AND_STACK_WANTED: u8 = 2;

    pub(crate) fn new(format: MappingTlv, neighbor: Endpoint) -> Self {
        Self {
            format,
            mtu: 0,
            flags: 0,
            neighbor,
            code: ReturnCode::NONE,
            subcode: 0,
            multipath: None,
            labels: Vec::new(),
            changes: Vec::new(),
        }
    }

    pub(super) fn parse(format: MappingTlv, mut value: Reader) -> Result<Self, Fault> {
        let (mtu, address_type, flags) = (value.u16()?, value.u8()?, value.u8()?);
        let mut mapping = Self { mtu, flags, ..Self::new(format, Endpoint::parse(address_type, &mut value)?) };
        let (first, second, len) = (value.u8()?, value.u8()?, value.u16()?);
        let mut measured = value.take(len)?;
        if format == MappingTlv::Legacy {
            mapping.multipath = Some(Multipath::parse(first, measured)?);
            mapping.labels = parse_labels(value)?;
            return Ok(mapping);
        }
        (mapping.code, mapping.subcode) = (ReturnCode(first), second);
        while let Some((kind, mut value)) = measured.tlv()? {
            match kind {
                MULTIPATH_DATA => {
                    let (kind, len, _reserved) = (value.u8()?, value.u16()?, value.u8()?);
                    mapping.multipath = Some(Multipath::parse(kind, value.take(len)?)?);
                }
                LABEL_STACK => mapping.labels = parse_labels(value)?,
                FEC_STACK_CHANGE => mapping.changes.push(FecChange::parse(value)?),
                _ => Fault::unknown(kind)?,
            }
        }
        Ok(mapping)
    }

    /// Writes the whole TLV.
    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        let is_legacy = self.format == MappingTlv::Legacy;
        put_tlv(out, if is_legacy { DOWNSTREAM_MAPPING } else { DOWNSTREAM_DETAILED_MAPPING }, |out| {
            out.extend(self.mtu.to_be_bytes());
            out.extend([self.neighbor.address_type(), self.flags]);
            self.neighbor.write(out);
            if is_legacy {
                let (kind, information) = self.multipath.as_ref().map_or((0, &[][..]), Multipath::parts);
                out.extend([kind, 0]);
                put_measured(out, |out| out.extend(information));
                self.write_labels(out);
            } else {
                out.extend([self.code.0, self.subcode]);
                put_measured(out, |out| self.write_sub_tlvs(out));
            }
        });
    }

    fn write_sub_tlvs(&self, out: &mut Vec<u8>) {
        if !self.labels.is_empty() {
            put_tlv(out, LABEL_STACK, |out| self.write_labels(out));
        }
        for change in &self.changes {
            put_tlv(out, FEC_STACK_CHANGE, |out| change.write(out));
        }
        // Last, as Wireshark 4.0 misreads whatever follows it.
        if let Some((kind, information)) = self.multipath.as_ref().map(Multipath::parts) {
            put_tlv(out, MULTIPATH_DATA, |out| {
                let [high, low] = (information.len() as u16).to_be_bytes();
                out.extend([kind, high, low, 0]);
                out.extend(information);
            });
        }
    }

    fn write_labels(&self, out: &mut Vec<u8>) {
        for (index, DownstreamLabel { label, protocol }) in self.labels.iter().enumerate() {
            out.extend(mpls::Entry::new(label.get(), 0, index + 1 == self.labels.len(), *protocol).to_bytes());
        }
    }
}

fn parse_labels(value: Reader) -> Result<Vec<DownstreamLabel>, Fault> {
    let label = |word: u32| DownstreamLabel { label: Label::from_bits(word >> 12), protocol: word as u8 };
    Ok(value.words()?.map(label).collect())
}
