//! FECs of kernel routes, with labels to and from one LDP peer.

use std::cell::OnceCell;
use std::io::Write;

use lsr_ldp::wire::Verb;
use serde_json::json;

use crate::meter::{Cost, measure, until};
use crate::peer::{Peer, about, host, maps_a_host};
use crate::rig::Rig;

/// From the first route until every FEC has both labels installed, and from the session's end until none is left.
pub(crate) fn fecs(count: u32) -> Cost {
    let ldp = json!({"interfaces": {"eth0": {}}, "keepalive_time": 180, "label_range": [16, 1_048_575]});
    let rig = Rig::new(json!({"ldp": ldp}), true);
    rig.script_routes(count);
    let (node, peer) = (rig.router[0].node(), Peer::start(&rig.far, "10.0.1.2"));
    let (routes, labels) = (rig.size_of("routes"), rig.size_of("ilm"));
    let open = OnceCell::new();
    let load = || {
        // The peer sends no KeepAlives, so its session does not wait for the kernel.
        node.run("ip -batch add");
        let mut session = peer.open();
        let mappings = session.encode((0..count).map(|n| about(Verb::Mapping, host(n), 16 + n)));
        let mut stream = open.get_or_init(|| session.stream.try_clone().unwrap());
        std::thread::scope(|scope| {
            scope.spawn(|| (0..count).for_each(|_| session.wait_for(maps_a_host)));
            stream.write_all(&mappings).unwrap();
        });
        // The kernel's route, and LDP's over it.
        until(|| rig.size_of("routes") >= routes + 2 * count && rig.size_of("ilm") >= labels + count);
    };
    let remove = || {
        open.get().unwrap().shutdown(std::net::Shutdown::Both).unwrap();
        node.run("ip -batch delete");
        until(|| rig.size_of("routes") <= routes && rig.size_of("ilm") <= labels);
    };
    measure(&rig.router, load, remove)
}
