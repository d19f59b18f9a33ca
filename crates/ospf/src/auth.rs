//! Checksums and cryptographic authentication of packets (appendix D, RFC 5709).

use std::ops::Range;

use hmac::{
    Mac, SimpleHmac,
    digest::{Digest, core_api::BlockSizeUser},
};
use lsr_model::ospf::{OspfAlgorithm, OspfKey};
use lsr_packet::checksum::Sum;
use subtle::ConstantTimeEq;

use crate::{
    packet::{Envelope, HEADER_SIZE},
    problem::Problem,
};

const CHECKSUM: Range<usize> = 12..14;
const TYPE: Range<usize> = 14..16;
const KEY_ID: usize = 18;
const DIGEST_LENGTH: usize = 19;
const SEQUENCE: Range<usize> = 20..24;

const NULL: [u8; 2] = [0, 0];
const PASSWORD: [u8; 2] = [0, 1];
const CRYPTOGRAPHIC: [u8; 2] = [0, 2];

/// The longest digest that follows a packet.
pub(crate) const MAX_DIGEST: usize = 64;

/// Completes a written packet with its checksum or its digest.
pub(crate) fn seal(packet: &mut Vec<u8>, key: Option<&OspfKey>, sequence: u32) {
    let Some(key) = key else {
        let checksum = checksum(packet);
        packet[CHECKSUM].copy_from_slice(&checksum.to_be_bytes());
        return;
    };
    packet[TYPE].copy_from_slice(&CRYPTOGRAPHIC);
    packet[KEY_ID] = key.id;
    packet[DIGEST_LENGTH] = match key.algorithm {
        OspfAlgorithm::Md5 => 16,
        OspfAlgorithm::HmacSha1 => 20,
        OspfAlgorithm::HmacSha256 => 32,
        OspfAlgorithm::HmacSha384 => 48,
        OspfAlgorithm::HmacSha512 => 64,
    };
    packet[SEQUENCE].copy_from_slice(&sequence.to_be_bytes());
    packet.extend(digest(packet, key));
}

/// Returns the packet's cryptographic sequence number, or 0 if there are no keys.
pub(crate) fn verify(envelope: &Envelope, keys: &[OspfKey]) -> Result<u32, Problem> {
    let packet = envelope.bytes;
    let expected = if keys.is_empty() { NULL } else { CRYPTOGRAPHIC };
    if packet[TYPE] != expected {
        return Err(Problem::AuthenticationType { theirs: type_name(&packet[TYPE]), ours: type_name(&expected) });
    }
    if keys.is_empty() {
        return if checksum(packet) == 0 { Ok(0) } else { Err(Problem::Checksum) };
    }
    let id = packet[KEY_ID];
    let key = keys.iter().find(|key| key.id == id).ok_or(Problem::UnknownKey(id))?;
    let sent = envelope.trailer.get(..packet[DIGEST_LENGTH].into()).ok_or(Problem::Malformed)?;
    if !bool::from(sent.ct_eq(&digest(packet, key))) {
        return Err(Problem::Digest(id));
    }
    Ok(packet[SEQUENCE].iter().fold(0, |sequence, &byte| sequence << 8 | u32::from(byte)))
}

fn type_name(field: &[u8]) -> &'static str {
    match field.try_into() {
        Ok(NULL) => "no key",
        Ok(PASSWORD) => "a plain password",
        Ok(CRYPTOGRAPHIC) => "a key",
        _ => "an unknown type",
    }
}

/// The authentication field is left out.
fn checksum(packet: &[u8]) -> u16 {
    Sum::default().with(&packet[..TYPE.end]).with(&packet[HEADER_SIZE..]).finish()
}

fn digest(packet: &[u8], key: &OspfKey) -> Vec<u8> {
    let secret = key.secret.as_bytes();
    match key.algorithm {
        OspfAlgorithm::Md5 => {
            let mut padded = secret.to_vec();
            padded.resize(16, 0);
            md5::Md5::new().chain_update(packet).chain_update(padded).finalize().to_vec()
        }
        OspfAlgorithm::HmacSha1 => hmac::<sha1::Sha1>(packet, secret),
        OspfAlgorithm::HmacSha256 => hmac::<sha2::Sha256>(packet, secret),
        OspfAlgorithm::HmacSha384 => hmac::<sha2::Sha384>(packet, secret),
        OspfAlgorithm::HmacSha512 => hmac::<sha2::Sha512>(packet, secret),
    }
}

/// RFC 5709 section 3.3. Unlike plain HMAC, it hashes a secret that is longer than the digest.
fn hmac<H: Digest + BlockSizeUser>(packet: &[u8], secret: &[u8]) -> Vec<u8> {
    const APAD: [u8; 4] = [0x87, 0x8f, 0xe1, 0xf3];
    let length = <H as Digest>::output_size();
    let hashed = H::digest(secret);
    let prepared = if secret.len() > length { &hashed[..] } else { secret };
    let mut block = hmac::digest::Key::<SimpleHmac<H>>::default();
    block[..prepared.len()].copy_from_slice(prepared);
    let mac = <SimpleHmac<H> as Mac>::new(&block).chain_update(packet).chain_update(APAD.repeat(length / 4));
    mac.finalize().into_bytes().to_vec()
}
