use lsr_model::ldp::{Capability, P2mp, TreeRole};
use lsr_model::{Action, Assignment, IlmKey, Space};
use serde_json::{Value, json};

use super::network::{Journey, Network};
use super::script::*;
use super::*;
use crate::wire::{Code, Fec, Initialization, LabelMessage, Message, TreeId, Verb};

fn group() -> Ipv4Net {
    prefix("232.1.1.1/32")
}

/// Router 0 is the root.
fn member(router: usize, leaf: bool) -> Value {
    match router {
        0 => json!({"p2mp": {"tv": {"root": "10.255.0.1", "lsp_id": 1, "prefixes": [group()], "label": 100}}}),
        _ if leaf => json!({"p2mp": {"tv": {"root": "10.255.0.1", "lsp_id": 1, "deliver": "out"}}}),
        _ => json!({}),
    }
}

fn set_leaf(network: &mut Network, router: usize, leaf: bool) {
    let ldp: lsr_model::ldp::Ldp = serde_json::from_value(member(router, leaf)).unwrap();
    network.edit(router, |settings| settings.ldp.p2mp = ldp.p2mp);
    network.run(0);
}

fn journey(arrivals: &[usize], multicast_frames: usize, unicast_frames: usize) -> Journey {
    Journey { arrivals: arrivals.to_vec(), multicast_frames, unicast_frames }
}

fn on_one_lan() -> Network {
    let mut network = Network::new(&[&[0, 1, 2, 3]], |n| member(n, true));
    network.edit_link(0, 0, |link| link.context_label = Some(label(17)));
    network
}

#[test]
fn capable_leaves_share_one_copy_and_may_come_and_go() {
    let mut network = on_one_lan();
    network.edit(3, |settings| settings.ldp.upstream_labels = false);
    network.run(1);
    assert_eq!(network.send(0, group()), journey(&[1, 2, 3], 1, 1));
    assert_eq!(
        network.routers[0].action(label(100)).unwrap().paths().0,
        &*network.routers[0].routes[&group().into()].paths
    );
    let shared = network.routers[1].trees().remove(0);
    assert_eq!((shared.role, shared.assignment), (TreeRole::Leaf, Some(Assignment::Upstream)));
    assert_eq!(network.routers[0].action(shared.label.unwrap()), None);

    for (router, leaf, expected) in [
        (1, false, journey(&[2, 3], 1, 1)),
        (2, false, journey(&[3], 0, 1)),
        (3, false, journey(&[], 0, 0)),
        (2, true, journey(&[2], 1, 0)),
    ] {
        set_leaf(&mut network, router, leaf);
        assert_eq!(network.send(0, group()), expected);
    }
    assert!(network.routers[1].ilm.keys().all(|key| key.space == Space::Platform));
}

#[test]
fn leaves_get_their_own_copies_while_the_root_has_no_context_label() {
    let mut network = on_one_lan();
    for (context_label, expected) in [
        (None, journey(&[1, 2, 3], 0, 3)),
        (Some(label(17)), journey(&[1, 2, 3], 1, 0)),
        (Some(label(18)), journey(&[1, 2, 3], 1, 0)),
        (None, journey(&[1, 2, 3], 0, 3)),
    ] {
        network.edit_link(0, 0, |link| link.context_label = context_label);
        network.run(1);
        assert_eq!(network.send(0, group()), expected);
    }
}

#[test]
fn a_leaf_that_cannot_use_the_context_label_falls_back_and_says_why() {
    let mut network = on_one_lan();
    network.edit_link(1, 0, |link| link.context_label = Some(label(17)));
    network.routers[2].taken = Some(IlmKey { space: Space::Lan(lan_name(0)), label: label(17) });
    network.run(60);
    assert_eq!(network.send(0, group()), journey(&[1, 2, 3], 1, 2));
    assert!(network.routers[1].trees()[0].reason.as_ref().unwrap().contains("our own"));
    assert!(network.routers[2].trees()[0].reason.as_ref().unwrap().contains("taken"));
}

#[test]
fn a_tree_has_transit_and_bud_nodes_and_follows_the_route_to_its_root() {
    let lans: &[&[usize]] = &[&[0, 1], &[1, 2], &[2, 3], &[0, 4], &[4, 3]];
    let mut network = Network::new(lans, |n| member(n, n == 2 || n == 3));
    let root = Ipv4Net::from(router_id(0));
    network.routers[3].route(root, &[(2, 2)]);
    network.run(1);
    let roles = [0, 1, 2, 3].map(|router| network.routers[router].trees()[0].role);
    assert_eq!(roles, [TreeRole::Root, TreeRole::Transit, TreeRole::Bud, TreeRole::Leaf]);
    assert_eq!(network.send(0, group()), journey(&[2, 3], 0, 3));

    let before = network.routers[3].trees()[0].label;
    network.routers[2].route(root, &[(2, 3)]);
    network.run(1);
    assert_eq!(network.send(0, group()), journey(&[], 0, 0));
    network.routers[3].route(root, &[(4, 4)]);
    network.run(1);
    assert_eq!(network.send(0, group()), journey(&[2, 3], 0, 3));
    assert_ne!(network.routers[3].trees()[0].label, before);
    assert_eq!(network.routers[1].trees(), []);
}

#[test]
fn a_prefix_passes_between_its_unicast_lsp_and_a_tree() {
    let mut network = on_one_lan();
    network.run(1);
    let unicast = Ipv4Net::from(router_id(1));
    for (mapped, arrivals) in [(true, vec![1, 2, 3]), (false, vec![1])] {
        let prefixes = mapped.then_some(unicast.into()).into_iter().collect();
        let tree = P2mp { root: router_id(0), lsp_id: 1, prefixes, label: None, deliver: None };
        network.edit(0, |settings| settings.ldp.p2mp = [("tv".parse().unwrap(), tree)].into());
        network.run(0);
        assert_eq!(network.send(0, unicast).arrivals, arrivals);
    }
    assert_eq!(network.routers[0].action(label(100)), None);
}

#[test]
fn nothing_is_used_that_the_peer_has_not_announced() {
    let tree = Fec::Tree(TreeId::generic(router_id(0), 1));
    let request =
        Message::Label(Verb::Request, LabelMessage { upstream: true, ..LabelMessage::new(tree.clone(), None) });
    let mut script = Script::new(member(0, false));
    script.open(1, Initialization { capabilities: vec![Capability::P2mp], ..initialization() });
    script.open(2, Initialization { capabilities: vec![], ..initialization() });
    script.say(1, &[request]);
    script.say(2, &[Message::Label(Verb::Mapping, LabelMessage::new(tree, Some(label(99))))]);
    assert_eq!([1, 2].map(|peer| codes(&script.read(peer))), [[Code::UNKNOWN_TLV], [Code::UNKNOWN_FEC]]);
    assert_eq!(script.router.action(label(100)), Some(&Action::Drop));
}
