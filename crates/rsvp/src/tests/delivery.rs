//! Soft state, refresh reduction, Hello and integrity.

use super::*;

fn line_with(settings: serde_json::Value) -> Network {
    let mut network = Network::line(3);
    (0..3).for_each(|router| network.set_rsvp(router, settings.clone()));
    network.set_lsp(0, "x", json!({"to": id(2), "computed": false}));
    network.run(0.1);
    assert_eq!(network.lsp(0, "x").state, Up);
    network
}

fn key(secret: &str, id: u64) -> serde_json::Value {
    json!({"neighbors": "10.0.0.0/8", "id": id, "secret": secret, "algorithm": "hmac-sha256"})
}

#[test]
fn full_refreshes_are_jittered_and_state_times_out_without_them() {
    let mut network = line_with(json!({"refresh_reduction": false, "hello_interval": 0, "reoptimize_interval": 0}));
    let mut times = Vec::new();
    for second in 0..900 {
        network.log.clear();
        network.run(1.0);
        times.extend((network.count(0, Kind::PATH) > 0).then_some(second));
    }
    let gaps: std::collections::BTreeSet<_> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
    assert!(gaps.len() > 10 && gaps.iter().all(|gap| (15..=45).contains(gap)), "{gaps:?}");
    network.kill(0);
    network.run(110.0);
    assert_eq!(network.sessions(2).len(), 1);
    network.run(50.0);
    network.assert_empty();
}

#[test]
fn summaries_keep_state_alive_and_a_nack_restores_it() {
    let mut network = line_with(json!({"hello_interval": 0}));
    network.log.clear();
    network.run(400.0);
    assert_eq!((network.count(0, Kind::PATH), network.count(1, Kind::RESV)), (0, 0));
    assert!(network.count(0, Kind::SREFRESH) >= 8);
    network.start(1);
    network.run(50.0);
    assert_eq!(network.route(0, "x"), [1, 2]);
    assert_eq!(network.routers[0].events.len(), 1, "the LSP never went down");
}

#[test]
fn a_neighbor_without_refresh_reduction_gets_plain_messages() {
    let mut network = Network::line(2);
    network.set_rsvp(1, json!({"refresh_reduction": false}));
    let lsps: serde_json::Map<_, _> = (0..120).map(|number| (format!("x{number}"), json!({"to": id(1)}))).collect();
    network.patch(0, json!({"te": {"lsps": lsps}}));
    network.run(1.0);
    network.log.clear();
    network.run(200.0);
    assert_eq!(network.rsvp(0).summary().lsps_up, 120);
    let plain = |sent: &Sent| sent.frames().len() == 1 && sent.frames()[0].find(class::MESSAGE_ID).is_none();
    assert!(network.log.iter().all(plain));
    assert_eq!(network.count(0, Kind::SREFRESH), 0);
}

#[test]
fn no_summary_goes_to_a_neighbor_that_has_just_stopped_reducing_refreshes() {
    let mut network = Network::line(2);
    let lsps: serde_json::Map<_, _> = (0..100).map(|number| (format!("x{number}"), json!({"to": id(1)}))).collect();
    network.patch(0, json!({"te": {"lsps": lsps}}));
    network.run(30.0);
    // A new interval has it send at once, while identifiers wait for the next summary.
    network.set_rsvp(1, json!({"refresh_reduction": false, "refresh_interval": 20}));
    network.run(0.01);
    network.log.clear();
    network.run(200.0);
    assert_eq!((network.count(0, Kind::SREFRESH), network.rsvp(0).summary().lsps_up), (0, 100));
}

#[test]
fn lost_messages_are_sent_again_within_seconds() {
    let mut network = Network::line(5);
    network.loss_percent = 20;
    (0..20).for_each(|number| {
        network.set_lsp(0, &format!("x{number}"), json!({"to": id(4)}));
        network.run(0.01);
    });
    network.run(12.0);
    let summary = network.rsvp(0).summary();
    assert!(summary.lsps_up == 20 && summary.retransmitted > 0, "{summary:?}");
}

#[test]
fn a_late_copy_of_an_older_message_is_ignored() {
    let mut network = line_with(json!({}));
    let first_path = network.log.iter().find(|sent| sent.frames()[0].kind() == Kind::PATH).unwrap().clone();
    network.set_rsvp(0, json!({"refresh_interval": 20}));
    network.run(0.1);
    network.send(first_path);
    network.run(0.1);
    assert_eq!(network.drops(1, "out_of_order"), 1);
}

#[test]
fn hellos_find_a_dead_neighbor_and_a_restarted_one() {
    let mut network = line_with(json!({"hello_interval": 1}));
    network.run(5.0);
    assert!(network.rsvp(1).summary().neighbors.iter().all(|neighbor| neighbor.hello));
    network.kill(2);
    network.run(3.4);
    assert_eq!(network.lsp(0, "x").state, Up);
    network.run(2.0);
    assert_ne!(network.lsp(0, "x").state, Up);
    network.start(2);
    network.run(10.0);
    assert_eq!(network.route(0, "x"), [1, 2]);

    network.start(1);
    network.run(1.5);
    assert!(network.routers[0].events.iter().any(|event| event.starts_with("rsvp 10.0.1.2 down: it restarted")));
    network.run(10.0);
    let events = network.routers[0].events.len();
    network.run_checking(60.0, |network| assert_eq!(network.route(0, "x"), [1, 2]));
    assert_eq!(network.routers[0].events.len(), events);
}

#[test]
fn integrity_refuses_forged_unsigned_and_replayed_messages() {
    let mut network = line_with(json!({"keys": [key("right", 1)]}));
    let signed = network.log.iter().find(|sent| sent.frames()[0].kind() == Kind::PATH).unwrap().clone();
    network.send(signed);
    network.run(0.1);
    assert_eq!(network.drops(1, "replayed"), 1);
    for (keys, reason) in
        [(json!([key("wrong", 1)]), "bad_digest"), (json!([key("right", 2)]), "unknown_key"), (json!([]), "unsigned")]
    {
        network.set_rsvp(0, json!({"keys": keys}));
        network.set_lsp(0, reason, json!({"to": id(2)}));
        network.run(0.1);
        assert!(network.drops(1, reason) > 0 && network.sessions(1).len() == 1, "{reason}");
    }
    assert_eq!(network.rsvp(1).summary().neighbors[0].last_drop.as_deref(), Some("unsigned"));
}

#[test]
fn keys_roll_over_without_a_lost_message() {
    let mut network = line_with(json!({"keys": [key("old", 1)], "hello_interval": 1}));
    for keys in [json!([key("old", 1), key("new", 2)]), json!([key("new", 2), key("old", 1)]), json!([key("new", 2)])] {
        for router in 0..3 {
            network.set_rsvp(router, json!({"keys": keys}));
            network.run(2.0);
        }
    }
    assert!((0..3).all(|router| network.rsvp(router).summary().drops.is_empty()));
}

#[test]
fn a_nested_lsp_is_signed_with_the_key_for_the_address_of_the_far_end() {
    let mut network = Network::line(4);
    let key_for = |far| json!({"keys": [{"neighbors": format!("{}/32", id(far)), "id": 9, "secret": "ends"}]});
    network.set_rsvp(1, key_for(3));
    network.set_lsp(1, "fa", json!({"to": id(3), "forwarding_adjacency": true}));
    network.run(1.0);
    network.set_lsp(0, "x", json!({"to": id(3)}));
    network.run(1.0);
    assert!(network.drops(1, "unsigned") > 0 && network.lsp(0, "x").state != Up);
    network.set_rsvp(3, key_for(1));
    network.run(3.0);
    assert_eq!(network.lsp(0, "x").state, Up);
    let is_signed = |sent: &Sent| sent.frames()[0].find(class::INTEGRITY).is_some();
    assert!(network.log.iter().filter(|sent| sent.from == 1).all(|sent| is_signed(sent) == sent.routed));
}
