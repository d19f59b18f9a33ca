//! The limits that take too long to reach in a test, at their real size.

use std::io::Write;
use std::time::{Duration, Instant};

use lsr_ldp::wire::{Code, Fec, LabelMessage, Message, Verb};
use serde_json::{Value, json};

use crate::lsps::{head_address, status};
use crate::meter::until;
use crate::network::{Network, id};
use crate::peer::{Peer, about, host};
use crate::rig::Rig;
use crate::tables::Table;

pub(crate) struct Refusal {
    /// How many were taken before.
    pub(crate) after: u32,
    /// From the one too many to its refusal.
    pub(crate) took: Duration,
    pub(crate) words: String,
}

/// Fills a table to its last entry. Once refused, the next must fit in the place of another.
pub(crate) fn of_table(table: Table) -> Refusal {
    let rig = Rig::new(json!({}), false);
    let (mut call, mut after, mut step) = (rig.caller(), 0, table.in_a_call);
    while step > 0 {
        match call(&table.set(after..after + step)) {
            Ok(()) => after += step,
            Err(_) => step /= 2,
        }
    }
    let began = Instant::now();
    let error = call(&table.set(after..after + 1)).unwrap_err();
    let took = began.elapsed();
    assert_eq!(error["data"]["reason"], "limit", "{error}");
    call(&table.delete(0..1)).and_then(|()| call(&table.set(after..after + 1))).unwrap();
    Refusal { after, took, words: error["message"].as_str().unwrap().into() }
}

fn with_ldp() -> (Rig, Peer) {
    let rig = Rig::new(json!({"ldp": {"interfaces": {"eth0": {}}, "keepalive_time": 180}}), true);
    let peer = Peer::start(&rig.far, "10.0.1.2");
    (rig, peer)
}

pub(crate) fn of_labels_from_a_neighbor() -> Refusal {
    const LABELS: u32 = 2_000_000;
    let (_rig, peer) = with_ldp();
    let mut session = peer.open();
    let is_release = |message: &Message| matches!(message, Message::Label(Verb::Release, _));
    // No route leads there, so its refusal tells that all before it has been read.
    let request = Message::Label(Verb::Request, LabelMessage::new(Fec::Prefix(host(0).into()), None));
    session.say((0..LABELS).map(|n| about(Verb::Mapping, host(n), 16)).chain([request]));
    session.wait_for(|message| {
        assert!(!is_release(message));
        matches!(message, Message::Notification(_))
    });
    let began = Instant::now();
    session.say([about(Verb::Mapping, host(LABELS), 16)]);
    let Some(Message::Label(_, release)) = std::iter::from_fn(|| session.hear()).find(is_release) else { panic!() };
    assert_eq!(release.status.map(|status| status.code), Some(Code::NO_LABEL_RESOURCES));
    Refusal { after: LABELS, took: began.elapsed(), words: "Label Release: No Label Resources".into() }
}

/// The neighbor withdraws labels until its session ends, and reads none of the releases.
pub(crate) fn of_unread_answers() -> Refusal {
    const AT_ONCE: u32 = 1000;
    let (rig, peer) = with_ldp();
    let (mut events, mut session) = (rig.router[0].connect(), peer.open());
    events.call("events.subscribe", json!({}));
    let (withdrawals, mut last_taken) =
        (session.encode((0..AT_ONCE).map(|n| about(Verb::Withdraw, host(n), 16))), Instant::now());
    let is_taken = |_: &u32| session.stream.write_all(&withdrawals).inspect(|()| last_taken = Instant::now()).is_ok();
    let after = AT_ONCE * (0..10_000).take_while(is_taken).count() as u32;
    let event = events.notification(|event| event["detail"].as_str().is_some_and(|why| why.contains("does not read")));
    Refusal { after, took: last_taken.elapsed(), words: event["detail"].as_str().unwrap().into() }
}

/// One neighbor fills a tail with LSPs, and another brings one more.
pub(crate) fn of_lsps() -> Refusal {
    const LSPS: u32 = 1_000_000;
    let mut network = Network::plan(&[(0, 1), (1, 2)]);
    network.configs[2]["te"]["lsps"]["late"] = json!({"to": id(0)});
    network.start(crate::lsrd());
    network.wait_until_up(2, "late");
    network.configs[2]["te"]["lsps"] = json!({});
    network.apply(2);
    let lsp = |n| (format!("lsp-{n}"), json!({"to": id(1), "from": head_address(n)}));
    network.configs[0]["te"]["lsps"] = Value::Object((0..LSPS).map(lsp).collect());
    network.routers[0].write_config(&network.configs[0]);
    network.routers[0].process().signal(lsr_lab::Signal::SIGHUP);
    until(|| status(&network.routers[1], "sessions") == LSPS);
    let began = Instant::now();
    network.configs[2]["te"]["lsps"]["late"] = json!({"to": id(1)});
    network.apply(2);
    let reason = || network.lsp(2, "late")["reason"].as_str().filter(|why| why.ends_with(&id(1))).map(String::from);
    until(|| reason().is_some());
    Refusal { after: LSPS, took: began.elapsed(), words: reason().unwrap() }
}
