//! Control of a running port.

use std::{collections::BTreeMap, ffi::CStr, ptr, sync::Arc};

use dpdk_sys as sys;

use crate::{DeviceSpec, Error, Kind, af_packet::Sockets, device::Handle, error::attempt};

/// A running port. DPDK's control calls must not overlap, so each takes it exclusively.
pub struct Port {
    pub(crate) handle: Arc<Handle>,
    pub(crate) spec: DeviceSpec,
    pub(crate) sockets: Option<Sockets>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link {
    pub up: bool,
    pub mbps: Option<u32>,
}

/// The counters that every driver keeps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortCounters {
    pub rx_packets: u64,
    pub rx_bytes: u64,
    pub tx_packets: u64,
    pub tx_bytes: u64,
    pub rx_missed: u64,
    pub rx_errors: u64,
    pub tx_errors: u64,
    pub rx_no_buffer: u64,
}

impl Port {
    pub fn link(&mut self) -> Link {
        let mut mbps = 0;
        // SAFETY: the port is open.
        let up = unsafe { sys::lsr_link(self.handle.0, &mut mbps) };
        Link { up, mbps: (mbps != 0).then_some(mbps) }
    }

    /// Receives frames for one more unicast address, by a filter or else by receiving everything.
    pub fn accept_mac(&mut self, mac: [u8; 6]) -> Result<(), Error> {
        let mut address = sys::rte_ether_addr { addr_bytes: mac };
        // SAFETY: the port is open, and DPDK copies the address.
        self.widen(Some(mac), |port| unsafe { sys::rte_eth_dev_mac_addr_add(port, &mut address, 0) })
    }

    /// Receives all multicast: no NIC's list holds the 2^20 group addresses of RFC 5332.
    pub fn accept_multicast(&mut self) -> Result<(), Error> {
        // SAFETY: the port is open.
        self.widen(None, |port| unsafe { sys::rte_eth_allmulticast_enable(port) })
    }

    fn widen(&mut self, mac: Option<[u8; 6]>, filter: impl FnOnce(u16) -> i32) -> Result<(), Error> {
        let port = self.handle.0;
        if matches!(self.spec.kind(), Kind::Memif | Kind::Pcap | Kind::Synthetic)
            || self.sockets.as_ref().is_some_and(|sockets| sockets.join(mac).is_ok())
            || attempt(String::new, || filter(port)).is_ok()
        {
            return Ok(());
        }
        // SAFETY: the port is open.
        let receive_all = || match unsafe { sys::rte_eth_promiscuous_enable(port) } {
            // A virtual device that lacks the call has no filter to open.
            result if result == -libc::ENOTSUP && self.spec.kind() != Kind::Pci => 0,
            result => result,
        };
        let what = || format!("{} has neither a filter for the address nor a promiscuous mode", self.spec.name());
        attempt(what, receive_all).map(drop)
    }

    pub fn counters(&mut self) -> PortCounters {
        let mut stats = sys::rte_eth_stats::default();
        // SAFETY: the port is open. A driver without counters leaves them at zero.
        unsafe { sys::rte_eth_stats_get(self.handle.0, &mut stats) };
        PortCounters {
            rx_packets: stats.ipackets,
            rx_bytes: stats.ibytes,
            tx_packets: stats.opackets,
            tx_bytes: stats.obytes,
            rx_missed: stats.imissed + self.sockets.as_mut().map_or(0, Sockets::dropped),
            rx_errors: stats.ierrors,
            tx_errors: stats.oerrors,
            rx_no_buffer: stats.rx_nombuf,
        }
    }

    /// Every counter of the driver, under the driver's name for it.
    pub fn driver_counters(&mut self) -> BTreeMap<String, u64> {
        let port = self.handle.0;
        // SAFETY: the port is open. Each list has room for `count` items, and DPDK fills in nothing if it has
        // more. A name is a C string within its array.
        unsafe {
            let count = sys::rte_eth_xstats_get_names(port, ptr::null_mut(), 0).max(0);
            let mut names = vec![sys::rte_eth_xstat_name::default(); count as usize];
            let mut values = vec![sys::rte_eth_xstat::default(); count as usize];
            if sys::rte_eth_xstats_get_names(port, names.as_mut_ptr(), count as u32) != count
                || sys::rte_eth_xstats_get(port, values.as_mut_ptr(), count as u32) != count
            {
                return BTreeMap::new();
            }
            let name = |id: u64| Some(CStr::from_ptr(names.get(id as usize)?.name.as_ptr()).to_string_lossy().into());
            values.iter().filter_map(|counter| Some((name(counter.id)?, counter.value))).collect()
        }
    }
}
