//! One client: its requests are answered in order, one at a time.

use std::io;
use std::net::Shutdown;
use std::rc::Rc;
use std::time::{Duration, Instant};

use lsr_model::api::{Code, Error, Result};
use serde::Serialize;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Interest};
use tokio::net::UnixStream;
use tokio::net::unix::{ReadHalf, WriteHalf};
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use super::clients::{Seat, crowded};
use super::{OUTBOX_LINES, REQUEST_BYTES, SLOWEST_BYTES_A_SECOND, SMALL_BYTES, STALL, request};
use crate::router::Router;

/// The client that made a call. While a copy of this lives, the client does not count as idle.
#[derive(Clone)]
pub(crate) struct Caller {
    outbox: mpsc::Sender<Outgoing>,
    pub(super) seat: Rc<Seat>,
}

struct Outgoing {
    line: Vec<u8>,
    written: Option<oneshot::Sender<()>>,
}

impl Caller {
    /// Sends a notification, waiting while the client is behind. False if the client has gone.
    pub(crate) async fn notify(&self, method: &str, params: &impl Serialize) -> bool {
        self.outbox.send(Outgoing { line: request::notification(method, params), written: None }).await.is_ok()
    }

    /// Sends a notification unless the client is behind.
    pub(crate) fn try_notify(&self, method: &str, params: &impl Serialize) {
        let _ = self.outbox.try_send(Outgoing { line: request::notification(method, params), written: None });
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        self.outbox.same_channel(&other.outbox)
    }

    pub(crate) async fn gone(&self) {
        self.outbox.closed().await;
    }

    /// Returns when the line is written, so that a client holds one answer at most.
    async fn answer(&self, line: Vec<u8>) -> bool {
        self.seat.hold(line.len());
        let (written, done) = oneshot::channel();
        let sent = self.outbox.send(Outgoing { line, written: Some(written) }).await.is_ok() && done.await.is_ok();
        self.seat.hold(0);
        sent
    }
}

pub(super) async fn serve(router: &'static Router, mut stream: UnixStream, seat: Rc<Seat>) {
    let (reader, mut writer) = stream.split();
    let (outbox, outgoing) = mpsc::channel(OUTBOX_LINES);
    let caller = Caller { outbox, seat: seat.clone() };
    let write = async {
        let written = write_lines(&mut writer, outgoing).await;
        // The reader gets what has arrived, and then the end.
        written.and(socket2::SockRef::from(writer.as_ref()).shutdown(Shutdown::Read))
    };
    let (refusal, written) = tokio::join!(answer_requests(router, reader, caller), write);
    if let Err(error) = written {
        log::debug!("a client went away: {error}");
    } else if let Err(refusal) = refusal {
        log::debug!("a client was sent away: {refusal}");
        turn_away(&stream, &refusal);
    }
}

/// Says why the connection ends, if that can be done without waiting.
pub(super) fn turn_away(stream: &UnixStream, refusal: &Error) {
    let line = [request::refusal(None, refusal), b"\n".to_vec()].concat();
    if let Err(error) = socket2::SockRef::from(stream).send_with_flags(&line, nix::libc::MSG_NOSIGNAL) {
        log::debug!("cannot tell a client why it is refused: {error}");
    }
}

async fn answer_requests(router: &'static Router, reader: ReadHalf<'_>, caller: Caller) -> Result<()> {
    let mut reader = BufReader::with_capacity(SMALL_BYTES, reader);
    loop {
        let subscribed = caller.outbox.strong_count() > 1;
        caller.seat.idle_since.set((!subscribed).then(Instant::now));
        let line = tokio::select! {
            biased;
            () = caller.seat.evicted.notified() => Err(crowded()),
            line = read_line(&mut reader, &caller.seat) => line,
        };
        caller.seat.idle_since.set(None);
        let line = match line {
            Ok(Some(line)) => line,
            Ok(None) => return Ok(()),
            Err(refusal) => {
                caller.seat.hold(0);
                // Ends a subscription too.
                let _ = caller.outbox.send(Outgoing { line: Vec::new(), written: None }).await;
                return Err(refusal);
            }
        };
        if let Some(answer) = request::answer(router, line, &caller).await
            && !caller.answer(answer).await
        {
            return Ok(());
        }
        caller.seat.hold(0);
        if !reader.buffer().is_empty() {
            tokio::task::yield_now().await;
        }
    }
}

/// None at the end of the stream. The last line needs no newline.
async fn read_line(reader: &mut BufReader<ReadHalf<'_>>, seat: &Seat) -> Result<Option<Vec<u8>>> {
    let (mut line, mut began) = (Vec::new(), None);
    loop {
        let read = match began {
            None => reader.fill_buf().await,
            Some(began) => timeout(patience(began, line.len()), reader.fill_buf())
                .await
                .map_err(|_| Error::new(Code::Timeout, "the request came too slowly, or lacks its newline"))?,
        };
        let Ok(chunk) = read else { return Ok(None) };
        if chunk.is_empty() {
            return Ok((!line.is_empty()).then_some(line));
        }
        let end = memchr::memchr(b'\n', chunk);
        let taken = end.map_or(chunk.len(), |end| end + 1);
        if line.len() + taken > REQUEST_BYTES {
            return Err(Error::new(Code::Limit, format!("a request has at most {} MiB", REQUEST_BYTES >> 20)));
        }
        line.extend_from_slice(&chunk[..taken]);
        reader.consume(taken);
        if line.len() > SMALL_BYTES {
            seat.hold(line.len());
            seat.ensure_room()?;
            seat.idle_since.set(Some(Instant::now()));
            tokio::task::yield_now().await;
        }
        if end.is_some() {
            return Ok(Some(line));
        }
        began.get_or_insert_with(Instant::now);
    }
}

/// How long to wait for more of a line of which `bytes` have moved.
fn patience(began: Instant, bytes: usize) -> Duration {
    let allowed = STALL + Duration::from_secs_f64(bytes as f64 / SLOWEST_BYTES_A_SECOND);
    // Never zero: the time may have gone on a long commit, with the client's bytes ready all along.
    allowed.saturating_sub(began.elapsed()).clamp(Duration::from_millis(10), STALL)
}

/// Ends when nobody has more to send, at an empty line, or when the client has gone.
async fn write_lines(writer: &mut WriteHalf<'_>, mut outgoing: mpsc::Receiver<Outgoing>) -> io::Result<()> {
    let mut look = tokio::time::interval(Duration::from_millis(250));
    look.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            biased;
            next = outgoing.recv() => {
                let Some(Outgoing { line, written }) = next.filter(|next| !next.line.is_empty()) else { return Ok(()) };
                write_line(writer, line).await?;
                written.map(|written| written.send(()));
            }
            // A client that has only finished sending still gets its answers, and nothing but
            // looking tells it from one that has gone.
            _ = look.tick() => {
                let ready = timeout(Duration::ZERO, writer.ready(Interest::WRITABLE)).await;
                if ready.is_ok_and(|ready| ready.is_ok_and(|ready| ready.is_write_closed())) {
                    return Err(io::ErrorKind::BrokenPipe.into());
                }
            }
        }
    }
}

async fn write_line(writer: &mut WriteHalf<'_>, mut line: Vec<u8>) -> io::Result<()> {
    line.push(b'\n');
    let (began, mut done) = (Instant::now(), 0);
    while done < line.len() {
        if done > 0 {
            tokio::task::yield_now().await;
        }
        done += timeout(patience(began, done), writer.write(&line[done..])).await??;
    }
    Ok(())
}
