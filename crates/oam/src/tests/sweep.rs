use serde_json::json;

use super::network::{A, B, Network};
use super::selftest::{loopback, network, oam};
use super::{forward, to, with};

#[test]
fn the_sweep_keeps_its_pace_and_tells_each_change_once() {
    let ilm: Vec<_> = (100..200).map(|label| forward(label, &[to(2, &[200])])).collect();
    let mut network = network(json!({"ilm": ilm, "oam": with(oam(), json!({"sweep": {"rate": 10, "interval": 5}}))}));
    let status = |network: &mut Network| network.node(B).1.sweep_status().unwrap();
    network.run_for(10);
    let progress = status(&mut network).progress.unwrap();
    assert_eq!(progress.total, 100);
    assert!((45..=50).contains(&progress.tally.passed), "{progress:?}");

    let mut events_of = |change: &dyn Fn(&mut Network)| {
        change(&mut network);
        network.run_for(60);
        (std::mem::take(&mut network.events), status(&mut network).failing)
    };
    let told = |event: &str, failing| (vec![event.to_owned()], failing);
    assert_eq!(events_of(&|_| {}), (vec![], 0));
    assert_eq!(
        events_of(&|net| net.damage(B, json!({"ilm": [forward(150, &[to(2, &[9])])]}))),
        told("label 150 failed", 1)
    );
    assert_eq!(events_of(&|net| net.set(B, json!({"ilm": [ilm[50]]}))), told("label 150 passed", 0));
    let refusing = json!({"ilm": [{"label": 50, "action": "drop"}]});
    assert_eq!(events_of(&|net| net.set(A, refusing.clone())), told("loopback 50 of 10.0.1.1 failed", 0));
    let looping = json!({"ilm": [loopback(50, "ipv4")]});
    assert_eq!(events_of(&|net| net.set(A, looping.clone())), told("loopback 50 of 10.0.1.1 passed", 0));
}
