//! The terms that any command may use.

use std::{fmt, net::IpAddr, str::FromStr, time::Duration};

use ipnet::IpNet;
use lsr_model::{Label, Labels, Mac, Name, Owner, Space, State, TtlModel};
use serde::{Serialize, de::DeserializeOwned, de::IntoDeserializer};

use crate::grammar::{Args, Suggest, Term};

pub(crate) const TERMS: &[Term] = &[
    Term::value::<IpAddr>("ADDRESS", "an IPv4 or IPv6 address"),
    Term::value::<String>("FILE", "a file, or - for standard input or output").suggesting(Suggest::Files),
    Term::value::<Name>("INTERFACE", "the name of an interface").suggesting(Suggest::Listed("interface.list")),
    Term::value::<Label>("LABEL", "a label, 0 to 1048575"),
    Term::value::<Stack>("LABELS", "a label stack, top first, such as 200 or 200/300"),
    Term::value::<Mac>("MAC", "a MAC address, with colons, dashes or dots"),
    Term::value::<Word<TtlModel>>("MODEL", "uniform, pipe or short-pipe")
        .suggesting(Suggest::Words(|| words("uniform pipe short-pipe"))),
    Term::value::<u64>("NUMBER", "a whole number"),
    Term::value::<Word<Owner>>("OWNER", "static, connected, kernel, ldp, ospf or rsvp")
        .suggesting(Suggest::Words(|| words("static connected kernel ldp ospf rsvp"))),
    Term::value::<Prefix>("PREFIX", "an IP prefix such as 192.0.2.0/24; an address alone is a host route"),
    Term::value::<Seconds>("SECONDS", "a time in seconds, such as 5 or 0.2"),
    Term::value::<Space>("SPACE", "platform, interface:NAME, lan:NAME, upstream:ADDRESS or context:NAME")
        .suggesting(Suggest::Words(|| words("platform interface: lan: upstream: context:"))),
    Term::value::<Word<State>>("STATE", "up, backup, unresolved, down or shadowed")
        .suggesting(Suggest::Words(|| words("up backup unresolved down shadowed"))),
    Term::value::<Name>("TUNNEL", "the name of a tunnel").suggesting(Suggest::Listed("tunnel.list")),
    Term::phrase(
        "PATH",
        "[as LABELS | encap mpls LABELS | pop] [via ADDRESS] [dev INTERFACE] [upstream] [tunnel TUNNEL] [local] \
         [weight NUMBER] [entropy-label]",
        "one way out: to a neighbor (via, dev), to a whole LAN under our context label (dev, upstream), \
         to the IP destination itself (dev), into a tunnel, or to this router (local); without labels, pop only",
    ),
    Term::phrase(
        "PATHS",
        "PATH [nexthop PATH]... [backup PATH]... | (nexthop PATH)... [backup PATH]...",
        "paths that share the flows, and those used while none of them is up",
    ),
];

pub(crate) fn words(text: &str) -> Vec<String> {
    text.split(' ').map(String::from).collect()
}

/// A label stack as iproute2 writes it.
pub(crate) struct Stack(pub Labels);

impl FromStr for Stack {
    type Err = lsr_model::Invalid;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.split(['/', ',']).map(str::parse).collect::<Result<_, _>>().map(Self)
    }
}

impl fmt::Display for Stack {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0.iter().map(Label::to_string).collect::<Vec<_>>().join("/"))
    }
}

pub(crate) struct Prefix(pub IpNet);

impl FromStr for Prefix {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = if text == "default" { "0.0.0.0/0" } else { text };
        let prefix = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
        prefix.map(Self).map_err(|_| format!("{text:?} is not a prefix"))
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Seconds(pub Duration);

impl FromStr for Seconds {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let seconds = text.parse().ok().filter(|seconds| (0.001..=1e7).contains(seconds));
        seconds
            .map(Duration::from_secs_f64)
            .map(Self)
            .ok_or_else(|| format!("{text:?} is not 0.001 to 10000000 seconds"))
    }
}

/// A value that is typed and shown as the string that JSON has for it.
pub(crate) struct Word<T>(pub T);

impl<T: DeserializeOwned> FromStr for Word<T> {
    type Err = serde::de::value::Error;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        T::deserialize(text.into_deserializer()).map(Self)
    }
}

impl<T: Serialize> fmt::Display for Word<T> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.serialize(f)
    }
}

impl Args<'_> {
    /// A value that is typed as the string that JSON has for it.
    pub(crate) fn word<T: DeserializeOwned>(&self, key: &str) -> crate::Result<Option<T>> {
        Ok(self.get::<Word<T>>(key)?.map(|word| word.0))
    }
}
