use lsr_model::ldp::{Capability, LdpId};

use super::*;

const PDU_HEADER: usize = 10;

/// Numbers messages and packs them into PDUs.
#[derive(Debug)]
pub struct PduWriter {
    sender: LdpId,
    /// Held to by the whole PDU, so that either reading of the limit is met.
    pub max_length: u16,
    loopback_type: u8,
    last_id: u32,
    bytes: Vec<u8>,
    /// Where the PDU starts that the next message may join.
    open: Option<usize>,
    message: Vec<u8>,
}

impl PduWriter {
    pub fn new(sender: LdpId, loopback_type: u8) -> Self {
        Self {
            sender,
            max_length: MAX_PDU,
            loopback_type,
            last_id: 0,
            bytes: Vec::new(),
            open: None,
            message: Vec::new(),
        }
    }

    /// Appends a message and returns its id, unless no PDU can hold it.
    pub fn push(&mut self, message: &Message) -> Option<u32> {
        self.last_id = self.last_id.checked_add(1).unwrap_or(1);
        self.message.clear();
        put_tlv(&mut self.message, message.kind(), |out| {
            out.extend(self.last_id.to_be_bytes());
            put_parameters(out, message, self.loopback_type);
        });
        let room = usize::from(self.max_length).checked_sub(self.message.len()).filter(|&room| room >= PDU_HEADER)?;
        let start = self.open.filter(|start| self.bytes.len() - start <= room).unwrap_or_else(|| self.start_pdu());
        self.bytes.extend(&self.message);
        close_length(&mut self.bytes, start);
        self.open = Some(start);
        Some(self.last_id)
    }

    fn start_pdu(&mut self) -> usize {
        let start = self.bytes.len();
        put_tlv(&mut self.bytes, VERSION, |out| put_ldp_id(out, self.sender));
        start
    }

    /// The next message starts a PDU.
    pub fn end_pdu(&mut self) {
        self.open = None;
    }

    pub fn queued_bytes(&self) -> usize {
        self.bytes.len()
    }

    pub fn take(&mut self) -> Vec<u8> {
        self.end_pdu();
        std::mem::take(&mut self.bytes)
    }
}

/// PDUs, messages and TLVs all start with two bytes, and then the length of what follows.
fn put_tlv(out: &mut Vec<u8>, kind: u16, value: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.extend(kind.to_be_bytes());
    out.extend([0, 0]);
    value(out);
    close_length(out, start);
}

fn close_length(out: &mut [u8], start: usize) {
    let length = (out.len() - start - 4) as u16;
    out[start + 2..start + 4].copy_from_slice(&length.to_be_bytes());
}

fn put_words(out: &mut Vec<u8>, kind: u16, words: impl IntoIterator<Item = u32>) {
    put_tlv(out, kind, |out| out.extend(words.into_iter().flat_map(u32::to_be_bytes)));
}

fn put_optional(out: &mut Vec<u8>, kind: u16, word: Option<u32>) {
    if word.is_some() {
        put_words(out, kind, word);
    }
}

fn put_ldp_id(out: &mut Vec<u8>, id: LdpId) {
    out.extend(id.lsr.octets());
    out.extend(id.space.to_be_bytes());
}

fn put_status(out: &mut Vec<u8>, kind: u16, status: Status) {
    put_tlv(out, kind, |out| {
        out.extend((status.code.0 | if status.fatal { Status::E_BIT } else { 0 }).to_be_bytes());
        out.extend(status.message_id.to_be_bytes());
        out.extend(status.message_kind.to_be_bytes());
    });
}

fn put_capability(out: &mut Vec<u8>, capability: Capability, announced: bool) {
    let kind = match capability {
        Capability::DynamicAnnouncement => tlv::DYNAMIC_CAPABILITY,
        Capability::UpstreamLabels => tlv::UPSTREAM_CAPABILITY,
        Capability::P2mp => tlv::P2MP_CAPABILITY,
    };
    put_tlv(out, kind | U_BIT, |out| out.push(if announced { CAPABILITY_STATE_BIT } else { 0 }));
}

fn put_parameters(out: &mut Vec<u8>, message: &Message, loopback_type: u8) {
    match message {
        Message::Notification(notification) => {
            put_status(out, tlv::STATUS, notification.status);
            put_optional(out, tlv::REQUEST_ID, notification.request);
            if !notification.returned.is_empty() {
                put_tlv(out, tlv::RETURNED_TLVS | U_BIT, |out| out.extend(&notification.returned));
            }
        }
        Message::Hello(hello) => put_hello(out, hello),
        Message::Initialization(initialization) => put_initialization(out, initialization),
        Message::KeepAlive | Message::Ignored(_) => {}
        Message::Capability(changes) => {
            changes.iter().for_each(|&(capability, announced)| put_capability(out, capability, announced));
        }
        Message::Address(addresses) | Message::AddressWithdraw(addresses) => put_tlv(out, tlv::ADDRESS_LIST, |out| {
            out.extend(IPV4_FAMILY.to_be_bytes());
            out.extend(addresses.iter().flat_map(Ipv4Addr::octets));
        }),
        Message::Label(_, message) => put_label_message(out, message, loopback_type),
    }
}

fn put_hello(out: &mut Vec<u8>, hello: &Hello) {
    let flags =
        [(hello.targeted, TARGETED_BIT), (hello.request_targeted, REQUEST_TARGETED_BIT), (hello.gtsm, GTSM_BIT)];
    let flags: u16 = flags.into_iter().filter_map(|(set, bit)| set.then_some(bit)).sum();
    put_words(out, tlv::HELLO_PARAMETERS, [u32::from(hello.hold_time) << 16 | u32::from(flags)]);
    put_optional(out, tlv::IPV4_TRANSPORT, hello.transport.map(u32::from));
    put_optional(out, tlv::CONFIGURATION_SEQUENCE, hello.sequence);
}

fn put_initialization(out: &mut Vec<u8>, initialization: &Initialization) {
    put_tlv(out, tlv::SESSION_PARAMETERS, |out| {
        out.extend(VERSION.to_be_bytes());
        out.extend(initialization.keepalive_time.to_be_bytes());
        out.extend(initialization.path_vector_limit.map_or([0, 0], |limit| [LOOP_DETECTION_BIT, limit]));
        out.extend(initialization.max_pdu_length.to_be_bytes());
        put_ldp_id(out, initialization.receiver);
    });
    initialization.capabilities.iter().for_each(|&capability| put_capability(out, capability, true));
}

fn put_label_message(out: &mut Vec<u8>, message: &LabelMessage, loopback_type: u8) {
    put_tlv(out, tlv::FEC, |out| message.fecs.iter().for_each(|fec| fec.encode(out, loopback_type)));
    match (message.label, message.upstream) {
        (Some(label), false) => put_words(out, tlv::GENERIC_LABEL, [label.get()]),
        (Some(label), true) => put_words(out, tlv::UPSTREAM_LABEL, [0, label.get()]),
        (None, true) => put_words(out, tlv::UPSTREAM_LABEL_REQUEST, [0]),
        (None, false) => {}
    }
    let Attributes { hop_count, path_vector, context, transitive } = &message.attributes;
    if let Some(hops) = hop_count {
        put_tlv(out, tlv::HOP_COUNT, |out| out.push(*hops));
    }
    if !path_vector.is_empty() {
        put_words(out, tlv::PATH_VECTOR, path_vector.iter().copied().map(u32::from));
    }
    if let Some(Context { source, label }) = context {
        // A sub-TLV's length counts its own header (RFC 3471 section 9.1.1).
        let header = u32::from(tlv::CONTEXT_LABEL) << 16 | 12;
        put_words(out, tlv::IPV4_INTERFACE_ID, [0, 0, header, (*source).into(), label.get()]);
    }
    // After the Interface ID, because Wireshark reads eight bytes past that TLV.
    put_optional(out, tlv::REQUEST_ID, message.request);
    if let Some(status) = message.status {
        put_status(out, tlv::STATUS | U_BIT, status);
    }
    out.extend(transitive);
}
