//! What /sys tells of a server. What it does not tell counts as absent.

use std::collections::{BTreeMap, BTreeSet};
use std::{fs, path::PathBuf};

pub(super) const VFIO: &str = "vfio-pci";
const ETHERNET_CLASS: &str = "0x0200";
const BRIDGE_CLASS: &str = "0x0604";

pub(super) type Cpus = BTreeSet<u16>;

pub(super) struct Machine {
    pub root: PathBuf,
}

pub(super) struct PciDevice {
    pub address: String,
    class: String,
    pub driver: Option<String>,
    pub numa_node: Option<u32>,
    pub iommu_group: Option<String>,
    /// The PCIe lanes in use, and those that the device has.
    pub lanes: Option<(u32, u32)>,
}

impl Machine {
    fn read(&self, path: &str) -> Option<String> {
        fs::read_to_string(self.root.join(path)).ok().map(|text| text.trim().to_owned())
    }

    fn number(&self, path: &str) -> Option<u32> {
        self.read(path)?.parse().ok()
    }

    fn list(&self, path: &str) -> BTreeSet<String> {
        let entries = fs::read_dir(self.root.join(path)).into_iter().flatten().flatten();
        entries.map(|entry| entry.file_name().to_string_lossy().into_owned()).collect()
    }

    /// `address` may leave out the domain.
    pub(super) fn device(&self, address: &str) -> Option<PciDevice> {
        let address =
            format!("{}{}", if address.matches(':').count() == 1 { "0000:" } else { "" }, address.to_lowercase());
        let file = |name| format!("sys/bus/pci/devices/{address}/{name}");
        let linked =
            |name| Some(fs::read_link(self.root.join(file(name))).ok()?.file_name()?.to_string_lossy().into_owned());
        Some(PciDevice {
            class: self.read(&file("class"))?,
            driver: linked("driver"),
            numa_node: self.number(&file("numa_node")),
            iommu_group: linked("iommu_group"),
            lanes: self.number(&file("current_link_width")).zip(self.number(&file("max_link_width"))),
            address,
        })
    }

    /// The NICs that vfio has, and those that lsr-setup has recorded, with the kernel driver that each had.
    pub(super) fn router_nics(&self) -> Vec<(PciDevice, Option<String>)> {
        #[derive(Default, serde::Deserialize)]
        struct Record {
            nics: BTreeMap<String, Option<String>>,
        }

        let record: Record =
            self.read("etc/lsr/host.json").and_then(|text| serde_json::from_str(&text).ok()).unwrap_or_default();
        let devices = self.list("sys/bus/pci/devices").into_iter().filter_map(|address| self.device(&address));
        let nics = devices.filter(|device| device.class.starts_with(ETHERNET_CLASS));
        nics.filter_map(|nic| {
            let before =
                record.nics.get(&nic.address).cloned().or((nic.driver.as_deref() == Some(VFIO)).then_some(None))?;
            Some((nic, before))
        })
        .collect()
    }

    /// The other devices that vfio can only take together with `device`.
    pub(super) fn group_mates(&self, device: &PciDevice) -> Vec<PciDevice> {
        let members = self.list(&format!("sys/bus/pci/devices/{}/iommu_group/devices", device.address));
        let mates = members.iter().filter(|member| **member != device.address).filter_map(|member| self.device(member));
        mates.filter(|mate| !mate.class.starts_with(BRIDGE_CLASS)).collect()
    }

    pub(super) fn numa_nodes(&self) -> Vec<u32> {
        self.list("sys/devices/system/node").iter().filter_map(|name| name.strip_prefix("node")?.parse().ok()).collect()
    }

    pub(super) fn hugepage_mebibytes(&self, node: u32) -> u64 {
        let folder = format!("sys/devices/system/node/node{node}/hugepages");
        let kibibytes = self.list(&folder).into_iter().filter_map(|size| {
            let each: u64 = size.strip_prefix("hugepages-")?.strip_suffix("kB")?.parse().ok()?;
            Some(each * u64::from(self.number(&format!("{folder}/{size}/nr_hugepages"))?))
        });
        kibibytes.sum::<u64>() / 1024
    }

    pub(super) fn online_cpus(&self) -> Cpus {
        self.cpus("cpu/online")
    }

    pub(super) fn isolated_cpus(&self) -> Cpus {
        self.cpus("cpu/isolated")
    }

    pub(super) fn cpus_of_node(&self, node: u32) -> Cpus {
        self.cpus(&format!("node/node{node}/cpulist"))
    }

    /// The other hardware threads of a CPU's core.
    pub(super) fn siblings(&self, cpu: u16) -> Cpus {
        &self.cpus(&format!("cpu/cpu{cpu}/topology/thread_siblings_list")) - &Cpus::from([cpu])
    }

    pub(super) fn governor(&self, cpu: u16) -> Option<String> {
        self.read(&format!("sys/devices/system/cpu/cpu{cpu}/cpufreq/scaling_governor"))
    }

    /// Reads the kernel's list format: 2-5,8.
    fn cpus(&self, path: &str) -> Cpus {
        let text = self.read(&format!("sys/devices/system/{path}")).unwrap_or_default();
        let ranges = text.split(',').filter_map(|part| {
            let (first, last) = part.split_once('-').unwrap_or((part, part));
            Some(first.parse::<u16>().ok()?..=last.parse().ok()?)
        });
        ranges.flatten().collect()
    }
}

pub(super) fn cpu_list<'a>(cpus: impl IntoIterator<Item = &'a u16>) -> String {
    cpus.into_iter().map(u16::to_string).collect::<Vec<_>>().join(",")
}

/// What is known of a NIC family.
#[derive(serde::Deserialize)]
pub(super) struct Profile {
    kernel_drivers: Vec<String>,
    /// Whether DPDK needs the NIC bound to vfio.
    pub vfio: bool,
    pub distribution: lsr_model::Distribution,
}

impl Profile {
    pub(super) fn of(kernel_driver: Option<&str>) -> Option<Self> {
        macro_rules! profiles {
            ($($family:literal),*) => {
                [$(include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/../../dpdk-config/profiles/", $family, ".json"))),*]
            };
        }
        let texts = profiles!("ixgbe", "i40e", "ice", "mlx5", "virtio");
        let mut profiles = texts.into_iter().map(|text| serde_json::from_str::<Self>(text).expect("a valid profile"));
        profiles.find(|profile| profile.kernel_drivers.iter().any(|driver| Some(driver.as_str()) == kernel_driver))
    }
}
