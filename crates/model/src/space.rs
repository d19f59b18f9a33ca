use std::{fmt, net::IpAddr, str::FromStr};

use crate::{Invalid, Name, text::json_as_text};

/// A label space (RFC 3031 section 3.14, RFC 5331 section 3).
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Space {
    #[default]
    Platform,
    /// Our own labels for one interface.
    Interface(Name),
    /// The context labels of the routers on the LAN of one interface.
    Lan(Name),
    /// The labels that one upstream neighbor or tunnel root assigns.
    Upstream(IpAddr),
    Context(Name),
}

json_as_text!(Space, "platform, interface:NAME, lan:NAME, upstream:ADDRESS or context:NAME");

impl Space {
    /// The interface that this space belongs to.
    pub fn interface(&self) -> Option<&Name> {
        match self {
            Self::Interface(name) | Self::Lan(name) => Some(name),
            _ => None,
        }
    }
}

impl FromStr for Space {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.split_once(':') {
            None if text == "platform" => Ok(Self::Platform),
            Some(("interface", name)) => name.parse().map(Self::Interface),
            Some(("lan", name)) => name.parse().map(Self::Lan),
            Some(("context", name)) => name.parse().map(Self::Context),
            Some(("upstream", root)) => {
                root.parse().map(Self::Upstream).map_err(|_| Invalid(format!("{root:?} is not an IP address")))
            }
            _ => Err(Invalid(format!(
                "{text:?} is not a label space: use platform, interface:NAME, lan:NAME, upstream:ADDRESS or context:NAME"
            ))),
        }
    }
}

impl fmt::Display for Space {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Platform => f.write_str("platform"),
            Self::Interface(name) => write!(f, "interface:{name}"),
            Self::Lan(name) => write!(f, "lan:{name}"),
            Self::Upstream(root) => write!(f, "upstream:{root}"),
            Self::Context(name) => write!(f, "context:{name}"),
        }
    }
}
