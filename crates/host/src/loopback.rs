use std::net::{IpAddr, Ipv4Addr};

use crate::error::{Context, Error};
use crate::netlink::{Netlink, link, unless};

pub(crate) const LOOPBACK: u32 = 1;
/// Tells our address from one that the operator added, also after a crash.
const LABEL: Option<&str> = Some("lo:lsr");

/// The router id on the loopback, for as long as this lives.
pub(crate) struct RouterId {
    address: Ipv4Addr,
    netlink: Netlink,
}

impl RouterId {
    pub(crate) fn add(address: Ipv4Addr) -> Result<Self, Error> {
        let add = || -> std::io::Result<Self> {
            let mut netlink = Netlink::open()?;
            netlink.execute(link::set_up(LOOPBACK))?;
            unless(&[libc::EEXIST], netlink.execute(link::add_address(LOOPBACK, IpAddr::V4(address).into(), LABEL)))?;
            Ok(Self { address, netlink })
        };
        add().doing(|| format!("add the router id {address} to the loopback"))
    }

    pub(crate) fn address(&self) -> Ipv4Addr {
        self.address
    }
}

impl Drop for RouterId {
    fn drop(&mut self) {
        let request = link::remove_address(LOOPBACK, IpAddr::V4(self.address).into(), LABEL);
        if let Err(error) = unless(&[libc::EADDRNOTAVAIL], self.netlink.execute(request)) {
            log::warn!("cannot remove the router id {} from the loopback: {error}", self.address);
        }
    }
}
