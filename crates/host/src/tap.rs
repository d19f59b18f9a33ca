use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::net::{IpAddr, Ipv4Addr};
use std::os::fd::OwnedFd;
use std::os::unix::fs::OpenOptionsExt;
use std::sync::Arc;

use ipnet::IpNet;
use lsr_model::{Mac, Name};

use crate::error::{Context, Error};
use crate::netlink::{Netlink, link, unless};
use crate::{sys, sysctl};

/// How an interface looks to the kernel.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TapConfig {
    pub mac: Mac,
    pub mtu: u16,
    pub addresses: Vec<IpNet>,
}

/// One TAP, and what has been set on it so far.
pub(crate) struct Tap {
    name: Name,
    index: u32,
    descriptor: Arc<OwnedFd>,
    mac: Mac,
    mtu: u16,
    addresses: BTreeSet<IpNet>,
    carrier: bool,
}

impl Tap {
    pub(crate) fn create(name: &Name, netlink: &mut Netlink) -> Result<Self, Error> {
        let action = || format!("create the TAP {name}");
        let tun = File::options().read(true).write(true).custom_flags(libc::O_NONBLOCK).open("/dev/net/tun");
        let descriptor = OwnedFd::from(tun.doing(|| "open /dev/net/tun".into()).map_err(|error| {
            error.advise(&[libc::ENOENT, libc::ENODEV], "run `modprobe tun`, or give the container that device")
        })?);
        sys::create_tap(&descriptor, name.as_str()).doing(action).map_err(|error| {
            error.advise(&[libc::EBUSY], "the kernel has an interface of that name already, so rename one of the two")
        })?;
        sys::set_carrier(&descriptor, false).doing(action)?;
        let index = link::query(netlink, name.as_str()).doing(action)?.index;
        let (descriptor, addresses) = (Arc::new(descriptor), BTreeSet::new());
        Ok(Self { name: name.clone(), index, descriptor, mac: Mac::default(), mtu: 0, addresses, carrier: false })
    }

    pub(crate) fn descriptor(&self) -> &Arc<OwnedFd> {
        &self.descriptor
    }

    pub(crate) fn configure(&mut self, config: &TapConfig, netlink: &mut Netlink) -> Result<(), Error> {
        let (name, TapConfig { mac, mtu, addresses }) = (&self.name, config);
        if self.mac != *mac {
            netlink.execute(link::set_mac(self.index, *mac)).doing(|| format!("set the MAC of {name} to {mac}"))?;
            self.mac = *mac;
        }
        if self.mtu != *mtu {
            self.mtu = 0;
            netlink.execute(link::set_mtu(self.index, *mtu)).doing(|| format!("set the MTU of {name} to {mtu}"))?;
            // Below 1280 the kernel forgets the interface's IPv6 settings, so they follow the MTU.
            sysctl::prepare_tap(name.as_str())?;
            netlink.execute(link::set_up(self.index)).doing(|| format!("bring {name} up"))?;
            self.mtu = *mtu;
        }
        sysctl::set_numbered(name.as_str(), addresses.iter().any(|net| net.addr().is_ipv4() && net.prefix_len() < 32))?;
        // With an interface's last IPv4 address go all of its routes, so add before removing. But IPv6 cannot
        // hold one address under two prefix lengths.
        let (resized, gone): (Vec<IpNet>, _) = (self.addresses.iter().filter(|old| !addresses.contains(old)))
            .partition(|old| old.addr().is_ipv6() && addresses.iter().any(|new| new.addr() == old.addr()));
        resized.into_iter().try_for_each(|address| self.remove_address(address, netlink))?;
        addresses.iter().try_for_each(|&address| self.add_address(address, netlink))?;
        gone.into_iter().try_for_each(|address| self.remove_address(address, netlink))
    }

    fn add_address(&mut self, address: IpNet, netlink: &mut Netlink) -> Result<(), Error> {
        if !self.addresses.contains(&address) {
            unless(&[libc::EEXIST], netlink.execute(link::add_address(self.index, address, None)))
                .doing(|| format!("add {address} to {}", self.name))
                .map_err(|error| error.advise(&[libc::EOPNOTSUPP], "the kernel runs without IPv6"))?;
            self.addresses.insert(address);
        }
        Ok(())
    }

    fn remove_address(&mut self, address: IpNet, netlink: &mut Netlink) -> Result<(), Error> {
        unless(&[libc::EADDRNOTAVAIL, libc::ENXIO], netlink.execute(link::remove_address(self.index, address, None)))
            .doing(|| format!("remove {address} from {}", self.name))?;
        self.addresses.remove(&address);
        Ok(())
    }

    pub(crate) fn set_carrier(&mut self, up: bool, netlink: &mut Netlink) -> Result<(), Error> {
        if self.carrier != up {
            let action = || format!("set the carrier of {}", self.name);
            sys::set_carrier(&self.descriptor, up).doing(action)?;
            // The kernel sits on a carrier change for up to a second, unless it is asked about the link.
            link::query_index(netlink, self.index).doing(action)?;
            self.carrier = up;
        }
        Ok(())
    }

    /// Frees the name at once, whoever still holds the descriptor.
    pub(crate) fn delete(self, netlink: &mut Netlink) {
        if let Err(error) = unless(&[libc::ENODEV], netlink.execute(link::delete(self.index))) {
            log::warn!("cannot delete the TAP {}: {error}", self.name);
        }
    }
}

/// The TAPs as the background threads need them.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct TapIndex {
    by_name: BTreeMap<Name, u32>,
    by_index: BTreeMap<u32, (Name, Mac)>,
    /// The configured addresses and their subnets, which the RIB has routes for already.
    configured: BTreeSet<IpNet>,
}

impl TapIndex {
    pub(crate) fn new<'a>(taps: impl Iterator<Item = &'a Tap> + Clone, router_id: Option<Ipv4Addr>) -> Self {
        let addresses = taps.clone().flat_map(|tap| &tap.addresses).flat_map(|net| [net.addr().into(), net.trunc()]);
        let configured = addresses.chain(router_id.map(|id| IpAddr::V4(id).into())).collect();
        let by_index: BTreeMap<_, _> = taps.map(|tap| (tap.index, (tap.name.clone(), tap.mac))).collect();
        Self {
            by_name: by_index.iter().map(|(&index, (name, _))| (name.clone(), index)).collect(),
            by_index,
            configured,
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.by_index.is_empty()
    }

    pub(crate) fn is_configured(&self, prefix: IpNet) -> bool {
        self.configured.contains(&prefix)
    }

    pub(crate) fn index(&self, name: &Name) -> Option<u32> {
        self.by_name.get(name).copied()
    }

    pub(crate) fn name(&self, index: u32) -> Option<&Name> {
        self.by_index.get(&index).map(|(name, _)| name)
    }

    pub(crate) fn mac(&self, name: &Name) -> Option<Mac> {
        self.by_index.get(&self.index(name)?).map(|&(_, mac)| mac)
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &Name> {
        self.by_name.keys()
    }
}
