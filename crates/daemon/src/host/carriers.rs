//! Shows each interface's link on its TAP.
//!
//! The kernel walks its whole IPv6 table for every carrier that changes, and a device can have thousands of VLANs.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use lsr_host::Host as Kernel;
use lsr_model::Name;
use tokio::task::spawn_local;

use crate::router::Router;
use crate::work::aside;

/// For so long in one turn, carriers change before the protocols hear of the link and send their first Hello.
const AT_ONCE: Duration = Duration::from_millis(20);
/// The rest change aside, so many at a time.
const BATCH: usize = 16;

#[derive(Default)]
pub(super) struct Carriers {
    turn_began: Cell<Option<Instant>>,
    waiting: RefCell<BTreeSet<Name>>,
}

impl Carriers {
    pub(super) fn link_changed(
        &'static self,
        router: &'static Router,
        kernel: Arc<Kernel>,
        interface: &Name,
        up: bool,
    ) {
        if self.turn_began.get().is_some_and(|began| began.elapsed() > AT_ONCE) {
            self.waiting.borrow_mut().insert(interface.clone());
            return;
        }
        if self.turn_began.get().is_none() {
            self.turn_began.set(Some(Instant::now()));
            let kernel = kernel.clone();
            spawn_local(async move {
                self.turn_began.set(None);
                show_all(router, &kernel, std::iter::from_fn(|| self.waiting.borrow_mut().pop_first())).await;
            });
        }
        show(&kernel, interface, up);
    }
}

pub(super) async fn show_all(router: &Router, kernel: &Arc<Kernel>, mut interfaces: impl Iterator<Item = Name>) {
    loop {
        let links: Vec<_> = interfaces.by_ref().take(BATCH).map(|name| (router.link_up(&name), name)).collect();
        if links.is_empty() {
            return;
        }
        let shared = kernel.clone();
        let shown = aside(move || Vec::from_iter(links.into_iter().inspect(|(up, name)| show(&shared, name, *up))));
        // A link may have changed meanwhile, and been shown first.
        for (up, name) in shown.await.into_iter().filter(|(up, name)| router.link_up(name) != *up) {
            show(kernel, &name, !up);
        }
    }
}

fn show(kernel: &Kernel, interface: &Name, up: bool) {
    if let Err(error) = kernel.set_carrier(interface, up) {
        log::warn!("{error}");
    }
}
