//! Finds out, from /sys and /dev, what a host lacks for DPDK, and says how to supply it.

use std::{fs, io::ErrorKind, path::Path};

use crate::Error;

/// Drivers under which a NIC is usable without vfio.
const WITHOUT_VFIO: [&str; 5] = ["mlx5_core", "mlx4_core", "mana", "igb_uio", "uio_pci_generic"];

pub(crate) const RESERVE_HUGEPAGES: &str = "Reserve some on each NUMA node with `dpdk-hugepages.py -p 2M --setup 1G`";

pub(crate) fn check_hugepages(root: &Path) -> Result<(), Error> {
    let sizes = fs::read_dir(root.join("sys/kernel/mm/hugepages")).into_iter().flatten().flatten();
    let mut counts = sizes.flat_map(|size| {
        ["free_hugepages", "nr_overcommit_hugepages"].map(|name| fs::read_to_string(size.path().join(name)))
    });
    if counts.any(|count| count.is_ok_and(|count| count.trim() != "0")) {
        return Ok(());
    }
    let advice = format!("{RESERVE_HUGEPAGES}; virtual devices also run with \"hugepages\": false");
    Err(Error::new("no hugepages are free").advise(advice))
}

pub(crate) fn check_pci(root: &Path, address: &str) -> Result<(), Error> {
    let device = root.join("sys/bus/pci/devices").join(address);
    let linked = |name| Some(fs::read_link(device.join(name)).ok()?.file_name()?.to_string_lossy().into_owned());
    let bind = format!("Bind it with `modprobe vfio-pci && dpdk-devbind.py --bind vfio-pci {address}`");
    if !device.exists() {
        return Err(Error::new(format!("there is no PCI device {address}")).advise("`lspci -D` lists the addresses"));
    }
    match linked("driver").as_deref() {
        None => Err(Error::new(format!("{address} is bound to no driver")).advise(bind)),
        Some(driver) if WITHOUT_VFIO.contains(&driver) => Ok(()),
        Some("vfio-pci") => check_vfio(root, address, linked("iommu_group")),
        Some(driver) => Err(Error::new(format!("{address} belongs to the kernel's {driver} driver")).advise(bind)),
    }
}

fn check_vfio(root: &Path, address: &str, group: Option<String>) -> Result<(), Error> {
    let Some(group) = group else {
        let advice = "Turn the IOMMU on in the firmware, and boot with `intel_iommu=on iommu=pt`";
        return Err(Error::new(format!("{address} is in no IOMMU group")).advise(advice));
    };
    let unprotected = root.join(format!("dev/vfio/noiommu-{group}"));
    let node = if unprotected.exists() { unprotected } else { root.join("dev/vfio").join(group) };
    let Err(cause) = fs::File::options().read(true).write(true).open(&node) else { return Ok(()) };
    let advice = match cause.kind() {
        ErrorKind::PermissionDenied => "Run as root, or give this user that file",
        ErrorKind::ResourceBusy => "Stop the other process that uses a device of this IOMMU group",
        _ => "Load vfio-pci; in a container, pass /dev/vfio in",
    };
    Err(Error::new(format!("{address} needs {}: {cause}", node.display())).advise(advice))
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    const NIC: &str = "0000:3b:00.0";

    #[test]
    fn each_step_of_binding_a_nic_is_asked_for_in_turn() {
        let root = tempfile::tempdir().unwrap();
        let device = root.path().join("sys/bus/pci/devices").join(NIC);
        let complaint = || check_pci(root.path(), NIC).unwrap_err().to_string();
        let bind = |driver: &str| {
            let _ = fs::remove_file(device.join("driver"));
            symlink(format!("../../drivers/{driver}"), device.join("driver")).unwrap();
        };

        assert!(complaint().contains("lspci"));
        fs::create_dir_all(&device).unwrap();
        assert!(complaint().contains("no driver"));
        bind("i40e");
        assert!(complaint().contains("i40e") && complaint().contains("--bind vfio-pci 0000:3b:00.0"));
        bind("mlx5_core");
        assert_eq!(check_pci(root.path(), NIC), Ok(()));
        bind("vfio-pci");
        assert!(complaint().contains("intel_iommu=on"));
        symlink("../../iommu_groups/7", device.join("iommu_group")).unwrap();
        assert!(complaint().contains("dev/vfio/7"));
        fs::create_dir_all(root.path().join("dev/vfio")).unwrap();
        fs::write(root.path().join("dev/vfio/7"), "").unwrap();
        assert_eq!(check_pci(root.path(), NIC), Ok(()));
    }

    #[test]
    fn hugepages_of_any_size_will_do() {
        let root = tempfile::tempdir().unwrap();
        let set_free = |size: &str, count: &str| {
            let folder = root.path().join("sys/kernel/mm/hugepages").join(size);
            fs::create_dir_all(&folder).unwrap();
            fs::write(folder.join("free_hugepages"), count).unwrap();
        };
        set_free("hugepages-2048kB", "0\n");
        assert!(check_hugepages(root.path()).unwrap_err().to_string().contains("dpdk-hugepages.py"));
        set_free("hugepages-1048576kB", "2\n");
        assert_eq!(check_hugepages(root.path()), Ok(()));
    }
}
