//! SENDER_TSPEC, FLOWSPEC and ADSPEC (RFC 2210). Their bytes are kept, so that what is not understood travels on.

use bytes::BufMut;

const GENERAL: u8 = 1;
const GUARANTEED: u8 = 2;
const CONTROLLED_LOAD: u8 = 5;
const NULL_SERVICE: u8 = 6;
const TOKEN_BUCKET: u8 = 127;
const HOP_COUNT: u8 = 4;
const BANDWIDTH_ESTIMATE: u8 = 6;
const LATENCY: u8 = 8;
const COMPOSED_MTU: u8 = 10;
const BREAK_BIT: u8 = 0x80;
const SMALLEST_PACKET: u32 = 20;

/// The body of a SENDER_TSPEC or a FLOWSPEC.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct TrafficSpec(pub Box<[u8]>);

/// The body of an ADSPEC.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Adspec(pub Box<[u8]>);

/// Bytes a second, rounded down, so that an LSP as large as a link fits it.
fn to_rate(bandwidth: u64) -> f32 {
    let rate = (bandwidth as f64 / 8.0) as f32;
    if f64::from(rate) * 8.0 > bandwidth as f64 { rate.next_down() } else { rate }
}

fn word(bytes: &[u8], index: usize) -> Option<u32> {
    bytes.get(index * 4..)?.first_chunk().copied().map(u32::from_be_bytes)
}

fn put_header(out: &mut Vec<u8>, number: u8, words: u16) {
    out.put_slice(&[number, 0]);
    out.put_u16(words);
}

/// The number, offset and length of each service fragment or parameter in `bytes[start..end]`.
fn parts(bytes: &[u8], mut start: usize, end: usize) -> Vec<(u8, usize, usize)> {
    let mut parts = Vec::new();
    while let Some(&[number, _, high, low]) = bytes.get(start..end).and_then(<[u8]>::first_chunk) {
        let len = 4 + 4 * usize::from(u16::from_be_bytes([high, low]));
        parts.push((number, start, len));
        start += len;
    }
    parts
}

impl TrafficSpec {
    pub(crate) fn sender(bandwidth: u64, mtu: u16) -> Self {
        let rate = to_rate(bandwidth).to_bits();
        Self::token_bucket(GENERAL, [rate, f32::from(mtu).to_bits(), rate, SMALLEST_PACKET, mtu.into()])
    }

    fn token_bucket(service: u8, parameters: [u32; 5]) -> Self {
        let mut out = Vec::with_capacity(32);
        for (number, words) in [(0, 7), (service, 6), (TOKEN_BUCKET, 5)] {
            put_header(&mut out, number, words);
        }
        out.extend(parameters.into_iter().flat_map(u32::to_be_bytes));
        Self(out.into())
    }

    /// The FLOWSPEC that answers this SENDER_TSPEC on a path of the given MTU.
    pub(crate) fn flowspec(&self, path_mtu: Option<u32>) -> Self {
        let Some(mut parameters) = self.parameters() else { return self.clone() };
        parameters[4] = path_mtu.map_or(parameters[4], |mtu| mtu.min(parameters[4]));
        Self::token_bucket(CONTROLLED_LOAD, parameters)
    }

    /// Rate, bucket size, peak rate, minimum policed unit and maximum packet size.
    fn parameters(&self) -> Option<[u32; 5]> {
        let field = |index: usize| word(&self.0, 3 + index);
        (self.0.get(8) == Some(&TOKEN_BUCKET)).then_some([field(0)?, field(1)?, field(2)?, field(3)?, field(4)?])
    }

    fn bandwidth(&self, index: usize) -> Option<u64> {
        let rate = f32::from_bits(self.parameters()?[index]);
        (rate.is_finite() && rate >= 0.0).then_some((f64::from(rate) * 8.0) as u64)
    }

    /// Bits a second; `None` if the value is no rate.
    pub(crate) fn rate(&self) -> Option<u64> {
        if self.0.get(4) == Some(&NULL_SERVICE) { Some(0) } else { self.bandwidth(0) }
    }

    pub(crate) fn peak(&self) -> Option<u64> {
        self.bandwidth(2)
    }

    pub(crate) fn max_packet_size(&self) -> Option<u16> {
        self.parameters().and_then(|parameters| parameters[4].try_into().ok()).filter(|&size| size > 0)
    }
}

impl Adspec {
    /// The values that change nothing when a first link is composed with them.
    pub(crate) fn new() -> Self {
        let mut out = Vec::with_capacity(44);
        put_header(&mut out, 0, 10);
        put_header(&mut out, GENERAL, 8);
        let unlimited = f32::INFINITY.to_bits();
        for (number, value) in [(HOP_COUNT, 0), (BANDWIDTH_ESTIMATE, unlimited), (LATENCY, 0), (COMPOSED_MTU, 65_535)] {
            put_header(&mut out, number, 1);
            out.put_u32(value);
        }
        put_header(&mut out, CONTROLLED_LOAD, 0);
        Self(out.into())
    }

    /// Where the value of a default general parameter is.
    fn position(&self, parameter: u8) -> Option<usize> {
        let (_, start, len) = parts(&self.0, 4, self.0.len()).into_iter().find(|part| part.0 == GENERAL)?;
        let (_, at, _) =
            parts(&self.0, start + 4, start + len).into_iter().find(|part| part.0 == parameter && part.2 == 8)?;
        (at + 8 <= self.0.len()).then_some(at + 4)
    }

    fn get(&self, parameter: u8) -> Option<u32> {
        word(&self.0, self.position(parameter)? / 4)
    }

    fn update(&mut self, parameter: u8, compose: impl FnOnce(u32) -> u32) {
        if let Some((at, value)) = self.position(parameter).zip(self.get(parameter)) {
            self.0[at..at + 4].copy_from_slice(&compose(value).to_be_bytes());
        }
    }

    pub(crate) fn mtu(&self) -> Option<u32> {
        self.get(COMPOSED_MTU)
    }

    pub(crate) fn hop_count(&self) -> Option<u32> {
        self.get(HOP_COUNT)
    }

    /// The advertisement after one more link.
    pub(crate) fn composed(&self, mtu: u16, bandwidth: u64) -> Self {
        let mut next = self.clone();
        next.update(HOP_COUNT, |hops| hops.saturating_add(1));
        next.update(COMPOSED_MTU, |known| known.min(mtu.into()));
        next.update(BANDWIDTH_ESTIMATE, |known| f32::from_bits(known).min(to_rate(bandwidth)).to_bits());
        // This router gives no delay bound.
        for (_, start, _) in parts(&self.0, 4, self.0.len()).into_iter().filter(|part| part.0 == GUARANTEED) {
            next.0[start + 1] |= BREAK_BIT;
        }
        next
    }
}
