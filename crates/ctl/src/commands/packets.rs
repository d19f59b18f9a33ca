//! Trace and capture.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use lsr_model::DropReason;
use lsr_model::observe::{Capture, CaptureParams, Captured, CapturedFrame, Direction, Fate, Hex, Trace, TraceParams};

use crate::grammar::Suggest;
use crate::output::remark;
use crate::pcapng::Pcapng;
use crate::table::or_dash;
use crate::terms::{Stack, Word, words};
use crate::{Args, Command, Error, Output, Result, Session, Status, Term, Topic, files, frame};

pub(super) const TOPIC: Topic = Topic {
    title: "Packets",
    commands: &[
        Command::run(
            "trace (dev INTERFACE | INTERFACE) [ethertype ETHERTYPE] [labels LABELS] [ttl NUMBER] [from ADDRESS] [to ADDRESS] \
             [port NUMBER] [size NUMBER] [frame HEX]",
            "Explain, step by step, what the router would do with a frame that arrives on the interface: \
             the one given in hexadecimal, or else a UDP packet under the labels. Nothing is sent or counted.",
            trace,
        ),
        Command::run(
            "capture [dev INTERFACE] [in | out | drops] [reason REASON] [label LABEL] [count NUMBER] [snaplen NUMBER] \
             [write FILE]",
            "Print a line for each frame that matches, or write the frames as pcapng, until count is reached \
             or you interrupt it.",
            capture,
        ),
    ],
    terms: &[
        Term::value::<Ethertype>("ETHERTYPE", "0x8847, or 0x8848 for upstream-assigned labels")
            .suggesting(Suggest::Words(|| words("0x8847 0x8848"))),
        Term::value::<Hex>("HEX", "an Ethernet frame in hexadecimal"),
        Term::value::<Word<DropReason>>("REASON", "a drop reason, as lsrctl stats drops all lists them")
            .suggesting(Suggest::Words(|| DropReason::ALL.map(|reason| reason.to_string()).into())),
    ],
};

struct Ethertype(u16);

impl std::str::FromStr for Ethertype {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        u16::from_str_radix(text.trim_start_matches("0x"), 16)
            .map(Self)
            .map_err(|_| format!("{text:?} is not an ethertype"))
    }
}

fn trace(args: &Args, session: &mut Session) -> Result {
    let params = TraceParams {
        interface: args.need("INTERFACE")?,
        frame: args.get("frame")?,
        ethertype: args.get::<Ethertype>("ethertype")?.map(|ethertype| ethertype.0),
        labels: args.get::<Stack>("labels")?.map(|stack| stack.0.into_vec()).unwrap_or_default(),
        ttl: args.get("ttl")?,
        source: args.get("from")?,
        destination: args.get("to")?,
        source_port: args.get("port")?,
        size: args.get("size")?,
    };
    session.show::<Trace>(&params, |explanation, out| {
        out.line(format!("in on {}: {}", params.interface, frame::summary(&explanation.frame.0)))?;
        for (index, step) in explanation.steps.iter().enumerate() {
            out.line(format!("{:3}. {step}", index + 1))?;
        }
        explanation.fates.iter().try_for_each(|fate| {
            out.line(match fate {
                Fate::Sent { interface, neighbor, frame } => {
                    let via = neighbor.map(|neighbor| format!(" via {neighbor}")).unwrap_or_default();
                    format!("out on {interface}{via}: {}", frame::summary(&frame.0))
                }
                Fate::Dropped { reason } => format!("dropped as {reason}: {}", reason.meaning()),
                Fate::Punted { what } => format!("to the slow path, which would {what}"),
            })
        })
    })
}

fn capture(args: &Args, session: &mut Session) -> Result {
    let directions = [("in", Direction::In), ("out", Direction::Out), ("drops", Direction::Drop)];
    let params = CaptureParams {
        interface: args.get("dev")?,
        direction: directions.into_iter().find(|(word, _)| args.has(word)).map(|found| found.1),
        label: args.get("label")?,
        reason: args.word("reason")?,
        count: args.get("count")?,
        snaplen: args.get("snaplen")?,
    };
    let path = args.get::<PathBuf>("write")?;
    if path.as_deref().is_some_and(files::is_standard) && io::stdout().is_terminal() {
        return Err(Error::new(Status::Usage, "pcapng is not for a terminal: pipe it, as in | wireshark -k -i -"));
    }
    let (json, mut file, mut begun, mut lost) = (session.json, None, false, 0);
    session.follow::<Capture, Captured>(&params, |captured, out| {
        if !std::mem::replace(&mut begun, true) {
            // Only now, so that a refusal leaves an earlier file as it was.
            file = path.as_deref().map(CaptureFile::create).transpose()?;
            remark("capturing");
        }
        if captured.lost > std::mem::replace(&mut lost, captured.lost) {
            remark(format!("{lost} frames came too fast to be captured"));
        }
        match &mut file {
            Some(file) => file.append(&captured.frames),
            None if json => captured.frames.iter().try_for_each(|frame| out.json_line(frame)),
            None => captured.frames.iter().try_for_each(|frame| print(frame, out)),
        }
    })?;
    Ok(())
}

fn print(captured: &CapturedFrame, out: &mut Output) -> Result {
    let time = humantime::format_rfc3339_micros(SystemTime::UNIX_EPOCH + Duration::from_micros(captured.time_us));
    let what = captured.reason.map_or_else(|| Word(captured.direction).to_string(), |reason| format!("drop {reason}"));
    let summary = frame::summary_of_part(&captured.frame.0, captured.length);
    out.line(format!("{time} {} {what}: {summary}", or_dash(captured.interface.as_ref())))
}

struct CaptureFile<'a> {
    path: &'a Path,
    writer: BufWriter<Box<dyn Write>>,
    pcapng: Pcapng,
}

impl<'a> CaptureFile<'a> {
    fn create(path: &'a Path) -> Result<Self> {
        let writer: Box<dyn Write> = match files::is_standard(path) {
            true => Box::new(io::stdout()),
            false => Box::new(File::create(path).map_err(|cause| Error::file(path, cause))?),
        };
        Ok(Self { path, writer: BufWriter::new(writer), pcapng: Pcapng::new() })
    }

    /// Leaves the file whole, since an interrupt is the usual way to stop.
    fn append(&mut self, frames: &[CapturedFrame]) -> Result {
        frames.iter().for_each(|frame| self.pcapng.add(frame));
        let written = self.writer.write_all(&self.pcapng.take()).and_then(|()| self.writer.flush());
        written.map_err(|cause| {
            if files::is_standard(self.path) { Error::output(cause) } else { Error::file(self.path, cause) }
        })
    }
}
