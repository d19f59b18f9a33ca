//! From interfaces to devices, and from their queues to workers. Nothing here touches DPDK.

use std::{cmp::Reverse, collections::BTreeMap};

use dpdk::{DeviceSpec, Kind};
use lsr_model::{Classification, Interface, Mac, Name, api::Error};

const MOST_DEVICES: usize = 32;
const MOST_QUEUES: u16 = 128;
pub(crate) const DESCRIPTORS: u16 = 1024;

/// What the interfaces on one device ask of it together.
#[derive(Debug)]
pub(crate) struct DevicePlan {
    /// As the configuration spells it.
    pub(crate) name: String,
    /// The path of an interface on it, for errors.
    pub(crate) path: String,
    pub(crate) spec: DeviceSpec,
    pub(crate) mtu: usize,
    pub(crate) macs: Vec<Mac>,
    pub(crate) classification: Classification,
    queues: Option<u16>,
}

/// The devices, in the order of their names.
pub(crate) fn devices(interfaces: &BTreeMap<Name, Interface>) -> Result<Vec<DevicePlan>, Error> {
    let mut by_device: BTreeMap<&str, Vec<_>> = BTreeMap::new();
    for (name, interface) in interfaces {
        by_device.entry(interface.device_name()).or_default().push((name, interface));
    }
    if by_device.len() > MOST_DEVICES {
        return Err(Error::invalid("interfaces", format!("there can be {MOST_DEVICES} devices at most")));
    }
    let mut plans: Vec<DevicePlan> = Vec::new();
    for (name, sharing) in by_device {
        let plan = DevicePlan::new(name, &sharing)?;
        if let Some(twin) = plans.iter().find(|other| other.spec.name() == plan.spec.name()) {
            return Err(plan.refuse("device", format!("this is {} by another spelling: use one", twin.name)));
        }
        plans.push(plan);
    }
    Ok(plans)
}

/// The one value that the interfaces of a device give `key`, if any gives one, and the first that does.
fn agreed<'a, T: PartialEq>(
    sharing: &[(&'a Name, &'a Interface)],
    key: &str,
    value: impl Fn(&'a Interface) -> Option<T>,
) -> Result<Option<(&'a Name, T)>, Error> {
    let mut given = sharing.iter().filter_map(|&(name, interface)| Some((name, value(interface)?)));
    let Some((first, agreed)) = given.next() else { return Ok(None) };
    match given.find(|(_, other)| *other != agreed) {
        None => Ok(Some((first, agreed))),
        Some((name, _)) => Err(Error::invalid(
            format!("interfaces.{name}.{key}"),
            format!("this differs from {first}, which is on the same device"),
        )),
    }
}

impl DevicePlan {
    fn new(name: &str, sharing: &[(&Name, &Interface)]) -> Result<Self, Error> {
        let with_arguments = agreed(sharing, "device", |each| Some(&*each.device).filter(|&device| device != name))?;
        let (first, device) = with_arguments.unwrap_or((sharing[0].0, name));
        let path = format!("interfaces.{first}");
        let mut spec: DeviceSpec = device.parse().map_err(|cause| Error::invalid(format!("{path}.device"), cause))?;
        let forced = agreed(sharing, "classification", |each| {
            Some(each.classification).filter(|&mode| mode != Classification::Auto)
        })?;
        let queues = agreed(sharing, "queues", |each| each.queues)?;
        if let Some((name, _)) = queues.filter(|&(_, count)| count > MOST_QUEUES) {
            let cause = format!("a device has {MOST_QUEUES} queues at most");
            return Err(Error::invalid(format!("interfaces.{name}.queues"), cause));
        }
        if let (Kind::AfPacket, None, Some((_, count))) = (spec.kind(), spec.argument("qpairs"), queues) {
            spec.add_argument("qpairs", count.into());
        }
        let interfaces = || sharing.iter().map(|(_, interface)| interface);
        Ok(Self {
            name: name.into(),
            path,
            spec,
            mtu: interfaces().map(|each| each.mtu.max(each.labeled_mtu())).max().unwrap_or_default().into(),
            macs: interfaces().filter_map(|each| each.mac).collect(),
            classification: forced.map_or(Classification::Auto, |(_, mode)| mode),
            queues: queues.map(|(_, count)| count),
        })
    }

    pub(crate) fn refuse(&self, key: &str, cause: impl std::fmt::Display) -> Error {
        Error::invalid(format!("{}.{key}", self.path), cause)
    }

    /// How many receive and transmit queues to use, of the `most` that the device has.
    pub(crate) fn queue_counts(&self, most: (u16, u16), driver: &str, workers: u16) -> Result<(u16, u16), Error> {
        let kind = self.spec.kind();
        // These fill every queue that their arguments create, so each must be polled.
        let fixed = matches!(kind, Kind::AfPacket | Kind::Pcap);
        let rx = match self.queues {
            Some(asked) if asked > most.0 || (fixed && asked != most.0) => {
                return Err(self.refuse("queues", format!("{} has {} receive queues", self.name, most.0)));
            }
            Some(asked) => asked,
            None if fixed => most.0,
            // Its peer must agree on more.
            None if kind == Kind::Memif => 1,
            None => workers.min(most.0),
        };
        // Virtual devices have their queues in pairs.
        let independent = kind == Kind::Pcap || (kind == Kind::Pci && driver != "net_virtio");
        Ok((rx, if independent { workers } else { rx }.min(most.1)))
    }

    /// The most buffers that the device's queues can hold.
    pub(crate) fn buffers_held(&self, workers: usize) -> usize {
        let rx = self.queues.map_or(workers, usize::from);
        usize::from(DESCRIPTORS)
            * match self.spec.kind() {
                Kind::AfPacket => 0,
                // It keeps a whole file for `infinite_rx`.
                Kind::Pcap => 1,
                Kind::Synthetic => rx,
                // One more receive queue may be steered to.
                Kind::Pci | Kind::Memif | Kind::OtherVirtual => rx + 1 + rx.max(workers),
            }
    }
}

/// A started port, as far as sharing it out goes.
pub(crate) struct Queues {
    pub(crate) rx: usize,
    pub(crate) tx: usize,
    pub(crate) node: Option<u32>,
}

/// The worker that owns each queue of a port. Transmit queues beyond the workers' number have none.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Owners {
    pub(crate) rx: Vec<usize>,
    pub(crate) tx: Vec<usize>,
}

/// Shares out the queues among workers on the given NUMA nodes.
pub(crate) fn assign(ports: &[Queues], nodes: &[Option<u32>]) -> Vec<Owners> {
    let count = |queues: &[usize], worker| queues.iter().filter(|&&owner| owner == worker).count();
    let mut polled = Vec::new();
    let mut owners = Vec::new();
    for port in ports {
        let mut rx = Vec::new();
        for _ in 0..port.rx {
            let remote = |worker: usize| port.node.is_some() && nodes[worker] != port.node;
            let best =
                (0..nodes.len()).min_by_key(|&worker| (count(&rx, worker), remote(worker), count(&polled, worker)));
            rx.extend(best);
            polled.extend(best);
        }
        owners.push(Owners { rx, tx: Vec::new() });
    }
    for (port, owners) in ports.iter().zip(&mut owners) {
        // What a port sends has mostly come in elsewhere, so those who poll other ports go first.
        owners.tx = (0..nodes.len()).collect();
        owners.tx.sort_by_key(|&worker| Reverse(count(&polled, worker) - count(&owners.rx, worker)));
        owners.tx.truncate(port.tx);
    }
    owners
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, from_value, json};

    use super::*;

    fn plans(interfaces: Value) -> Result<Vec<DevicePlan>, Error> {
        devices(&from_value(interfaces).unwrap())
    }

    #[test]
    fn vlans_share_a_device_and_devices_go_by_their_own_names() {
        let plans = plans(json!({
            "a": {"device": "net_null1"},
            "b": {"device": "net_af_packet0", "vlan": 7, "mpls_mtu": 9000, "mac": "02:00:00:00:00:07"},
            "c": {"device": "net_af_packet0,iface=x", "queues": 2, "classification": "software"},
        }));
        let [shared, null] = &plans.unwrap()[..] else { panic!("not two devices") };
        assert_eq!((shared.spec.to_string().as_str(), &*null.name), ("net_af_packet0,iface=x,qpairs=2", "net_null1"));
        assert_eq!((shared.mtu, shared.macs.len(), shared.classification), (9000, 1, Classification::Software));
    }

    #[test]
    fn interfaces_that_disagree_about_a_device_are_refused() {
        for (a, b, path) in [
            (json!({"device": "net_null0,size=64"}), json!({"device": "net_null0,size=99"}), "interfaces.b.device"),
            (
                json!({"device": "3b:00.0", "queues": 1}),
                json!({"device": "3b:00.0", "queues": 2}),
                "interfaces.b.queues",
            ),
            (json!({"device": "0000:3b:00.0"}), json!({"device": "3B:00.0"}), "interfaces.b.device"),
            (json!({"device": "eth0"}), json!({"device": "net_null0"}), "interfaces.a.device"),
        ] {
            assert_eq!(plans(json!({"a": a, "b": b})).unwrap_err().path, path);
        }
    }

    #[test]
    fn queues_follow_the_workers_as_far_as_the_device_allows() {
        let counts = |interface, most, driver| {
            plans(json!({"a": interface})).unwrap()[0].queue_counts(most, driver, 4).map_err(|error| error.cause)
        };
        assert_eq!(counts(json!({"device": "3b:00.0"}), (64, 64), "net_ice"), Ok((4, 4)));
        assert_eq!(counts(json!({"device": "3b:00.0"}), (2, 1), "net_e1000_em"), Ok((2, 1)));
        assert_eq!(counts(json!({"device": "3b:00.0", "queues": 1}), (64, 64), "net_ice"), Ok((1, 4)));
        assert_eq!(counts(json!({"device": "3b:00.0", "queues": 1}), (8, 8), "net_virtio"), Ok((1, 1)));
        assert_eq!(counts(json!({"device": "net_memif0"}), (255, 255), "net_memif"), Ok((1, 1)));
        assert_eq!(counts(json!({"device": "net_pcap0"}), (6, 1), "net_pcap"), Ok((6, 1)));
        let too_many = counts(json!({"device": "net_ring0", "queues": 17}), (16, 16), "net_ring");
        assert_eq!(too_many.unwrap_err(), "net_ring0 has 16 receive queues");
    }

    #[test]
    fn with_one_queue_a_port_each_worker_carries_one_direction() {
        let port = || Queues { rx: 1, tx: 1, node: None };
        let owners = assign(&[port(), port()], &[None, None]);
        assert_eq!(owners, [Owners { rx: vec![0], tx: vec![1] }, Owners { rx: vec![1], tx: vec![0] }]);
    }

    #[test]
    fn queues_go_to_the_ports_own_node_first_and_to_no_worker_twice_before_all_have_one() {
        let ports = [Queues { rx: 2, tx: 4, node: Some(1) }, Queues { rx: 5, tx: 9, node: Some(0) }];
        let owners = assign(&ports, &[Some(0), Some(0), Some(1), Some(1)]);
        assert_eq!((&owners[0].rx, &owners[1].rx), (&vec![2, 3], &vec![0, 1, 2, 3, 0]));
        assert_eq!((owners[0].tx.len(), owners[1].tx.len()), (4, 4));
    }
}
