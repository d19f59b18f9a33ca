//! The TAPs and the router id: what the router adds to the kernel's interfaces.

use std::collections::BTreeMap;
use std::io;
use std::net::Ipv4Addr;
use std::sync::Arc;

use lsr_model::Name;

use crate::error::Error;
use crate::loopback::RouterId;
use crate::netlink::{Netlink, link, unless};
use crate::tap::{Tap, TapConfig, TapEnd, TapIndex};

/// With an interface's index added, a number for a group of links that no other router in the namespace picks.
const FIRST_GROUP: u32 = 0x4c53_0000;

/// Dropping it removes them.
pub(crate) struct Presence {
    netlink: Netlink,
    taps: BTreeMap<Name, Tap>,
    router_id: Option<RouterId>,
}

impl Presence {
    pub(crate) fn new() -> io::Result<Self> {
        Ok(Self { netlink: Netlink::open()?, taps: BTreeMap::new(), router_id: None })
    }

    pub(crate) fn change(
        &mut self,
        taps: &BTreeMap<Name, TapConfig>,
        router_id: Option<Ipv4Addr>,
    ) -> Result<(), Error> {
        for (name, config) in taps {
            let tap = match self.taps.get_mut(name) {
                Some(tap) => tap,
                None => self.taps.entry(name.clone()).or_insert(Tap::create(name, &mut self.netlink)?),
            };
            tap.configure(config, &mut self.netlink)?;
        }
        if self.router_id.as_ref().map(RouterId::address) != router_id {
            self.router_id = router_id.map(RouterId::add).transpose()?;
        }
        self.delete_all_but(taps);
        Ok(())
    }

    pub(crate) fn index(&self) -> TapIndex {
        TapIndex::new(self.taps.values(), self.router_id.as_ref().map(RouterId::address))
    }

    pub(crate) fn ends(&self) -> BTreeMap<Name, Arc<TapEnd>> {
        self.taps.iter().map(|(name, tap)| (name.clone(), tap.end.clone())).collect()
    }

    /// Frees the names at once, whoever still holds the descriptors.
    fn delete_all_but(&mut self, kept: &BTreeMap<Name, TapConfig>) {
        let gone: Vec<_> = self.taps.extract_if(.., |name, _| !kept.contains_key(name)).collect();
        let indexes: Vec<_> = gone.iter().map(|(_, tap)| tap.end.index).collect();
        if indexes.len() > 1 && delete_together(&indexes, &mut self.netlink).is_ok() {
            return;
        }
        for (name, tap) in gone {
            if let Err(error) = unless(&[libc::ENODEV], self.netlink.execute(link::delete(tap.end.index))) {
                log::warn!("cannot delete the TAP {name}: {error}");
            }
        }
    }
}

impl Drop for Presence {
    fn drop(&mut self) {
        self.delete_all_but(&BTreeMap::new());
    }
}

/// The kernel waits tens of milliseconds for each deletion, but only once for a whole group of links.
fn delete_together(indexes: &[u32], netlink: &mut Netlink) -> io::Result<()> {
    let taken: Vec<_> = link::all(netlink)?.iter().map(|link| link.group).collect();
    let mut candidates = indexes.iter().map(|index| FIRST_GROUP + index);
    let group = candidates.find(|group| !taken.contains(group)).ok_or(io::ErrorKind::AlreadyExists)?;
    for &index in indexes {
        unless(&[libc::ENODEV], netlink.execute(link::set_group(index, group)))?;
    }
    netlink.execute(link::delete_group(group))
}
