//! One session's framing, initialization and timers (RFC 5036 sections 2.5.3 to 2.5.6).

use std::collections::{BTreeSet, VecDeque};
use std::fmt::Display;
use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use lsr_model::Secret;
use lsr_model::ldp::{Capability, SessionState};

use crate::exchange::Exchange;
use crate::ids::PeerKey;
use crate::wire::{Code, Initialization, MAX_PDU, Malformed, Message, Notification, Pdu, PduWriter, Status, kind};
use crate::{ConnectionId, Settings, limits};

/// How long a connection may take to become operational.
const SETUP_TIME: Duration = Duration::from_secs(15);
/// How often refused requests are made again and overdue releases are given up on.
pub(crate) const RETRY_INTERVAL: Duration = Duration::from_secs(15);
/// So many fit the smallest PDU that a peer can ask for.
const ADDRESSES_PER_MESSAGE: usize = 56;

/// Why a session ends, and what the peer is told.
#[derive(Debug)]
pub(crate) struct Ending {
    pub(crate) farewell: Option<Notification>,
    pub(crate) reason: String,
    /// One end refused the other, as opposed to the connection failing.
    pub(crate) refused: bool,
}

impl Ending {
    pub(crate) fn ours(code: Code, cause: impl Display) -> Self {
        Self::with(Status::from(code).into(), cause)
    }

    fn with(farewell: Notification, cause: impl Display) -> Self {
        Self { reason: format!("{cause} (sent {})", farewell.status.code), farewell: Some(farewell), refused: true }
    }

    pub(crate) fn lost(cause: impl Display) -> Self {
        Self { farewell: None, reason: cause.to_string(), refused: false }
    }

    /// A fault that is not fatal ends a session only before it is operational. A message that has no place there
    /// earns a Shutdown, whatever else is wrong with it (section 2.5.3).
    pub(crate) fn malformed(Malformed(notification): Malformed) -> Self {
        match notification.status {
            Status { fatal: false, message_kind, .. } if message_kind != kind::INITIALIZATION => {
                Self::out_of_turn(message_kind)
            }
            _ => Self::with(notification, "the neighbor sent what cannot be used"),
        }
    }

    pub(crate) fn bad_pdu(code: Code) -> Self {
        Self::ours(code, "the neighbor sent a malformed PDU")
    }

    pub(crate) fn out_of_turn(kind: u16) -> Self {
        Self::ours(Code::SHUTDOWN, format_args!("the neighbor sent message type {kind:#06x} out of turn"))
    }
}

#[derive(Debug)]
pub(crate) struct Session {
    pub(crate) connection: ConnectionId,
    pub(crate) state: SessionState,
    pub(crate) since: Instant,
    pub(crate) password: Option<Secret>,
    pub(crate) gtsm: bool,
    pub(crate) keepalive_time: u16,
    /// What the peer has announced.
    pub(crate) capabilities: BTreeSet<Capability>,
    pub(crate) addresses: BTreeSet<Ipv4Addr>,
    pub(crate) exchange: Exchange,
    pub(crate) writer: PduWriter,
    pub(crate) last_sent: Instant,
    pub(crate) retry_at: Instant,
    pub(crate) last_notification_sent: Option<Code>,
    pub(crate) last_notification_received: Option<Code>,
    key: PeerKey,
    last_heard: Instant,
    /// The start of a PDU that has not all come.
    partial: Vec<u8>,
    /// What has been read and not yet acted on.
    backlog: VecDeque<Result<(u32, Message), Malformed>>,
    /// A fault in the stream, which follows the backlog.
    broken: Option<Code>,
}

impl Session {
    pub(crate) fn new(connection: ConnectionId, key: PeerKey, gtsm: bool, settings: &Settings, now: Instant) -> Self {
        Self {
            connection,
            state: SessionState::Connecting,
            since: now,
            password: settings.ldp.password_of(key.id.lsr).cloned(),
            gtsm,
            keepalive_time: settings.ldp.keepalive_time,
            capabilities: BTreeSet::new(),
            addresses: BTreeSet::new(),
            exchange: Exchange::default(),
            writer: PduWriter::new(settings.id(key.local_space), settings.loopback_type),
            last_sent: now,
            retry_at: now + RETRY_INTERVAL,
            last_notification_sent: None,
            last_notification_received: None,
            key,
            last_heard: now,
            partial: Vec::new(),
            backlog: VecDeque::new(),
            broken: None,
        }
    }

    pub(crate) fn notify(&mut self, notification: Notification) {
        self.last_notification_sent = Some(notification.status.code);
        self.writer.push(&Message::Notification(notification));
    }

    pub(crate) fn notify_status(&mut self, status: Status) {
        self.notify(status.into());
    }

    pub(crate) fn send_initialization(&mut self, settings: &Settings) {
        self.writer.push(&Message::Initialization(Initialization {
            keepalive_time: settings.ldp.keepalive_time,
            path_vector_limit: settings.ldp.loop_detection.then_some(settings.ldp.hop_limit),
            max_pdu_length: MAX_PDU,
            receiver: self.key.id,
            capabilities: settings.capabilities(),
        }));
    }

    pub(crate) fn send_addresses(&mut self, message: fn(Vec<Ipv4Addr>) -> Message, addresses: &[Ipv4Addr]) {
        for some in addresses.chunks(ADDRESSES_PER_MESSAGE) {
            self.writer.push(&message(some.to_vec()));
        }
    }

    /// Cuts the stream into messages, for `next_message`.
    pub(crate) fn read(&mut self, bytes: &[u8], settings: &Settings, now: Instant) {
        if self.broken.is_some() {
            return;
        }
        self.partial.extend(bytes);
        let loopback_type = settings.ldp.loopback.as_ref().map(|_| settings.loopback_type);
        let mut stream = &self.partial[..];
        self.broken = loop {
            match Pdu::take(&mut stream, self.writer.max_length, loopback_type) {
                Ok(Some(pdu)) if pdu.sender != self.key.id => break Some(Code::BAD_LDP_IDENTIFIER),
                Ok(Some(pdu)) => self.backlog.extend(pdu),
                Ok(None) => break None,
                Err(code) => break Some(code),
            }
            self.last_heard = now;
        };
        self.partial.drain(..self.partial.len() - stream.len());
    }

    /// The next message that is not the session's own business. The KeepAlive that makes the
    /// session operational is one.
    pub(crate) fn next_message(&mut self, settings: &Settings, now: Instant) -> Result<Option<(u32, Message)>, Ending> {
        while let Some(next) = self.backlog.pop_front() {
            let operational = self.state == SessionState::Operational;
            match next {
                Err(malformed) if malformed.0.status.fatal || !operational => return Err(Ending::malformed(malformed)),
                // Answering these could go back and forth for ever.
                Err(Malformed(answer)) if answer.status.message_kind == kind::NOTIFICATION => {}
                Err(Malformed(answer)) => self.notify(answer),
                Ok((id, Message::Notification(notification))) => {
                    let Status { code, fatal, .. } = notification.status;
                    self.last_notification_received = Some(code);
                    if fatal || !operational {
                        let reason = format!("the neighbor sent {code}");
                        let farewell =
                            (code == Code::SHUTDOWN || !operational).then(|| Status::from(Code::SHUTDOWN).into());
                        return Err(Ending { farewell, reason, refused: true });
                    }
                    return Ok(Some((id, Message::Notification(notification))));
                }
                Ok((id, message)) => match (self.state, message) {
                    (SessionState::Initialized | SessionState::OpenSent, Message::Initialization(theirs)) => {
                        self.negotiate(theirs, settings)?;
                    }
                    (SessionState::OpenReceived, Message::KeepAlive) => {
                        (self.state, self.since) = (SessionState::Operational, now);
                        return Ok(Some((id, Message::KeepAlive)));
                    }
                    (SessionState::Operational, Message::KeepAlive | Message::Ignored(_) | Message::Hello(_)) => {}
                    (_, Message::Initialization(_)) => return Err(Ending::out_of_turn(kind::INITIALIZATION)),
                    (SessionState::Operational, message) => return Ok(Some((id, message))),
                    (_, message) => return Err(Ending::out_of_turn(message.kind())),
                },
            }
        }
        self.broken.map_or(Ok(None), |code| Err(Ending::bad_pdu(code)))
    }

    fn negotiate(&mut self, theirs: Initialization, settings: &Settings) -> Result<(), Ending> {
        if theirs.receiver != settings.id(self.key.local_space) {
            return Err(Ending::ours(Code::NO_HELLO, format_args!("the neighbor takes us for {}", theirs.receiver)));
        }
        if theirs.keepalive_time == 0 {
            return Err(Ending::ours(Code::BAD_KEEPALIVE_TIME, "the neighbor proposed a KeepAlive time of 0"));
        }
        self.keepalive_time = self.keepalive_time.min(theirs.keepalive_time);
        if theirs.max_pdu_length > 255 {
            self.writer.max_length = theirs.max_pdu_length.min(MAX_PDU);
        }
        self.capabilities = theirs.capabilities.into_iter().collect();
        if self.state == SessionState::Initialized {
            self.send_initialization(settings);
            self.writer.end_pdu();
        }
        self.writer.push(&Message::KeepAlive);
        self.state = SessionState::OpenReceived;
        Ok(())
    }

    fn patience(&self) -> Duration {
        Duration::from_secs(self.keepalive_time.into())
    }

    fn keepalive_due(&self) -> Option<Instant> {
        (self.writer.queued_bytes() == 0).then(|| self.last_sent + self.patience() / 3)
    }

    /// A peer that has read nothing for so long should have given us up already.
    fn stalled_at(&self) -> Instant {
        self.last_sent + 2 * self.patience()
    }

    pub(crate) fn deadline(&self) -> Instant {
        if self.state != SessionState::Operational {
            return self.since + SETUP_TIME;
        }
        (self.last_heard + self.patience()).min(self.keepalive_due().unwrap_or(self.stalled_at())).min(self.retry_at)
    }

    pub(crate) fn tick(&mut self, now: Instant) -> Result<(), Ending> {
        match self.state {
            SessionState::Operational => {}
            _ if now < self.deadline() => return Ok(()),
            SessionState::Connecting if self.password.is_some() => {
                return Err(Ending::lost("the connection got no answer: the passwords may differ"));
            }
            SessionState::Connecting => return Err(Ending::lost("the connection got no answer")),
            _ => return Err(Ending::ours(Code::KEEPALIVE_TIMER_EXPIRED, "initialization did not finish")),
        }
        if now >= self.last_heard + self.patience() {
            return Err(Ending::ours(Code::KEEPALIVE_TIMER_EXPIRED, "the neighbor fell silent"));
        }
        match self.keepalive_due() {
            Some(due) if now >= due => {
                self.writer.push(&Message::KeepAlive);
                self.last_sent = now;
            }
            None if now >= self.stalled_at() || self.writer.queued_bytes() > limits::QUEUED_BYTES => {
                return Err(Ending::lost("the neighbor does not read what we send"));
            }
            _ => {}
        }
        Ok(())
    }
}
