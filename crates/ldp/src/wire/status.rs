use std::fmt;

/// What a Status TLV reports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Code(pub u32);

macro_rules! codes {
    ($($name:ident = $value:literal, $fatal:literal, $text:literal;)*) => {
        impl Code {
            $(pub const $name: Self = Self($value);)*

            fn registered(self) -> Option<(bool, &'static str)> {
                match self.0 {
                    $($value => Some(($fatal, $text)),)*
                    _ => None,
                }
            }
        }
    };
}

// RFC 5036 section 3.9 and RFC 5561 section 8, with the E bit of each.
codes! {
    BAD_LDP_IDENTIFIER = 0x01, true, "Bad LDP Identifier";
    BAD_PROTOCOL_VERSION = 0x02, true, "Bad Protocol Version";
    BAD_PDU_LENGTH = 0x03, true, "Bad PDU Length";
    UNKNOWN_MESSAGE_TYPE = 0x04, false, "Unknown Message Type";
    BAD_MESSAGE_LENGTH = 0x05, true, "Bad Message Length";
    UNKNOWN_TLV = 0x06, false, "Unknown TLV";
    BAD_TLV_LENGTH = 0x07, true, "Bad TLV Length";
    MALFORMED_TLV_VALUE = 0x08, true, "Malformed TLV Value";
    HOLD_TIMER_EXPIRED = 0x09, true, "Hold Timer Expired";
    SHUTDOWN = 0x0A, true, "Shutdown";
    LOOP_DETECTED = 0x0B, false, "Loop Detected";
    UNKNOWN_FEC = 0x0C, false, "Unknown FEC";
    NO_ROUTE = 0x0D, false, "No Route";
    NO_LABEL_RESOURCES = 0x0E, false, "No Label Resources";
    LABEL_RESOURCES_AVAILABLE = 0x0F, false, "Label Resources Available";
    NO_HELLO = 0x10, true, "Session Rejected/No Hello";
    BAD_ADVERTISEMENT_MODE = 0x11, true, "Session Rejected/Parameters Advertisement Mode";
    BAD_MAX_PDU_LENGTH = 0x12, true, "Session Rejected/Parameters Max PDU Length";
    BAD_LABEL_RANGE = 0x13, true, "Session Rejected/Parameters Label Range";
    KEEPALIVE_TIMER_EXPIRED = 0x14, true, "KeepAlive Timer Expired";
    LABEL_REQUEST_ABORTED = 0x15, false, "Label Request Aborted";
    MISSING_MESSAGE_PARAMETERS = 0x16, false, "Missing Message Parameters";
    UNSUPPORTED_ADDRESS_FAMILY = 0x17, false, "Unsupported Address Family";
    BAD_KEEPALIVE_TIME = 0x18, true, "Session Rejected/Bad KeepAlive Time";
    INTERNAL_ERROR = 0x19, true, "Internal Error";
    UNSUPPORTED_CAPABILITY = 0x2E, false, "Unsupported Capability";
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.registered() {
            Some((_, text)) => f.write_str(text),
            None => write!(f, "status {:#010x}", self.0),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status {
    pub code: Code,
    /// The E bit: the session ends.
    pub fatal: bool,
    /// The message that it refers to, or zeros.
    pub message_id: u32,
    pub message_kind: u16,
}

impl Status {
    pub(super) const E_BIT: u32 = 1 << 31;
    pub(super) const CODE_BITS: u32 = (1 << 30) - 1;

    pub fn about(code: Code, message_id: u32, message_kind: u16) -> Self {
        Self { code, fatal: code.registered().is_some_and(|(fatal, _)| fatal), message_id, message_kind }
    }
}

impl From<Code> for Status {
    fn from(code: Code) -> Self {
        Self::about(code, 0, 0)
    }
}
