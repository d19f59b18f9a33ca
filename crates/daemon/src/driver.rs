//! How a protocol, or anything else that runs beside the tables, joins the daemon.
//!
//! A driver is a `Default` struct with its state in `RefCell`s, and one line in `drivers!` below.
//! Everything runs on the management thread: drivers spawn their sockets and timers with
//! `tokio::task::spawn_local`, and never hold a borrow across an `await`. Nothing that a driver
//! calls on the [`Router`] calls a driver back, so it may do so while it borrows its own state.

use std::net::IpAddr;

use ipnet::IpNet;
use lsr_forward::OamPacket;
use lsr_model::api::Result;
use lsr_model::{Config, Name};
use lsr_rib::Globals;

use crate::metrics::Metrics;
use crate::router::Router;
use crate::rpc::Methods;

pub(crate) trait Driver: Default + 'static {
    /// Refuses a configuration that this driver could not run, before anything changes. It is all
    /// that `--check` runs. The tables other than `interfaces` are empty here.
    fn check(_config: &Config) -> Result<()> {
        Ok(())
    }

    /// Tells the RIB what a checked configuration reserves or turns on.
    fn globals(_config: &Config, _globals: &mut Globals) {}

    fn methods(_methods: &mut Methods) {}

    /// Starts, changes or stops whatever differs from `router.config()`. It is called at start and
    /// after each change of that, in the order of `drivers!`. An error takes the change back, and
    /// every driver is then called again. It must not wait for a peer.
    async fn configure(&'static self, _router: &'static Router) -> Result<()> {
        Ok(())
    }

    fn notice(&'static self, _router: &'static Router, _notice: &Notice) {}

    /// Adds this driver's series to a scrape.
    fn metrics(&self, _router: &'static Router, _out: &mut Metrics) {}

    /// Takes leave of the peers at a clean stop, while the ports still send. It has a second.
    async fn stop(&'static self, _router: &'static Router) {}
}

/// What every driver is told.
pub(crate) enum Notice {
    Link {
        interface: Name,
        up: bool,
    },
    /// The best route of each of these prefixes changed, LDP's own aside. Not sent for the routes
    /// that are there at the first `configure`.
    Routes(Vec<IpNet>),
    /// Static neighbors, or the next hops that entries wait for, may have changed.
    Neighbors,
    /// A packet waits for this neighbor.
    Resolve {
        interface: Name,
        address: IpAddr,
    },
    Oam(OamPacket),
}

macro_rules! drivers {
    ($($name:ident: $driver:ty,)*) => {
        /// Drivers reach each other here: `router.drivers.ldp`.
        #[derive(Default)]
        pub(crate) struct Drivers {
            $(pub(crate) $name: $driver,)*
        }

        impl Drivers {
            pub(crate) fn check(config: &Config) -> Result<()> {
                $(<$driver>::check(config)?;)*
                Ok(())
            }

            pub(crate) fn globals(config: &Config, globals: &mut Globals) {
                $(<$driver>::globals(config, globals);)*
            }

            pub(crate) fn methods(methods: &mut Methods) {
                $(<$driver>::methods(methods);)*
            }

            pub(crate) async fn configure(&'static self, router: &'static Router) -> Result<()> {
                $(self.$name.configure(router).await?;)*
                Ok(())
            }

            pub(crate) fn notice(&'static self, router: &'static Router, notice: &Notice) {
                $(self.$name.notice(router, notice);)*
            }

            pub(crate) fn metrics(&self, router: &'static Router, out: &mut Metrics) {
                $(self.$name.metrics(router, out);)*
            }

            pub(crate) async fn stop(&'static self, router: &'static Router) {
                tokio::join!($(self.$name.stop(router)),*);
            }
        }
    };
}

drivers! {
    ports: crate::ports::Ports,
    host: crate::host::Host,
    oam: crate::oam::Oam,
    observe: crate::observe::Observe,
    exporter: crate::metrics::Exporter,
    ldp: crate::ldp::Ldp,
    te: crate::te::Te,
    ospf: crate::ospf::Ospf,
    rsvp: crate::rsvp::Rsvp,
}
