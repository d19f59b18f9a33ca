//! A root and three leaves on one bridge.

use lsr_lab::frame::{IPV4, Ip, MPLS, MPLS_UPSTREAM, ethernet, ethertype, stack};
use lsr_lab::{Capture, Lan, Node, Router, Signal, Wire, interface, wait_eq};
use serde_json::{Value, json};

use crate::{LSRD, apply, route};

const ROOT_MAC: [u8; 6] = [2, 0, 0, 0, 0, 1];
const PAYLOAD: &[u8] = b"one copy for all";

fn config(n: usize, others: impl Iterator<Item = usize>, tree: Value) -> Value {
    let routes: Vec<_> = others.map(|n| route(&format!("10.255.0.{n}/32"), "lan", &format!("10.0.0.{n}"))).collect();
    json!({
        "version": 1,
        "router_id": format!("10.255.0.{n}"),
        "interfaces": {
            "lan": interface("lan", &[&format!("10.0.0.{n}/24")]),
            "edge": interface("edge", &[&format!("10.{n}.0.1/24")]),
        },
        "routes": routes,
        "ldp": {"interfaces": {"lan": {}}, "upstream_labels": n != 4, "p2mp": {"tv": tree}},
    })
}

struct Tree {
    root: Router,
    source: Wire,
    sinks: Vec<Wire>,
    /// Of the root's link to the bridge.
    capture: Capture,
    packets: u8,
}

impl Tree {
    /// Asserts that a packet for the group, and one under the label, each cross the LAN as these
    /// frames and reach these leaves.
    #[track_caller]
    fn expect(&mut self, leaves: &[usize], frames: &[u16]) {
        let ids: Vec<_> = leaves.iter().map(|n| format!("10.255.0.{n}:0")).collect();
        wait_eq("the branches", || self.root.list("ldp.p2mp")[0]["downstream"].clone(), json!(ids));
        for labeled in [false, true] {
            self.packets += 1;
            let payload = [PAYLOAD, &[self.packets], PAYLOAD].concat();
            let packet = Ip::new("10.1.0.2", "232.1.1.1").udp(9, 9, &payload);
            self.source.send(&match labeled {
                false => ethernet([1, 0, 0x5E, 1, 1, 1], [2, 0, 0, 0, 0, 2], IPV4, &packet),
                true => ethernet(ROOT_MAC, [2, 0, 0, 0, 0, 2], MPLS, &stack(&[(100, 64)], &packet)),
            });
            // It is the next frame at each leaf, so nothing came twice or while the leaf was away.
            for leaf in leaves {
                let frame = self.sinks[leaf - 2].receive();
                assert!(frame.starts_with(&[1, 0, 0x5E, 1, 1, 1]) && frame.ends_with(&payload), "at leaf {leaf}");
            }
            let copies = self.capture.frames().into_iter().filter(|frame| frame.ends_with(&payload));
            let mut copies: Vec<_> = copies.map(ethertype).collect();
            copies.sort_unstable();
            assert_eq!(copies, frames);
        }
    }
}

#[test]
fn capable_leaves_share_one_copy_and_the_tree_follows_them() {
    let (lan, nodes) = (Lan::new("lan"), ["root", "leaf2", "leaf3", "leaf4"].map(Node::new));
    let links = nodes.each_ref().map(|node| lan.attach(node.port("lan")));
    let mut sinks: Vec<_> = nodes.iter().map(|node| Wire::to(node.port("edge"))).collect();
    let capture = links[0].capture();

    let mut root =
        config(1, 2..=4, json!({"root": "10.255.0.1", "lsp_id": 7, "prefixes": ["232.1.1.1/32"], "label": 100}));
    root["interfaces"]["lan"]["context_label"] = json!("auto");
    root["interfaces"]["edge"]["mac"] = json!("02:00:00:00:00:01");
    let root = Router::start(LSRD, &nodes[0], &root);
    let joined = |n| config(n, 1..=1, json!({"root": "10.255.0.1", "lsp_id": 7, "deliver": "edge"}));
    let mut leaves = [2, 3, 4].map(|n| Router::start(LSRD, &nodes[n - 1], &joined(n)));
    let wait_for_label = |leaf: &Router, assignment: &str| {
        wait_eq("the leaf's label", || leaf.list("ldp.p2mp")[0]["assignment"].clone(), assignment);
    };
    leaves.iter().zip(["upstream", "upstream", "downstream"]).for_each(|(leaf, kind)| wait_for_label(leaf, kind));
    let mut tree = Tree { root, source: sinks.remove(0), sinks, capture, packets: 0 };
    tree.expect(&[2, 3, 4], &[MPLS, MPLS_UPSTREAM]);

    let spaces = |router: &Router| {
        let entries = router.list("ilm.list").into_iter().filter(|entry| entry["space"] != "platform");
        entries.map(|entry| (entry["space"].clone(), entry["label"].clone())).collect::<Vec<_>>()
    };
    let shared = leaves[0].list("ldp.p2mp")[0]["label"].clone();
    assert_eq!(spaces(&leaves[1]), [(json!("lan:lan"), json!(17)), (json!("upstream:10.0.0.1"), shared.clone())]);
    assert!(tree.root.list("ilm.list").iter().all(|entry| entry["label"] != shared));
    assert!(leaves[0].lsrctl("ldp p2mp show").contains("(upstream)"));

    let mut left = joined(2);
    left["ldp"]["p2mp"] = json!({});
    apply(&leaves[0], &left);
    tree.expect(&[3, 4], &[MPLS, MPLS_UPSTREAM]);
    assert_eq!(spaces(&leaves[0]), []);
    leaves[1].stop(Signal::SIGTERM);
    tree.expect(&[4], &[MPLS]);
    apply(&leaves[0], &joined(2));
    wait_for_label(&leaves[0], "upstream");
    leaves[2].stop(Signal::SIGTERM);
    tree.expect(&[2], &[MPLS_UPSTREAM]);

    tree.capture.assert_well_formed();
    let upstream_tlvs = tree.capture.fields("ldp.msg.tlv.type in {0x204, 0x205}", &["ip.src", "ip.dst"]).concat();
    assert!(!upstream_tlvs.is_empty() && !upstream_tlvs.contains(&"10.255.0.4".into()));
}
