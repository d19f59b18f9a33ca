//! What the data plane tells the management thread.

use std::net::IpAddr;

use lsr_fib::InterfaceId;
use lsr_forward::OamPacket;
use tokio::sync::mpsc::{Receiver, Sender, channel};

/// Of each of the three queues.
const CAPACITY: usize = 1024;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// The port at this index of `Dataplane::ports` has changed from how it was last described or reported.
    Link {
        port: usize,
        up: bool,
    },
    /// A forwarding thread has stopped making rounds, or makes them again.
    Stall {
        thread: String,
        stalled: bool,
    },
    /// A counter of packets lost to a full ring or an empty pool has begun or ceased to grow, by `count` so far.
    Shortage {
        counter: String,
        count: u64,
        is_over: bool,
    },
    /// A packet waits for this neighbor's MAC address.
    Resolve {
        interface: InterfaceId,
        address: IpAddr,
    },
    Oam(OamPacket),
}

/// Three queues, so that a flood of one kind neither delays a failover nor crowds out the others.
pub struct Events {
    health: Receiver<Event>,
    resolutions: Receiver<Event>,
    oam: Receiver<Event>,
}

impl Events {
    /// Also returns the senders for health, resolutions and OAM.
    pub(crate) fn new() -> (Self, [Sender<Event>; 3]) {
        let [health, resolutions, oam] = [(); 3].map(|()| channel(CAPACITY));
        (Self { health: health.1, resolutions: resolutions.1, oam: oam.1 }, [health.0, resolutions.0, oam.0])
    }

    /// The most urgent event, or `None` once the data plane has stopped. It is safe to cancel.
    pub async fn next(&mut self) -> Option<Event> {
        tokio::select! {
            biased;
            event = self.health.recv() => event,
            event = self.resolutions.recv() => event,
            event = self.oam.recv() => event,
        }
    }
}
