use std::collections::VecDeque;
use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};

use serde_json::{Value, json};

use crate::node::succeeded;
use crate::{Node, PATIENCE, Process, Signal, wait_for};

/// The configuration of an interface on the [`Node::port`] of this name.
pub fn interface(port: &str, addresses: &[&str]) -> Value {
    json!({"device": format!("net_af_packet_{port},iface={port}-port"), "addresses": addresses})
}

/// The real `lsrd`. Dropping it kills it, and fails the test if it had died unasked.
pub struct Router {
    binary: PathBuf,
    node: Node,
    flags: Vec<String>,
    process: Process,
    stopped: bool,
}

impl Router {
    /// Starts `lsrd` on a node whose ports are linked, and waits until it forwards.
    #[track_caller]
    pub fn start(lsrd: impl AsRef<Path>, node: &Node, config: &Value) -> Self {
        Self::start_with(lsrd, node, config, &[])
    }

    /// The same with more flags. A relative path in them is in the node's directory.
    #[track_caller]
    pub fn start_with(lsrd: impl AsRef<Path>, node: &Node, config: &Value, flags: &[&str]) -> Self {
        write_config(node, config);
        let binary = std::path::absolute(lsrd).expect("the path of lsrd");
        let flags: Vec<String> = flags.iter().map(|&flag| flag.into()).collect();
        Self { process: launch(&binary, node, &flags), binary, node: node.clone(), flags, stopped: false }
    }

    /// Starts `lsrd` and returns at once, for tests of a start that fails.
    pub fn attempt(lsrd: impl AsRef<Path>, node: &Node, config: &Value, flags: &[&str]) -> Process {
        write_config(node, config);
        spawn(lsrd.as_ref(), node, flags)
    }

    pub fn node(&self) -> &Node {
        &self.node
    }

    /// For the log, the process id, and signals that do not end it.
    pub fn process(&self) -> &Process {
        &self.process
    }

    pub fn socket_path(&self) -> PathBuf {
        self.node.path(SOCKET)
    }

    pub fn config_path(&self) -> PathBuf {
        self.node.path(CONFIG)
    }

    /// Replaces the file, for the next SIGHUP or start.
    pub fn write_config(&self, config: &Value) {
        write_config(&self.node, config);
    }

    /// Sends the signal, and waits for the end.
    #[track_caller]
    pub fn stop(&mut self, signal: Signal) -> ExitStatus {
        self.stopped = true;
        self.process.signal(signal);
        self.process.wait()
    }

    /// Starts again with the same file and flags, after SIGTERM if it still runs.
    #[track_caller]
    pub fn restart(&mut self) {
        if !self.stopped {
            assert!(self.stop(Signal::SIGTERM).success(), "lsrd did not stop cleanly");
        }
        self.process = launch(&self.binary, &self.node, &self.flags);
        self.stopped = false;
    }

    #[track_caller]
    pub fn connect(&self) -> Client {
        Client::connect(&self.socket_path())
    }

    /// The result of a call that must succeed.
    #[track_caller]
    pub fn call(&self, method: &str, params: Value) -> Value {
        self.connect().call(method, params)
    }

    /// The error object of a call that must fail.
    #[track_caller]
    pub fn refusal(&self, method: &str, params: Value) -> Value {
        self.connect().try_call(method, params).expect_err(&format!("a refusal of {method}"))
    }

    /// The entries of all pages of a listing, such as `ilm.list`.
    #[track_caller]
    pub fn list(&self, method: &str) -> Vec<Value> {
        let (mut client, mut entries, mut params) = (self.connect(), Vec::new(), json!({}));
        loop {
            let mut page = client.call(method, params);
            entries.append(page["entries"].as_array_mut().expect("a page of entries"));
            if page["cursor"].is_null() {
                return entries;
            }
            params = json!({"cursor": page["cursor"]});
        }
    }

    /// The counter of one drop reason.
    #[track_caller]
    pub fn drops(&self, reason: &str) -> u64 {
        self.call("stats.get", json!({}))["drops"][reason].as_u64().unwrap_or(0)
    }

    /// The `lsrctl` that lies beside `lsrd`, aimed at this router.
    pub fn lsrctl_command(&self) -> Command {
        let mut command = self.node.command(self.binary.with_file_name("lsrctl"));
        command.arg("--socket").arg(self.socket_path());
        command
    }

    /// The output of an `lsrctl` command that must succeed. Spaces split the arguments.
    #[track_caller]
    pub fn lsrctl(&self, arguments: &str) -> String {
        let output = self.lsrctl_command().args(arguments.split_whitespace()).output().expect("running lsrctl");
        succeeded(&format!("lsrctl {arguments}"), &output)
    }
}

impl Drop for Router {
    fn drop(&mut self) {
        if !self.stopped && !std::thread::panicking() {
            assert_eq!(self.process.status(), None, "lsrd died on {}", self.node.name());
        }
    }
}

const CONFIG: &str = "lsrd.json";
const SOCKET: &str = "lsrd.sock";

fn write_config(node: &Node, config: &Value) {
    fs::write(node.path(CONFIG), config.to_string()).expect("writing the configuration");
}

fn spawn(binary: &Path, node: &Node, flags: &[impl AsRef<std::ffi::OsStr>]) -> Process {
    let mut command = node.command(binary);
    command.arg("--config").arg(node.path(CONFIG)).arg("--socket").arg(node.path(SOCKET)).args(flags);
    Process::start(node, "lsrd", command)
}

#[track_caller]
fn launch(binary: &Path, node: &Node, flags: &[String]) -> Process {
    let mut process = spawn(binary, node, flags);
    wait_for("the socket of lsrd", || {
        assert_eq!(process.status(), None, "lsrd did not start on {}", node.name());
        UnixStream::connect(node.path(SOCKET)).is_ok()
    });
    process
}

/// One connection to the management socket.
pub struct Client {
    stream: BufReader<UnixStream>,
    calls: u64,
    notifications: VecDeque<Value>,
}

impl Client {
    #[track_caller]
    fn connect(path: &Path) -> Self {
        let stream = UnixStream::connect(path).expect("connecting to lsrd");
        stream.set_read_timeout(Some(PATIENCE)).and(stream.set_write_timeout(Some(PATIENCE))).expect("timeouts");
        Self { stream: BufReader::new(stream), calls: 0, notifications: VecDeque::new() }
    }

    /// The result of a call that must succeed.
    #[track_caller]
    pub fn call(&mut self, method: &str, params: Value) -> Value {
        match self.try_call(method, params) {
            Ok(result) => result,
            Err(error) => panic!("{method} was refused: {error}"),
        }
    }

    /// The result, or the error object.
    #[track_caller]
    pub fn try_call(&mut self, method: &str, params: Value) -> Result<Value, Value> {
        self.send(method, params);
        loop {
            let mut message = self.read();
            if message.get("method").is_some() {
                self.notifications.push_back(message);
            } else if message["id"].as_u64().is_some_and(|id| id < self.calls) {
                assert!(message.get("error").is_none(), "an earlier request was refused: {message}");
            } else {
                return message.get_mut("error").map(Value::take).map_or_else(|| Ok(message["result"].take()), Err);
            }
        }
    }

    /// Sends a request without waiting. The next call checks that it succeeded.
    #[track_caller]
    pub fn send(&mut self, method: &str, params: Value) {
        self.calls += 1;
        let request = json!({"jsonrpc": "2.0", "id": self.calls, "method": method, "params": params});
        self.stream.get_mut().write_all(format!("{request}\n").as_bytes()).expect("writing to lsrd");
    }

    /// Waits for a notification, such as an event, whose `params` are wanted, and returns those.
    #[track_caller]
    pub fn notification(&mut self, mut wanted: impl FnMut(&Value) -> bool) -> Value {
        loop {
            let mut message = self.notifications.pop_front().unwrap_or_else(|| self.read());
            if message.get("method").is_some() && wanted(&message["params"]) {
                return message["params"].take();
            }
        }
    }

    #[track_caller]
    fn read(&mut self) -> Value {
        let mut line = String::new();
        assert!(self.stream.read_line(&mut line).expect("a line from lsrd in time") > 0, "lsrd hung up");
        serde_json::from_str(&line).expect("JSON from lsrd")
    }
}
