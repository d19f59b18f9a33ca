//! Hellos, elections and authentication.

use std::net::Ipv4Addr;

use lsr_model::ospf::{
    AdjacencyState::{Full, TwoWay},
    InterfaceState::{self, Backup, Dr, DrOther},
    Network, OspfAlgorithm,
};

use super::simulator::{Simulator, address, id, key, name};
use crate::{ALL_SPF_ROUTERS, Settings};

fn lan(routers: usize) -> Simulator {
    let mut network = Simulator::new(routers, 1);
    network.connect(&(0..routers).collect::<Vec<_>>(), Network::Broadcast);
    network
}

fn roles(network: &Simulator) -> Vec<InterfaceState> {
    network.nodes.iter().filter(|node| !node.silent).map(|node| node.router.status().interfaces[0].state).collect()
}

#[test]
fn a_point_to_point_link_is_full_within_a_second() {
    let mut network = Simulator::chain(2);
    network.run(1);
    assert_eq!([network.states(0), network.states(1)], [[Full], [Full]]);
    network.run(10);
    network.assert_synchronized();
    assert_eq!(network.route(0, 1), [address(0, 1)]);
    assert_eq!(network.nodes[0].router.area.counters.lsas_retransmitted, 0);
}

#[test]
fn a_lan_elects_by_priority_and_then_id_and_never_preempts() {
    let mut network = lan(5);
    network.interface(0, 0, |interface| interface.priority = 9);
    network.interface(4, 0, |interface| interface.priority = 0);
    network.run(60);
    assert_eq!(roles(&network), [Dr, DrOther, DrOther, Backup, DrOther]);
    assert_eq!(network.states(1), [Full, TwoWay, Full, TwoWay]);
    assert_eq!(network.route(1, 2), [address(0, 2)]);
    network.assert_synchronized();

    network.nodes[0].silent = true;
    network.run(60);
    assert_eq!(roles(&network), [DrOther, Backup, Dr, DrOther]);
    assert_eq!((network.route(1, 0), network.route(1, 4)), (vec![], vec![address(0, 4)]));

    network.crash(0);
    network.run(20);
    assert_eq!(roles(&network), [DrOther, DrOther, Backup, Dr, DrOther]);
    network.assert_synchronized();
    let networks = network.database(1).into_keys().filter(|key| key.kind == 2).map(|key| key.router);
    assert_eq!(networks.collect::<Vec<_>>(), [id(3)], "the old designated router flushes its network LSA");
}

#[test]
fn both_sides_say_why_a_neighbor_is_stuck() {
    type Edit = fn(&mut Settings);
    fn interface(settings: &mut Settings) -> &mut lsr_model::ospf::OspfInterface {
        settings.ospf.interfaces.get_mut(&name(0)).unwrap()
    }
    let cases: [(&str, Edit); 9] = [
        ("MTU mismatch", |s| s.ports.get_mut(&name(0)).unwrap().mtu = 9000),
        ("area mismatch", |s| s.ospf.area = Ipv4Addr::new(0, 0, 0, 7)),
        ("area type mismatch", |s| s.ospf.stub_area = true),
        ("hello interval mismatch", |s| interface(s).hello_interval = 5),
        ("dead interval mismatch", |s| interface(s).dead_interval = Some(41)),
        ("a key", |s| interface(s).keys.clear()),
        ("which we do not have", |s| interface(s).keys[0].id = 2),
        ("of key 1 differs", |s| interface(s).keys[0] = key(1, OspfAlgorithm::Md5, "other")),
        ("of key 1 differs", |s| interface(s).keys[0].algorithm = OspfAlgorithm::HmacSha1),
    ];
    for ((expected, edit), odd_one) in cases.into_iter().flat_map(|case| [(case, 0), (case, 1)]) {
        let mut network = Simulator::chain(2);
        for node in 0..2 {
            network.interface(node, 0, |interface| interface.keys = vec![key(1, OspfAlgorithm::Md5, "secret")]);
        }
        let good = network.nodes[odd_one].router.settings.clone();
        network.configure(odd_one, edit);
        network.run(27);
        for node in &network.nodes {
            let [neighbor] = &node.router.neighbor_list(network.now)[..] else { panic!("{expected}") };
            let told = neighbor.problem.as_ref().is_some_and(|problem| problem.contains(expected));
            assert!(told && neighbor.state < Full, "{expected}: {neighbor:?}");
        }
        network.configure(odd_one, |settings| *settings = good);
        network.run(30);
        network.assert_synchronized();
        assert!(network.nodes.iter().all(|node| node.router.neighbor_list(network.now)[0].problem.is_none()));
    }
}

#[test]
fn keys_roll_over_without_losing_the_adjacency() {
    use OspfAlgorithm::{HmacSha1, HmacSha256, HmacSha384, HmacSha512, Md5};
    let mut network = Simulator::chain(2);
    let mut current = key(0, Md5, "first");
    (0..2).for_each(|node| network.interface(node, 0, |interface| interface.keys = vec![current.clone()]));
    network.run(10);
    for (number, algorithm) in (1..).zip([HmacSha1, HmacSha256, HmacSha384, HmacSha512]) {
        let next = key(number, algorithm, "next");
        for (send_key, node) in [(Some(current.id), 0), (Some(current.id), 1), (None, 0), (None, 1)] {
            network.interface(node, 0, |i| (i.keys, i.send_key) = (vec![current.clone(), next.clone()], send_key));
            network.run(50);
        }
        current = next;
    }
    let neighbor = &network.nodes[0].router.neighbor_list(network.now)[0];
    assert!(neighbor.state == Full && neighbor.seconds >= 800, "{neighbor:?}");
}

#[test]
fn an_old_signed_packet_is_refused() {
    let mut network = Simulator::chain(2);
    let keys = vec![key(1, OspfAlgorithm::HmacSha256, "secret")];
    (0..2).for_each(|node| network.interface(node, 0, |interface| interface.keys = keys.clone()));
    let node = &mut network.nodes[1];
    let lonely_hello = node.router.poll(&mut node.te, network.now).datagrams.remove(0);
    network.run(30);
    network.nodes[0].router.receive(&name(0), address(0, 1), ALL_SPF_ROUTERS, &lonely_hello.payload, network.now);
    assert_eq!(network.states(0), [Full]);
    assert_eq!(network.nodes[0].router.area.counters.drops["replay"], 1);
}

#[test]
fn a_passive_interface_is_advertised_and_silent() {
    let mut network = Simulator::chain(3);
    network.interface(1, 1, |interface| interface.passive = true);
    network.run(60);
    assert_eq!(network.states(2), []);
    assert_eq!(network.nodes[0].rib[&"10.0.1.0/24".parse().unwrap()], [address(0, 1)]);
}

#[test]
fn a_clean_stop_is_noticed_at_once() {
    let mut network = Simulator::chain(3);
    network.run(30);
    network.stop(2);
    network.run(3);
    assert!(network.route(0, 2).is_empty() && network.nodes[2].rib.is_empty());
    assert!(network.database(0).keys().all(|key| key.router != id(2)));
}
