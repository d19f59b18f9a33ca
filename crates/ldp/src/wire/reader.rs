use std::net::Ipv4Addr;

use lsr_model::Label;
use lsr_model::ldp::LdpId;

use super::Code;

/// Reads the fields of a TLV's value. One that is cut short is malformed.
pub(super) struct Reader<'a>(pub(super) &'a [u8]);

impl<'a> Reader<'a> {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn bytes(&mut self, length: usize) -> Result<&'a [u8], Code> {
        self.0.split_off(..length).ok_or(Code::MALFORMED_TLV_VALUE)
    }

    pub(super) fn array<const N: usize>(&mut self) -> Result<[u8; N], Code> {
        self.bytes(N)?.try_into().map_err(|_| Code::MALFORMED_TLV_VALUE)
    }

    pub(super) fn u8(&mut self) -> Result<u8, Code> {
        self.array().map(u8::from_be_bytes)
    }

    pub(super) fn u16(&mut self) -> Result<u16, Code> {
        self.array().map(u16::from_be_bytes)
    }

    pub(super) fn u32(&mut self) -> Result<u32, Code> {
        self.array().map(u32::from_be_bytes)
    }

    pub(super) fn address(&mut self) -> Result<Ipv4Addr, Code> {
        self.u32().map(Ipv4Addr::from)
    }

    /// The addresses that fill the rest.
    pub(super) fn addresses(&mut self) -> Result<Vec<Ipv4Addr>, Code> {
        (0..self.0.len().div_ceil(4)).map(|_| self.address()).collect()
    }

    pub(super) fn ldp_id(&mut self) -> Result<LdpId, Code> {
        Ok(LdpId { lsr: self.address()?, space: self.u16()? })
    }

    pub(super) fn label(&mut self) -> Result<Label, Code> {
        self.u32()?.try_into().map_err(|_| Code::MALFORMED_TLV_VALUE)
    }

    pub(super) fn skip_rest(&mut self) -> &'a [u8] {
        std::mem::take(&mut self.0)
    }

    pub(super) fn finish(self) -> Result<(), Code> {
        if self.is_empty() { Ok(()) } else { Err(Code::MALFORMED_TLV_VALUE) }
    }
}
