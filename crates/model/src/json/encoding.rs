//! Tells a file's encoding from its first bytes, which in JSON are ASCII (RFC 4627 section 3).

use super::syntax_error;
use crate::error::Result;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// Bytes that are not UTF-16 or UTF-32 pass unchecked. A byte-order mark becomes spaces.
pub fn to_utf8(bytes: Vec<u8>) -> Result<Vec<u8>> {
    let mut text = match bytes[..] {
        [0xff, 0xfe, 0, 0, ..] | [_, 0, 0, 0, ..] => collect(units(&bytes, u32::from_le_bytes).map(char::from_u32))?,
        [0, 0, _, _, ..] => collect(units(&bytes, u32::from_be_bytes).map(char::from_u32))?,
        [0xff, 0xfe, ..] | [_, 0, ..] => from_utf16(units(&bytes, u16::from_le_bytes))?,
        [0xfe, 0xff, ..] | [0, _, ..] => from_utf16(units(&bytes, u16::from_be_bytes))?,
        _ => bytes,
    };
    let marks = text.chunks(BYTE_ORDER_MARK.len()).take_while(|&chunk| chunk == BYTE_ORDER_MARK).count();
    text[..marks * BYTE_ORDER_MARK.len()].fill(b' ');
    Ok(text)
}

/// Part of a unit at the end is left out: the document is then whole without it, or cut short.
fn units<const N: usize, U>(bytes: &[u8], read: fn([u8; N]) -> U) -> impl Iterator<Item = U> {
    bytes.as_chunks().0.iter().copied().map(read)
}

fn from_utf16(units: impl Iterator<Item = u16>) -> Result<Vec<u8>> {
    collect(char::decode_utf16(units).map(|decoded| decoded.ok()))
}

fn collect(characters: impl Iterator<Item = Option<char>>) -> Result<Vec<u8>> {
    let mut text = String::new();
    for character in characters {
        let cause = "this is no character in the encoding that the file begins in: save it as UTF-8";
        text.push(character.ok_or_else(|| syntax_error(text.as_bytes(), text.len(), cause))?);
    }
    Ok(text.into_bytes())
}
