//! The time and memory that routers take for a job.

use std::fs::read_to_string;
use std::time::{Duration, Instant};

use lsr_lab::Router;

/// Seconds by the clock and of the processor to load, the same to remove, and the MiB that loading added.
pub(crate) type Cost = [f64; 5];

const PATIENCE: Duration = Duration::from_secs(300);

/// Sums over the routers.
pub(crate) fn measure(routers: &[Router], load: impl FnOnce(), remove: impl FnOnce()) -> Cost {
    let empty: f64 = routers.iter().map(resident_mib).sum();
    let [load, load_cpu] = time(routers, load);
    let full: f64 = routers.iter().map(resident_mib).sum();
    let [remove, remove_cpu] = time(routers, remove);
    [load, load_cpu, remove, remove_cpu, full - empty]
}

/// Asks at a steady pace, which the lab's waits do not.
#[track_caller]
pub(crate) fn until(mut condition: impl FnMut() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(began.elapsed() < PATIENCE, "waited {PATIENCE:?} in vain");
        std::thread::sleep(Duration::from_millis(10));
    }
}

fn time(routers: &[Router], work: impl FnOnce()) -> [f64; 2] {
    let used = || routers.iter().map(processor_seconds).sum::<f64>();
    let (began, before) = (Instant::now(), used());
    work();
    [began.elapsed().as_secs_f64(), used() - before]
}

/// Of the management thread, which is the process's first. Other load on the machine changes it less than the clock's.
fn processor_seconds(router: &Router) -> f64 {
    first_number(&read_to_string(format!("/proc/{}/schedstat", router.process().id())).unwrap()) / 1e9
}

fn resident_mib(router: &Router) -> f64 {
    let status = read_to_string(format!("/proc/{}/status", router.process().id())).unwrap();
    first_number(status.split_once("VmRSS:").unwrap().1) / 1024.0
}

fn first_number(text: &str) -> f64 {
    text.split_whitespace().next().unwrap().parse().unwrap()
}
