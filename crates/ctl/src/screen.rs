//! The whole terminal, for a display that redraws itself. It is put back as it was when dropped, or when a
//! signal ends the process.

use std::io::{self, Read, Write};

use nix::sys::signal::{SigSet, Signal, raise};
use nix::sys::termios::{self, LocalFlags, SetArg, SpecialCharacterIndices, Termios};
use unicode_width::UnicodeWidthChar;

use crate::{Error, Result};

const ENTER: &str = "\x1b[?1049h\x1b[?25l";
const LEAVE: &str = "\x1b[?25h\x1b[?1049l";
const HOME: &str = "\x1b[H";
const CLEAR_BELOW: &str = "\x1b[J";
const REVERSE: &str = "\x1b[7m";
const PLAIN: &str = "\x1b[m";
const INTERRUPT: u8 = 3;

pub(crate) struct Screen {
    saved: Termios,
}

impl Screen {
    /// None if standard input is not a terminal.
    pub(crate) fn open() -> Option<Self> {
        let saved = termios::tcgetattr(io::stdin()).ok()?;
        let mut keys = saved.clone();
        // Ctrl-C comes as a key, so that the terminal is put back.
        keys.local_flags.remove(LocalFlags::ICANON | LocalFlags::ECHO | LocalFlags::ISIG);
        keys.control_chars[SpecialCharacterIndices::VMIN as usize] = 0;
        keys.control_chars[SpecialCharacterIndices::VTIME as usize] = 0;
        restore_on_signal(saved.clone()).ok()?;
        termios::tcsetattr(io::stdin(), SetArg::TCSANOW, &keys).ok()?;
        let screen = Self { saved };
        write(ENTER).ok().map(|()| screen)
    }

    pub(crate) fn rows(&self) -> usize {
        size().1
    }

    /// A line after an empty one is drawn as a heading. The text must be harmless.
    pub(crate) fn draw(&self, lines: &[String]) -> Result {
        let columns = size().0;
        let drawn = lines.iter().enumerate().map(|(row, line)| {
            let mut used = 0;
            let fits = |c: &char| {
                let width = c.width().unwrap_or(0);
                (used + width <= columns).then(|| used += width).is_some()
            };
            let text: String = line.chars().take_while(fits).collect();
            let style = if row > 0 && lines[row - 1].is_empty() { REVERSE } else { "" };
            format!("{style}{text}{}{PLAIN}", " ".repeat(columns - used))
        });
        let below = if lines.len() < self.rows() { format!("\n{CLEAR_BELOW}") } else { String::new() };
        write(&format!("{HOME}{}{below}", drawn.collect::<Vec<_>>().join("\n"))).map_err(Error::output)
    }

    pub(crate) fn wants_to_quit(&self) -> bool {
        let mut keys = [0; 64];
        io::stdin()
            .read(&mut keys)
            .map_or(true, |count| keys[..count].iter().any(|key| [b'q', INTERRUPT].contains(key)))
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        restore(&self.saved);
    }
}

fn restore(saved: &Termios) {
    let _ = write(LEAVE);
    let _ = termios::tcsetattr(io::stdin(), SetArg::TCSAFLUSH, saved);
}

/// A thread of its own takes the signals, so that they act even while the router does not answer.
fn restore_on_signal(saved: Termios) -> nix::Result<()> {
    let fatal = SigSet::from_iter([Signal::SIGHUP, Signal::SIGINT, Signal::SIGQUIT, Signal::SIGTERM]);
    fatal.thread_block()?;
    std::thread::spawn(move || {
        let Ok(signal) = fatal.wait() else { return };
        let _no_more_drawing = io::stdout().lock();
        restore(&saved);
        // The parent is to see what ended the process.
        let _ = fatal.thread_unblock().and_then(|()| raise(signal));
        std::process::exit(128 + signal as i32);
    });
    Ok(())
}

fn size() -> (usize, usize) {
    terminal_size::terminal_size().map_or((80, 24), |(columns, rows)| (columns.0.into(), rows.0.into()))
}

fn write(text: &str) -> io::Result<()> {
    io::stdout().write_all(text.as_bytes())?;
    io::stdout().flush()
}
