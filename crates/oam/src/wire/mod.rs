//! The messages of RFC 8029 section 3 and of the self-test draft's section 3.1.

mod fec;
mod mapping;
mod multipath;
mod tlv;

use std::net::IpAddr;

use lsr_model::Label;
use lsr_model::oam::{CodePoints, MappingTlv, ReturnCode, Sighting};
use lsr_packet::mpls;

pub(crate) use fec::FecElement;
pub(crate) use mapping::{DownstreamLabel, Endpoint, FecChange, Mapping};
pub(crate) use multipath::Multipath;
pub(crate) use tlv::Raw;
use tlv::{Fault, Reader, put_address, put_tlv};

const VERSION: u16 = 1;
const ECHO_REQUEST: u8 = 1;
const ECHO_REPLY: u8 = 2;

const TARGET_FEC_STACK: u16 = 1;
const DOWNSTREAM_MAPPING: u16 = 2;
const PAD: u16 = 3;
const VENDOR_ENTERPRISE_NUMBER: u16 = 5;
const INTERFACE_AND_LABEL_STACK: u16 = 7;
const ERRORED_TLVS: u16 = 9;
const REPLY_TOS: u16 = 10;
const DOWNSTREAM_DETAILED_MAPPING: u16 = 20;

/// Global flags.
pub(crate) const VALIDATE_FEC_STACK: u16 = 1;
pub(crate) const ONLY_IF_TTL_EXPIRED: u16 = 2;

/// Reply modes.
pub(crate) const DO_NOT_REPLY: u8 = 1;
pub(crate) const REPLY_BY_UDP: u8 = 2;
pub(crate) const REPLY_WITH_ROUTER_ALERT: u8 = 3;
pub(crate) const REPLY_BY_CONTROL_CHANNEL: u8 = 4;

/// The first octet of a Pad TLV.
pub(crate) const DROP_PAD: u8 = 1;
pub(crate) const COPY_PAD: u8 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    EchoRequest,
    EchoReply,
    VerificationRequest,
    VerificationReply,
}

impl Kind {
    pub(crate) fn is_echo(self) -> bool {
        matches!(self, Self::EchoRequest | Self::EchoReply)
    }

    fn number(self, code_points: &CodePoints) -> u8 {
        match self {
            Self::EchoRequest => ECHO_REQUEST,
            Self::EchoReply => ECHO_REPLY,
            Self::VerificationRequest => code_points.request,
            Self::VerificationReply => code_points.reply,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Message {
    pub(crate) kind: Kind,
    pub(crate) flags: u16,
    pub(crate) reply_mode: u8,
    pub(crate) code: ReturnCode,
    pub(crate) subcode: u8,
    pub(crate) handle: u32,
    pub(crate) sequence: u32,
    /// Echo messages only.
    pub(crate) sent_at: u64,
    pub(crate) received_at: u64,
    /// Top first.
    pub(crate) fec_stack: Vec<FecElement>,
    pub(crate) mappings: Vec<Mapping>,
    pub(crate) arrived: Option<InterfaceAndStack>,
    pub(crate) errored: Vec<Raw>,
    pub(crate) reply_tos: Option<u8>,
    pub(crate) reply_to: Option<IpAddr>,
    /// The whole value, or nothing.
    pub(crate) pad: Vec<u8>,
}

/// What was wrong with a message that could be read in part.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Flaws {
    pub(crate) is_malformed: bool,
    pub(crate) not_understood: Vec<Raw>,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Unreadable {
    NoHeader,
    UnknownType,
}

/// Section 3.7.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct InterfaceAndStack {
    pub(crate) at: Endpoint,
    pub(crate) labels: Vec<mpls::Entry>,
}

impl InterfaceAndStack {
    pub(crate) fn sighting(&self) -> Sighting {
        let labels = self.labels.iter().map(|entry| Label::from_bits(entry.label())).collect();
        Sighting { router: self.at.router, interface: self.at.interface, labels }
    }

    fn parse(mut value: Reader) -> Result<Self, Fault> {
        let [address_type, ..] = value.array::<4>()?;
        let at = Endpoint::parse(address_type, &mut value)?;
        Ok(Self { at, labels: value.words()?.map(mpls::Entry).collect() })
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.extend([self.at.address_type(), 0, 0, 0]);
        self.at.write(out);
        out.extend(self.labels.iter().flat_map(|entry| entry.to_bytes()));
    }
}

impl Message {
    pub(crate) fn new(kind: Kind, handle: u32, sequence: u32) -> Self {
        Self {
            kind,
            flags: 0,
            reply_mode: REPLY_BY_UDP,
            code: ReturnCode::NONE,
            subcode: 0,
            handle,
            sequence,
            sent_at: 0,
            received_at: 0,
            fec_stack: Vec::new(),
            mappings: Vec::new(),
            arrived: None,
            errored: Vec::new(),
            reply_tos: None,
            reply_to: None,
            pad: Vec::new(),
        }
    }

    /// Reads as much as can be read: even a flawed request is owed a reply.
    pub(crate) fn parse(bytes: &[u8], code_points: &CodePoints) -> Result<(Self, Flaws), Unreadable> {
        let mut reader = Reader(bytes);
        let header = reader.array::<16>().map_err(|_| Unreadable::NoHeader)?;
        let [v0, v1, f0, f1, number, reply_mode, code, subcode, h0, h1, h2, h3, s0, s1, s2, s3] = header;
        let kind = [Kind::EchoRequest, Kind::EchoReply, Kind::VerificationRequest, Kind::VerificationReply]
            .into_iter()
            .find(|kind| kind.number(code_points) == number)
            .ok_or(Unreadable::UnknownType)?;
        let mut message = Self {
            flags: if kind.is_echo() { u16::from_be_bytes([f0, f1]) } else { 0 },
            reply_mode,
            code: ReturnCode(code),
            subcode,
            ..Self::new(kind, u32::from_be_bytes([h0, h1, h2, h3]), u32::from_be_bytes([s0, s1, s2, s3]))
        };
        let mut flaws = Flaws::default();
        let body = message.parse_body(reader, code_points, &mut flaws);
        flaws.is_malformed |= body.is_err() || u16::from_be_bytes([v0, v1]) != VERSION;
        Ok((message, flaws))
    }

    fn parse_body(&mut self, mut body: Reader, code_points: &CodePoints, flaws: &mut Flaws) -> Result<(), Fault> {
        if self.kind.is_echo() {
            self.sent_at = u64::from_be_bytes(body.array()?);
            self.received_at = u64::from_be_bytes(body.array()?);
        }
        while let Some((kind, value)) = body.tlv()? {
            match self.parse_tlv(kind, value, code_points) {
                Ok(()) => {}
                Err(Fault::Malformed) => flaws.is_malformed = true,
                Err(Fault::NotUnderstood) => flaws.not_understood.push(Raw::new(kind, value)),
            }
        }
        Ok(())
    }

    fn parse_tlv(&mut self, kind: u16, mut value: Reader, code_points: &CodePoints) -> Result<(), Fault> {
        let is_echo = self.kind.is_echo();
        match kind {
            TARGET_FEC_STACK if is_echo => {
                Fault::unless(self.fec_stack.is_empty())?;
                self.fec_stack = fec::parse_stack(value)?;
            }
            DOWNSTREAM_MAPPING if is_echo => self.mappings.push(Mapping::parse(MappingTlv::Legacy, value)?),
            DOWNSTREAM_DETAILED_MAPPING if is_echo => self.mappings.push(Mapping::parse(MappingTlv::Detailed, value)?),
            PAD => {
                Fault::unless(!value.0.is_empty())?;
                self.pad = value.0.to_vec();
            }
            VENDOR_ENTERPRISE_NUMBER => Fault::unless(value.0.len() == 4)?,
            INTERFACE_AND_LABEL_STACK => self.arrived = Some(InterfaceAndStack::parse(value)?),
            ERRORED_TLVS => {
                while let Some((kind, value)) = value.tlv()? {
                    self.errored.push(Raw::new(kind, value));
                }
            }
            REPLY_TOS => {
                Fault::unless(value.0.len() == 4)?;
                self.reply_tos = Some(value.u8()?);
            }
            _ if !is_echo && [code_points.reply_to_ipv4, code_points.reply_to_ipv6].contains(&kind) => {
                let address = value.address(kind == code_points.reply_to_ipv4)?;
                Fault::unless(value.0.is_empty() && self.reply_to.is_none())?;
                self.reply_to = Some(address);
            }
            _ => Fault::unknown(kind)?,
        }
        Ok(())
    }

    pub(crate) fn to_bytes(&self, code_points: &CodePoints) -> Vec<u8> {
        let mut out = Vec::with_capacity(64);
        out.extend(VERSION.to_be_bytes());
        out.extend(self.flags.to_be_bytes());
        out.extend([self.kind.number(code_points), self.reply_mode, self.code.0, self.subcode]);
        out.extend(self.handle.to_be_bytes());
        out.extend(self.sequence.to_be_bytes());
        if self.kind.is_echo() {
            out.extend(self.sent_at.to_be_bytes());
            out.extend(self.received_at.to_be_bytes());
        }
        if !self.fec_stack.is_empty() {
            put_tlv(&mut out, TARGET_FEC_STACK, |out| self.fec_stack.iter().for_each(|fec| fec.write(out)));
        }
        self.mappings.iter().for_each(|mapping| mapping.write(&mut out));
        if let Some(arrived) = &self.arrived {
            put_tlv(&mut out, INTERFACE_AND_LABEL_STACK, |out| arrived.write(out));
        }
        if !self.errored.is_empty() {
            put_tlv(&mut out, ERRORED_TLVS, |out| self.errored.iter().for_each(|tlv| tlv.write(out)));
        }
        if let Some(tos) = self.reply_tos {
            put_tlv(&mut out, REPLY_TOS, |out| out.extend([tos, 0, 0, 0]));
        }
        if let Some(address) = self.reply_to {
            let kind = if address.is_ipv4() { code_points.reply_to_ipv4 } else { code_points.reply_to_ipv6 };
            put_tlv(&mut out, kind, |out| put_address(out, address));
        }
        if !self.pad.is_empty() {
            put_tlv(&mut out, PAD, |out| out.extend(&self.pad));
        }
        out
    }
}
