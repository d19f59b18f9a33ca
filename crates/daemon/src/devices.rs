//! What cannot change without a restart: the devices, as they were opened.

use std::collections::BTreeMap;

use lsr_model::api::{Code, Error, Result};
use lsr_model::{Classification, Interface, Name, Port, json};

/// The devices that a start opens, and the interfaces that it opens them for.
#[derive(Clone)]
pub(crate) struct Devices {
    interfaces: BTreeMap<Name, Interface>,
    /// Empty where nothing is really open.
    pub(crate) ports: Vec<Port>,
}

impl Devices {
    pub(crate) fn opened(interfaces: &BTreeMap<Name, Interface>, ports: Vec<Port>) -> Self {
        Self { interfaces: interfaces.clone(), ports }
    }

    pub(crate) fn planned(interfaces: &BTreeMap<Name, Interface>) -> Self {
        Self::opened(interfaces, Vec::new())
    }

    /// Refuses an interface that asks of its device what only a start can give.
    pub(crate) fn admit(&self, name: &Name, interface: &Interface) -> Result<()> {
        let device = interface.device_name();
        let refuse = |key: &str, cause: String| {
            let error = Error::new(Code::NeedsRestart, format!("{cause}: put this in the file and restart"));
            Err(error.within(key).within(&json::member("interfaces", name.as_str())))
        };
        let sharing = || self.interfaces.values().filter(|opened| opened.device_name() == device);
        if sharing().next().is_none() {
            return refuse("device", format!("{device} is not open"));
        }
        // What the device was opened by must stay; any other interface may repeat it or be silent.
        let itself = self.interfaces.get(name).filter(|opened| opened.device_name() == device);
        let keeps = |silent: bool, same: &dyn Fn(&Interface) -> bool| {
            itself.map_or_else(|| silent || sharing().any(same), same)
        };
        let as_opened = [
            ("device", keeps(interface.device == device, &|opened| opened.device == interface.device)),
            ("queues", keeps(interface.queues.is_none(), &|opened| opened.queues == interface.queues)),
            (
                "classification",
                keeps(interface.classification == Classification::Auto, &|opened| {
                    opened.classification == interface.classification
                }),
            ),
        ];
        if let Some((key, _)) = as_opened.iter().find(|(_, kept)| !kept) {
            return refuse(key, format!("{device} was opened with another value"));
        }
        let most = self.ports.iter().find(|port| port.device == device).map_or(u16::MAX, |port| port.max_mtu);
        match [("mtu", interface.mtu), ("mpls_mtu", interface.labeled_mtu())].iter().find(|(_, mtu)| *mtu > most) {
            Some((key, _)) => refuse(key, format!("{device} was opened for packets of up to {most} bytes")),
            None => Ok(()),
        }
    }
}
