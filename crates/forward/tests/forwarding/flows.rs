//! The flow hash and what it chooses.

use lsr_forward::{Effect, flow_hash};
use lsr_model::Multipath;
use lsr_packet::{ethernet, fragment, ip, mpls};
use serde_json::json;

use crate::router::{EAST, Router, arriving, configuration, datagram, forward, sent, to, under};

fn flow(n: u32) -> Vec<u8> {
    datagram(&format!("198.18.{}.{}", n / 256, n % 256), "192.0.2.9", 64, 100)
}

/// The top label that a packet leaves with.
fn choice(router: &mut Router, stack: &[(u32, u8)], payload: &[u8]) -> u32 {
    let [Effect::Send { frame, .. }] = &router.labeled(stack, payload)[..] else { panic!("not sent") };
    mpls::Entry::at(frame, 14).unwrap().label()
}

fn two_ways(seed: u64, multipath: Multipath) -> Router {
    let ilm = [forward(100, &[to(1, &[200]), to(2, &[300])])];
    Router::with(configuration(json!({"ilm": ilm, "multipath": multipath})), seed)
}

#[test]
fn routers_in_a_row_and_workers_choose_independently() {
    let settings = Multipath { seed: Some(1), ..Multipath::default() };
    let (mut first, mut second) = (two_ways(1, settings), two_ways(2, settings));
    let mut cells = [0; 8];
    for n in 0..4000 {
        let worker = flow_hash(&settings, &arriving(0, ethernet::MPLS, &under(&[(100, 64)], &flow(n))), 2);
        let [a, b] = [&mut first, &mut second].map(|router| choice(router, &[(100, 64)], &flow(n)) / 300);
        cells[(worker * 4 + a * 2 + b) as usize] += 1;
    }
    assert!(cells.iter().all(|count| (420..580).contains(count)), "{cells:?}");
}

#[test]
fn weights_hold_and_a_failure_moves_only_its_own_flows() {
    let mut heavy = to(1, &[200]);
    heavy["weight"] = 3.into();
    let mut router = Router::new(json!({"ilm": [forward(100, &[heavy, to(2, &[300]), to(0, &[400])])]}));
    let choices = |router: &mut Router| (0..3000).map(|n| choice(router, &[(100, 64)], &flow(n))).collect::<Vec<_>>();
    let before = choices(&mut router);
    assert!((1700..1900).contains(&before.iter().filter(|&&label| label == 200).count()));
    router.set_link(2, false);
    assert!(before.iter().zip(choices(&mut router)).all(|(&was, is)| if was == 300 { is != 300 } else { is == was }));
    router.set_link(2, true);
    assert_eq!(choices(&mut router), before);
}

#[test]
fn ttls_special_labels_and_fragmenting_do_not_split_a_flow() {
    let router = &mut two_ways(1, Multipath::default());
    for n in 0..200 {
        let plain = choice(router, &[(100, 64), (50, 64)], &flow(n));
        assert_eq!(choice(router, &[(100, 9), (1, 9), (15, 9), (16 + n, 9), (50, 3), (13, 1)], &flow(n)), plain);
        let pieces = fragment::split(ip::Packet::parse(&flow(n)).unwrap(), 68).unwrap();
        assert_eq!(choice(router, &[(100, 64)], &pieces[0]), choice(router, &[(100, 64)], &pieces[1]));
    }
}

#[test]
fn nothing_under_an_entropy_label_or_a_disabled_payload_is_hashed() {
    let ways = |router: &mut Router, stack: &dyn Fn(u32) -> Vec<(u32, u8)>| {
        (0..50).map(|n| choice(router, &stack(n), &flow(n))).collect::<std::collections::BTreeSet<_>>().len()
    };
    let blind = &mut two_ways(1, Multipath { hash_payload: false, ..Multipath::default() });
    assert_eq!(ways(&mut two_ways(1, Multipath::default()), &|n| vec![(100, 64), (7, 64), (999, 0), (16 + n, 64)]), 1);
    assert_eq!(ways(blind, &|_| vec![(100, 64)]), 1);
    assert_eq!(ways(blind, &|n| vec![(100, 64), (7, 64), (16 + n, 0)]), 2);
}

#[test]
fn an_entropy_label_goes_under_the_path_and_comes_off_at_the_egress() {
    let mut path = to(1, &[200]);
    path["entropy_label"] = true.into();
    let mut ingress = Router::new(json!({"routes": [{"prefix": "192.0.2.0/24", "paths": [path]}]}));
    let effects = ingress.receive(0, arriving(0, ethernet::IPV4, &flow(1)));
    let (stack, payload) = mpls::split(sent(&effects[0], EAST, ethernet::MPLS)).unwrap();
    let stack: Vec<_> = mpls::entries(stack).map(|entry| (entry.label(), entry.ttl())).collect();
    assert!(matches!(stack[..], [(200, 63), (7, 63), (16.., 0)]), "{stack:?}");

    let routes = json!([{"prefix": "192.0.2.0/24", "paths": [to(1, &[])]}]);
    let mut egress = Router::new(json!({"ilm": [{"label": 200, "action": "lookup"}], "routes": routes}));
    for stack in [&stack[..], &stack[1..], &[(15, 63), (7, 63), (99, 0)]] {
        assert_eq!(
            sent(&egress.labeled(stack, payload)[0], EAST, ethernet::IPV4),
            datagram("198.18.0.1", "192.0.2.9", 62, 100)
        );
    }
}
