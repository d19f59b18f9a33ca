//! Which thread runs on which CPU.

use lsr_model::{Dpdk, Idle, api::Error};
use nix::{
    sched::{CpuSet, sched_getaffinity, sched_setaffinity},
    unistd::Pid,
};

const MOST_WORKERS: usize = 64;

/// The CPUs that each thread may run on.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Cores {
    pub(crate) main: Vec<usize>,
    pub(crate) workers: Vec<Vec<usize>>,
    pub(crate) idle: Idle,
}

fn idle(dpdk: &Dpdk) -> Idle {
    dpdk.idle.unwrap_or(if dpdk.workers.is_some() { Idle::Poll } else { Idle::Sleep })
}

/// Checks what holds on any machine.
pub(crate) fn check(dpdk: &Dpdk) -> Result<(), Error> {
    let Some(workers) = &dpdk.workers else { return Ok(()) };
    if !(1..=MOST_WORKERS).contains(&workers.len()) {
        return Err(Error::invalid("dpdk.workers", format!("list 1 to {MOST_WORKERS} CPUs, or leave the key out")));
    }
    match (0..workers.len()).find(|&index| workers[..index].contains(&workers[index])) {
        Some(index) if idle(dpdk) == Idle::Poll => Err(Error::invalid(
            format!("dpdk.workers[{index}]"),
            format!("CPU {} is listed twice: workers share a CPU only with \"idle\": \"sleep\"", workers[index]),
        )),
        _ => Ok(()),
    }
}

impl Cores {
    pub(crate) fn on_this_machine(dpdk: &Dpdk) -> Result<Self, Error> {
        let mask = sched_getaffinity(Pid::from_raw(0));
        let mask = mask.map_err(|cause| Error::invalid("dpdk", format!("cannot tell which CPUs to use: {cause}")))?;
        let allowed: Vec<_> = (0..CpuSet::count()).filter(|&cpu| mask.is_set(cpu) == Ok(true)).collect();

        // Isolated CPUs are missing from the mask and yet usable, so each one that is named is tried.
        let main = dpdk.main_lcore.map(|cpu| ("dpdk.main_lcore".into(), cpu));
        let workers = dpdk.workers.iter().flatten().enumerate().map(|(n, &cpu)| (format!("dpdk.workers[{n}]"), cpu));
        let mut named = main.into_iter().chain(workers);
        let unusable = named.find(|&(_, cpu)| !allowed.contains(&cpu.into()) && confine(&[cpu.into()]).is_err());
        let _ = confine(&allowed);
        if let Some((path, cpu)) = unusable {
            let cause = format!("CPU {cpu} is absent, offline or outside this process's cpuset; it has {allowed:?}");
            return Err(Error::invalid(path, cause));
        }
        Ok(Self::choose(dpdk, &allowed))
    }

    fn choose(dpdk: &Dpdk, allowed: &[usize]) -> Self {
        let all_but = |taken: &[usize]| {
            let rest: Vec<_> = allowed.iter().copied().filter(|cpu| !taken.contains(cpu)).collect();
            if rest.is_empty() { allowed.to_vec() } else { rest }
        };
        let (main, idle) = (dpdk.main_lcore.map(usize::from), idle(dpdk));
        let free = all_but(main.as_slice());
        let pinned: Vec<usize> = match (&dpdk.workers, idle) {
            (Some(cpus), _) => cpus.iter().map(|&cpu| cpu.into()).collect(),
            (None, Idle::Poll) => free.last().copied().into_iter().collect(),
            // Left to the scheduler, the workers of several routers do not pile up on one CPU.
            (None, Idle::Sleep) => Vec::new(),
        };
        let workers = if pinned.is_empty() { vec![free] } else { pinned.iter().map(|&cpu| vec![cpu]).collect() };
        Self { main: main.map_or_else(|| all_but(&pinned), |cpu| vec![cpu]), workers, idle }
    }

    pub(crate) fn pinned_to(&self, worker: usize) -> Option<usize> {
        if let [cpu] = self.workers[worker][..] { Some(cpu) } else { None }
    }

    /// The NUMA node of each worker that is pinned.
    pub(crate) fn nodes(&self) -> Vec<Option<u32>> {
        let node_of = |cpu| {
            let mut entries = std::fs::read_dir(format!("/sys/devices/system/cpu/cpu{cpu}")).ok()?.flatten();
            entries.find_map(|entry| entry.file_name().to_str()?.strip_prefix("node")?.parse().ok())
        };
        (0..self.workers.len()).map(|worker| self.pinned_to(worker).and_then(node_of)).collect()
    }
}

/// Confines the calling thread to `cpus`.
pub(crate) fn confine(cpus: &[usize]) -> nix::Result<()> {
    let mut mask = CpuSet::new();
    cpus.iter().try_for_each(|&cpu| mask.set(cpu))?;
    sched_setaffinity(Pid::from_raw(0), &mask)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, from_value, json};

    use super::*;

    fn chosen(dpdk: Value, allowed: &[usize]) -> (Vec<usize>, Vec<Vec<usize>>, Idle) {
        let Cores { main, workers, idle } = Cores::choose(&from_value(dpdk).unwrap(), allowed);
        (main, workers, idle)
    }

    #[test]
    fn by_default_one_worker_sleeps_on_any_cpu() {
        assert_eq!(chosen(json!({}), &[2, 3]), (vec![2, 3], vec![vec![2, 3]], Idle::Sleep));
        assert_eq!(chosen(json!({"main_lcore": 2}), &[2, 3]), (vec![2], vec![vec![3]], Idle::Sleep));
    }

    #[test]
    fn polling_workers_get_cpus_to_themselves() {
        assert_eq!(chosen(json!({"workers": [1, 3]}), &[0, 1, 2]), (vec![0, 2], vec![vec![1], vec![3]], Idle::Poll));
        assert_eq!(chosen(json!({"idle": "poll"}), &[0, 1, 2]), (vec![0, 1], vec![vec![2]], Idle::Poll));
    }

    #[test]
    fn one_cpu_is_enough() {
        for dpdk in [json!({}), json!({"idle": "poll"}), json!({"main_lcore": 5}), json!({"workers": [5]})] {
            let (main, workers, _) = chosen(dpdk, &[5]);
            assert_eq!((main, workers), (vec![5], vec![vec![5]]));
        }
    }

    #[test]
    fn bad_cpus_are_refused_at_their_place() {
        let path = |dpdk| check(&from_value(dpdk).unwrap()).err().map(|error| error.path);
        assert_eq!(path(json!({"workers": []})).unwrap(), "dpdk.workers");
        assert_eq!(path(json!({"workers": [1, 2, 1]})).unwrap(), "dpdk.workers[2]");
        assert_eq!(path(json!({"workers": [1, 2, 1], "idle": "sleep"})), None);
        let absent = Cores::on_this_machine(&from_value(json!({"main_lcore": 60_000})).unwrap());
        assert_eq!(absent.unwrap_err().path, "dpdk.main_lcore");
    }
}
