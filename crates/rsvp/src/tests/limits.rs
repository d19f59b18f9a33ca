//! What happens at each limit, and one past it.

use std::net::Ipv4Addr;

use lsr_packet::ip;

use super::{foreigner::*, *};

fn receive(network: &mut Network, packets: impl Iterator<Item = Vec<u8>>) {
    let interface = name("to0");
    network.with(1, |rsvp, cx| packets.for_each(|packet| rsvp.receive(cx, &interface, &packet)));
}

#[test]
fn a_session_has_256_senders() {
    let mut network = between();
    let mut path = path();
    for lsp_id in 0..=256 {
        path.id.sender.lsp_id = lsp_id;
        network.inject_path(path.clone());
    }
    assert_eq!((network.sessions(1).len(), network.path_error().error.code), (256, ErrorCode::TABLE_FULL));
}

#[test]
fn a_path_has_9216_bytes() {
    let mut network = between();
    let room = 9216 - HEADER_LEN - Message::Path(Box::new(path())).objects().len() - 4;
    for (len, sessions) in [(room + 4, 0), (room, 1)] {
        let padding = Carried { class: 150, c_type: 1, body: vec![0; len].into() };
        network.inject_path(Path { carried: vec![padding], ..path() });
        assert_eq!((network.sessions(1).len(), network.drops(1, "too_long")), (sessions, 1));
    }
}

#[test]
fn neighbors_past_16384_are_not_heard_until_silent_ones_are_forgotten() {
    let mut network = between();
    let mut ack = start(Kind::ACK, true, 255);
    finish(&mut ack, |_| {});
    let from = |n: u32| ip::Header::new(Ipv4Addr::from_bits(0x1400_0000 + n).into(), id(1).into(), ip::RSVP);
    receive(&mut network, (0..16_384).map(|n| from(n).with_payload(&ack)));
    assert_eq!(network.drops(1, "neighbor_limit"), 0);
    network.inject_path(path());
    assert_eq!((network.drops(1, "neighbor_limit"), network.sessions(1).len()), (1, 0));
    network.run(121.0);
    network.inject_path(path());
    assert_eq!(network.sessions(1).len(), 1);
}

#[test]
fn fragments_of_64_packets_wait_for_two_seconds() {
    let mut network = between();
    let first_fragment = |identification| {
        let mut header = ip::Header::new(id(0).into(), id(2).into(), ip::RSVP);
        header.identification = Some(identification);
        let whole = header.with_payload(&[0; 100]);
        lsr_packet::fragment::split(ip::Packet::parse(&whole).unwrap(), 68).unwrap().remove(0)
    };
    receive(&mut network, (0..65).map(first_fragment));
    assert_eq!(network.drops(1, "fragment"), 1);
    network.run(2.1);
    receive(&mut network, (65..66).map(first_fragment));
    assert_eq!(network.drops(1, "fragment"), 65);
}

#[test]
fn adjacencies_of_one_head_nest_six_deep() {
    let mut network = Network::line(9);
    for tail in 2..9 {
        network.set_lsp(0, &format!("to-{tail}"), json!({"to": id(tail), "forwarding_adjacency": true}));
        network.run(1.0);
    }
    let carriers = network.rsvp(0).adjacencies().into_iter().map(|adjacency| adjacency.over);
    assert_eq!(carriers.flatten().collect::<Vec<_>>(), ["to-2", "to-3", "to-4", "to-5", "to-6", "to-6"].map(name));
}

#[test]
fn a_full_queue_drops_errors_and_still_passes_paths_on() {
    let mut network = between();
    network.with(1, |rsvp, _| rsvp.transport.most_queued = 1);
    let mut path = path();
    for lsp_id in 0..2 {
        path.id.sender.lsp_id = lsp_id;
        network.inject_path(path.clone());
        assert_eq!(network.forwarded_path().id, path.id);
    }
    path.id.sender.lsp_id = 2;
    network.inject_path(Path { explicit: Some(Vec::new()), ..path });
    assert_eq!((network.drops(1, "queue_limit"), network.count(1, Kind::PATH_ERR)), (1, 0));
}
