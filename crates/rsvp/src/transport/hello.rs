//! Hello: noticing that a neighbor has failed or restarted (RFC 3209 section 5).

use std::net::Ipv4Addr;

use bytes::{Buf, BufMut};

use super::{Notice, Timer, Transport};
use crate::{
    local::Peer,
    wire::{Frame, Kind, Malformed, class, put_object},
};

const REQUEST: u8 = 1;
const ACK: u8 = 2;
/// Requests are counted, not time, so that a stall of this router does not pass for the neighbor's silence.
const UNANSWERED_LIMIT: u8 = 4;

pub(super) struct Hello {
    instance: u32,
    remote_instance: u32,
    /// Set once the neighbor has reflected our instance. Only then can it be lost: a neighbor need not take part,
    /// and two that each reset at the other's reset would never stop.
    established: bool,
    unanswered: u8,
}

impl Hello {
    pub(super) fn new(random: &mut fastrand::Rng) -> Self {
        Self { instance: random.u32(1..), remote_instance: 0, established: false, unanswered: 0 }
    }

    pub(super) fn is_established(&self) -> bool {
        self.established
    }

    fn reset(&mut self) {
        *self = Self {
            instance: self.instance.checked_add(1).unwrap_or(1),
            remote_instance: 0,
            established: false,
            unanswered: 0,
        };
    }

    fn object(&self, c_type: u8) -> Vec<u8> {
        let mut out = Vec::new();
        put_object(&mut out, class::HELLO, c_type, |out| {
            out.put_u32(self.instance);
            out.put_u32(self.remote_instance);
        });
        out
    }
}

impl Transport {
    pub(super) fn hello_due(&mut self, address: Ipv4Addr) {
        let Some(neighbor) = self.neighbors.get_mut(&address) else { return };
        // The far end of a forwarding adjacency is watched by the FA-LSP.
        let enabled = !self.hello_interval.is_zero() && neighbor.peer.interface.is_some();
        if enabled {
            self.timers.set(Timer::Hello(address), self.now + self.hello_interval);
        }
        if !enabled || !neighbor.has_state() {
            neighbor.hello.established = false;
            return;
        }
        let hello = &mut neighbor.hello;
        if hello.established && hello.unanswered >= UNANSWERED_LIMIT {
            hello.reset();
            self.notices.push(Notice::Lost { neighbor: address, cause: "it stopped answering Hellos" });
        }
        hello.unanswered = hello.unanswered.saturating_add(1);
        let (peer, request) = (neighbor.peer.clone(), hello.object(REQUEST));
        self.send_now(&peer, Kind::HELLO, &request);
    }

    pub(super) fn hello_received(&mut self, peer: &Peer, frame: Frame) -> Result<(), Malformed> {
        let mut object = frame.find(class::HELLO).ok_or(Malformed::Missing(class::HELLO))?;
        let (theirs, reflected) = (object.body.try_get_u32()?, object.body.try_get_u32()?);
        let Some(neighbor) = self.neighbors.get_mut(&peer.address) else { return Ok(()) };
        let hello = &mut neighbor.hello;
        let forgotten = object.c_type == ACK && reflected != hello.instance;
        if hello.established && (theirs != hello.remote_instance || forgotten) {
            hello.reset();
            self.notices.push(Notice::Lost { neighbor: peer.address, cause: "it restarted, or lost touch with us" });
        }
        hello.remote_instance = theirs;
        if reflected == hello.instance && theirs != 0 {
            (hello.established, hello.unanswered) = (true, 0);
        }
        if object.c_type == REQUEST {
            let ack = hello.object(ACK);
            self.send_now(peer, Kind::HELLO, &ack);
        }
        Ok(())
    }
}
