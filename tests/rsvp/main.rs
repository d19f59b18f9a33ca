//! RSVP-TE and LSP hierarchy in networks of the real `lsrd`, with tshark and FRR as judges.

mod hierarchy;
mod network;
mod signaling;

use std::net::UdpSocket;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use lsr_lab::{Capture, Node, link, wait_for};
use network::{Network, id};
use serde_json::{Value, json};

const FAR_HOST: &str = "198.51.100.2";

/// A host behind the first router and one behind another. The near one's packets enter the LSP `x`.
struct Hosts {
    near: Node,
    far: Node,
    _cables: [lsr_lab::Link; 2],
}

impl Hosts {
    /// Call it before the network starts.
    fn attach(network: &mut Network, tail: usize) -> Self {
        let (near, far) = (Node::new("near"), Node::new("far"));
        let _cables = [(&near, 0, "192.0.2"), (&far, tail, "198.51.100")].map(|(host, router, subnet)| {
            let cable = link(network.nodes[router].port("lan"), host.nic("eth0", &[&format!("{subnet}.2/24")]));
            host.run(&format!("ip route add default via {subnet}.1"));
            network.configs[router]["interfaces"]["lan"] = lsr_lab::interface("lan", &[&format!("{subnet}.1/24")]);
            cable
        });
        // Only the near subnet is in OSPF, so nothing but the LSP leads to the far one.
        network.configs[0]["ospf"]["interfaces"]["lan"] = json!({"passive": true});
        network.configs[0]["routes"] = json!([{"prefix": "198.51.100.0/24", "paths": [{"tunnel": "x"}]}]);
        Self { near, far, _cables }
    }

    fn wait_for_ping(&self) {
        wait_for("a ping through the LSP", || self.near.pings(FAR_HOST));
    }

    /// Sends datagrams to the far host for as long as `change` takes, and asserts that every one arrives.
    fn lose_nothing_during(&self, change: impl FnOnce()) {
        const IN_FLIGHT: u32 = 32;
        let receiver = self.far.enter(|| UdpSocket::bind((FAR_HOST, 0))).unwrap();
        let sender = self.near.enter(|| UdpSocket::bind("0.0.0.0:0")).unwrap();
        sender.connect(receiver.local_addr().unwrap()).unwrap();
        receiver.set_nonblocking(true).unwrap();
        let (sent, received, done) = (AtomicU32::new(0), AtomicU32::new(0), AtomicBool::new(false));
        let receive = || {
            while receiver.recv(&mut [0]).is_ok() {
                received.fetch_add(1, Relaxed);
            }
            received.load(Relaxed)
        };
        std::thread::scope(|scope| {
            scope.spawn(|| {
                // The window keeps a loaded machine's queues from overflowing, and the count ends it if the test fails.
                for _ in (0..120_000).take_while(|_| !done.load(Relaxed)) {
                    if sent.load(Relaxed) - receive() < IN_FLIGHT {
                        sender.send(&[0]).unwrap();
                        sent.fetch_add(1, Relaxed);
                    }
                    std::thread::sleep(Duration::from_micros(500));
                }
            });
            wait_for("traffic before the change", || received.load(Relaxed) > 50);
            change();
            let changed_at = received.load(Relaxed);
            wait_for("traffic after the change", || received.load(Relaxed) > changed_at + 50);
            done.store(true, Relaxed);
        });
        lsr_lab::wait_eq("every datagram", receive, sent.load(Relaxed));
    }
}

/// Has tshark judge a capture, and gives the RSVP message types in it.
fn judge(capture: &mut Capture) -> Vec<u8> {
    assert_eq!(capture.count("rsvp && (_ws.malformed || ip.checksum.status == 0)"), 0);
    let text = capture.tshark(&["-Y", "rsvp", "-O", "rsvp"]);
    let lines = |start| text.lines().map(str::trim).filter(move |line| line.starts_with(start));
    // It verifies the checksum of every message but a Bundle.
    let unverified: Vec<_> = lines("Message Checksum").filter(|line| !line.ends_with("[correct]")).collect();
    assert_eq!(unverified.len(), lines("Message Type: BUNDLE").count(), "{unverified:?}");
    let complaints = ["incorrect", "Unknown object", "Expert Info"];
    assert_eq!(text.lines().find(|line| complaints.iter().any(|complaint| line.contains(complaint))), None);

    let number = |line: &str| line.trim_end_matches(')').rsplit('(').next().unwrap().parse().unwrap();
    let mut types: Vec<u8> = lines("Message Type").map(number).collect();
    types.sort_unstable();
    types.dedup();
    assert!(types.contains(&1), "no Path was captured");
    types
}

fn via(router: usize) -> Value {
    json!([{"address": id(router), "loose": true}])
}
