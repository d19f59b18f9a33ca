//! Reading and writing fields and TLVs.

use std::net::IpAddr;

/// From this type on, a TLV that is not understood is ignored.
const FIRST_OPTIONAL: u16 = 0x8000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fault {
    Malformed,
    NotUnderstood,
}

impl Fault {
    pub(super) fn unless(well_formed: bool) -> Result<(), Self> {
        if well_formed { Ok(()) } else { Err(Self::Malformed) }
    }

    /// What an unknown TLV or sub-TLV amounts to.
    pub(super) fn unknown(kind: u16) -> Result<(), Self> {
        if kind >= FIRST_OPTIONAL { Ok(()) } else { Err(Self::NotUnderstood) }
    }
}

/// A TLV kept as it came.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Raw {
    kind: u16,
    value: Vec<u8>,
}

impl Raw {
    pub(super) fn new(kind: u16, value: Reader) -> Self {
        Self { kind, value: value.0.to_vec() }
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) {
        put_tlv(out, self.kind, |out| out.extend(&self.value));
    }
}

/// The bytes that are still to be read.
#[derive(Clone, Copy)]
pub(super) struct Reader<'a>(pub(super) &'a [u8]);

impl<'a> Reader<'a> {
    pub(super) fn take(&mut self, len: impl Into<usize>) -> Result<Self, Fault> {
        self.0.split_off(..len.into()).map(Self).ok_or(Fault::Malformed)
    }

    pub(super) fn array<const N: usize>(&mut self) -> Result<[u8; N], Fault> {
        self.take(N)?.0.try_into().map_err(|_| Fault::Malformed)
    }

    pub(super) fn u8(&mut self) -> Result<u8, Fault> {
        self.array().map(u8::from_be_bytes)
    }

    pub(super) fn u16(&mut self) -> Result<u16, Fault> {
        self.array().map(u16::from_be_bytes)
    }

    pub(super) fn u32(&mut self) -> Result<u32, Fault> {
        self.array().map(u32::from_be_bytes)
    }

    pub(super) fn address(&mut self, v4: bool) -> Result<IpAddr, Fault> {
        if v4 { self.array::<4>().map(IpAddr::from) } else { self.array::<16>().map(IpAddr::from) }
    }

    /// All that is left, as 32-bit words.
    pub(super) fn words(self) -> Result<impl Iterator<Item = u32> + 'a, Fault> {
        let (words, rest) = self.0.as_chunks();
        Fault::unless(rest.is_empty()).map(|()| words.iter().copied().map(u32::from_be_bytes))
    }

    /// The next TLV's type and value. The last one may lack its padding.
    pub(super) fn tlv(&mut self) -> Result<Option<(u16, Self)>, Fault> {
        if self.0.is_empty() {
            return Ok(None);
        }
        let (kind, len) = (self.u16()?, usize::from(self.u16()?));
        let value = self.take(len)?;
        self.take((len.next_multiple_of(4) - len).min(self.0.len()))?;
        Ok(Some((kind, value)))
    }
}

pub(super) fn put_address(out: &mut Vec<u8>, address: IpAddr) {
    match address {
        IpAddr::V4(v4) => out.extend(v4.octets()),
        IpAddr::V6(v6) => out.extend(v6.octets()),
    }
}

/// Writes a 16-bit length, and then what it measures.
pub(super) fn put_measured(out: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>)) {
    out.extend([0, 0]);
    let start = out.len();
    write(out);
    let len = u16::try_from(out.len() - start).unwrap_or(u16::MAX);
    out[start - 2..start].copy_from_slice(&len.to_be_bytes());
}

pub(super) fn put_tlv(out: &mut Vec<u8>, kind: u16, write_value: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.extend(kind.to_be_bytes());
    put_measured(out, write_value);
    out.resize(start + (out.len() - start).next_multiple_of(4), 0);
}
