//! All of one router's OAM: the responder, the tests that clients wait for, and the sweep.

use std::collections::HashMap;
use std::time::Instant;

use lsr_model::oam::{LSP_PING_PORT, Oam, PingParams, SelftestParams, SweepStatus, Tally, TracerouteParams};

use crate::output::{Outbox, Output, Refusal, SESSION_LIMIT, SessionId};
use crate::packet::Received;
use crate::responder::Request;
use crate::selftest::{BackgroundSweep, Context, Outcome, Selftest};
use crate::sender::{Ping, Traceroute};
use crate::wire::{Flaws, Kind, Message, Unreadable};
use crate::{Arrival, Discard, Now, Router};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counters {
    pub echo_replies: u64,
    pub verification_replies: u64,
    /// Indexed by [`Discard`].
    pub discarded: [u64; Discard::ALL.len()],
    /// The sweep's findings, over all rounds.
    pub swept: Tally,
}

enum Session {
    Ping(Box<Ping>),
    Trace(Box<Traceroute>),
    Selftest(Box<Selftest>),
}

/// After any call but [`Agent::poll`], poll again; after every call, take the outputs.
pub struct Agent {
    config: Oam,
    rate_limit: u32,
    random: fastrand::Rng,
    sessions: HashMap<SessionId, Session>,
    sweep: Option<BackgroundSweep>,
    counters: Counters,
    outputs: Vec<Output>,
}

impl Agent {
    /// An agent with everything off. `seed` makes its handles hard to guess.
    pub fn new(seed: u64) -> Self {
        Self {
            config: off(),
            rate_limit: 0,
            random: fastrand::Rng::with_seed(seed),
            sessions: HashMap::new(),
            sweep: None,
            counters: Counters::default(),
            outputs: Vec::new(),
        }
    }

    /// `rate_limit` is how many OAM packets a second the router lets in.
    pub fn configure(&mut self, config: Option<&Oam>, rate_limit: u32, now: Now) {
        (self.config, self.rate_limit) = (config.cloned().unwrap_or_else(off), rate_limit);
        self.sessions.retain(|&id, session| {
            let (is_on, refusal) = match session {
                Session::Selftest(_) => (self.config.selftest, Refusal::SELFTEST_OFF),
                Session::Ping(_) | Session::Trace(_) => (self.config.lsp_ping, Refusal::PING_OFF),
            };
            self.outputs.extend((!is_on).then_some(Output::Finished(id, Err(refusal))));
            is_on
        });
        let (SessionId(handle), running) = (self.unused_id(), self.sweep.take());
        self.sweep = self.config.sweep.map(|_| running.unwrap_or_else(|| BackgroundSweep::new(handle, now.instant)));
    }

    pub fn ping(&mut self, router: &dyn Router, params: &PingParams, now: Now) -> Result<SessionId, Refusal> {
        let id = self.admit(self.config.lsp_ping, Refusal::PING_OFF)?;
        self.sessions.insert(id, Session::Ping(Box::new(Ping::new(router, params, id.0, now)?)));
        Ok(id)
    }

    pub fn traceroute(&mut self, router: &dyn Router, params: &TracerouteParams) -> Result<SessionId, Refusal> {
        let id = self.admit(self.config.lsp_ping, Refusal::PING_OFF)?;
        self.sessions.insert(id, Session::Trace(Box::new(Traceroute::new(router, params, id.0)?)));
        Ok(id)
    }

    pub fn selftest(&mut self, router: &dyn Router, params: &SelftestParams, now: Now) -> Result<SessionId, Refusal> {
        let id = self.admit(self.config.selftest, Refusal::SELFTEST_OFF)?;
        params.validate()?;
        if let Some(name) = params.interface.as_ref().filter(|name| router.link(name).is_none()) {
            return Err(Refusal::NotFound(format!("there is no interface {name:?}")));
        }
        let selftest = Selftest::new(router, &self.config, params, id.0, now.instant);
        self.sessions.insert(id, Session::Selftest(Box::new(selftest)));
        Ok(id)
    }

    /// Ends a session without a report.
    pub fn cancel(&mut self, id: SessionId) {
        self.sessions.remove(&id);
    }

    pub fn receive(&mut self, router: &dyn Router, arrival: Arrival, now: Now) {
        if let Err(discard) = self.dispatch(router, arrival, now) {
            self.counters.discarded[discard as usize] += 1;
        }
    }

    /// Does what is due, and returns when more will be.
    pub fn poll(&mut self, router: &dyn Router, now: Now) -> Option<Instant> {
        // Replies count against the rate limit, and others need some of it.
        let selftests = self.sessions.values().filter(|session| matches!(session, Session::Selftest(_))).count();
        let rate = self.rate_limit / 2 / selftests.max(1) as u32;
        let context = Context { router, config: &self.config, now: now.instant, rate };
        let mut wakes = Vec::new();
        self.sessions.retain(|&id, session| {
            let out = &mut Outbox { session: id, outputs: &mut self.outputs };
            let wake = match session {
                Session::Ping(ping) => ping.poll(now, out),
                Session::Trace(trace) => trace.poll(now, out),
                Session::Selftest(test) => test.poll(Context { rate: test.rate.unwrap_or(rate), ..context }, out),
            };
            wakes.extend(wake);
            wake.is_some()
        });
        if let Some((sweep, settings)) = self.sweep.as_mut().zip(self.config.sweep) {
            let out = &mut Outbox { session: SessionId(sweep.handle), outputs: &mut self.outputs };
            wakes.push(sweep.poll(Context { rate: settings.rate, ..context }, settings, out, &mut self.counters.swept));
        }
        wakes.into_iter().min()
    }

    pub fn take_outputs(&mut self) -> Vec<Output> {
        std::mem::take(&mut self.outputs)
    }

    pub fn counters(&self) -> Counters {
        self.counters
    }

    /// Nothing, unless a sweep is configured.
    pub fn sweep_status(&self) -> Option<SweepStatus> {
        self.sweep.as_ref().map(BackgroundSweep::status)
    }

    fn admit(&mut self, is_on: bool, off: Refusal) -> Result<SessionId, Refusal> {
        match (is_on, self.sessions.len() < SESSION_LIMIT) {
            (false, _) => Err(off),
            (true, false) => Err(Refusal::Busy),
            (true, true) => Ok(self.unused_id()),
        }
    }

    fn unused_id(&mut self) -> SessionId {
        loop {
            let id = SessionId(self.random.u32(..));
            if !self.sessions.contains_key(&id) && self.sweep.as_ref().is_none_or(|sweep| sweep.handle != id.0) {
                return id;
            }
        }
    }

    fn dispatch(&mut self, router: &dyn Router, arrival: Arrival, now: Now) -> Result<(), Discard> {
        let received = Received::parse(arrival).ok_or(Discard::Malformed)?;
        let (message, flaws) = match Message::parse(received.udp.payload(), &self.config.code_points) {
            Ok(parsed) => parsed,
            Err(Unreadable::NoHeader) => return Err(Discard::Malformed),
            Err(Unreadable::UnknownType) => return Err(Discard::Unsupported),
        };
        let port = received.udp.destination_port;
        let (is_on, own_port) = match message.kind.is_echo() {
            true => (self.config.lsp_ping, LSP_PING_PORT),
            false => (self.config.selftest, self.config.code_points.udp_port),
        };
        match message.kind {
            Kind::EchoReply if self.take_probe(router, &received, &message).is_ok() => Ok(()),
            _ if !is_on => Err(Discard::Unsupported),
            Kind::EchoReply | Kind::VerificationReply if flaws.is_malformed => Err(Discard::Malformed),
            Kind::EchoReply => self.take_echo_reply(&received, &message, now),
            Kind::VerificationReply => self.take_probe(router, &received, &message),
            _ if port != LSP_PING_PORT && port != own_port => Err(Discard::Unsupported),
            Kind::VerificationRequest if self.take_probe(router, &received, &message).is_ok() => Ok(()),
            Kind::EchoRequest | Kind::VerificationRequest => self.answer(router, received, message, flaws, now),
        }
    }

    fn take_echo_reply(&mut self, received: &Received, reply: &Message, now: Now) -> Result<(), Discard> {
        let out = &mut Outbox { session: SessionId(reply.handle), outputs: &mut self.outputs };
        let from = received.ip.source();
        let taken = match self.sessions.get_mut(&out.session) {
            _ if received.udp.destination_port != LSP_PING_PORT => false,
            Some(Session::Ping(ping)) => ping.receive(from, reply, now.instant, out),
            Some(Session::Trace(trace)) => trace.receive(from, reply, now.instant, out),
            _ => false,
        };
        taken.then_some(()).ok_or(Discard::Unexpected)
    }

    /// Takes the reply to a probe of ours, or the probe itself come back.
    fn take_probe(&mut self, router: &dyn Router, received: &Received, message: &Message) -> Result<(), Discard> {
        let run = match self.sessions.get_mut(&SessionId(message.handle)) {
            Some(Session::Selftest(test)) => Some(&mut test.run),
            _ => {
                self.sweep.as_mut().filter(|sweep| sweep.handle == message.handle).and_then(|sweep| sweep.run.as_mut())
            }
        };
        let taken = run.is_some_and(|run| run.receive(router, message.sequence, Outcome::of(received, message)));
        taken.then_some(()).ok_or(Discard::Unexpected)
    }

    fn answer(
        &mut self,
        router: &dyn Router,
        received: Received,
        message: Message,
        flaws: Flaws,
        now: Now,
    ) -> Result<(), Discard> {
        let request = Request { received, message, flaws };
        let reply = request.answer(router, &self.config, now).inspect_err(|&discard| {
            self.outputs.extend((discard == Discard::Filtered).then(|| Output::Filtered(request.reply_address())));
        })?;
        self.outputs.push(Output::Send(reply));
        let Counters { echo_replies, verification_replies, .. } = &mut self.counters;
        *if request.message.kind.is_echo() { echo_replies } else { verification_replies } += 1;
        Ok(())
    }
}

fn off() -> Oam {
    Oam { lsp_ping: false, ..Oam::default() }
}
