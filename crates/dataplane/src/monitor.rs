//! The thread that watches the links and the health of the other threads.

use std::{
    sync::atomic::Ordering::Relaxed,
    thread,
    time::{Duration, Instant},
};

use tokio::sync::mpsc;

use crate::{
    Event, Shared,
    health::{Health, LOOK_INTERVAL},
};

/// A failure must be acted on within 10 ms.
const LINK_INTERVAL: Duration = Duration::from_millis(1);

/// Reports changes from `links`, the states last described. A change that finds `events` full is sent later.
pub(crate) fn run(shared: &Shared, mut links: Vec<bool>, events: &mpsc::Sender<Event>) {
    let sensing = || shared.ports.iter().enumerate().filter(|(_, port)| port.senses_link);
    let interval = if sensing().next().is_some() { LINK_INTERVAL } else { LOOK_INTERVAL };
    let (mut health, mut last_look) = (Health::new(shared), Instant::now());
    while !shared.stopping.load(Relaxed) {
        thread::park_timeout(interval);
        for (index, port) in sensing() {
            let up = port.control.lock().link().up;
            if up != links[index] && events.try_send(Event::Link { port: index, up }).is_ok() {
                links[index] = up;
            }
        }
        if last_look.elapsed() >= LOOK_INTERVAL {
            last_look = Instant::now();
            // The statistics tell it too, so a full channel loses little.
            health.look(shared, |event| drop(events.try_send(event)));
        }
    }
}
