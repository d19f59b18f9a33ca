use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::Stdio;

use serde_json::Value;

use crate::node::succeeded;
use crate::{Node, Process, wait_for};

/// Runs the daemon `$0` with private run directories, until the standard input closes. FRR changes its user, which
/// would let it outlive a killed test, so this shell is the first process of a PID namespace that ends with it.
const KEEPER: &str = r#"
    mount -t tmpfs none /run; mount -t tmpfs none /var/tmp; mkdir /run/frr; mount --bind frr /run/frr
    "/usr/lib/frr/$0" --config_file /dev/null --vty_port 0 --log stdout &
    read -r _ || kill $!; wait"#;

/// FRR on a node: zebra, and the daemons named.
pub struct Frr {
    node: Node,
    daemons: Vec<(String, Process)>,
}

impl Frr {
    /// Starts zebra and daemons such as `ospfd` and `ldpd`, with a configuration in the form of `frr.conf`.
    #[track_caller]
    pub fn start(node: &Node, daemons: &[&str], config: &str) -> Self {
        let mut frr = Self { node: node.clone(), daemons: Vec::new() };
        fs::create_dir_all(frr.directory()).expect("FRR's directory");
        fs::set_permissions(frr.directory(), fs::Permissions::from_mode(0o777)).expect("access for FRR's user");
        fs::write(frr.directory().join("vtysh.conf"), "").expect("vtysh's configuration");
        for daemon in ["zebra"].iter().chain(daemons) {
            frr.start_daemon(daemon);
        }
        frr.configure(config);
        frr
    }

    /// Starts one daemon, with an empty configuration.
    #[track_caller]
    pub fn start_daemon(&mut self, daemon: &str) {
        assert!(fs::exists(format!("/usr/lib/frr/{daemon}")).unwrap_or(false), "{daemon} is missing: install frr");
        let mut command = self.node.command("unshare");
        command.args(["--mount", "--pid", "--fork", "--kill-child", "sh", "-ec", KEEPER, daemon]).stdin(Stdio::piped());
        // A lock on the file tells FRR that it runs already, and a killed daemon may hold it a moment longer.
        let _ = fs::remove_file(self.directory().join(format!("{daemon}.pid")));
        let vty = self.directory().join(format!("{daemon}.vty"));
        let _ = fs::remove_file(&vty);
        let process = Process::start(&self.node, daemon, command);
        let ready = |socket: &PathBuf| UnixStream::connect(socket).is_ok();
        wait_for(daemon, || ready(&vty) && self.directory().join("zserv.api").exists());
        self.daemons.push((daemon.into(), process));
    }

    /// Stops one daemon with SIGTERM, so that it says goodbye.
    #[track_caller]
    pub fn stop_daemon(&mut self, daemon: &str) {
        let mut process = self.take(daemon);
        process.child.stdin = None;
        process.wait();
    }

    /// Ends one daemon as a crash would.
    #[track_caller]
    pub fn kill_daemon(&mut self, daemon: &str) {
        drop(self.take(daemon));
        wait_for("the daemon's end", || UnixStream::connect(self.directory().join(format!("{daemon}.vty"))).is_err());
    }

    /// Applies lines in the form of `frr.conf`.
    #[track_caller]
    pub fn configure(&self, config: &str) {
        fs::write(self.directory().join("change.conf"), format!("{config}\n")).expect("writing FRR's configuration");
        self.vtysh(&["--inputfile", "frr/change.conf"]);
    }

    /// The output of one command, such as `show ip route` or `clear ip ospf process`.
    #[track_caller]
    pub fn run(&self, command: &str) -> String {
        self.vtysh(&["--command", command])
    }

    /// The output of a command that ends in `json`; null if it prints nothing.
    #[track_caller]
    pub fn json(&self, command: &str) -> Value {
        let text = self.run(command);
        let text = if text.trim().is_empty() { "null" } else { &text };
        serde_json::from_str(text).unwrap_or_else(|error| panic!("{command}: {error}: {text}"))
    }

    #[track_caller]
    fn vtysh(&self, arguments: &[&str]) -> String {
        let mut vtysh = self.node.command("vtysh");
        vtysh.args(["--vty_socket", "frr", "--config_dir", "frr"]).args(arguments);
        succeeded(&format!("{}: vtysh {arguments:?}", self.node.name()), &vtysh.output().expect("running vtysh"))
    }

    #[track_caller]
    fn take(&mut self, daemon: &str) -> Process {
        let at = self.daemons.iter().position(|(name, _)| name == daemon).expect("a daemon that runs");
        self.daemons.remove(at).1
    }

    fn directory(&self) -> PathBuf {
        self.node.path("frr")
    }
}
