//! A device from its probing until its queues are handed out.

use std::{
    ffi::{CStr, CString},
    ptr,
    sync::Arc,
};

use dpdk_sys as sys;

use crate::{
    DeviceSpec, Eal, Error, Kind, Pool, Port, RxQueue, TxQueue,
    af_packet::{self, Sockets},
    error::attempt,
    logging,
};

/// An Ethernet header and one VLAN tag.
const FRAMING: usize = 18;
/// What NICs want room for beyond that: a second tag and the checksum.
const NIC_SLACK: usize = 8;
const STANDARD_MTU: usize = 1500;

impl DeviceSpec {
    /// Makes the device's arguments fit `mtu`, and returns the buffer capacity that it then needs.
    pub fn fit(&mut self, mtu: usize) -> usize {
        if self.kind() == Kind::AfPacket {
            return af_packet::size_rings(self, mtu + FRAMING);
        }
        // Some NICs use only whole KiB of a buffer.
        (mtu.max(STANDARD_MTU) + FRAMING + NIC_SLACK).next_multiple_of(1024)
    }
}

/// How a device is to run.
#[derive(Clone, Copy)]
pub struct Setup {
    pub rx_queues: u16,
    pub tx_queues: u16,
    pub descriptors: u16,
    pub pool: Pool,
}

/// Keeps a port open, and closes it when the last queue has gone.
pub(crate) struct Handle(pub(crate) u16);

impl Drop for Handle {
    fn drop(&mut self) {
        // SAFETY: every user of the port holds this handle, so none is left.
        logging::collect(|| unsafe { (sys::rte_eth_dev_stop(self.0), sys::rte_eth_dev_close(self.0)) });
    }
}

/// A port that nobody polls yet, so that it can still be set up again.
pub struct Device {
    handle: Handle,
    spec: DeviceSpec,
    info: sys::rte_eth_dev_info,
    mtu: usize,
    max_mtu: usize,
    sockets: Option<Sockets>,
    running: Option<Setup>,
    pub(crate) has_rules: bool,
}

impl Device {
    /// Opens a device for packets of `mtu` bytes. Virtual ones get their port numbers in the order of these calls.
    pub fn open(_: &Eal, spec: &DeviceSpec, mtu: usize) -> Result<Self, Error> {
        let mut spec = spec.clone();
        let capacity = spec.fit(mtu);
        let max_mtu = match spec.kind() {
            Kind::AfPacket => af_packet::largest_frame(capacity).saturating_sub(FRAMING),
            _ if spec.ignores_mtu() => capacity - FRAMING,
            _ => mtu.max(STANDARD_MTU),
        };
        if mtu > max_mtu {
            let error = format!("{}: framesz={capacity} is too small for an MTU of {mtu}", spec.name());
            return Err(Error::new(error).advise("Leave framesz and blocksz out to have them chosen"));
        }
        let mut sockets = None;
        if spec.kind() == Kind::AfPacket {
            sockets = Some(Sockets::opened_by(&spec, || probe(&spec))?);
        } else if find(spec.name()).is_none() {
            // The environment has already tried a PCI device. Trying again brings out the driver's complaint.
            probe(&spec)?;
        }
        let (id, info) = find(spec.name()).ok_or_else(|| Error::new(format!("{} is no network port", spec.name())))?;

        let mut marks = sys::LSR_RX_METADATA_MARK;
        // SAFETY: the port is open and not yet configured. A driver that does not negotiate needs no asking.
        logging::collect(|| unsafe { sys::rte_eth_rx_metadata_negotiate(id, &mut marks) });
        if let Some(kernel) = sockets.as_ref().and_then(Sockets::interface_mtu).filter(|&kernel| kernel < mtu) {
            let name = spec.argument("iface").unwrap_or_default();
            log::warn!("Linux drops packets over {kernel} bytes on {name}: run `ip link set {name} mtu {mtu}`");
        }
        Ok(Self { handle: Handle(id), spec, info, mtu, max_mtu, sockets, running: None, has_rules: false })
    }

    pub(crate) fn id(&self) -> u16 {
        self.handle.0
    }

    pub fn name(&self) -> &str {
        self.spec.name()
    }

    pub fn driver(&self) -> String {
        // SAFETY: DPDK sets this to the driver's static name.
        unsafe { CStr::from_ptr(self.info.driver_name) }.to_string_lossy().into_owned()
    }

    pub fn node(&self) -> Option<u32> {
        // SAFETY: the port is open.
        unsafe { sys::rte_eth_dev_socket_id(self.id()) }.try_into().ok()
    }

    pub fn mac(&self) -> [u8; 6] {
        let mut mac = sys::rte_ether_addr::default();
        // SAFETY: the port is open.
        unsafe { sys::rte_eth_macaddr_get(self.id(), &mut mac) };
        mac.addr_bytes
    }

    /// The largest MTU that the device can serve without being opened again.
    pub fn max_mtu(&self) -> usize {
        self.max_mtu
    }

    /// A longer frame is one that the device has cut short or split.
    pub fn max_frame(&self) -> usize {
        self.max_mtu + FRAMING
    }

    pub fn max_rx_queues(&self) -> u16 {
        self.info.max_rx_queues
    }

    pub fn max_tx_queues(&self) -> u16 {
        self.info.max_tx_queues
    }

    pub(crate) fn hash_types(&self) -> u64 {
        self.info.flow_type_rss_offloads & sys::LSR_RSS_FLOWS
    }

    /// Starts the device, or restarts it without its rules.
    pub fn start(&mut self, setup: Setup) -> Result<(), Error> {
        self.remove_rules()?;
        let (id, name) = (self.id(), self.spec.name());
        let failed = |step: &'static str| move || format!("cannot {step} {name}");
        if self.running.take().is_some() {
            // SAFETY: no queue has been handed out.
            attempt(failed("stop"), || unsafe { sys::rte_eth_dev_stop(id) })?;
        }

        let configuration = self.configuration(setup.rx_queues);
        let Setup { rx_queues, tx_queues, pool, .. } = setup;
        let (mut rx_ring, mut tx_ring) = (setup.descriptors, setup.descriptors);
        let node = pool.node().unwrap_or(u32::MAX);
        // SAFETY: the port is stopped, the pool lasts forever, and a null configuration asks for the default.
        unsafe {
            attempt(failed("configure"), || sys::rte_eth_dev_configure(id, rx_queues, tx_queues, &configuration))?;
            let adjust = || sys::rte_eth_dev_adjust_nb_rx_tx_desc(id, &mut rx_ring, &mut tx_ring);
            attempt(failed("size the rings of"), adjust)?;
            for queue in 0..rx_queues {
                let set_up = || sys::rte_eth_rx_queue_setup(id, queue, rx_ring, node, ptr::null(), pool.as_raw());
                attempt(failed("set up a receive queue of"), set_up)?;
            }
            for queue in 0..tx_queues {
                let set_up = || sys::rte_eth_tx_queue_setup(id, queue, tx_ring, node, ptr::null());
                attempt(failed("set up a transmit queue of"), set_up)?;
            }
            attempt(failed("start"), || sys::rte_eth_dev_start(id))?;
        }
        self.running = Some(setup);
        Ok(())
    }

    fn configuration(&self, rx_queues: u16) -> sys::rte_eth_conf {
        let mut configuration = sys::rte_eth_conf::default();
        if !self.spec.ignores_mtu() && self.mtu > STANDARD_MTU {
            configuration.rxmode.mtu = self.mtu as u32;
        }
        if rx_queues > 1 && self.hash_types() != 0 {
            configuration.rxmode.mq_mode = sys::RTE_ETH_MQ_RX_RSS;
            configuration.rx_adv_conf.rss_conf.rss_hf = self.hash_types();
        }
        // With the interrupt on, asking for the link state reads memory, and not the NIC.
        // SAFETY: DPDK points this at the flags of the open port.
        let flags = unsafe { *self.info.dev_flags };
        configuration.intr_conf.set_lsc((flags & sys::LSR_LINK_INTERRUPT != 0).into());
        configuration
    }

    /// Has RSS fill only the first `queues` queues of the started device.
    pub fn limit_rss(&mut self, queues: u16) -> Result<(), Error> {
        if self.hash_types() == 0 {
            return Ok(());
        }
        // Some drivers size their table only when they are configured.
        let size = describe(self.id()).map_or(0, |info| info.reta_size);
        let mut table = redirection_table(size, queues);
        // SAFETY: the table has an entry for each of `size` places.
        let update = || unsafe { sys::rte_eth_dev_rss_reta_update(self.id(), table.as_mut_ptr(), size) };
        attempt(|| format!("{} cannot keep a queue out of RSS", self.name()), update).map(drop)
    }

    /// Hands out the queues of the started device.
    pub fn split(self) -> (Port, Vec<RxQueue>, Vec<TxQueue>) {
        let (rx_queues, tx_queues) = self.running.map_or((0, 0), |setup| (setup.rx_queues, setup.tx_queues));
        let (port, handle) = (self.id(), Arc::new(self.handle));
        let socket = |queue: u16| self.sockets.as_ref()?.queues.get(usize::from(queue)).cloned();
        let rx = (0..rx_queues).map(|queue| RxQueue { port, queue, socket: socket(queue), _open: handle.clone() });
        let tx = (0..tx_queues).map(|queue| TxQueue { port, queue, _open: handle.clone() });
        let (rx, tx) = (rx.collect(), tx.collect());
        (Port { handle, spec: self.spec, sockets: self.sockets }, rx, tx)
    }
}

fn redirection_table(size: u16, queues: u16) -> Vec<sys::rte_eth_rss_reta_entry64> {
    let group = sys::RTE_ETH_RETA_GROUP_SIZE as usize;
    let entries = (0..usize::from(size)).step_by(group).map(|first| sys::rte_eth_rss_reta_entry64 {
        mask: u64::MAX,
        reta: std::array::from_fn(|place| ((first + place) % usize::from(queues.max(1))) as u16),
    });
    entries.collect()
}

fn probe(spec: &DeviceSpec) -> Result<(), Error> {
    let arguments = CString::new(spec.to_string()).expect("a device has no NUL");
    // SAFETY: the environment has started, and `arguments` is a C string.
    let probed = attempt(|| format!("cannot open {spec}"), || unsafe { sys::rte_dev_probe(arguments.as_ptr()) });
    probed.map(drop).map_err(|error| {
        error.advise(match spec.kind() {
            Kind::Pci => {
                "Check that DPDK's driver for this NIC is installed (the librte-net-* packages), that the rest of its \
                 IOMMU group is unbound, and that `ulimit -l` is unlimited"
            }
            _ => "Check its name and arguments, and that DPDK's driver for it is installed (the librte-net-* packages)",
        })
    })
}

fn describe(id: u16) -> Option<sys::rte_eth_dev_info> {
    let mut info = sys::rte_eth_dev_info::default();
    // SAFETY: DPDK checks the port, and fills `info` in.
    (unsafe { sys::rte_eth_dev_info_get(id, &mut info) } == 0).then_some(info)
}

/// The first port of the device of this name.
fn find(name: &str) -> Option<(u16, sys::rte_eth_dev_info)> {
    // SAFETY: the call takes any number.
    let next =
        |from: u16| Some(unsafe { sys::rte_eth_find_next(from) }).filter(|&id| id < sys::RTE_MAX_ETHPORTS as u16);
    let ports = std::iter::successors(next(0), |id| next(id + 1));
    ports.filter_map(|id| Some((id, describe(id)?))).find(|(_, info)| {
        // SAFETY: the device of an open port has a C string for a name.
        !info.device.is_null()
            && unsafe { CStr::from_ptr(sys::rte_dev_name(info.device)) }.to_bytes() == name.as_bytes()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rss_is_spread_evenly_over_the_first_queues_only() {
        let table = redirection_table(512, 3);
        let count = |queue| table.iter().flat_map(|entry| entry.reta).filter(|&target| target == queue).count();
        assert_eq!([0, 1, 2, 3].map(count), [171, 171, 170, 0]);
    }

    #[test]
    fn buffers_hold_a_whole_frame() {
        let mut nic: DeviceSpec = "3b:00.0".parse().unwrap();
        assert_eq!([68, 1500, 2022, 2023, 9702].map(|mtu| nic.fit(mtu)), [2048, 2048, 2048, 3072, 10240]);
    }
}
