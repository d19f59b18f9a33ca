//! Seeing packets: trace, capture and the busiest labels.

use std::{fmt, net::IpAddr, str::FromStr};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::api::{Done, Entries, RouteStatus};
use crate::{DropReason, IlmEntry, Invalid, Label, Name, text::json_as_text};

crate::methods! {
    /// Explains what the router would do with a frame. Nothing is sent or counted.
    Trace = "trace": TraceParams => Explanation;
    /// Sends the frames that match as `captured` notifications, until `count` is reached or the client hangs up.
    Capture = "capture": CaptureParams => Done;
    /// Watches the ILM for a while, and gives the entries that carried the most packets.
    IlmBusiest = "ilm.busiest": BusiestParams => Entries<IlmRate>;
    /// Gives the route that a packet for this address takes, if there is one.
    RouteMatch = "route.match": Destination => Entries<RouteStatus>;
}

/// The longest frame that can be traced, in bytes.
pub const LONGEST_FRAME: usize = 9728;
/// The most labels that a traced frame is built with.
pub const DEEPEST_STACK: usize = 64;
/// The most entries that `ilm.busiest` gives.
pub const MOST_BUSIEST: usize = 1000;
/// The most seconds that `ilm.busiest` watches for.
pub const LONGEST_WATCH: f64 = 3600.0;

/// Bytes in hexadecimal. Blanks, colons and dashes between them are read past.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Hex(pub Vec<u8>);

json_as_text!(Hex, "bytes in hexadecimal");

impl FromStr for Hex {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let digits =
            text.strip_prefix("0x").unwrap_or(text).chars().filter(|c| !c.is_whitespace() && !":-".contains(*c));
        let digits = digits.map(|c| c.to_digit(16).ok_or_else(|| Invalid(format!("{c:?} is not a hexadecimal digit"))));
        let digits = digits.collect::<Result<Vec<u32>, _>>()?;
        let (pairs, odd) = digits.as_chunks();
        Invalid::unless(odd.is_empty(), || format!("{} digits are not a whole number of bytes", digits.len()))?;
        Ok(Self(pairs.iter().map(|[high, low]| (high << 4 | low) as u8).collect()))
    }
}

impl fmt::Display for Hex {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let digits = self.0.iter().flat_map(|byte| [byte >> 4, byte & 15]);
        f.write_str(&digits.map(|digit| char::from(b"0123456789abcdef"[usize::from(digit)])).collect::<String>())
    }
}

/// Either a whole `frame`, or what to build one from: a UDP packet under `labels`.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "an object with `interface`")]
pub struct TraceParams {
    /// Where the frame arrives.
    pub interface: Name,
    /// From the destination MAC address on, without the frame check sequence.
    pub frame: Option<Hex>,
    /// 34887 (0x8847) if there are labels, else that of the packet. Upstream-assigned labels come under 34888 (0x8848).
    pub ethertype: Option<u16>,
    /// Top first.
    #[serde(default)]
    pub labels: Vec<Label>,
    /// Of each label and of the packet; 64 if left out.
    pub ttl: Option<u8>,
    pub source: Option<IpAddr>,
    pub destination: Option<IpAddr>,
    /// Another port is another flow.
    pub source_port: Option<u16>,
    /// Of the IP packet, which must not be fragmented; 64 if left out.
    pub size: Option<u16>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Explanation {
    /// The frame that was traced.
    pub frame: Hex,
    /// Each decision in order, for people.
    pub steps: Vec<String>,
    /// What becomes of the frame, or of each copy.
    pub fates: Vec<Fate>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "fate", rename_all = "lowercase")]
pub enum Fate {
    /// This frame leaves on the interface. A multicast frame has no `neighbor`.
    Sent {
        interface: Name,
        neighbor: Option<IpAddr>,
        frame: Hex,
    },
    Dropped {
        reason: DropReason,
    },
    /// The workers leave it to the slow path, which would do `what`.
    Punted {
        what: String,
    },
}

/// A frame is captured if it meets all that is given.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct CaptureParams {
    pub interface: Option<Name>,
    pub direction: Option<Direction>,
    /// Anywhere in the stack.
    pub label: Option<Label>,
    /// Only frames that are dropped for this.
    pub reason: Option<DropReason>,
    /// Stop after this many frames.
    pub count: Option<u64>,
    /// Keep only this many bytes of each.
    pub snaplen: Option<u16>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    In,
    Out,
    Drop,
}

/// The parameters of a `captured` notification. The first has no frames, and says that the capture has begun.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Captured {
    pub frames: Vec<CapturedFrame>,
    /// Frames that matched so far, but came faster than they were taken.
    pub lost: u64,
}

impl Captured {
    /// The method of the notification.
    pub const NOTIFICATION: &str = "captured";
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct CapturedFrame {
    /// Microseconds since 1970.
    pub time_us: u64,
    /// Null if the frame belongs to none.
    pub interface: Option<Name>,
    pub direction: Direction,
    pub reason: Option<DropReason>,
    /// Before `snaplen` cut it.
    pub length: usize,
    pub frame: Hex,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct BusiestParams {
    /// How long to watch.
    pub seconds: f64,
    pub limit: usize,
}

impl Default for BusiestParams {
    fn default() -> Self {
        Self { seconds: 1.0, limit: 10 }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct IlmRate {
    #[serde(flatten)]
    pub entry: IlmEntry,
    pub packets_per_second: f64,
    pub bits_per_second: f64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "an object with `address`")]
pub struct Destination {
    pub address: IpAddr,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hex_is_read_as_tools_print_it() {
        for text in ["02ab10", "0x02AB10", "02:ab:10", "02ab 10\n"] {
            assert_eq!(text.parse::<Hex>().unwrap().to_string(), "02ab10");
        }
        assert!("02a".parse::<Hex>().is_err() && "0g".parse::<Hex>().is_err());
    }
}
