//! How bandwidths, colors and hops are typed.

use std::{net::Ipv4Addr, str::FromStr};

use lsr_model::te::ExplicitHop;

/// Bits a second.
#[derive(Default)]
pub(super) struct Rate(pub u64);

impl FromStr for Rate {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let scaled = |(suffix, factor): (char, f64)| {
            let number: f64 = text.to_ascii_uppercase().strip_suffix(suffix)?.parse().ok()?;
            Some(number * factor).filter(|bits| (0.0..1e19).contains(bits)).map(|bits| bits.round() as u64)
        };
        let bits = text
            .parse()
            .ok()
            .or_else(|| [('K', 1e3), ('M', 1e6), ('G', 1e9), ('T', 1e12)].into_iter().find_map(scaled));
        bits.map(Self).ok_or_else(|| format!("{text:?} is not a bandwidth such as 64000, 100M or 2.5G"))
    }
}

pub(super) struct Colors(pub u32);

impl FromStr for Colors {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mask = text.strip_prefix("0x").map_or_else(|| text.parse(), |hex| u32::from_str_radix(hex, 16));
        mask.map(Self).map_err(|_| format!("{text:?} is not a mask of 32 colors, such as 5 or 0x10"))
    }
}

/// One end of a link.
#[derive(Default)]
pub(super) struct End {
    pub address: Option<Ipv4Addr>,
    pub id: Option<u32>,
}

impl FromStr for End {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match (text.parse().ok(), text.parse().ok()) {
            (None, None | Some(0)) => Err(format!("{text:?} is neither an IPv4 address nor a link identifier")),
            (address, id) => Ok(Self { address, id }),
        }
    }
}

pub(super) struct Hop(pub ExplicitHop);

impl FromStr for Hop {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (address, id) = text.split_once('%').map_or((text, None), |(address, id)| (address, Some(id)));
        match (address.parse(), id.map(str::parse).transpose()) {
            (Ok(address), Ok(interface_id)) => Ok(Self(ExplicitHop { address, interface_id, loose: false })),
            _ => Err(format!("{text:?} is not a hop such as 10.0.1.2 or 10.255.0.2%7")),
        }
    }
}
