//! LDP's messages and their encoding (RFC 5036 section 3, RFC 5561, RFC 6388, RFC 6389).

mod decode;
mod encode;
mod fec;
mod reader;
mod status;
#[cfg(test)]
mod tests;

use std::net::Ipv4Addr;

use lsr_model::Label;
use lsr_model::ldp::{Capability, LdpId};
use smallvec::SmallVec;

pub use decode::{Malformed, Pdu};
pub use encode::PduWriter;
pub use fec::{Fec, TreeId};
pub use status::{Code, Status};

/// For Hellos over UDP and sessions over TCP.
pub const PORT: u16 = 646;
/// Where link Hellos go.
pub const ALL_ROUTERS: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 2);
/// The default limit of a PDU, and the one that we propose.
pub const MAX_PDU: u16 = 4096;

const VERSION: u16 = 1;
/// Of a message or a TLV: ignore it silently if it is unknown.
const U_BIT: u16 = 0x8000;
/// Of an ignored TLV: pass it on.
const F_BIT: u16 = 0x4000;

/// Message types.
pub mod kind {
    pub const NOTIFICATION: u16 = 0x0001;
    pub const HELLO: u16 = 0x0100;
    pub const INITIALIZATION: u16 = 0x0200;
    pub const KEEPALIVE: u16 = 0x0201;
    pub const CAPABILITY: u16 = 0x0202;
    pub const ADDRESS: u16 = 0x0300;
    pub const ADDRESS_WITHDRAW: u16 = 0x0301;
    pub const MAPPING: u16 = 0x0400;
    pub const REQUEST: u16 = 0x0401;
    pub const WITHDRAW: u16 = 0x0402;
    pub const RELEASE: u16 = 0x0403;
    pub const ABORT: u16 = 0x0404;
}

/// TLV types.
mod tlv {
    pub(super) const FEC: u16 = 0x0100;
    pub(super) const ADDRESS_LIST: u16 = 0x0101;
    pub(super) const HOP_COUNT: u16 = 0x0103;
    pub(super) const PATH_VECTOR: u16 = 0x0104;
    pub(super) const GENERIC_LABEL: u16 = 0x0200;
    pub(super) const UPSTREAM_LABEL: u16 = 0x0204;
    pub(super) const UPSTREAM_LABEL_REQUEST: u16 = 0x0205;
    pub(super) const STATUS: u16 = 0x0300;
    pub(super) const EXTENDED_STATUS: u16 = 0x0301;
    pub(super) const RETURNED_PDU: u16 = 0x0302;
    pub(super) const RETURNED_MESSAGE: u16 = 0x0303;
    pub(super) const RETURNED_TLVS: u16 = 0x0304;
    pub(super) const HELLO_PARAMETERS: u16 = 0x0400;
    pub(super) const IPV4_TRANSPORT: u16 = 0x0401;
    pub(super) const CONFIGURATION_SEQUENCE: u16 = 0x0402;
    pub(super) const IPV6_TRANSPORT: u16 = 0x0403;
    pub(super) const SESSION_PARAMETERS: u16 = 0x0500;
    pub(super) const ATM_PARAMETERS: u16 = 0x0501;
    pub(super) const FRAME_RELAY_PARAMETERS: u16 = 0x0502;
    pub(super) const DYNAMIC_CAPABILITY: u16 = 0x0506;
    pub(super) const UPSTREAM_CAPABILITY: u16 = 0x0507;
    pub(super) const P2MP_CAPABILITY: u16 = 0x0508;
    pub(super) const REQUEST_ID: u16 = 0x0600;
    pub(super) const IPV4_INTERFACE_ID: u16 = 0x082D;
    pub(super) const IPV6_INTERFACE_ID: u16 = 0x082E;
    /// Inside an Interface ID TLV.
    pub(super) const CONTEXT_LABEL: u16 = 31;
}

const IPV4_FAMILY: u16 = 1;
const TARGETED_BIT: u16 = 0x8000;
const REQUEST_TARGETED_BIT: u16 = 0x4000;
const GTSM_BIT: u16 = 0x2000;
const LOOP_DETECTION_BIT: u8 = 0x40;
const CAPABILITY_STATE_BIT: u8 = 0x80;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    Notification(Notification),
    Hello(Hello),
    Initialization(Initialization),
    KeepAlive,
    /// Each capability, and whether it is announced or withdrawn.
    Capability(Vec<(Capability, bool)>),
    Address(Vec<Ipv4Addr>),
    AddressWithdraw(Vec<Ipv4Addr>),
    Label(Verb, LabelMessage),
    /// A type that we do not know, and that the sender lets us ignore.
    Ignored(u16),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Notification {
    pub status: Status,
    /// The Label Request that it answers.
    pub request: Option<u32>,
    /// The TLVs at fault, as they came (RFC 5561 section 8).
    pub returned: Vec<u8>,
}

impl From<Status> for Notification {
    fn from(status: Status) -> Self {
        Self { status, request: None, returned: Vec::new() }
    }
}

impl From<Status> for Message {
    fn from(status: Status) -> Self {
        Self::Notification(status.into())
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Hello {
    pub hold_time: u16,
    pub targeted: bool,
    pub request_targeted: bool,
    pub gtsm: bool,
    pub transport: Option<Ipv4Addr>,
    pub sequence: Option<u32>,
}

/// The advertisement discipline is left out: on Ethernet, Downstream Unsolicited always wins.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Initialization {
    pub keepalive_time: u16,
    /// Given when loop detection is on.
    pub path_vector_limit: Option<u8>,
    pub max_pdu_length: u16,
    pub receiver: LdpId,
    pub capabilities: Vec<Capability>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verb {
    Mapping,
    Request,
    Withdraw,
    Release,
    Abort,
}

/// The parameters of the five label messages.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LabelMessage {
    pub fecs: SmallVec<[Fec; 1]>,
    pub label: Option<Label>,
    /// The label, or the one that is asked for, is upstream-assigned.
    pub upstream: bool,
    /// The Label Request that it answers or aborts.
    pub request: Option<u32>,
    pub status: Option<Status>,
    pub attributes: Attributes,
}

impl LabelMessage {
    pub fn new(fec: Fec, label: Option<Label>) -> Self {
        Self { fecs: [fec].into(), label, ..Self::default() }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Attributes {
    /// Zero is unknown.
    pub hop_count: Option<u8>,
    pub path_vector: Vec<Ipv4Addr>,
    pub context: Option<Context>,
    /// Unknown TLVs that are to be passed on, as they came.
    pub transitive: Vec<u8>,
}

/// What an upstream-assigned label comes under on a LAN (RFC 6389 section 5).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Context {
    pub source: Ipv4Addr,
    pub label: Label,
}

impl Verb {
    pub fn kind(self) -> u16 {
        match self {
            Self::Mapping => kind::MAPPING,
            Self::Request => kind::REQUEST,
            Self::Withdraw => kind::WITHDRAW,
            Self::Release => kind::RELEASE,
            Self::Abort => kind::ABORT,
        }
    }
}

impl Message {
    pub fn kind(&self) -> u16 {
        match self {
            Self::Notification(_) => kind::NOTIFICATION,
            Self::Hello(_) => kind::HELLO,
            Self::Initialization(_) => kind::INITIALIZATION,
            Self::KeepAlive => kind::KEEPALIVE,
            Self::Capability(_) => kind::CAPABILITY,
            Self::Address(_) => kind::ADDRESS,
            Self::AddressWithdraw(_) => kind::ADDRESS_WITHDRAW,
            Self::Label(verb, _) => verb.kind(),
            Self::Ignored(kind) => kind | U_BIT,
        }
    }
}
