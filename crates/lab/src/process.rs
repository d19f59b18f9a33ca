use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::mpsc;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::{Node, wait_some};

/// Lines of a log that a failing test shows.
const TAIL: usize = 60;

/// A program in the background. It is killed when dropped, or when the test is.
pub struct Process {
    title: String,
    pub(crate) child: Child,
    log: PathBuf,
    _node: Node,
    /// The kernel kills the child when the thread that started it ends, which is when this is dropped.
    _parent: mpsc::Sender<()>,
}

impl Process {
    /// Starts a command from [`Node::command`], with both of its outputs in a log.
    pub fn start(node: &Node, title: &str, mut command: Command) -> Self {
        static STARTED: AtomicU32 = AtomicU32::new(0);
        let log = node.path(&format!("{}.log", STARTED.fetch_add(1, Ordering::Relaxed)));
        let file = File::create(&log).expect("a log file");
        command.stderr(file.try_clone().expect("a second descriptor")).stdout(file);
        let (parent, released) = mpsc::channel::<()>();
        let (started, child) = mpsc::channel();
        std::thread::spawn(move || {
            started.send(command.spawn()).expect("the starter waits");
            released.recv().expect_err("nothing is sent");
        });
        let child = child.recv().expect("the thread answers").expect("setpriv, of the package util-linux");
        Self { title: format!("{}: {title}", node.name()), child, log, _node: node.clone(), _parent: parent }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.id().cast_signed()), signal).expect("the process has not been waited for");
    }

    /// How the process ended, if it has.
    pub fn status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().expect("the child's status")
    }

    /// Waits for the process to end.
    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        wait_some(&format!("the end of {}", self.title), || self.status())
    }

    /// All that it has printed so far.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap_or_default()).into()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<&str> = log.lines().collect();
            eprintln!("---- {} ----\n{}", self.title, lines[lines.len().saturating_sub(TAIL)..].join("\n"));
        }
    }
}
