//! Events, and the clients that subscribe to them.

use std::cell::RefCell;
use std::rc::{Rc, Weak};
use std::time::{SystemTime, UNIX_EPOCH};

use lsr_model::api::{Done, Event, EventKind, EventsSubscribe};
use tokio::sync::broadcast::{self, error::RecvError};

use crate::rpc::{Caller, Methods};

/// How far a subscriber can fall behind before it loses events.
const BACKLOG: usize = 16_384;

pub(crate) struct Events {
    sender: broadcast::Sender<Rc<Event>>,
    subscribers: RefCell<Vec<Weak<Subscriber>>>,
}

struct Subscriber {
    caller: Caller,
    kinds: RefCell<Vec<EventKind>>,
}

pub(crate) fn methods(methods: &mut Methods) {
    methods.add_long::<EventsSubscribe>(async |router, subscription, caller| {
        router.events.subscribe(caller, subscription.kinds);
        Ok(Done {})
    });
}

impl Events {
    pub(crate) fn new() -> Self {
        Self { sender: broadcast::Sender::new(BACKLOG), subscribers: RefCell::default() }
    }

    pub(crate) fn emit(&self, kind: EventKind, subject: String, state: String, detail: String) {
        let level = match kind {
            EventKind::Neighbor => log::Level::Debug,
            _ if state == "refused" || state == "stalled" => log::Level::Error,
            _ if state == "dropping" => log::Level::Warn,
            _ => log::Level::Info,
        };
        let separator = if detail.is_empty() { "" } else { ": " };
        // A peer's words can be in there.
        log::log!(level, "{}", format!("{kind} {subject} {state}{separator}{detail}").replace(char::is_control, " "));
        // This fails when nobody listens.
        let _ = self.sender.send(Rc::new(event(kind, subject, state, detail)));
    }

    /// A second subscription on one connection replaces the first.
    fn subscribe(&self, caller: Caller, mut kinds: Vec<EventKind>) {
        kinds.sort_by_key(|&kind| kind as u8);
        kinds.dedup();
        let mut subscribers = self.subscribers.borrow_mut();
        subscribers.retain(|subscriber| subscriber.strong_count() > 0);
        if let Some(earlier) = subscribers.iter().filter_map(Weak::upgrade).find(|earlier| earlier.caller.is(&caller)) {
            earlier.kinds.replace(kinds);
            return;
        }
        let subscriber = Rc::new(Subscriber { caller, kinds: kinds.into() });
        subscribers.push(Rc::downgrade(&subscriber));
        tokio::task::spawn_local(subscriber.forward(self.sender.subscribe()));
    }
}

impl Subscriber {
    async fn forward(self: Rc<Self>, mut events: broadcast::Receiver<Rc<Event>>) {
        loop {
            let received = tokio::select! {
                received = events.recv() => received,
                () = self.caller.gone() => return,
            };
            let event = match received {
                Ok(event) if self.wants(event.kind) => event,
                Ok(_) => continue,
                Err(RecvError::Lagged(count)) => {
                    Rc::new(event(EventKind::Lost, "events".into(), "lost".into(), format!("{count} were missed")))
                }
                Err(RecvError::Closed) => return,
            };
            self.caller.notify(Event::NOTIFICATION, &event).await;
        }
    }

    fn wants(&self, kind: EventKind) -> bool {
        let kinds = self.kinds.borrow();
        kinds.is_empty() || kinds.contains(&kind)
    }
}

fn event(kind: EventKind, subject: String, state: String, detail: String) -> Event {
    let time = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64();
    Event { time, kind, subject, state, detail }
}
