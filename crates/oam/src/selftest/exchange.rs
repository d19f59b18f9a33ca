//! Probes in flight: sent at the pacer's word, and tried again while nothing answers.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use super::pacer::Pacer;
use super::probe::{Outcome, Probe};
use super::{Context, Settled};
use crate::Router;
use crate::output::Outbox;

const TRIES: u8 = 3;
/// A probe whose tries fell in a time of overload gets new ones, up to this many in all.
const TRIES_UNDER_OVERLOAD: u8 = 30;
const FLIGHT_LIMIT: usize = 1 << 15;

struct Flight<T> {
    probe: Probe,
    purpose: T,
    tries: u8,
    /// When the present round of tries began.
    since: Option<Instant>,
}

pub(super) struct Exchange<T> {
    handle: u32,
    timeout: Duration,
    pacer: Pacer,
    last_sequence: u32,
    /// Every try has the probe's one sequence number, so that a late reply still counts.
    flights: HashMap<u32, Flight<T>>,
    to_send: VecDeque<u32>,
    deadlines: VecDeque<(Instant, u32)>,
    settled: VecDeque<(T, Settled)>,
}

impl<T> Exchange<T> {
    pub(super) fn new(handle: u32, timeout: Duration, now: Instant) -> Self {
        Self {
            handle,
            timeout,
            pacer: Pacer::new(timeout, now),
            last_sequence: 0,
            flights: HashMap::new(),
            to_send: VecDeque::new(),
            deadlines: VecDeque::new(),
            settled: VecDeque::new(),
        }
    }

    /// Whether a new probe would be the next to go, and so be planned on fresh tables.
    pub(super) fn has_room(&self) -> bool {
        self.to_send.is_empty() && self.flights.len() < FLIGHT_LIMIT
    }

    pub(super) fn submit(&mut self, probe: Probe, purpose: T) {
        self.last_sequence = self.last_sequence.wrapping_add(1);
        self.flights.insert(self.last_sequence, Flight { probe, purpose, tries: 0, since: None });
        self.to_send.push_back(self.last_sequence);
    }

    /// Returns whether a probe was due.
    pub(super) fn send(&mut self, context: Context, out: &mut Outbox) -> bool {
        if self.pacer.free_at() > context.now {
            return false;
        }
        let Some(sequence) = self.to_send.pop_front() else { return false };
        if let Some(flight) = self.flights.get_mut(&sequence) {
            flight.tries += 1;
            flight.since.get_or_insert(context.now);
            out.send(flight.probe.transmit(&context.config.code_points, self.handle, sequence));
            self.pacer.sent(sequence, context.now, context.rate);
            self.deadlines.push_back((context.now + self.timeout, sequence));
        }
        true
    }

    /// Returns whether the probe was waited for.
    pub(super) fn receive(&mut self, router: &dyn Router, sequence: u32, outcome: Outcome) -> bool {
        let Some(flight) = self.flights.get(&sequence) else { return false };
        if let Some(settled) = flight.probe.judge(router, outcome) {
            self.pacer.answered(sequence, flight.tries > 1);
            self.settle(sequence, settled);
        }
        true
    }

    pub(super) fn expire(&mut self, now: Instant) {
        self.pacer.review(now);
        while let Some(&(deadline, sequence)) = self.deadlines.front() {
            let flight = self.flights.get_mut(&sequence);
            if flight.is_some() && deadline > now {
                break;
            }
            self.deadlines.pop_front();
            let Some(flight) = flight else { continue };
            if flight.tries % TRIES == 0 {
                let overloaded = flight.since.take().is_some_and(|since| self.pacer.has_slowed_since(since));
                if !overloaded || flight.tries >= TRIES_UNDER_OVERLOAD {
                    self.settle(sequence, Settled::Silent);
                    continue;
                }
            }
            self.to_send.push_back(sequence);
        }
    }

    pub(super) fn settled(&mut self) -> Option<(T, Settled)> {
        self.settled.pop_front()
    }

    /// When there will be something to do, unless nothing is in flight.
    pub(super) fn wake(&self) -> Option<Instant> {
        let send = (!self.to_send.is_empty()).then(|| self.pacer.free_at());
        let expiry = self.deadlines.front().map(|&(deadline, _)| deadline);
        send.into_iter().chain(expiry).min().filter(|_| !self.flights.is_empty())
    }

    fn settle(&mut self, sequence: u32, settled: Settled) {
        self.settled.extend(self.flights.remove(&sequence).map(|flight| (flight.purpose, settled)));
    }
}
