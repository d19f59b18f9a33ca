use lsr_model::ldp::LoopbackId;
use lsr_model::{Action, Loopback, Payload};
use serde_json::json;

use super::network::Network;
use super::script::*;
use super::*;
use crate::wire::{Code, Fec, LabelMessage, Message, Verb};

fn request(id: &str) -> [Message; 1] {
    [Message::Label(Verb::Request, LabelMessage::new(Fec::Loopback(id.parse().unwrap()), None))]
}

/// The labels that a router has got, with the interface to use each on.
fn learnt(network: &Network, router: usize) -> Vec<(LoopbackId, Option<Name>, Label)> {
    let rows = network.routers[router].speaker.loopbacks().into_iter().filter(|row| !row.local);
    rows.filter_map(|row| Some((row.id, row.interface, row.label?))).collect()
}

#[test]
fn each_trusted_neighbor_gets_a_label_of_its_own_on_request() {
    let trusted = |n| if n == 0 { json!(["10.255.0.2/31"]) } else { json!([]) };
    let mut network = Network::new(&[&[0, 1, 2, 3]], |n| json!({"loopback": {"trusted": trusted(n)}}));
    network.run(1);
    for router in [1, 2] {
        let [(id, interface, label)] = &learnt(&network, router)[..] else { panic!("not one label") };
        assert_eq!((id, interface), (&LoopbackId::Numbered(address(0, 0).into()), &Some(lan_name(0))));
        let back =
            Loopback { interface: lan_name(0), via: address(0, router).into(), payload: Payload::Ipv4, from: vec![] };
        assert_eq!(network.routers[0].action(*label), Some(&Action::Loopback(Box::new(back))));
    }
    assert_eq!(learnt(&network, 3), []);

    network.edit(0, |settings| settings.ldp.loopback.as_mut().unwrap().trusted = [router_id(3).into()].into());
    network.run(1);
    assert_eq!([1, 2, 3].map(|router| learnt(&network, router).len()), [0, 0, 1]);
    assert_eq!(network.routers[0].ilm.values().filter(|entry| entry.fec.is_none()).count(), 1);
}

#[test]
fn unsolicited_labels_cover_all_four_types_and_only_the_joining_links() {
    let settings = |n| json!({"loopback": {"trusted": ["0.0.0.0/0"], "unsolicited": n == 0}});
    let mut network = Network::new(&[&[0, 1], &[0, 2]], settings);
    network.edit_link(0, 0, |link| link.addresses.push("2001:db8::1/64".parse().unwrap()));
    network.run(1);
    let labels = learnt(&network, 1);
    let ids: Vec<_> = labels.iter().map(|(id, ..)| id.to_string()).collect();
    assert_eq!(ids, ["10.0.0.1", "2001:db8::1", "ipv4-link:1", "ipv6-link:1"]);
    for (id, _, label) in labels {
        assert!(
            matches!(network.routers[0].action(label), Some(Action::Loopback(back)) if back.payload == id.payload())
        );
    }
    network.set_lan(0, false);
    network.set_lan(1, false);
    network.run(0);
    assert!(network.routers[0].ilm.values().all(|entry| entry.fec.is_some()));
}

#[test]
fn a_request_for_another_interface_or_an_unwanted_fec_is_refused() {
    let mut script = Script::with_peers(json!({"loopback": {"trusted": ["0.0.0.0/0"]}}));
    for id in ["10.0.7.1", "ipv4-link:2"] {
        script.say(1, &request(id));
        assert_eq!(codes(&script.read(1)), [Code::NO_ROUTE]);
    }
    script.say(1, &request("ipv6-link:1"));
    let given = script.expect(1, Verb::Mapping);
    script.say(1, &[Message::Label(Verb::Release, LabelMessage::new(given.fecs[0].clone(), given.label))]);
    assert_eq!((script.router.ilm.len(), script.router.speaker.labels_in_use()), (0, 0));

    let mut off = Script::with_peers(json!({}));
    off.say(1, &request("10.0.0.1"));
    assert_eq!(codes(&off.read(1)), [Code::UNKNOWN_FEC]);
}
