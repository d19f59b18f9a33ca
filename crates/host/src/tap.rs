use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io;
use std::net::{IpAddr, Ipv4Addr};
use std::os::fd::OwnedFd;
use std::os::unix::fs::OpenOptionsExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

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

/// What is used of a TAP while others are being changed.
pub(crate) struct TapEnd {
    pub(crate) index: u32,
    pub(crate) descriptor: Arc<OwnedFd>,
    carrier: AtomicBool,
}

impl TapEnd {
    pub(crate) fn set_carrier(&self, up: bool, netlink: &mut Netlink) -> io::Result<()> {
        if self.carrier.load(Relaxed) != up {
            sys::set_carrier(&self.descriptor, up)?;
            // The kernel sits on a carrier change for up to a second, unless it is asked about the link.
            link::query_index(netlink, self.index)?;
            self.carrier.store(up, Relaxed);
        }
        Ok(())
    }
}

/// One TAP, and what has been set on it so far.
pub(crate) struct Tap {
    name: Name,
    pub(crate) end: Arc<TapEnd>,
    mac: Mac,
    mtu: u16,
    addresses: BTreeSet<IpNet>,
    is_numbered: Option<bool>,
    has_ipv6: bool,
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
        let end = Arc::new(TapEnd { index, descriptor: descriptor.into(), carrier: false.into() });
        Ok(Self {
            name: name.clone(),
            end,
            mac: Mac::default(),
            mtu: 0,
            addresses: BTreeSet::new(),
            is_numbered: None,
            has_ipv6: false,
        })
    }

    pub(crate) fn configure(&mut self, config: &TapConfig, netlink: &mut Netlink) -> Result<(), Error> {
        let (name, TapConfig { mac, mtu, addresses }) = (&self.name, config);
        if self.mac != *mac {
            netlink.execute(link::set_mac(self.end.index, *mac)).doing(|| format!("set the MAC of {name} to {mac}"))?;
            self.mac = *mac;
        }
        if self.mtu != *mtu {
            self.mtu = 0;
            netlink.execute(link::set_mtu(self.end.index, *mtu)).doing(|| format!("set the MTU of {name} to {mtu}"))?;
            // Below 1280 the kernel forgets the interface's IPv6 settings, so they follow the MTU.
            sysctl::prepare_tap(name.as_str())?;
            netlink.execute(link::set_up(self.end.index)).doing(|| format!("bring {name} up"))?;
            (self.mtu, self.has_ipv6) = (*mtu, sysctl::has_ipv6(name.as_str()));
        }
        let is_numbered = addresses.iter().any(|net| net.addr().is_ipv4() && net.prefix_len() < 32);
        if self.is_numbered != Some(is_numbered) {
            sysctl::set_numbered(name.as_str(), is_numbered)?;
            self.is_numbered = Some(is_numbered);
        }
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
            unless(&[libc::EEXIST], netlink.execute(link::add_address(self.end.index, address, None)))
                .doing(|| format!("add {address} to {}", self.name))
                .map_err(|error| error.advise(&[libc::EOPNOTSUPP], "the kernel runs without IPv6"))?;
            self.addresses.insert(address);
        }
        Ok(())
    }

    fn remove_address(&mut self, address: IpNet, netlink: &mut Netlink) -> Result<(), Error> {
        unless(
            &[libc::EADDRNOTAVAIL, libc::ENXIO],
            netlink.execute(link::remove_address(self.end.index, address, None)),
        )
        .doing(|| format!("remove {address} from {}", self.name))?;
        self.addresses.remove(&address);
        Ok(())
    }
}

/// The TAPs as the background threads need them.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct TapIndex {
    by_name: BTreeMap<Name, u32>,
    by_index: BTreeMap<u32, (Name, Mac)>,
    without_ipv6: BTreeSet<Name>,
    /// The configured addresses and their subnets, which the RIB has routes for already.
    configured: BTreeSet<IpNet>,
}

impl TapIndex {
    pub(crate) fn new<'a>(taps: impl Iterator<Item = &'a Tap> + Clone, router_id: Option<Ipv4Addr>) -> Self {
        let addresses = taps.clone().flat_map(|tap| &tap.addresses).flat_map(|net| [net.addr().into(), net.trunc()]);
        let configured = addresses.chain(router_id.map(|id| IpAddr::V4(id).into())).collect();
        let without_ipv6 = taps.clone().filter(|tap| !tap.has_ipv6).map(|tap| tap.name.clone()).collect();
        let by_index: BTreeMap<_, _> = taps.map(|tap| (tap.end.index, (tap.name.clone(), tap.mac))).collect();
        Self {
            by_name: by_index.iter().map(|(&index, (name, _))| (name.clone(), index)).collect(),
            by_index,
            without_ipv6,
            configured,
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.by_index.is_empty()
    }

    pub(crate) fn is_configured(&self, prefix: IpNet) -> bool {
        self.configured.contains(&prefix)
    }

    /// Whether the kernel takes neighbors and routes of this address's family on a TAP.
    pub(crate) fn carries(&self, name: &Name, address: IpAddr) -> bool {
        address.is_ipv4() || !self.without_ipv6.contains(name)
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
