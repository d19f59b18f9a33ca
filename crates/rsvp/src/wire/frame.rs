//! The common header and the framing of objects (RFC 2205 section 3.1).

use bytes::BufMut;
use lsr_packet::checksum;

pub(crate) const HEADER_LEN: usize = 8;
const VERSION: u8 = 1;
const REFRESH_REDUCTION_CAPABLE: u8 = 1;

/// Class numbers.
pub(crate) mod class {
    pub(crate) const NULL: u8 = 0;
    pub(crate) const SESSION: u8 = 1;
    pub(crate) const RSVP_HOP: u8 = 3;
    pub(crate) const INTEGRITY: u8 = 4;
    pub(crate) const TIME_VALUES: u8 = 5;
    pub(crate) const ERROR_SPEC: u8 = 6;
    pub(crate) const SCOPE: u8 = 7;
    pub(crate) const STYLE: u8 = 8;
    pub(crate) const FLOWSPEC: u8 = 9;
    pub(crate) const FILTER_SPEC: u8 = 10;
    pub(crate) const SENDER_TEMPLATE: u8 = 11;
    pub(crate) const SENDER_TSPEC: u8 = 12;
    pub(crate) const ADSPEC: u8 = 13;
    pub(crate) const POLICY_DATA: u8 = 14;
    pub(crate) const RESV_CONFIRM: u8 = 15;
    pub(crate) const LABEL: u8 = 16;
    pub(crate) const LABEL_REQUEST: u8 = 19;
    pub(crate) const EXPLICIT_ROUTE: u8 = 20;
    pub(crate) const RECORD_ROUTE: u8 = 21;
    pub(crate) const HELLO: u8 = 22;
    pub(crate) const MESSAGE_ID: u8 = 23;
    pub(crate) const MESSAGE_ID_ACK: u8 = 24;
    pub(crate) const MESSAGE_ID_LIST: u8 = 25;
    pub(crate) const CHALLENGE: u8 = 64;
    pub(crate) const LSP_TUNNEL_INTERFACE_ID: u8 = 193;
    pub(crate) const LSP_ATTRIBUTES: u8 = 197;
    pub(crate) const SESSION_ATTRIBUTE: u8 = 207;
}

/// A message type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Kind(pub u8);

impl Kind {
    pub(crate) const PATH: Self = Self(1);
    pub(crate) const RESV: Self = Self(2);
    pub(crate) const PATH_ERR: Self = Self(3);
    pub(crate) const RESV_ERR: Self = Self(4);
    pub(crate) const PATH_TEAR: Self = Self(5);
    pub(crate) const RESV_TEAR: Self = Self(6);
    pub(crate) const BUNDLE: Self = Self(12);
    pub(crate) const ACK: Self = Self(13);
    pub(crate) const SREFRESH: Self = Self(15);
    pub(crate) const HELLO: Self = Self(20);
    /// RFC 3097 moved these two from the numbers that RFC 2747 gives.
    pub(crate) const CHALLENGE: Self = Self(25);
    pub(crate) const RESPONSE: Self = Self(26);

    /// The name of the type's counter, if this router knows the type.
    pub(crate) fn name(self) -> Option<&'static str> {
        Some(match self {
            Self::PATH => "path",
            Self::RESV => "resv",
            Self::PATH_ERR => "path_err",
            Self::RESV_ERR => "resv_err",
            Self::PATH_TEAR => "path_tear",
            Self::RESV_TEAR => "resv_tear",
            Self::BUNDLE => "bundle",
            Self::ACK => "ack",
            Self::SREFRESH => "srefresh",
            Self::HELLO => "hello",
            Self::CHALLENGE => "integrity_challenge",
            Self::RESPONSE => "integrity_response",
            _ => return None,
        })
    }
}

/// Why bytes are not a message. Such a message is dropped without an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Malformed {
    #[error("the RSVP version is not 1")]
    Version,
    #[error("a length does not fit what it holds")]
    Length,
    #[error("the checksum is wrong")]
    Checksum,
    #[error("an object of class {0} is missing")]
    Missing(u8),
}

impl From<bytes::TryGetError> for Malformed {
    fn from(_: bytes::TryGetError) -> Self {
        Self::Length
    }
}

/// One message, whose length, checksum and object lengths are right.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Frame<'a> {
    pub bytes: &'a [u8],
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Object<'a> {
    pub class: u8,
    pub c_type: u8,
    pub body: &'a [u8],
    /// Where `body` starts in the message.
    pub offset: usize,
}

impl<'a> Frame<'a> {
    /// Takes the message that `bytes` starts with off them.
    pub(crate) fn take(bytes: &mut &'a [u8]) -> Result<Self, Malformed> {
        let &[first, _, sum_high, sum_low, _, _, high, low] = bytes.first_chunk().ok_or(Malformed::Length)?;
        if first >> 4 != VERSION {
            return Err(Malformed::Version);
        }
        let len = usize::from(u16::from_be_bytes([high, low]));
        let frame = Self { bytes: bytes.split_off(..len).filter(|_| len >= HEADER_LEN).ok_or(Malformed::Length)? };
        if [sum_high, sum_low] != [0, 0] && checksum::of(frame.bytes) != 0 {
            return Err(Malformed::Checksum);
        }
        let framed: usize = frame.objects().map(|object| 4 + object.body.len()).sum();
        if frame.kind() != Kind::BUNDLE && HEADER_LEN + framed != len {
            return Err(Malformed::Length);
        }
        Ok(frame)
    }

    pub(crate) fn kind(self) -> Kind {
        Kind(self.bytes[1])
    }

    pub(crate) fn reduces_refreshes(self) -> bool {
        self.bytes[0] & REFRESH_REDUCTION_CAPABLE != 0
    }

    pub(crate) fn send_ttl(self) -> u8 {
        self.bytes[4]
    }

    pub(crate) fn objects(self) -> impl Iterator<Item = Object<'a>> {
        let mut rest = &self.bytes[HEADER_LEN..];
        std::iter::from_fn(move || {
            let &[high, low, class, c_type] = rest.first_chunk()?;
            let len = usize::from(u16::from_be_bytes([high, low]));
            let offset = self.bytes.len() - rest.len() + 4;
            let body = rest.split_off(..len).filter(|_| len % 4 == 0)?.get(4..)?;
            Some(Object { class, c_type, body, offset })
        })
    }

    pub(crate) fn find(self, class: u8) -> Option<Object<'a>> {
        self.objects().find(|object| object.class == class)
    }
}

impl Object<'_> {
    pub(crate) fn copy_to(self, out: &mut Vec<u8>) {
        put_object(out, self.class, self.c_type, |out| out.put_slice(self.body));
    }
}

/// A common header, to append objects to and then `finish`.
pub(crate) fn start(kind: Kind, reduces_refreshes: bool, send_ttl: u8) -> Vec<u8> {
    vec![VERSION << 4 | u8::from(reduces_refreshes), kind.0, 0, 0, send_ttl, 0, 0, 0]
}

/// Fills in the length and the checksum. `sign` sees the message between the two.
pub(crate) fn finish(message: &mut [u8], sign: impl FnOnce(&mut [u8])) {
    let len = message.len() as u16;
    message[6..8].copy_from_slice(&len.to_be_bytes());
    sign(message);
    // Zero would say that there is no checksum.
    let sum = Some(checksum::of(message)).filter(|&sum| sum != 0).unwrap_or(0xffff);
    message[2..4].copy_from_slice(&sum.to_be_bytes());
}

pub(crate) fn put_object(out: &mut Vec<u8>, class: u8, c_type: u8, body: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.put_slice(&[0, 0, class, c_type]);
    body(out);
    let len = (out.len() - start).next_multiple_of(4);
    out.resize(start + len, 0);
    out[start..start + 2].copy_from_slice(&(len as u16).to_be_bytes());
}
