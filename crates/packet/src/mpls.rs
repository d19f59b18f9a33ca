//! The label stack (RFC 3032).

use crate::{Malformed, array};

pub const IPV4_EXPLICIT_NULL: u32 = 0;
pub const ROUTER_ALERT: u32 = 1;
pub const IPV6_EXPLICIT_NULL: u32 = 2;
/// The entropy label indicator (RFC 6790).
pub const ELI: u32 = 7;
/// The generic associated channel label (RFC 5586).
pub const GAL: u32 = 13;
/// The extension label (RFC 7274).
pub const EXTENSION: u32 = 15;
pub const FIRST_UNRESERVED: u32 = 16;

/// One label stack entry, in host order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry(pub u32);

impl Entry {
    pub const LEN: usize = 4;
    pub const BOTTOM: u32 = 1 << 8;

    #[inline]
    pub fn new(label: u32, traffic_class: u8, bottom: bool, ttl: u8) -> Self {
        Self(label << 12 | u32::from(traffic_class & 7) << 9 | u32::from(bottom) << 8 | u32::from(ttl))
    }

    /// The entry at `offset`, if `bytes` reaches that far.
    #[inline]
    pub fn at(bytes: &[u8], offset: usize) -> Option<Self> {
        array(bytes, offset).map(|word| Self(u32::from_be_bytes(word)))
    }

    #[inline]
    pub fn label(self) -> u32 {
        self.0 >> 12
    }

    #[inline]
    pub fn traffic_class(self) -> u8 {
        (self.0 >> 9 & 7) as u8
    }

    #[inline]
    pub fn is_bottom(self) -> bool {
        self.0 & Self::BOTTOM != 0
    }

    #[inline]
    pub fn ttl(self) -> u8 {
        self.0 as u8
    }

    #[inline]
    pub fn with_ttl(self, ttl: u8) -> Self {
        Self(self.0 & !0xff | u32::from(ttl))
    }

    #[inline]
    pub fn to_bytes(self) -> [u8; Self::LEN] {
        self.0.to_be_bytes()
    }
}

/// Splits a labeled packet into its stack and its payload.
#[inline]
pub fn split(packet: &[u8]) -> Result<(&[u8], &[u8]), Malformed> {
    let bottom = entries(packet).position(Entry::is_bottom).ok_or(Malformed::Truncated)?;
    Ok(packet.split_at((bottom + 1) * Entry::LEN))
}

/// Reads `stack` as entries, top first, without regard to the bottom-of-stack bit.
#[inline]
pub fn entries(stack: &[u8]) -> impl DoubleEndedIterator<Item = Entry> + ExactSizeIterator {
    stack.as_chunks().0.iter().map(|word| Entry(u32::from_be_bytes(*word)))
}
