//! Packets that wait for a neighbor's MAC address.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use lsr_fib::InterfaceId;

/// As long as the host takes to give up on a neighbor.
const PATIENCE: Duration = Duration::from_secs(3);
const PACKETS_FOR_ONE: usize = 64;
const PACKETS: usize = 4096;

pub(super) type Station = (InterfaceId, IpAddr);

pub(super) struct Hold<T> {
    waiting: HashMap<Station, (Instant, Vec<T>)>,
    packets: usize,
}

impl<T> Default for Hold<T> {
    fn default() -> Self {
        Self { waiting: HashMap::new(), packets: 0 }
    }
}

impl<T> Hold<T> {
    pub(super) fn is_empty(&self) -> bool {
        self.packets == 0
    }

    pub(super) fn waits_for(&self, station: Station) -> bool {
        self.waiting.contains_key(&station)
    }

    /// Whether there was room.
    pub(super) fn add(&mut self, station: Station, packet: T, now: Instant) -> bool {
        if self.packets == PACKETS {
            return false;
        }
        let (_, queue) = self.waiting.entry(station).or_insert((now, Vec::new()));
        let has_room = queue.len() < PACKETS_FOR_ONE;
        if has_room {
            queue.push(packet);
            self.packets += 1;
        }
        has_room
    }

    /// Takes the packets whose station `is_known` or has been waited for too long, each with which it is.
    pub(super) fn release(&mut self, is_known: impl Fn(Station) -> bool, now: Instant) -> Vec<(T, bool)> {
        let over = self.waiting.extract_if(|&station, (since, _)| now >= *since + PATIENCE || is_known(station));
        let released: Vec<_> = over
            .flat_map(|(station, (_, queue))| {
                let known = is_known(station);
                queue.into_iter().map(move |packet| (packet, known))
            })
            .collect();
        self.packets -= released.len();
        released
    }
}
