//! Length-checked views of the headers that a router reads, and builders for those it writes.
//! Views and `write` functions do not allocate, so workers can use them.
#![forbid(unsafe_code)]

pub mod checksum;
pub mod ethernet;
pub mod fragment;
mod frame;
pub mod icmp;
pub mod ip;
pub mod mpls;
pub mod udp;

#[cfg(test)]
mod tests;

pub use frame::Frame;

/// Why bytes are not the header that they should be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Malformed {
    #[error("the packet is cut short")]
    Truncated,
    #[error("the IP version is neither 4 nor 6")]
    Version,
    #[error("a length field is smaller than its header")]
    Length,
}

/// The `N` bytes at `offset`, if `bytes` reaches that far.
#[inline]
fn array<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}

/// The big-endian 16-bit field at `offset`, if `bytes` reaches that far.
#[inline]
pub fn field16(bytes: &[u8], offset: usize) -> Option<u16> {
    array(bytes, offset).map(u16::from_be_bytes)
}
