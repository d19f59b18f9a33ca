//! Multipath Information (RFC 8029 section 3.4.1.1.1): a set of destination addresses or labels.

use super::tlv::{Fault, Reader};

const NO_MULTIPATH: u8 = 0;
const ADDRESSES: u8 = 2;
const ADDRESS_RANGES: u8 = 4;
const ADDRESS_MASK: u8 = 8;
const LABEL_MASK: u8 = 9;

/// Of a larger set, only the start is looked at, as the RFC allows. Lists cost more room than masks.
const MASK_LIMIT: usize = 256;
const LIST_LIMIT: usize = 32;

/// Kept encoded, as the size of an address follows from the packet around it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Multipath {
    kind: u8,
    information: Vec<u8>,
}

impl Multipath {
    /// Nothing that was asked about leads to this next hop.
    pub(crate) const NONE: Self = Self { kind: NO_MULTIPATH, information: Vec::new() };

    /// These addresses, in ascending order and all in one block of 256.
    pub(crate) fn of_addresses(members: &[u128], v4: bool) -> Option<Self> {
        Self { kind: ADDRESS_MASK, information: Vec::new() }.subset(members, v4)
    }

    pub(crate) fn is_of_labels(&self) -> bool {
        self.kind == LABEL_MASK
    }

    /// The members as numbers.
    pub(crate) fn members(&self, v4: bool) -> Vec<u128> {
        let width = self.width(v4);
        let number = |bytes: &[u8]| bytes.iter().fold(0, |number, &byte| number << 8 | u128::from(byte));
        match self.kind {
            ADDRESSES => self.information.chunks_exact(width).map(number).take(LIST_LIMIT).collect(),
            ADDRESS_RANGES => {
                let ranges = self.information.chunks_exact(2 * width);
                ranges.flat_map(|pair| number(&pair[..width])..=number(&pair[width..])).take(LIST_LIMIT).collect()
            }
            _ => {
                let Some((base, mask)) = self.information.split_at_checked(width) else { return Vec::new() };
                let set = (0..MASK_LIMIT.min(mask.len() * 8)).filter(|bit| mask[bit / 8] & (0x80 >> (bit % 8)) != 0);
                set.filter_map(|bit| number(base).checked_add(bit as u128)).collect()
            }
        }
    }

    /// Some of the members, in the same encoding. The empty set has none.
    pub(crate) fn subset(&self, members: &[u128], v4: bool) -> Option<Self> {
        let (&first, &last) = members.first().zip(members.last())?;
        let mut information = Vec::new();
        let mut put = |number: u128| information.extend(&number.to_be_bytes()[16 - self.width(v4)..]);
        match self.kind {
            ADDRESSES => members.iter().copied().for_each(put),
            ADDRESS_RANGES => {
                let runs = members.chunk_by(|&low, &high| low.checked_add(1) == Some(high));
                runs.flat_map(|run| [run[0], run[run.len() - 1]]).for_each(put);
            }
            _ => {
                // The smallest prefix that holds them all. Only a base with low bits set needs more than the limit.
                let size = [32, 64, 128].into_iter().find(|size| first / size == last / size);
                let size = size.unwrap_or(MASK_LIMIT as u128);
                let base = first - first % size;
                put(base);
                let mut mask = vec![0u8; size as usize / 8];
                for bit in members.iter().map(|member| member - base).filter(|&bit| bit < size) {
                    mask[bit as usize / 8] |= 0x80 >> (bit % 8);
                }
                information.extend(mask);
            }
        }
        Some(Self { kind: self.kind, information })
    }

    fn width(&self, v4: bool) -> usize {
        if v4 || self.is_of_labels() { 4 } else { 16 }
    }

    pub(super) fn parts(&self) -> (u8, &[u8]) {
        (self.kind, &self.information)
    }

    pub(super) fn parse(kind: u8, information: Reader) -> Result<Self, Fault> {
        Fault::unless(information.0.len().is_multiple_of(4))?;
        match kind {
            NO_MULTIPATH => Ok(Self::NONE),
            ADDRESSES | ADDRESS_RANGES | ADDRESS_MASK | LABEL_MASK => {
                Ok(Self { kind, information: information.0.to_vec() })
            }
            _ => Err(Fault::NotUnderstood),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_masks_of_the_rfc() {
        let base = 0x7f02_0100;
        let members: Vec<u128> = [0..=0, 5..=15, 20..=29].into_iter().flatten().map(|low| base + low).collect();
        let mask = Multipath::of_addresses(&members, true).unwrap();
        assert_eq!(mask.parts(), (8, &[127, 2, 1, 0, 0x87, 0xff, 0x0f, 0xfc][..]));
        assert_eq!(mask.members(true), members);

        let odd = Multipath { kind: LABEL_MASK, information: [&[0, 0, 0x04, 0x80][..], &[0x55; 16]].concat() };
        let labels: Vec<u128> = (1153..=1279).step_by(2).collect();
        assert_eq!(odd.members(false), labels);
        assert_eq!(odd.subset(&labels, false), Some(odd));
    }

    #[test]
    fn any_subset_reads_back_in_every_encoding() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let (v4, kind) = (random.bool(), random.choice([ADDRESSES, ADDRESS_RANGES, ADDRESS_MASK]).unwrap());
            let first = 0x7f00_0000 + random.u128(..224);
            let members: Vec<u128> = (first..first + 32).filter(|_| random.bool()).collect();
            let subset = Multipath { kind, information: Vec::new() }.subset(&members, v4);
            assert_eq!(subset.map(|subset| subset.members(v4)).unwrap_or_default(), members);
        }
    }
}
