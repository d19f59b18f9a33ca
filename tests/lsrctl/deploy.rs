//! What the package ships: the examples, and the daemon's side of the systemd unit.

use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::process::Command;
use std::{fs, time::Duration};

use lsr_lab::{Node, PATIENCE, Process};
use nix::sys::{ptrace, wait};
use nix::unistd::Pid;

use crate::{LSRCTL, LSRD, outcome};

#[test]
fn every_example_is_valid() {
    let folder = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("deploy/examples")).unwrap();
    let files: Vec<_> =
        folder.map(|file| file.unwrap().path()).filter(|file| file.extension().unwrap() == "json").collect();
    assert!(files.len() >= 6);
    for file in files {
        let (status, _, complaint) = outcome(Command::new(LSRD).arg("--check").arg("--config").arg(&file), b"");
        assert_eq!((status, complaint.as_str()), (0, ""), "{}", file.display());
    }
}

#[test]
fn the_service_manager_hears_of_readiness_and_no_more_of_life_while_a_worker_is_stuck() {
    let node = Node::new("service");
    let manager = UnixDatagram::bind(node.path("notify")).unwrap();
    manager.set_read_timeout(Some(PATIENCE)).unwrap();
    let hear = || {
        let mut message = [0; 256];
        let length = manager.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..length]).into_owned()
    };
    let hear_until = |wanted: &str| {
        let deadline = std::time::Instant::now() + PATIENCE;
        while !hear().starts_with(wanted) {
            assert!(std::time::Instant::now() < deadline, "no {wanted}");
        }
    };
    let config = r#"{"version": 1, "interfaces": {"a": {"device": "net_null0,no-rx=1", "host": false}}}"#;
    fs::write(node.path("lsr.json"), config).unwrap();
    let mut command = node.command(LSRD);
    command.args(["--config", "lsr.json", "--socket", "socket"]).env("NOTIFY_SOCKET", node.path("notify"));
    command.env("WATCHDOG_USEC", Duration::from_millis(400).as_micros().to_string());
    let lsrd = Process::start(&node, "lsrd", command);

    assert_eq!(hear(), "READY=1");
    node.run(&format!("{LSRCTL} --socket socket status"));
    hear_until("WATCHDOG=1");

    let threads = fs::read_dir(format!("/proc/{}/task", lsrd.id())).unwrap().map(|thread| thread.unwrap());
    let mut workers =
        threads.filter(|thread| fs::read_to_string(thread.path().join("comm")).unwrap().contains("worker"));
    let worker = Pid::from_raw(workers.next().unwrap().file_name().to_str().unwrap().parse().unwrap());
    ptrace::seize(worker, ptrace::Options::empty()).and_then(|()| ptrace::interrupt(worker)).unwrap();
    wait::waitpid(worker, Some(wait::WaitPidFlag::__WALL)).unwrap();
    hear_until("STATUS=worker");
    let meanwhile = [(); 5].map(|()| hear());
    ptrace::detach(worker, None).unwrap();
    assert_eq!(meanwhile, ["STATUS=worker 0 is stalled"; 5]);
    hear_until("WATCHDOG=1");
}
