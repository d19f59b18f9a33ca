//! Bandwidth, priorities and preemption across a network.

use super::*;

#[test]
fn a_higher_priority_preempts_and_the_victim_takes_another_way() {
    let mut network = Network::new(&[(0, 1), (1, 2), (3, 1), (0, 4), (4, 5), (5, 2)], 1);
    network.set_lsp(0, "low", json!({"to": id(2), "bandwidth": 600 * MEGABIT}));
    network.run(1.0);
    network.set_lsp(
        3,
        "equal",
        json!({"to": id(2), "bandwidth": 600 * MEGABIT, "hops": [{"address": id(1)}, {"address": id(2)}]}),
    );
    network.run(1.0);
    assert_eq!((network.lsp(3, "equal").state, network.route(0, "low")), (Down, vec![1, 2]));
    network.set_lsp(3, "equal", json!({"setup_priority": 3, "hold_priority": 1}));
    network.run(1.0);
    assert_eq!((network.route(3, "equal"), network.route(0, "low")), (vec![1, 2], vec![4, 5, 2]));
    assert!(
        network.routers[0].events.contains(&"low down: preempted by an LSP of higher priority at 10.255.0.1".into())
    );
    assert_eq!(network.unreserved(1, 2), [1000, 400, 400, 400, 400, 400, 400, 400].map(|n| n * MEGABIT));
}

#[test]
fn two_heads_that_race_for_a_link_do_not_overbook_it() {
    let mut network = Network::new(&[(0, 2), (1, 2), (2, 3)], 1);
    (0..2).for_each(|head| network.set_lsp(head, "x", json!({"to": id(3), "bandwidth": 600 * MEGABIT})));
    network.run(5.0);
    assert_eq!([0, 1].map(|head| network.lsp(head, "x").state), [Up, Down]);
    network.set_lsp(0, "x", json!(null));
    network.run(1.0);
    assert_eq!(network.lsp(1, "x").state, Up);
}

#[test]
fn a_link_that_shrinks_sheds_its_lowest_priorities() {
    let mut network = Network::line(3);
    network.set_lsp(0, "high", json!({"to": id(2), "bandwidth": 400 * MEGABIT, "setup_priority": 2}));
    network.set_lsp(0, "low", json!({"to": id(2), "bandwidth": 400 * MEGABIT}));
    network.run(1.0);
    network.set_interface(1, 2, json!({"reservable_bandwidth": 500 * MEGABIT}));
    network.run(1.0);
    assert_eq!(["high", "low"].map(|lsp| network.lsp(0, lsp).state), [Up, Down]);
}

#[test]
fn an_lsp_as_large_as_a_link_fits_whatever_single_precision_makes_of_it() {
    let mut network = Network::line(3);
    let odd = 999_999_999;
    (0..2).for_each(|router| network.set_interface(router, router + 1, json!({"bandwidth": odd})));
    network.set_lsp(0, "x", json!({"to": id(2), "bandwidth": odd}));
    network.run(1.0);
    assert_eq!(network.lsp(0, "x").state, Up);
}
