use std::{fmt, str::FromStr};

use crate::{Invalid, text::json_as_text};

/// An Ethernet address. It is read in any case, with colons, dashes, dots or no separator.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Mac(pub [u8; 6]);

json_as_text!(Mac, "a MAC address such as 02:00:00:00:00:01");

impl Mac {
    /// Whether one station can have this address.
    pub(crate) fn is_unicast(self) -> bool {
        self.0[0] & 1 == 0 && self != Self::default()
    }
}

impl FromStr for Mac {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let invalid = || Invalid(format!("{text:?} is not a MAC address such as 02:00:00:00:00:01"));
        let groups: Vec<&str> = text.trim().split([':', '-', '.']).collect();
        let digits = match groups.len() {
            6 => 1..=2,
            3 => 4..=4,
            1 => 12..=12,
            _ => return Err(invalid()),
        };
        let mut value = 0_u64;
        for group in groups {
            if !digits.contains(&group.len()) || !group.bytes().all(|b| b.is_ascii_hexdigit()) {
                return Err(invalid());
            }
            value = value << (4 * digits.end()) | u64::from_str_radix(group, 16).map_err(|_| invalid())?;
        }
        let [_, _, octets @ ..] = value.to_be_bytes();
        Ok(Self(octets))
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let [a, b, c, d, e, f] = self.0;
        write!(out, "{a:02x}:{b:02x}:{c:02x}:{d:02x}:{e:02x}:{f:02x}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_vendor_spelling_is_one_address() {
        for text in ["02:0a:00:00:BC:01", "02-0A-00-00-bc-01", "020a.0000.bc01", "020A0000BC01", "2:a:0:0:bc:1"] {
            assert_eq!(text.parse::<Mac>().unwrap().to_string(), "02:0a:00:00:bc:01", "{text}");
        }
    }

    #[test]
    fn near_misses_are_refused() {
        for text in ["", "02:00:00:00:00", "02:00:00:00:00:100", "+2:00:00:00:00:01", "020a.0000.bc0g"] {
            assert!(text.parse::<Mac>().is_err(), "{text}");
        }
    }
}
