//! Seeded properties of whole networks and of hostile peers.

use lsr_model::LabelSpace;
use lsr_model::ldp::P2mp;
use serde_json::json;

use super::network::Network;
use super::script::*;
use super::*;
use crate::wire::{Fec, LabelMessage, Message, TreeId, Verb};

const LANS: &[&[usize]] = &[&[0, 1, 2], &[1, 3], &[2, 3, 4], &[4, 5], &[3, 5], &[0, 1]];
const ROUTERS: usize = 6;

fn group() -> Ipv4Net {
    prefix("232.0.0.0/8")
}

fn tree(router: usize) -> (Name, P2mp) {
    let (prefixes, deliver) =
        if router == 0 { ([group().into()].into(), None) } else { ([].into(), Some(lan_name(9))) };
    ("tv".parse().unwrap(), P2mp { root: router_id(0), lsp_id: 1, prefixes, label: None, deliver })
}

fn disturb(network: &mut Network) {
    let (lan, yes, now) = (network.random.usize(..LANS.len()), network.random.bool(), network.now);
    let router = LANS[lan][network.random.usize(..LANS[lan].len())];
    match network.random.u8(..9) {
        0 => network.set_lan(lan, false),
        1 | 2 => network.set_lan(lan, true),
        3 => _ = network.routers[router].speaker.clear(None, now),
        4 => network.edit_link(router, lan, |link| link.context_label = yes.then(|| label(16 + router as u32))),
        5 => network.edit_link(router, lan, |link| {
            link.label_space = if yes { LabelSpace::Interface } else { LabelSpace::Platform }
        }),
        6 => network.edit(router, |settings| settings.ldp.explicit_null = yes),
        _ => network.edit(router, |settings| {
            settings.ldp.p2mp = (yes || router == 0).then(|| tree(router)).into_iter().collect()
        }),
    }
    network.route_shortest();
    (0..network.random.usize(..12)).for_each(|_| _ = network.step());
}

fn check(network: &mut Network, seed: u64) {
    for target in 0..ROUTERS {
        for &router in network.distances_to(target).keys().filter(|&&router| router != target) {
            assert_eq!(network.send(router, router_id(target).into()).arrivals, [target], "seed {seed}");
        }
    }
    let is_leaf = |router: &usize| *router != 0 && !network.routers[*router].speaker.settings().ldp.p2mp.is_empty();
    let leaves: Vec<_> = network.distances_to(0).into_keys().filter(is_leaf).collect();
    assert_eq!(network.send(0, group()).arrivals, leaves, "seed {seed}");
}

#[test]
fn whatever_happens_every_lsp_is_whole_afterwards_and_nothing_leaks() {
    for seed in 0..8 {
        let control = if seed % 2 == 0 { "ordered" } else { "independent" };
        let ldp = json!({"control": control, "loop_detection": seed % 4 < 2, "loopback": {"trusted": ["0.0.0.0/0"]}});
        let mut network = Network::new(LANS, |_| ldp.clone());
        network.random.seed(seed);
        (0..ROUTERS).for_each(|router| network.edit(router, |settings| settings.ldp.p2mp = [tree(router)].into()));
        for _ in 0..5 {
            (0..10).for_each(|_| disturb(&mut network));
            network.run(60);
            check(&mut network, seed);
        }
        (0..ROUTERS).for_each(|router| network.edit(router, |settings| settings.ldp.p2mp.clear()));
        (0..LANS.len()).for_each(|lan| network.set_lan(lan, false));
        network.route_shortest();
        network.run(1);
        for router in &network.routers {
            assert_eq!(
                (router.ilm.len(), router.routes.len(), router.speaker.labels_in_use()),
                (0, 0, 0),
                "seed {seed}"
            );
        }
    }
}

#[test]
fn whatever_one_peer_says_the_other_keeps_its_session_and_no_label_leaks() {
    let mut random = fastrand::Rng::with_seed(6389);
    let fecs = [
        Fec::Wildcard,
        Fec::Prefix(router_id(2).into()),
        Fec::Tree(TreeId::generic(router_id(0), 1)),
        Fec::Tree(TreeId::generic(router_id(2), 1)),
        Fec::Loopback("10.0.0.1".parse().unwrap()),
    ];
    let mut script = Script::with_peers(json!({"label_range": [16, 19], "loopback": {"trusted": ["10.255.0.2/32"]}}));
    let mut settings = script.router.speaker.settings().clone();
    settings.links.values_mut().for_each(|link| link.context_label = Some(label(17)));
    script.router.speaker.configure(settings, script.now);
    script.router.route(router_id(2).into(), &[(0, 2)]);
    for _ in 0..4000 {
        let verb = random.choice([Verb::Mapping, Verb::Request, Verb::Withdraw, Verb::Release, Verb::Abort]).unwrap();
        let message =
            LabelMessage::new(random.choice(&fecs).unwrap().clone(), random.bool().then(|| label(random.u32(16..20))));
        let message =
            LabelMessage { upstream: random.u8(..3) == 0, request: random.bool().then(|| random.u32(..9)), ..message };
        let mut bytes = script.encode(1, &[Message::Label(verb, message)]);
        if random.u8(..20) == 0 {
            let at = random.usize(4..bytes.len());
            bytes[at] = random.u8(..);
        }
        script.write(1, &bytes);
        script.read(1);
        if script.closed(1).is_some() {
            script.outputs.clear();
            script.open(1, initialization());
        }
        assert_eq!(script.closed(2), None);
    }
    script.router.speaker.clear(None, script.now);
    script.router.route(router_id(2).into(), &[]);
    script.settle();
    assert_eq!((script.router.ilm.len(), script.router.speaker.labels_in_use()), (0, 0));
}
