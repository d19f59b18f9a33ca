//! The real `lsrd` with the kernel behind its TAPs, among Linux hosts and beside FRR.

mod floods;
mod kernel;
mod three_routers;

use lsr_lab::bench::merged;
use lsr_lab::{Link, Node, Router, interface, link};
use serde_json::{Value, json};

const LSRD: &str = env!("CARGO_BIN_EXE_lsrd");

/// A Linux host at 10.0.N.2 and 2001:db8:N::2 on a router's port, with the router as its gateway.
fn attach_host(router: &Node, port: &str, n: u8) -> (Node, Link) {
    let host = Node::new(&format!("host {n}"));
    let cable = link(router.port(port), host.nic("eth0", &[&format!("10.0.{n}.2/24"), &format!("2001:db8:{n}::2/64")]));
    host.run(&format!("ip route add default via 10.0.{n}.1; ip route add default via 2001:db8:{n}::1"));
    (host, cable)
}

/// An interface with the addresses 10.0.N.HOST and 2001:db8:N::HOST.
fn on_subnet(port: &str, n: u8, host: u8) -> Value {
    interface(port, &[&format!("10.0.{n}.{host}/24"), &format!("2001:db8:{n}::{host}/64")])
}

/// One router between a host in the west (subnet 1) and one in the east (subnet 2).
struct Between {
    router: Router,
    config: Value,
    west: Node,
    east: Node,
    east_link: Link,
}

impl Between {
    fn start(additions: Value) -> Self {
        let node = Node::new("router");
        let ((west, _), (east, east_link)) = (attach_host(&node, "west", 1), attach_host(&node, "east", 2));
        let interfaces = json!({"west": on_subnet("west", 1, 1), "east": on_subnet("east", 2, 1)});
        let config = merged(json!({"version": 1, "router_id": "10.255.0.1", "interfaces": interfaces}), additions);
        Self { router: Router::start(LSRD, &node, &config), config, west, east, east_link }
    }

    /// The entry of a listing whose key has this value; null if there is none.
    fn entry(&self, method: &str, key: &str, value: &str) -> Value {
        self.router.list(method).into_iter().find(|entry| entry[key] == value).unwrap_or_default()
    }
}
