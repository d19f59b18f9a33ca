//! The Internet checksum (RFC 1071).

use std::net::IpAddr;

use crate::array;

/// The checksum of `bytes`. It is zero for a message that holds its own right checksum.
#[inline(always)]
pub fn of(bytes: &[u8]) -> u16 {
    Sum::default().with(bytes).finish()
}

/// Whether `of` gives zero for 20 bytes that are not all zeros, such as an IPv4 header without options.
#[inline(always)]
pub fn is_right(header: &[u8; 20]) -> bool {
    // Ones' complement sums are remainders by 0xffff, in words of any length and byte order.
    let word = |at| array(header, at).map_or(0, u64::from_ne_bytes);
    let last = array(header, 16).map_or(0, u32::from_ne_bytes);
    let (sum, carry) = word(0).overflowing_add(word(8));
    let (sum, next_carry) = sum.overflowing_add(u64::from(last) + u64::from(carry));
    (sum + u64::from(next_carry)).is_multiple_of(0xffff)
}

/// `checksum` after one 16-bit word changed from `old` to `new` (RFC 1624). All are in the same byte order, any.
#[inline(always)]
pub(crate) fn updated(checksum: u16, old: u16, new: u16) -> u16 {
    Sum(u64::from(!checksum) + u64::from(!old) + u64::from(new)).finish()
}

/// A checksum over several pieces. Only the last may have an odd length.
#[derive(Clone, Copy, Default)]
pub struct Sum(u64);

impl Sum {
    /// Starts with the pseudo-header of UDP, TCP and ICMPv6.
    pub(crate) fn pseudo_header(source: IpAddr, destination: IpAddr, protocol: u8, length: usize) -> Self {
        [source, destination].iter().fold(Self(u64::from(protocol) + length as u64), |sum, address| match address {
            IpAddr::V4(v4) => sum.with(&v4.octets()),
            IpAddr::V6(v6) => sum.with(&v6.octets()),
        })
    }

    #[inline(always)]
    pub fn with(self, bytes: &[u8]) -> Self {
        let (words, rest) = bytes.as_chunks::<4>();
        let whole: u64 = words.iter().map(|word| u64::from(u32::from_be_bytes(*word))).sum();
        let tail: u64 = rest.iter().zip([24, 16, 8]).map(|(&byte, shift)| u64::from(byte) << shift).sum();
        Self(self.0 + whole + tail)
    }

    #[inline(always)]
    pub fn finish(self) -> u16 {
        let (sum, carry) = (self.0 as u32).overflowing_add((self.0 >> 32) as u32);
        let sum = sum + u32::from(carry);
        let (sum, carry) = (sum as u16).overflowing_add((sum >> 16) as u16);
        !(sum + u16::from(carry))
    }
}
