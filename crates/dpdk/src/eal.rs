use std::{
    ffi::{CString, c_char, c_int},
    marker::PhantomData,
    path::Path,
    sync::atomic::{AtomicBool, Ordering},
};

use crate::{
    DeviceSpec, Error, Kind, diagnosis,
    error::{attempt, last_errno},
    logging,
};

/// Where DPDK takes its memory from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Memory {
    Hugepages,
    /// This much address space, of which only what is touched becomes resident.
    Ordinary {
        mebibytes: usize,
    },
}

/// DPDK's environment. There is one for a process, and it lasts until the process ends.
///
/// It shares no files or sockets, so any number of processes run side by side and nothing is left behind.
pub struct Eal {
    pub(crate) hugepages: bool,
    /// Whether some device may need buffers with I/O addresses.
    pub(crate) dma: bool,
}

impl Eal {
    /// Starts the environment, and confines the calling thread and DPDK's own to `cpus`.
    pub fn start(cpus: &[usize], memory: Memory, devices: &[&DeviceSpec]) -> Result<Self, Error> {
        static STARTED: AtomicBool = AtomicBool::new(false);
        let pci: Vec<_> = devices.iter().copied().filter(|device| device.kind() == Kind::Pci).collect();
        pci.iter().try_for_each(|device| diagnosis::check_pci(Path::new("/"), device.name()))?;
        if memory == Memory::Hugepages {
            diagnosis::check_hugepages(Path::new("/"))?;
        }
        if STARTED.swap(true, Ordering::Relaxed) {
            return Err(Error::new("DPDK starts only once in a process"));
        }

        logging::install();
        let arguments = arguments(cpus, memory, &pci);
        log::debug!("starting DPDK with {}", arguments.join(" "));
        // DPDK keeps pointers into its arguments, so they are never freed.
        let leak = |argument: String| CString::new(argument).expect("a device has no NUL").into_raw();
        let argv: &mut [*mut c_char] = arguments.into_iter().map(leak).collect::<Vec<_>>().leak();
        let start = || {
            // SAFETY: this is the only call, and `argv` holds that many C strings, which live forever.
            let result = unsafe { dpdk_sys::rte_eal_init(argv.len() as c_int, argv.as_mut_ptr()) };
            if result < 0 { last_errno() } else { 0 }
        };
        attempt(|| "DPDK did not start".into(), start)?;
        let dma = devices.iter().any(|device| matches!(device.kind(), Kind::Pci | Kind::OtherVirtual));
        Ok(Self { hugepages: memory == Memory::Hugepages, dma })
    }
}

fn arguments(cpus: &[usize], memory: Memory, pci: &[&DeviceSpec]) -> Vec<String> {
    let cpus: Vec<_> = cpus.iter().map(usize::to_string).collect();
    let mut arguments = vec!["lsrd".into(), "--no-telemetry".into(), format!("--lcores=0@({})", cpus.join(","))];
    match memory {
        Memory::Hugepages => arguments.push("--in-memory".into()),
        Memory::Ordinary { mebibytes } => {
            arguments.extend(["--no-huge", "--no-shconf", "--iova-mode=va", "-m"].map(String::from));
            arguments.push(mebibytes.to_string());
        }
    }
    if pci.is_empty() {
        arguments.push("--no-pci".into());
    }
    // PCI devices are named now because the choice between physical and virtual I/O addresses depends on them.
    arguments.extend(pci.iter().flat_map(|device| ["-a".into(), device.to_string()]));
    arguments
}

/// Makes the calling thread one of DPDK's lcores, which gives it a cache in each pool, until this is dropped.
pub struct Lcore(PhantomData<*const ()>);

impl Lcore {
    pub fn register() -> Result<Self, Error> {
        // SAFETY: the call has no preconditions; it fails if the environment has not started.
        match unsafe { dpdk_sys::rte_thread_register() } {
            0 => Ok(Self(PhantomData)),
            _ => Err(Error::new("this build of DPDK has no lcore left for another worker")),
        }
    }
}

impl Drop for Lcore {
    fn drop(&mut self) {
        // SAFETY: `Lcore` is not `Send`, so this is the thread that registered.
        unsafe { dpdk_sys::rte_thread_unregister() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_named_pci_devices_are_touched() {
        let nic = "3b:00.0,x=1".parse().unwrap();
        let with_nic = arguments(&[2], Memory::Hugepages, &[&nic]).join(" ");
        assert_eq!(with_nic, "lsrd --no-telemetry --lcores=0@(2) --in-memory -a 0000:3b:00.0,x=1");
        let without = arguments(&[0, 1], Memory::Ordinary { mebibytes: 64 }, &[]).join(" ");
        assert!(without.contains("0@(0,1) --no-huge") && without.ends_with("-m 64 --no-pci"), "{without}");
    }
}
