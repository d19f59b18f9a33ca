//! One router, and a host beside it.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;

use lsr_lab::{Link, Node, Router, interface, link};
use serde_json::{Value, json};

use crate::peer::{ROUTER, host};

/// A router, with a host at 10.0.1.2 on its one link.
pub(crate) struct Rig {
    pub(crate) router: [Router; 1],
    pub(crate) far: Node,
    _cable: Link,
}

impl Rig {
    /// `sections` is the rest of its configuration. With a TAP, its routes and neighbors go to the kernel too.
    pub(crate) fn new(mut sections: Value, tap: bool) -> Self {
        let (node, far) = (Node::new("lsrd"), Node::new("far"));
        let cable = link(node.port("eth0"), far.nic("eth0", &["10.0.1.2/24"]));
        (sections["version"], sections["router_id"]) = (json!(1), json!(ROUTER));
        sections["interfaces"]["eth0"] = interface("eth0", &["10.0.1.1/24"]);
        sections["interfaces"]["eth0"]["host"] = json!(tap);
        Self { router: [Router::start(crate::lsrd(), &node, &sections)], far, _cable: cable }
    }

    pub(crate) fn size_of(&self, table: &str) -> u32 {
        self.router[0].call("stats.get", json!({}))["tables"][table].as_u64().unwrap() as u32
    }

    /// Sends requests that are written already, and gives the error of one that is refused.
    pub(crate) fn caller(&self) -> impl FnMut(&str) -> Result<(), Value> + use<> {
        let mut stream = BufReader::new(UnixStream::connect(self.router[0].socket_path()).unwrap());
        move |request| {
            let mut answer = String::new();
            stream.get_mut().write_all(request.as_bytes()).and_then(|()| stream.read_line(&mut answer)).unwrap();
            serde_json::from_str::<Value>(&answer).unwrap().get_mut("error").map(Value::take).map_or(Ok(()), Err)
        }
    }

    /// Writes the scripts `add` and `delete` for `ip -batch`, with so many routes through the host.
    pub(crate) fn script_routes(&self, count: u32) {
        for verb in ["add", "delete"] {
            let lines: String = (0..count).map(|n| format!("route {verb} {} via 10.0.1.2\n", host(n))).collect();
            std::fs::write(self.router[0].node().path(verb), lines).unwrap();
        }
    }
}
