//! Error codes and values (RFC 2205 appendix B, RFC 3209 section 4.5, RFC 3473, RFC 3477).

use std::fmt;

use super::Object;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ErrorCode(pub u8, pub u16);

const UNKNOWN_CLASS: u8 = 13;
const UNKNOWN_C_TYPE: u8 = 14;
const NOTIFY: u8 = 25;

macro_rules! known_errors {
    ($($name:ident = ($code:expr, $value:literal), $text:literal;)*) => {
        impl ErrorCode {
            $(pub(crate) const $name: Self = Self($code, $value);)*

            fn text(self) -> Option<&'static str> {
                match self {
                    $(Self::$name => Some($text),)*
                    _ => None,
                }
            }
        }
    };
}

known_errors! {
    NO_BANDWIDTH = (1, 2), "the requested bandwidth is unavailable";
    PREEMPTED = (2, 5), "preempted by an LSP of higher priority";
    NO_PATH_STATE = (3, 0), "no path information for the Resv";
    NO_SENDER = (4, 0), "no sender information for the Resv";
    UNKNOWN_STYLE = (6, 0), "unknown reservation style";
    BAD_TSPEC = (21, 4), "bad Tspec value";
    NOT_INSTALLED = (22, 0), "the forwarding tables refused it";
    TABLE_FULL = (23, 0), "no room for more RSVP state";
    BAD_EXPLICIT_ROUTE = (24, 1), "bad explicit route";
    BAD_STRICT_NODE = (24, 2), "bad strict node";
    BAD_LOOSE_NODE = (24, 3), "bad loose node";
    BAD_INITIAL_SUBOBJECT = (24, 4), "the explicit route does not start with the router that it reached";
    NO_ROUTE = (24, 5), "no route available toward the destination";
    UNACCEPTABLE_LABEL = (24, 6), "unacceptable label value";
    LOOP = (24, 7), "routing loop";
    NON_RSVP_ROUTER = (24, 8), "a router without RSVP stands in the path";
    NO_LABEL = (24, 9), "label allocation failure";
    UNSUPPORTED_L3PID = (24, 10), "unsupported L3PID";
    SWITCHING_TYPE = (24, 12), "unsupported switching type";
    UNSUPPORTED_ENCODING = (24, 14), "unsupported encoding";
    UNKNOWN_INTERFACE = (24, 16), "unknown interface index";
    RECORD_TOO_LARGE = (NOTIFY, 1), "the recorded route is too large for the MTU";
    RECORD_NOTIFICATION = (NOTIFY, 2), "the recorded route was dropped on its way back";
    LOCALLY_REPAIRED = (NOTIFY, 3), "locally repaired";
}

impl ErrorCode {
    pub(crate) fn unknown_class(object: Object) -> Self {
        Self(UNKNOWN_CLASS, u16::from_be_bytes([object.class, object.c_type]))
    }

    pub(crate) fn unknown_c_type(object: Object) -> Self {
        Self(UNKNOWN_C_TYPE, u16::from_be_bytes([object.class, object.c_type]))
    }

    pub(crate) fn is_unknown_class(self, class: u8) -> bool {
        self.0 == UNKNOWN_CLASS && self.1.to_be_bytes()[0] == class
    }

    /// Whether the LSP goes on in spite of this error.
    pub(crate) fn is_notification(self) -> bool {
        self.0 == NOTIFY
    }
}

impl fmt::Display for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let [class, c_type] = self.1.to_be_bytes();
        match (self.text(), self.0) {
            (Some(text), _) => f.write_str(text),
            (None, UNKNOWN_CLASS) => write!(f, "unknown object class {class}"),
            (None, UNKNOWN_C_TYPE) => write!(f, "unknown C-Type {c_type} of object class {class}"),
            (None, code) => write!(f, "RSVP error code {code}, value {}", self.1),
        }
    }
}
