//! RSVP as the socket, the metrics and LSP ping see it.

use lsr_model::api::{Code, Entries, Error};
use lsr_model::oam::{Fec, RsvpLsp, Signaling};
use lsr_model::rsvp::{self, LspState, Reoptimized};
use lsr_model::{Label, Name};

use super::{Rsvp, off};
use crate::metrics::Metrics;
use crate::rpc::Methods;

pub(super) fn methods(methods: &mut Methods) {
    methods.add::<rsvp::TeLsps>(async |router, query| {
        router.drivers.rsvp.read(router, |protocol| protocol.lsps(&query, std::time::Instant::now()))?
    });
    methods.add::<rsvp::TeAdjacencies>(async |router, _| {
        router.drivers.rsvp.read(router, |protocol| Entries { entries: protocol.adjacencies() })
    });
    methods.add::<rsvp::RsvpSessions>(async |router, query| {
        router.drivers.rsvp.read(router, |protocol| protocol.sessions(&query))?
    });
    methods.add::<rsvp::RsvpStatus>(async |router, _| router.drivers.rsvp.read(router, lsr_rsvp::Rsvp::summary));
    methods.add::<rsvp::TeReoptimize>(async |router, params| {
        let lsps = router.drivers.rsvp.step(router, |protocol, _| protocol.reoptimize(params.name.as_ref()));
        match (lsps.ok_or_else(off)?, params.name) {
            (0, Some(name)) => Err(Error::new(Code::NotFound, format!("there is no LSP {name}")).within("name")),
            (lsps, _) => Ok(Reoptimized { lsps }),
        }
    });
}

pub(super) fn metrics(protocol: &lsr_rsvp::Rsvp, out: &mut Metrics) {
    let summary = protocol.summary();
    for (state, count) in [("up", summary.lsps_up), ("down", summary.lsps - summary.lsps_up)] {
        out.gauge("te_lsps", "LSPs that start here.", &[("state", &state)], count as f64);
    }
    out.gauge("rsvp_sessions", "LSPs that have state here, in any role.", &[], summary.sessions as f64);
    out.gauge("rsvp_labels_free", "Labels left in RSVP's range.", &[], summary.labels_free as f64);
    for link in &summary.interfaces {
        let (labels, reserved) = ([("interface", &link.interface as _)], link.reserved.into_iter().max());
        let help = "Bandwidth that LSPs hold on an interface.";
        out.gauge("te_reserved_bits_per_second", help, &labels, reserved.unwrap_or_default() as f64);
    }
    for adjacency in protocol.adjacencies() {
        let (labels, up) = ([("adjacency", &adjacency.name as _)], u8::from(adjacency.state == LspState::Up));
        out.gauge("te_adjacency_up", "Whether a forwarding adjacency is up.", &labels, up.into());
        out.gauge("te_adjacency_lsps", "LSPs nested in a forwarding adjacency.", &labels, adjacency.nested as f64);
    }
    for (direction, counts) in [("sent", &summary.sent), ("received", &summary.received)] {
        for (kind, count) in counts {
            out.counter("rsvp_messages_total", "RSVP messages.", &[("direction", &direction), ("type", kind)], *count);
        }
    }
    out.counter("rsvp_retransmissions_total", "RSVP messages sent again.", &[], summary.retransmitted);
    for (reason, count) in &summary.drops {
        out.counter("rsvp_drops_total", "RSVP messages dropped.", &[("reason", reason)], *count);
    }
}

impl Signaling for Rsvp {
    fn label_for(&self, fec: &Fec, interface: &Name) -> Option<Label> {
        let Fec::Rsvp(lsp) = fec else { return None };
        self.running.borrow().as_ref()?.protocol.label_for(lsp, interface)
    }

    fn runs_on(&self, interface: &Name) -> bool {
        self.running.borrow().as_ref().is_some_and(|running| running.protocol.runs_on(interface))
    }

    fn lsp(&self, name: &Name) -> Option<RsvpLsp> {
        self.running.borrow().as_ref()?.protocol.identity(name)
    }
}
