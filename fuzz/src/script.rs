//! An input as a list of steps.
//!
//! A mark parts the steps, and no length does, so a mutation that makes one longer leaves the others whole.

use fastrand::Rng;
use memchr::memmem;

use crate::splice;

const MARK: &[u8] = b"\n@@\n";
/// Between the objects or TLVs of one step, where the target adds their lengths.
pub(crate) const COMMA: &[u8] = b"\n,,\n";
const MAX_STEPS: usize = 64;

pub(crate) struct Step<'a, V> {
    pub(crate) verb: V,
    /// Whom the step is about, or how much of it there is.
    pub(crate) operand: u8,
    pub(crate) bytes: &'a [u8],
}

/// Declares what the steps of a target can do.
macro_rules! verbs {
    ($($(#[$doc:meta])* $verb:ident,)*) => {
        #[derive(Clone, Copy, PartialEq)]
        enum Verb {
            $($(#[$doc])* $verb,)*
        }

        impl From<u8> for Verb {
            fn from(byte: u8) -> Self {
                let all = [$(Self::$verb),*];
                all[usize::from(byte) % all.len()]
            }
        }

        impl Verb {
            /// The step, as a part of a seed.
            fn step(self, operand: u8, bytes: &[u8]) -> Vec<u8> {
                crate::script::write(self as u8, operand, bytes)
            }
        }
    };
}
pub(crate) use verbs;

pub(crate) fn write(verb: u8, operand: u8, bytes: &[u8]) -> Vec<u8> {
    [&[verb, operand], bytes, MARK].concat()
}

pub(crate) fn split<'a>(bytes: &'a [u8], mark: &'static [u8]) -> impl Iterator<Item = &'a [u8]> {
    let mut start = 0;
    memmem::find_iter(bytes, mark).chain([bytes.len()]).map(move |end| {
        let part = &bytes[start..end];
        start = end + mark.len();
        part
    })
}

/// Adds, replaces or removes a step, or a part of one.
pub(crate) fn mutate(input: &[u8], other: &[u8], random: &mut Rng) -> Vec<u8> {
    let (mut steps, spare) = (Vec::from_iter(split(input, MARK)), Vec::from_iter(split(other, MARK)));
    let chosen = random.usize(..steps.len());
    let mut parts = Vec::from_iter(split(steps[chosen], COMMA));
    if parts.len() == 1 || random.bool() {
        splice(&mut steps, &spare, random);
        return steps.join(MARK);
    }
    splice(&mut parts, &Vec::from_iter(spare.iter().flat_map(|step| split(step, COMMA).skip(1))), random);
    let step = parts.join(COMMA);
    steps[chosen] = &step;
    steps.join(MARK)
}

pub(crate) fn steps<V: From<u8>>(input: &[u8]) -> impl Iterator<Item = Step<'_, V>> {
    split(input, MARK).take(MAX_STEPS).filter_map(|part| {
        let (&[verb, operand], bytes) = part.split_first_chunk()?;
        Some(Step { verb: verb.into(), operand, bytes })
    })
}

/// The bits of a byte, the lowest first.
pub(crate) fn flags(byte: u8) -> [bool; 8] {
    std::array::from_fn(|bit| byte >> bit & 1 != 0)
}

/// Writes a length or a checksum, if the bytes reach that far.
pub(crate) fn set_u16(bytes: &mut [u8], at: usize, value: u16) {
    if let Some(field) = bytes.get_mut(at..at + 2) {
        field.copy_from_slice(&value.to_be_bytes());
    }
}

pub(crate) fn get_u16(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([bytes[at], bytes[at + 1]])
}

pub(crate) fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

/// A type, a length and a value, with no padding.
pub(crate) fn tlv(kind: u16, value: &[u8]) -> Vec<u8> {
    [&kind.to_be_bytes(), &(value.len() as u16).to_be_bytes(), value].concat()
}

pub(crate) fn name(text: &str) -> lsr_model::Name {
    text.parse().unwrap()
}
