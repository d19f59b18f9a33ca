//! Clients that come and go, with good manners and bad.

use std::collections::VecDeque;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::net::UnixStream;

use fastrand::Rng;
use lsr_lab::{PATIENCE, Router};
use serde_json::{Value, json};

use crate::network::{METRICS, NAMES, id};

/// Of the clients that never read, so many stay connected.
const LINGERING: usize = 8;

#[derive(Default)]
pub(crate) struct Clients {
    lingering: VecDeque<UnixStream>,
}

impl Clients {
    pub(crate) fn visit(&mut self, router: &Router, random: &mut Rng) {
        let request = |method: &str, params: Value| {
            format!("{}\n", json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}))
        };
        let text = match random.u8(..10) {
            0 => return drop(router.call("stats.get", json!({}))),
            1 => return drop(router.list(["ilm.list", "route.list", "neighbor.list"][random.usize(..3)])),
            2 => return scrape(router),
            3 => request("events.subscribe", json!({})),
            4 => request("capture", json!({})),
            5 => request("ping", json!({"fec": format!("{}/32", id(random.usize(..NAMES.len())))})),
            6 => request("ilm.busiest", json!({})),
            7 => request("config.get", json!({})).repeat(8),
            8 => r#"{"jsonrpc": "2.0", "id": 1, "meth"#.into(),
            _ => "no JSON\n".into(),
        };
        let mut stream = UnixStream::connect(router.socket_path()).expect("connecting to lsrd");
        stream.write_all(text.as_bytes()).expect("writing to lsrd");
        if random.bool() {
            self.lingering.push_back(stream);
        }
        if self.lingering.len() > LINGERING {
            self.lingering.pop_front();
        }
    }

    pub(crate) fn leave(&mut self) {
        self.lingering.clear();
    }
}

fn scrape(router: &Router) {
    let mut stream = router.node().enter(|| TcpStream::connect(METRICS)).expect("connecting for the metrics");
    stream.set_read_timeout(Some(PATIENCE)).expect("a timeout");
    stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").expect("asking for the metrics");
    let mut answer = String::new();
    stream.read_to_string(&mut answer).expect("the metrics");
    assert!(answer.contains("lsr_drops_total"), "{} has the metrics {answer}", router.node().name());
}
