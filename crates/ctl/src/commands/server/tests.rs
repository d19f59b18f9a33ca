use std::{fs, os::unix::fs::symlink};

use serde_json::json;

use super::doctor::{Verdict, examine};
use super::init::first_configuration;
use super::machine::Machine;

const NICS: [&str; 2] = ["0000:3b:00.0", "0000:3b:00.1"];

/// Two nodes of four cores, whose second threads are CPUs 8 to 15, and two ports on node 1.
struct Server(tempfile::TempDir);

impl Server {
    fn bare() -> Self {
        let server = Self(tempfile::tempdir().unwrap());
        server.put("sys/devices/system/cpu/online", "0-15");
        server.put("sys/devices/system/node/node0/cpulist", "0-3,8-11");
        server.put("sys/devices/system/node/node1/cpulist", "4-7,12-15");
        for cpu in 0..16 {
            server.put(
                &format!("sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list"),
                &format!("{},{}", cpu % 8, cpu % 8 + 8),
            );
        }
        for nic in NICS {
            server.put(&format!("sys/bus/pci/devices/{nic}/class"), "0x020000");
            server.put(&format!("sys/bus/pci/devices/{nic}/numa_node"), "1");
            server.link(nic, "driver", "i40e");
        }
        server
    }

    fn set_up() -> Self {
        let server = Self::bare();
        server.put("sys/devices/system/node/node1/hugepages/hugepages-2048kB/nr_hugepages", "512");
        server.put("sys/devices/system/cpu/isolated", "3,5-7,13-15");
        for nic in NICS {
            server.put(&format!("sys/kernel/iommu_groups/7/devices/{nic}"), "");
            server.link(nic, "iommu_group", "../../../../kernel/iommu_groups/7");
            server.link(nic, "driver", "vfio-pci");
        }
        server
    }

    fn put(&self, path: &str, text: &str) {
        let path = self.0.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, format!("{text}\n")).unwrap();
    }

    fn link(&self, nic: &str, name: &str, target: &str) {
        let path = self.0.path().join("sys/bus/pci/devices").join(nic).join(name);
        let _ = fs::remove_file(&path);
        symlink(target, path).unwrap();
    }

    fn machine(&self) -> Machine {
        Machine { root: self.0.path().into() }
    }

    fn faults(&self, device: &str, workers: &[u16]) -> Vec<String> {
        let config = json!({"version": 1, "dpdk": {"workers": workers}, "interfaces": {"a": {"device": device}}});
        let findings = examine(&self.machine(), Some(&serde_json::from_value(config).unwrap()));
        let faults = findings.into_iter().filter(|finding| finding.verdict != Verdict::Ok);
        faults.map(|fault| format!("{:?}: {}; {}", fault.verdict, fault.finding, fault.fix.unwrap())).collect()
    }
}

#[test]
fn the_first_configuration_is_one_that_the_doctor_finds_no_fault_with() {
    assert!(first_configuration(&Server::bare().machine()).is_err());
    let server = Server::set_up();
    let config = first_configuration(&server.machine()).unwrap();
    assert_eq!(json!(config.dpdk), json!({"main_lcore": 0, "workers": [5, 6, 7], "distribution": "software"}));
    assert_eq!(config.interfaces.values().map(|interface| &interface.device).collect::<Vec<_>>(), NICS);
    let findings = examine(&server.machine(), Some(&config));
    assert!(findings.iter().all(|finding| finding.verdict == Verdict::Ok), "{findings:#?}");
}

#[test]
fn a_recorded_nic_that_stays_with_the_kernel_gets_one_near_core() {
    let server = Server::bare();
    server.link(NICS[0], "driver", "mlx5_core");
    server.put("etc/lsr/host.json", r#"{"nics": {"0000:3b:00.0": "mlx5_core"}}"#);
    assert_eq!(json!(first_configuration(&server.machine()).unwrap().dpdk), json!({"main_lcore": 0, "workers": [4]}));
    assert!(!server.faults(NICS[0], &[4]).concat().contains("bound"));
}

#[test]
fn a_bare_server_is_told_each_fix() {
    let server = Server::bare();
    server.put("sys/devices/system/cpu/cpu1/cpufreq/scaling_governor", "powersave");
    server.put("sys/bus/pci/devices/0000:3b:00.0/current_link_width", "4");
    server.put("sys/bus/pci/devices/0000:3b:00.0/max_link_width", "8");
    assert_eq!(
        server.faults("3B:00.0,x=1", &[1, 4, 12]),
        [
            "Problem: NUMA node 0 has 0 MiB; lsr-setup apply 0000:3b:00.0 --hugepages 1024",
            "Problem: NUMA node 1 has 0 MiB; lsr-setup apply 0000:3b:00.0 --hugepages 1024",
            "Problem: 0000:3b:00.0 is bound to i40e; lsr-setup apply 0000:3b:00.0",
            "Problem: 0000:3b:00.0 is in no IOMMU group; turn VT-d or AMD-Vi on in the firmware, \
             run lsr-setup apply 0000:3b:00.0, and reboot",
            "Warning: 0000:3b:00.0 uses 4 of its 8 lanes; move the NIC to a slot with 8 lanes",
            "Warning: CPUs 1 are not on a NIC's NUMA node; choose dpdk.workers from 4,5,6,7,12,13,14,15",
            "Warning: CPUs 4,12 share cores; keep one CPU of each core in dpdk.workers",
            "Warning: CPUs 1,4,12 are not isolated; lsr-setup apply 0000:3b:00.0 --isolate 1,4,12, and reboot",
            "Warning: CPUs 1 have a governor that saves power; cpupower -c 1 frequency-set -g performance",
        ]
    );
}

#[test]
fn a_shared_group_a_missing_device_and_a_missing_cpu_are_problems() {
    let server = Server::set_up();
    server.link(NICS[1], "driver", "i40e");
    assert!(server.faults(NICS[0], &[5])[0].starts_with("Problem: 0000:3b:00.0 shares group 7 with 0000:3b:00.1"));
    assert!(server.faults("0000:99:00.0", &[5])[0].starts_with("Problem: there is no PCI device"));
    assert!(server.faults("net_null0", &[16])[0].starts_with("Problem: CPUs 16 are not online"));
}
