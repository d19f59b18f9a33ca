//! Completion, the manual page and `top`, as bash, man and a terminal take them.

use std::fs::File;
use std::io::{BufReader, Read};
use std::os::unix::process::ExitStatusExt;
use std::process::Command;

use lsr_lab::{Bench, Signal, wait_for, wait_some};
use nix::sys::signal::kill;
use nix::sys::termios::{LocalFlags, tcgetattr};
use nix::unistd::Pid;
use serde_json::json;

use crate::{LSRCTL, LSRD, outcome};

#[test]
fn bash_completes_keywords_and_the_routers_own_names() {
    let bench = Bench::start(LSRD, json!({}));
    let complete = |typed: &str| {
        let script =
            r#"source <("$0" completion bash); COMP_LINE=$1 COMP_POINT=${#1}; _lsrctl "$0"; echo "${COMPREPLY[@]}""#;
        let line = format!("lsrctl -s {} {typed}", bench.router.socket_path().display());
        outcome(Command::new("bash").args(["-c", script, LSRCTL, &line]), b"").1.trim().to_owned()
    };
    assert_eq!(complete("il"), "ilm");
    assert_eq!(complete("ilm "), "add delete show");
    assert_eq!(complete("ilm add 100 as 200 dev "), "east south west");
    assert_eq!(complete("capture reason ttl"), "ttl_expired");
    assert_eq!(complete("ilm show --j"), "--json");
}

#[test]
fn man_takes_the_page_without_a_warning() {
    let (_, page, _) = outcome(Command::new(LSRCTL).arg("manual"), b"");
    let (status, text, warnings) =
        outcome(Command::new("groff").args(["-man", "-ww", "-Tutf8", "-P-cbou"]), page.as_bytes());
    assert_eq!((status, warnings.as_str()), (0, ""));
    assert!(text.contains("ilm delete LABEL [space SPACE]") && text.contains("EXIT STATUS"), "{text}");
}

#[test]
fn top_puts_the_terminal_back_when_a_signal_ends_it() {
    let bench = Bench::start(LSRD, json!({}));
    for signal in [Signal::SIGTERM, Signal::SIGHUP, Signal::SIGINT] {
        let terminal = nix::pty::openpty(None, None).unwrap();
        let line = || terminal.slave.try_clone().unwrap();
        let echoes = || tcgetattr(&terminal.slave).unwrap().local_flags.contains(LocalFlags::ECHO);
        let mut top = bench.router.lsrctl_command().arg("top").stdin(line()).stdout(line()).spawn().unwrap();
        let mut screen = BufReader::new(File::from(terminal.master)).bytes();
        let mut read_up_to = |text: &str| {
            let mut shown = Vec::new();
            while !shown.ends_with(text.as_bytes()) {
                shown.push(screen.next().unwrap().unwrap());
            }
        };
        wait_for("top to take the terminal", || !echoes());
        read_up_to("INTERFACE");
        kill(Pid::from_raw(top.id().cast_signed()), signal).unwrap();
        let end = wait_some("the end of top", || top.try_wait().unwrap());
        assert!(echoes(), "after {signal}");
        assert_eq!(end.signal(), Some(signal as i32));
        read_up_to("\x1b[?25h\x1b[?1049l");
    }
}
