//! `lsrctl` against the real `lsrd`, and what the two show of packets.

mod capture;
mod commands;
mod configuration;
mod deploy;
mod metrics;
mod shell;
mod trace;
mod tutorial;

use std::io::Write;
use std::process::{Command, Stdio};

use lsr_lab::Router;
use lsr_lab::frame::Ip;

const LSRD: &str = env!("CARGO_BIN_EXE_lsrd");
const LSRCTL: &str = env!("CARGO_BIN_EXE_lsrctl");

fn packet() -> Vec<u8> {
    Ip::new("198.51.100.1", "192.0.2.1").sized(64)
}

/// The exit status, standard output and standard error of a command that is given `input`.
fn outcome(command: &mut Command, input: &[u8]) -> (i32, String, String) {
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(input).unwrap();
    let output = child.wait_with_output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.code().expect("an exit status"), text(output.stdout), text(output.stderr))
}

fn attempt(router: &Router, arguments: &str, input: &str) -> (i32, String, String) {
    outcome(router.lsrctl_command().args(arguments.split(' ')), input.as_bytes())
}

/// The exit status and message of a command that must fail.
#[track_caller]
fn failure(router: &Router, arguments: &str) -> (i32, String) {
    let (status, _, message) = attempt(router, arguments, "");
    assert_ne!(status, 0, "lsrctl {arguments} succeeded");
    (status, message.trim_end().into())
}

#[track_caller]
fn json_of(router: &Router, arguments: &str) -> serde_json::Value {
    serde_json::from_str(&router.lsrctl(&format!("{arguments} --json"))).unwrap()
}

/// Starts `lsrctl` in the background, with both of its outputs in the process's log.
fn background(router: &Router, arguments: &str) -> lsr_lab::Process {
    let mut command = router.lsrctl_command();
    command.args(arguments.split(' '));
    lsr_lab::Process::start(router.node(), "lsrctl", command)
}
