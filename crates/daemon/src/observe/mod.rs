//! The methods that show packets: `trace`, `route.match`, `capture` and `ilm.busiest`.

mod busiest;
mod capture;
mod trace;

use lsr_model::Name;
use lsr_model::api::{Code, Entries, Error, RouteStatus};
use lsr_model::observe::{Capture, IlmBusiest, RouteMatch, Trace};
use tokio::sync::Semaphore;

use crate::driver::Driver;
use crate::rpc::Methods;

/// Calls of `ilm.busiest` at one time. Each holds the counts of every label that has carried a packet.
const WATCHERS: usize = 8;

pub(crate) struct Observe {
    watchers: Semaphore,
}

impl Default for Observe {
    fn default() -> Self {
        Self { watchers: Semaphore::new(WATCHERS) }
    }
}

impl Driver for Observe {
    fn methods(methods: &mut Methods) {
        methods.add::<Trace>(async |router, params| trace::explain(router, params));
        methods.add::<RouteMatch>(async |router, destination| {
            let rib = router.rib();
            let found = rib.longest_match(destination.address);
            let status = found.map(|it| RouteStatus { route: it.route.clone(), owner: it.owner, state: it.state() });
            Ok(Entries { entries: status.into_iter().collect() })
        });
        methods.add_long::<Capture>(capture::run);
        methods.add_long::<IlmBusiest>(async |router, params, _| {
            let busy = |_| Error::new(Code::Busy, format!("{WATCHERS} clients are watching the labels already"));
            let _watching = router.drivers.observe.watchers.try_acquire().map_err(busy)?;
            busiest::watch(router, params).await
        });
    }
}

fn no_interface(name: &Name) -> Error {
    Error::new(Code::NotFound, format!("no interface is named {name}")).within("interface")
}
