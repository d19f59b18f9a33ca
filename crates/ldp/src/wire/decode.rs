use lsr_model::Label;
use lsr_model::ldp::{Capability, LdpId};

use super::reader::Reader;
use super::*;

/// The least that the PDU Length field may say: an LDP Identifier and a message without parameters.
const MIN_PDU_LENGTH: u16 = 14;
/// A longer TLV is not returned, so that the notification fits the smallest PDU.
const MAX_RETURNED: usize = 128;

/// A PDU whose header is sound. It yields its messages, each with its id.
#[derive(Clone, Debug)]
pub struct Pdu<'a> {
    pub sender: LdpId,
    messages: &'a [u8],
    loopback_type: Option<u8>,
}

/// A message that cannot be used, as the notification that it earns.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Malformed(pub Notification);

impl<'a> Pdu<'a> {
    /// Takes the first PDU off `stream`, if all of it has come. `loopback_type` is the code point
    /// of the loopback FEC, if that is on.
    pub fn take(stream: &mut &'a [u8], max_length: u16, loopback_type: Option<u8>) -> Result<Option<Self>, Code> {
        let mut reader = Reader(stream);
        let (Ok(version), Ok(length)) = (reader.u16(), reader.u16()) else { return Ok(None) };
        if version != VERSION {
            return Err(Code::BAD_PROTOCOL_VERSION);
        }
        if !(MIN_PDU_LENGTH..=max_length).contains(&length) {
            return Err(Code::BAD_PDU_LENGTH);
        }
        let Ok(mut body) = reader.bytes(length.into()).map(Reader) else { return Ok(None) };
        *stream = reader.0;
        Ok(Some(Self { sender: body.ldp_id()?, messages: body.0, loopback_type }))
    }
}

impl Iterator for Pdu<'_> {
    type Item = Result<(u32, Message), Malformed>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.messages.is_empty() {
            return None;
        }
        let malformed = |code, id, kind, returned: &[u8]| {
            let returned = if returned.len() <= MAX_RETURNED { returned.to_vec() } else { Vec::new() };
            Malformed(Notification { status: Status::about(code, id, kind), request: None, returned })
        };
        let mut reader = Reader(std::mem::take(&mut self.messages));
        let kind = reader.u16().unwrap_or(0);
        let body = reader.u16().and_then(|length| reader.bytes(length.into())).map(Reader);
        let Ok((id, parameters)) = body.and_then(|mut body| Ok((body.u32()?, body.0))) else {
            return Some(Err(malformed(Code::BAD_MESSAGE_LENGTH, 0, kind & !U_BIT, &[])));
        };
        self.messages = reader.0;
        let mut tlvs = Tlvs { rest: parameters, at_fault: &[], transitive: Vec::new() };
        let message = decode_message(kind, &mut tlvs, self.loopback_type);
        Some(message.map(|message| (id, message)).map_err(|code| malformed(code, id, kind & !U_BIT, tlvs.at_fault)))
    }
}

/// The parameters of one message.
struct Tlvs<'a> {
    rest: &'a [u8],
    at_fault: &'a [u8],
    transitive: Vec<u8>,
}

impl<'a> Tlvs<'a> {
    /// Hands each TLV to `read`, which consumes its value, or answers Unknown TLV.
    fn each(&mut self, mut read: impl FnMut(u16, &mut Reader<'a>) -> Result<(), Code>) -> Result<(), Code> {
        while !self.rest.is_empty() {
            let mut reader = Reader(self.rest);
            let kind = reader.u16().map_err(|_| Code::BAD_TLV_LENGTH)?;
            let value = reader.u16().and_then(|length| reader.bytes(length.into()));
            let mut value = Reader(value.map_err(|_| Code::BAD_TLV_LENGTH)?);
            let whole = &self.rest[..4 + value.0.len()];
            self.rest = reader.0;
            match read(kind & !(U_BIT | F_BIT), &mut value).and_then(|()| value.finish()) {
                Ok(()) => {}
                Err(Code::UNKNOWN_TLV) if kind & U_BIT != 0 => {
                    if kind & F_BIT != 0 {
                        self.transitive.extend(whole);
                    }
                }
                Err(code) => {
                    self.at_fault = whole;
                    return Err(code);
                }
            }
        }
        Ok(())
    }
}

fn decode_message(kind: u16, tlvs: &mut Tlvs, loopback_type: Option<u8>) -> Result<Message, Code> {
    let verb = match kind & !U_BIT {
        kind::NOTIFICATION => return decode_notification(tlvs).map(Message::Notification),
        kind::HELLO => return decode_hello(tlvs).map(Message::Hello),
        kind::INITIALIZATION => return decode_initialization(tlvs).map(Message::Initialization),
        kind::KEEPALIVE => return tlvs.each(|_, _| Err(Code::UNKNOWN_TLV)).map(|()| Message::KeepAlive),
        kind::CAPABILITY => return decode_capabilities(tlvs, |_, _| Err(Code::UNKNOWN_TLV)).map(Message::Capability),
        kind::ADDRESS => return decode_addresses(tlvs).map(Message::Address),
        kind::ADDRESS_WITHDRAW => return decode_addresses(tlvs).map(Message::AddressWithdraw),
        kind::MAPPING => Verb::Mapping,
        kind::REQUEST => Verb::Request,
        kind::WITHDRAW => Verb::Withdraw,
        kind::RELEASE => Verb::Release,
        kind::ABORT => Verb::Abort,
        unknown if kind & U_BIT != 0 => return Ok(Message::Ignored(unknown)),
        _ => return Err(Code::UNKNOWN_MESSAGE_TYPE),
    };
    decode_label_message(verb, tlvs, loopback_type).map(|message| Message::Label(verb, message))
}

fn decode_status(value: &mut Reader) -> Result<Status, Code> {
    let bits = value.u32()?;
    Ok(Status {
        code: Code(bits & Status::CODE_BITS),
        fatal: bits & Status::E_BIT != 0,
        message_id: value.u32()?,
        message_kind: value.u16()?,
    })
}

/// An unknown TLV does not void a notification: its status, perhaps fatal, must be heard, and two
/// routers must never answer each other's notifications for ever.
fn decode_notification(tlvs: &mut Tlvs) -> Result<Notification, Code> {
    let (mut status, mut request, mut returned) = (None, None, Vec::new());
    tlvs.each(|kind, value| {
        match kind {
            tlv::STATUS => status = Some(decode_status(value)?),
            tlv::REQUEST_ID => request = Some(value.u32()?),
            tlv::RETURNED_TLVS => returned = value.skip_rest().to_vec(),
            _ => _ = value.skip_rest(),
        }
        Ok(())
    })?;
    Ok(Notification { status: status.ok_or(Code::MISSING_MESSAGE_PARAMETERS)?, request, returned })
}

fn decode_hello(tlvs: &mut Tlvs) -> Result<Hello, Code> {
    let (mut common, mut transport, mut sequence) = (None, None, None);
    tlvs.each(|kind, value| {
        match kind {
            tlv::HELLO_PARAMETERS => common = Some((value.u16()?, value.u16()?)),
            tlv::IPV4_TRANSPORT => transport = Some(value.address()?),
            tlv::CONFIGURATION_SEQUENCE => sequence = Some(value.u32()?),
            tlv::IPV6_TRANSPORT => _ = value.bytes(16)?,
            _ => return Err(Code::UNKNOWN_TLV),
        }
        Ok(())
    })?;
    let (hold_time, flags) = common.ok_or(Code::MISSING_MESSAGE_PARAMETERS)?;
    let [targeted, request_targeted, gtsm] = [TARGETED_BIT, REQUEST_TARGETED_BIT, GTSM_BIT].map(|bit| flags & bit != 0);
    Ok(Hello { hold_time, targeted, request_targeted, gtsm, transport, sequence })
}

fn decode_initialization(tlvs: &mut Tlvs) -> Result<Initialization, Code> {
    let mut common = None;
    let capabilities = decode_capabilities(tlvs, |kind, value| match kind {
        tlv::SESSION_PARAMETERS => {
            if value.u16()? != VERSION {
                return Err(Code::BAD_PROTOCOL_VERSION);
            }
            let (keepalive_time, [flags, limit]) = (value.u16()?, value.array()?);
            common = Some(Initialization {
                keepalive_time,
                path_vector_limit: (flags & LOOP_DETECTION_BIT != 0).then_some(limit),
                max_pdu_length: value.u16()?,
                receiver: value.ldp_id()?,
                capabilities: Vec::new(),
            });
            Ok(())
        }
        tlv::ATM_PARAMETERS | tlv::FRAME_RELAY_PARAMETERS => Err(Code::BAD_LABEL_RANGE),
        _ => Err(Code::UNKNOWN_TLV),
    })?;
    // The S bit is ignored here (RFC 5561 section 6).
    let capabilities = capabilities.into_iter().map(|(capability, _)| capability).collect();
    Ok(Initialization { capabilities, ..common.ok_or(Code::MISSING_MESSAGE_PARAMETERS)? })
}

fn decode_capabilities(
    tlvs: &mut Tlvs,
    mut other: impl FnMut(u16, &mut Reader) -> Result<(), Code>,
) -> Result<Vec<(Capability, bool)>, Code> {
    let mut capabilities: Vec<(Capability, bool)> = Vec::new();
    let read = tlvs.each(|kind, value| {
        let capability = match kind {
            tlv::DYNAMIC_CAPABILITY => Capability::DynamicAnnouncement,
            tlv::UPSTREAM_CAPABILITY => Capability::UpstreamLabels,
            tlv::P2MP_CAPABILITY => Capability::P2mp,
            _ => return other(kind, value),
        };
        if capabilities.iter().any(|&(earlier, _)| earlier == capability) {
            return Err(Code::MALFORMED_TLV_VALUE);
        }
        capabilities.push((capability, value.u8()? & CAPABILITY_STATE_BIT != 0));
        Ok(())
    });
    read.map(|()| capabilities)
        .map_err(|code| if code == Code::UNKNOWN_TLV { Code::UNSUPPORTED_CAPABILITY } else { code })
}

fn decode_addresses(tlvs: &mut Tlvs) -> Result<Vec<Ipv4Addr>, Code> {
    let mut addresses = None;
    tlvs.each(|kind, value| match kind {
        tlv::ADDRESS_LIST if value.u16()? != IPV4_FAMILY => Err(Code::UNSUPPORTED_ADDRESS_FAMILY),
        tlv::ADDRESS_LIST => value.addresses().map(|list| addresses = Some(list)),
        _ => Err(Code::UNKNOWN_TLV),
    })?;
    addresses.ok_or(Code::MISSING_MESSAGE_PARAMETERS)
}

fn decode_label_message(verb: Verb, tlvs: &mut Tlvs, loopback_type: Option<u8>) -> Result<LabelMessage, Code> {
    let mut message = LabelMessage::default();
    tlvs.each(|kind, value| {
        match kind {
            tlv::FEC => loop {
                message.fecs.push(Fec::decode(value, loopback_type)?);
                if value.is_empty() {
                    break;
                }
            },
            tlv::GENERIC_LABEL | tlv::UPSTREAM_LABEL if message.label.is_some() => {
                return Err(Code::MALFORMED_TLV_VALUE);
            }
            tlv::GENERIC_LABEL => message.label = Some(value.label()?),
            tlv::UPSTREAM_LABEL => {
                value.u32()?;
                (message.label, message.upstream) = (Some(value.label()?), true);
            }
            tlv::UPSTREAM_LABEL_REQUEST => {
                value.u32()?;
                message.upstream |= verb == Verb::Request;
            }
            tlv::REQUEST_ID => message.request = Some(value.u32()?),
            tlv::STATUS => message.status = Some(decode_status(value)?),
            tlv::HOP_COUNT => message.attributes.hop_count = Some(value.u8()?),
            tlv::PATH_VECTOR => message.attributes.path_vector = value.addresses()?,
            tlv::IPV4_INTERFACE_ID => message.attributes.context = decode_interface_id(value)?,
            tlv::IPV6_INTERFACE_ID | tlv::EXTENDED_STATUS | tlv::RETURNED_PDU | tlv::RETURNED_MESSAGE => {
                value.skip_rest();
            }
            _ => return Err(Code::UNKNOWN_TLV),
        }
        Ok(())
    })?;
    message.attributes.transitive = std::mem::take(&mut tlvs.transitive);
    check_label_message(verb, &message).map(|()| message)
}

fn check_label_message(verb: Verb, message: &LabelMessage) -> Result<(), Code> {
    let complete = match verb {
        Verb::Mapping => message.label.is_some(),
        Verb::Abort => message.request.is_some(),
        Verb::Request | Verb::Withdraw | Verb::Release => true,
    };
    if !complete || message.fecs.is_empty() {
        return Err(Code::MISSING_MESSAGE_PARAMETERS);
    }
    let stands_alone = |fec: &Fec| matches!(fec, Fec::Wildcard | Fec::Tree(_));
    if message.fecs.len() > 1 && message.fecs.iter().any(stands_alone) {
        return Err(Code::MALFORMED_TLV_VALUE);
    }
    if message.fecs[0] == Fec::Wildcard && !matches!(verb, Verb::Withdraw | Verb::Release) {
        return Err(Code::UNKNOWN_FEC);
    }
    // Any other special-purpose label would put an instruction, not a label, on our packets.
    let bindable = |label: Label| {
        !label.is_special_purpose()
            || !message.upstream && [Label::IPV4_EXPLICIT_NULL, Label::IMPLICIT_NULL].contains(&label)
    };
    if verb == Verb::Mapping && !message.label.is_some_and(bindable) {
        return Err(Code::MALFORMED_TLV_VALUE);
    }
    Ok(())
}

/// Reads the one sub-TLV that names the tunnel, if it is a context label.
///
/// RFC 6389 draws no figure of it. Beside the plain address and label that we send, this takes
/// Wireshark's reading, where the label sits in an Upstream-Assigned Label TLV, and either idea of
/// whether the length counts the header.
fn decode_interface_id(value: &mut Reader) -> Result<Option<Context>, Code> {
    let _hop_address_and_logical_interface = value.bytes(8)?;
    if value.is_empty() || value.u16()? != tlv::CONTEXT_LABEL {
        value.skip_rest();
        return Ok(None);
    }
    let (_length, source) = (value.u16()?, value.address()?);
    if value.0.len() == 12 && value.0.starts_with(&tlv::UPSTREAM_LABEL.to_be_bytes()) {
        value.bytes(8)?;
    }
    Ok(Some(Context { source, label: value.label()? }))
}
