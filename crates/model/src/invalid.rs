//! Why a value cannot stand, and the checks that several types share.

use std::net::IpAddr;

use ipnet::IpNet;

/// Why a value cannot stand. Whoever reads the value adds its place.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Invalid(pub String);

impl Invalid {
    pub(crate) fn unless(holds: bool, cause: impl FnOnce() -> String) -> Result<(), Self> {
        if holds { Ok(()) } else { Err(Self(cause())) }
    }
}

/// An error comes with `key`.
pub(crate) fn ensure(key: &'static str, holds: bool, cause: impl ToString) -> Result<(), (&'static str, Invalid)> {
    Invalid::unless(holds, || cause.to_string()).map_err(|cause| (key, cause))
}

pub(crate) fn ensure_at_most(key: &'static str, count: usize, limit: usize) -> Result<(), (&'static str, Invalid)> {
    ensure(key, count <= limit, format_args!("at most {limit} are allowed, not {count}"))
}

pub(crate) fn ensure_unicast(address: IpAddr) -> Result<(), Invalid> {
    let broadcast = matches!(address, IpAddr::V4(v4) if v4.is_broadcast());
    Invalid::unless(!address.is_multicast() && !address.is_unspecified() && !broadcast, || {
        format!("{address} is not a unicast address")
    })
}

pub(crate) fn ensure_prefix(prefix: IpNet) -> Result<(), Invalid> {
    Invalid::unless(prefix == prefix.trunc(), || format!("{prefix} has host bits set: write {}", prefix.trunc()))
}
