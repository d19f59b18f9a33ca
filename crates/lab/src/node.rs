use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};
use std::sync::Arc;

use nix::sched::{CloneFlags, setns, unshare};
use serde_json::Value;
use tempfile::TempDir;

use crate::Process;

/// A machine: a network namespace and a directory. It lasts as long as any clone, link or process of it.
#[derive(Clone)]
pub struct Node(Arc<Machine>);

struct Machine {
    name: String,
    /// The namespace has no name in the file system, so the kernel frees it with this process.
    namespace: File,
    directory: TempDir,
    environment: &'static [(&'static str, &'static str)],
}

impl Node {
    /// The name is for messages only.
    pub fn new(name: &str) -> Self {
        Self::with_environment(name, &[])
    }

    /// A node whose programs all get these variables.
    pub fn with_environment(name: &str, environment: &'static [(&'static str, &'static str)]) -> Self {
        let namespace = on_own_thread(|| {
            if let Err(error) = unshare(CloneFlags::CLONE_NEWNET) {
                panic!("cannot create a network namespace ({error}): the end-to-end tests must run as root");
            }
            File::open("/proc/thread-self/ns/net").expect("the new namespace")
        });
        let directory = TempDir::with_prefix("lsr-lab-").expect("a temporary directory");
        let node = Self(Arc::new(Machine { name: name.into(), namespace, directory, environment }));
        // A namespace inherits the first four from the machine.
        node.sysctl(&[
            ("ipv4/conf/all/rp_filter", "0"),
            ("ipv4/conf/default/rp_filter", "0"),
            ("ipv4/conf/all/forwarding", "0"),
            ("ipv4/conf/default/forwarding", "0"),
            ("ipv4/icmp_ratemask", "0"),
            ("ipv6/icmp/ratelimit", "0"),
        ]);
        node.run("ip link set lo up");
        node
    }

    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// A path in the node's own directory.
    pub fn path(&self, file: &str) -> PathBuf {
        self.0.directory.path().join(file)
    }

    /// Calls the function inside the namespace. Sockets and threads that it creates stay there.
    pub fn enter<T: Send>(&self, function: impl FnOnce() -> T + Send) -> T {
        on_own_thread(|| {
            setns(&self.0.namespace, CloneFlags::CLONE_NEWNET).expect("entering the namespace");
            function()
        })
    }

    /// Writes settings under `/proc/sys/net`.
    pub fn sysctl(&self, settings: &[(&str, &str)]) {
        self.enter(|| {
            for (key, value) in settings {
                fs::write(format!("/proc/sys/net/{key}"), value).unwrap_or_else(|error| panic!("{key}: {error}"));
            }
        });
    }

    /// A command that runs in the node's namespace and directory, and dies with the thread that starts it.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new("setpriv");
        command.args(["--pdeathsig", "KILL", "nsenter", &format!("--net={}", self.namespace_path())]).arg(program);
        command.current_dir(self.0.directory.path()).envs(self.0.environment.iter().copied()).stdin(Stdio::null());
        command
    }

    /// Runs a shell line, which may fail.
    pub fn try_run(&self, line: &str) -> Output {
        self.command("sh").args(["-ec", line]).output().expect("setpriv, of the package util-linux")
    }

    /// Runs a shell line, which must succeed, and returns its output.
    #[track_caller]
    pub fn run(&self, line: &str) -> String {
        succeeded(&format!("{}: {line}", self.name()), &self.try_run(line))
    }

    /// Runs a shell line that prints JSON, such as `ip -j route`.
    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        let text = self.run(line);
        serde_json::from_str(&text).unwrap_or_else(|error| panic!("{line}: {error}: {text}"))
    }

    /// Starts a program in the background. The line is a program and its arguments, as the shell splits them.
    pub fn spawn(&self, line: &str) -> Process {
        let mut command = self.command("sh");
        command.args(["-c", &format!("exec {line}")]);
        Process::start(self, line, command)
    }

    /// Whether one ping is answered within a second. Options may precede the address.
    pub fn pings(&self, address: &str) -> bool {
        let output = self.try_run(&format!("ping -n -c 1 -W 1 {address}"));
        assert_ne!(output.status.code(), Some(127), "ping is missing: install iputils-ping");
        output.status.success()
    }

    pub(crate) fn namespace_path(&self) -> String {
        format!("/proc/{}/fd/{}", std::process::id(), self.0.namespace.as_raw_fd())
    }
}

fn on_own_thread<T: Send>(function: impl FnOnce() -> T + Send) -> T {
    std::thread::scope(|scope| scope.spawn(function).join()).unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// The standard output of a command that must have succeeded.
#[track_caller]
pub(crate) fn succeeded(what: &str, output: &Output) -> String {
    let stdout = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success(), "{what}: {}\n{stdout}{}", output.status, String::from_utf8_lossy(&output.stderr));
    stdout.into()
}
