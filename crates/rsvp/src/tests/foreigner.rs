//! One router between two that a test plays.

use lsr_packet::ip;

use super::*;

/// Router 1 runs, with no TE configuration.
pub(super) fn between() -> Network {
    let mut network = Network::line(3).without_igp();
    network.patch(1, json!({"te": {"interfaces": null}}));
    [0, 2].into_iter().for_each(|router| network.kill(router));
    network
}

pub(super) fn path() -> Path {
    // The reserved fields are not zero, as some routers have them.
    let session = Session { end_point: id(2), extended_tunnel_id: id(0), tunnel_id: 7, reserved: 0x1234 };
    Path {
        id: LspId { session, sender: Sender { address: id(0), lsp_id: 1, reserved: 0x5678 } },
        hop: Hop { address: address(0, 1), handle: 99, interface: None },
        refresh_ms: 30_000,
        explicit: Some(vec![Explicit::strict(address(1, 0)), Explicit::strict(address(2, 1))]),
        request: LabelRequest::Plain { l3pid: 0x0800 },
        attribute: None,
        interface_id: None,
        carried: Vec::new(),
        tspec: TrafficSpec::sender(10 * GIGABIT, 9000),
        adspec: Some(Adspec::new().composed(9000, GIGABIT)),
        record: None,
    }
}

pub(super) fn resv(label: u32) -> Resv {
    let Path { id, tspec, .. } = path();
    let label = LabelValue { value: label, generalized: false };
    Resv {
        session: id.session,
        hop: Hop { address: address(2, 1), handle: 0, interface: None },
        refresh_ms: 30_000,
        interface_id: None,
        carried: Vec::new(),
        style: Style::FixedFilter,
        flows: vec![Flow { flowspec: tspec.flowspec(None), sender: id.sender, label, record: None }],
    }
}

pub(super) fn packet(from: usize, kind: Kind, send_ttl: u8, objects: &[u8]) -> Vec<u8> {
    let mut message = [start(kind, false, send_ttl).as_slice(), objects].concat();
    finish(&mut message, |_| {});
    ip::Header::new(address(from, 1).into(), address(1, from).into(), ip::RSVP).with_payload(&message)
}

impl Network {
    pub(super) fn inject_objects(&mut self, from: usize, kind: Kind, objects: &[u8]) {
        self.log.clear();
        self.send(Sent { from, to: 1, routed: false, bytes: packet(from, kind, 255, objects) });
        self.run(0.01);
    }

    pub(super) fn inject(&mut self, from: usize, message: Message) {
        self.inject_objects(from, message.kind(), &message.objects());
    }

    pub(super) fn inject_path(&mut self, path: Path) {
        self.inject(0, Message::Path(Box::new(path)));
    }

    pub(super) fn path_error(&self) -> PathErr {
        match self.messages(1, 0).into_iter().next() {
            Some(Message::PathErr(error)) => error,
            other => panic!("{other:?}"),
        }
    }

    pub(super) fn forwarded_path(&self) -> Path {
        match self.messages(1, 2).pop() {
            Some(Message::Path(path)) => *path,
            other => panic!("{other:?}"),
        }
    }
}
