//! The journal's bytes: a header line, then a line for each change, with its CRC-32 in front.
//!
//! Lines make damage local: whatever follows the next newline is read again.

use std::io::{self, BufRead, Write};

use lsr_model::Change;
use lsr_model::json::Bulk;
use serde::Serialize;

use super::Overlay;
use crate::delta::Delta;
use crate::work::encode;

const MAGIC: &str = "lsr journal ";
const VERSION: u32 = 1;
/// A checksum in hexadecimal, and a space.
const CHECKSUM_BYTES: usize = 9;
/// Changes on one line of a compacted journal.
const COMPACTED_LINE: usize = 100;

pub(super) fn header() -> String {
    format!("{MAGIC}{VERSION}\n")
}

/// The line for a `Delta`, or for anything of its form.
pub(crate) fn record(delta: &impl Serialize) -> Vec<u8> {
    let mut line = encode(vec![b' '; CHECKSUM_BYTES], delta);
    let checksum = checksum(&line[CHECKSUM_BYTES..]);
    line[..CHECKSUM_BYTES].copy_from_slice(checksum.as_bytes());
    line.push(b'\n');
    line
}

fn checksum(json: &[u8]) -> String {
    format!("{:08x} ", crc32fast::hash(json))
}

fn checked(line: &[u8]) -> Option<&[u8]> {
    line.split_at_checked(CHECKSUM_BYTES).filter(|(sum, json)| *sum == checksum(json).as_bytes()).map(|(_, json)| json)
}

pub(super) fn write(overlay: &Overlay, to: &mut impl Write) -> io::Result<()> {
    #[derive(Serialize)]
    struct Borrowed<'a> {
        changes: &'a [&'a Change],
    }
    to.write_all(header().as_bytes())?;
    if !overlay.settings.is_empty() {
        to.write_all(&record(&Delta { settings: overlay.settings.clone(), changes: Vec::new() }))?;
    }
    let changes: Vec<&Change> = overlay.changes.values().collect();
    changes.chunks(COMPACTED_LINE).try_for_each(|changes| to.write_all(&record(&Borrowed { changes })))
}

#[derive(Debug, Default)]
pub(super) struct Contents {
    pub(super) overlay: Overlay,
    /// How many were read, superseded or not.
    pub(super) changes: usize,
    /// The numbers of the lines that cannot be read.
    pub(super) damaged: Vec<usize>,
    /// Where the last line that is not torn ends, or would end if it had its newline.
    pub(super) end: u64,
    /// The part of a line that a crash cut off before its call was answered.
    pub(super) torn: Vec<u8>,
}

pub(super) fn read(mut from: impl BufRead) -> io::Result<Contents> {
    let (mut contents, mut line) = (Contents::default(), Vec::new());
    for number in 1.. {
        line.clear();
        from.read_until(b'\n', &mut line)?;
        let Some((&last, mut body)) = line.split_last() else { break };
        if last != b'\n' && checked(body).is_none() {
            if checked(&line).is_none() && (number > 1 || header().as_bytes().starts_with(&line)) {
                contents.torn = line;
                break;
            }
            body = &line;
        }
        contents.end += body.len() as u64 + 1;
        if number == 1 && is_header(body)? {
            continue;
        }
        match checked(body).and_then(parse) {
            Some(delta) => {
                contents.changes += delta.settings.len() + delta.changes.len();
                contents.overlay.add(delta);
            }
            None => contents.damaged.push(number),
        }
    }
    Ok(contents)
}

fn parse(json: &[u8]) -> Option<Delta> {
    let json = str::from_utf8(json).ok()?;
    let changes = json.strip_prefix(r#"{"changes":"#).and_then(|rest| Vec::read_quickly(rest.strip_suffix('}')?));
    changes.map(|changes| Delta { changes, ..Delta::default() }).or_else(|| serde_json::from_str(json).ok())
}

fn is_header(line: &[u8]) -> io::Result<bool> {
    match str::from_utf8(line).ok().and_then(|line| line.strip_prefix(MAGIC)?.parse::<u32>().ok()) {
        Some(version) if version != VERSION => Err(io::Error::other(format!(
            "it is of format {version} and this release reads format {VERSION}: \
             run the release that wrote it, or move it away"
        ))),
        version => Ok(version.is_some()),
    }
}

#[cfg(test)]
mod tests {
    use lsr_model::{Action, IlmEntry, Label, Space};

    use super::*;

    /// A journal that sets labels 16 to 18, one on each line.
    fn sample() -> Vec<u8> {
        let set = |label| Change::SetIlm(IlmEntry::new(Space::Platform, Label::from_bits(label), Action::Drop));
        let records = (16..19).flat_map(|label| record(&Delta { changes: vec![set(label)], ..Delta::default() }));
        header().bytes().chain(records).collect()
    }

    #[test]
    fn a_cut_anywhere_keeps_every_whole_record_and_is_no_damage() {
        let sample = sample();
        for length in 0..sample.len() {
            let contents = read(&sample[..length]).unwrap();
            let whole = sample[..=length].iter().filter(|&&byte| byte == b'\n').count().saturating_sub(1);
            assert_eq!((contents.overlay.len(), &contents.damaged[..]), (whole, &[][..]), "{length}");
        }
    }

    #[test]
    fn no_flipped_bit_loses_or_alters_a_record_unnoticed() {
        let sample = sample();
        let sound = read(&sample[..]).unwrap().overlay;
        for (at, bit) in (0..sample.len()).flat_map(|at| (0..8).map(move |bit| (at, bit))) {
            let mut flipped = sample.clone();
            flipped[at] ^= 1 << bit;
            let Ok(Contents { overlay, damaged, .. }) = read(&flipped[..]) else {
                assert_eq!(at, MAGIC.len(), "only another version is refused");
                continue;
            };
            assert!(overlay == sound || !damaged.is_empty(), "byte {at}");
            assert!(overlay.len() > 0 && overlay.changes.iter().all(|(key, change)| sound.changes[key] == *change));
        }
    }

    #[test]
    fn a_compacted_journal_comes_to_the_same() {
        let mut overlay = read(&sample()[..]).unwrap().overlay;
        overlay.settings.insert("router_id".into(), serde_json::Value::Null);
        let mut compacted = Vec::new();
        write(&overlay, &mut compacted).unwrap();
        assert_eq!(read(&compacted[..]).unwrap().overlay, overlay);
    }

    #[test]
    fn a_number_too_large_for_an_integer_reads_back_to_the_last_digit() {
        let settings = serde_json::Map::from_iter([("te".into(), 5.444_444_444_444_445e59.into())]);
        let line = record(&Delta { settings: settings.clone(), ..Delta::default() });
        assert_eq!(read(&[header().into_bytes(), line].concat()[..]).unwrap().overlay.settings, settings);
    }
}
