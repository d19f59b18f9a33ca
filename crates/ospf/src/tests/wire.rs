//! Packets and LSAs as bytes, good and bad.

use std::net::Ipv4Addr;

use lsr_model::{
    ospf::{Network, OspfAlgorithm},
    te::{Descriptor, LinkKind, Switching, TeInterface, TeLink, TeLinkKey},
};

use super::simulator::{Simulator, address, id, key, name};
use crate::{
    ALL_SPF_ROUTERS, auth,
    lsa::{self, Header, Lsa, LsaKey, MAX_AGE},
    packet::{Description, Elected, Envelope, Hello, Packet, Step},
};

#[test]
fn digests_are_those_of_another_implementation() {
    // The first eight bytes, computed with Python's hashlib and hmac.
    let cases: [(_, _, _, u64); 5] = [
        (OspfAlgorithm::Md5, "secret", 16, 0x8d0e0aeeb2326e76),
        (OspfAlgorithm::HmacSha1, "a secret longer than the digest", 20, 0xeb667bbb7d37ff37),
        (OspfAlgorithm::HmacSha256, "secret", 32, 0x0d44f28302635452),
        (OspfAlgorithm::HmacSha384, "secret", 48, 0xba124069bde71f06),
        (OspfAlgorithm::HmacSha512, "secret", 64, 0x74998e864fc4ec3c),
    ];
    for (algorithm, secret, length, start) in cases {
        let keys = [key(7, algorithm, secret)];
        let mut packet = Packet::Acknowledgment(Vec::new()).write(id(0), Ipv4Addr::UNSPECIFIED);
        auth::seal(&mut packet, keys.first(), 99);
        assert_eq!((packet.len() - 24, &packet[24..32]), (length, &start.to_be_bytes()[..]), "{algorithm}");
        assert_eq!(auth::verify(&Envelope::new(&packet).unwrap(), &keys), Ok(99));
        for index in 0..packet.len() {
            let mut forged = packet.clone();
            forged[index] ^= 1;
            assert!(Envelope::new(&forged).and_then(|envelope| auth::verify(&envelope, &keys)).is_err());
        }
    }
}

#[test]
fn the_checksum_covers_all_but_the_age() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..2000 {
        let body: Vec<_> = (0..random.usize(..300)).map(|_| random.u8(..)).collect();
        let mut bytes = Vec::new();
        Lsa::new(LsaKey::new(10, id(0), id(1)), 2, random.i32(..), body.into()).put(&mut bytes);
        let right = |bytes: &[u8]| Lsa::get(&mut &*bytes).is_ok_and(|lsa| lsa.checksum_is_right());
        assert!(right(&bytes) && !bytes[16..18].contains(&0));
        let index = random.usize(..bytes.len());
        bytes[index] ^= 1 << random.u8(..8);
        assert!(right(&bytes) == (index < 2) || (18..20).contains(&index));
    }
}

#[test]
fn instances_compare_by_sequence_checksum_and_age() {
    let base = Header { age: 1000, ..Lsa::new(LsaKey::new(1, id(0), id(0)), 2, -1, [].into()).header };
    let newer = [
        Header { sequence: 0, checksum: 0, ..base },
        Header { checksum: u16::MAX, ..base },
        Header { age: MAX_AGE, ..base },
        Header { age: 99, ..base },
    ];
    assert!(newer.iter().all(|header| header.recency(&base).is_gt() && base.recency(header).is_lt()));
    assert!(Header { age: 100, ..base }.recency(&base).is_eq());
}

#[test]
fn a_te_link_survives_the_wire() {
    let mut descriptors = vec![Descriptor::packet(Switching(2), [8, 7, 6, 5, 4, 3, 2, 1].map(|n| n * 8000), 800, 9000)];
    descriptors.push(Descriptor { switching: Switching::TDM, encoding: 5, mtu: None, ..descriptors[0].clone() });
    descriptors.push(Descriptor { switching: Switching(150), min_lsp_bandwidth: 0, ..descriptors[1].clone() });
    let link = TeLink {
        local_address: Some(address(0, 0)),
        remote_address: Some(address(0, 1)),
        local_id: Some(3),
        remote_id: Some(4),
        bandwidth: 10_000_000_000,
        reservable_bandwidth: 1_000_000_000,
        unreserved_bandwidth: [1, 2, 3, 4, 5, 6, 7, 8].map(|n| n * 1_000_000),
        colors: 0x8000_0001,
        srlgs: vec![1, u32::MAX],
        descriptors,
        ..TeLink::new(TeLinkKey { from: id(0), to: id(1), id: 70_000 }, LinkKind::PointToPoint, u32::MAX)
    };
    let key = lsa::te::key(lsa::AREA_OPAQUE, id(0), 70_000);
    assert_eq!(lsa::te::read(key, &lsa::te::write_link(&link)).unwrap().link, Some(link));
}

fn mutate(bytes: &mut Vec<u8>, from: usize, random: &mut fastrand::Rng) {
    for _ in 0..random.usize(1..4) {
        if bytes.len() > from {
            let index = random.usize(from..bytes.len());
            match random.u8(..8) {
                0 => bytes.truncate(index),
                1 => bytes[index] = 0,
                2 => bytes[index] = 0xff,
                _ => bytes[index] = random.u8(..),
            }
        }
    }
}

/// A router in a working network takes mutated packets and LSAs with right checksums, and then recovers.
#[test]
fn mutated_input_does_no_lasting_harm() {
    for (seed, kind) in [(1, Network::PointToPoint), (2, Network::Broadcast)] {
        let mut network = Simulator::chain(2);
        let mut random = fastrand::Rng::with_seed(seed);
        network.connect(&[0, 1], kind);
        network.configure(1, |s| s.te = Some([0, 1].map(|n| (name(n), TeInterface::default())).into()));
        network.originate(1, lsa::SUMMARY, vec![(address(8, 0), vec![255, 255, 255, 0, 0, 0, 0, 1])]);
        network.originate(
            1,
            lsa::EXTERNAL,
            vec![(address(9, 0), [[255, 255, 255, 0], [0; 4], [0; 4], [0; 4]].concat())],
        );
        network.run(60);
        let lsas: Vec<_> = network.nodes[0].router.area.lsdb.range(..).map(|(_, entry)| entry.aged(1)).collect();
        let headers: Vec<_> = lsas.iter().map(|lsa| lsa.header).collect();
        let (mask, elected, neighbors) = (Ipv4Addr::new(255, 255, 255, 0), Elected::default(), vec![id(0)]);
        let step = Step { options: 0x42, init: true, more: true, master: true, sequence: 1 };
        let packets = [
            Packet::Hello(Hello {
                mask,
                hello_interval: 10,
                options: 2,
                priority: 1,
                dead_interval: 40,
                elected,
                neighbors,
            }),
            Packet::Description(Description { mtu: 1500, step, headers: headers.clone() }),
            Packet::Request(headers.iter().map(|header| header.key).collect()),
            Packet::Update(lsas.clone()),
            Packet::Acknowledgment(headers),
        ];
        for round in 0..1500 {
            let packet = &packets[round % packets.len()];
            let mut bytes = packet.write(id(1), Ipv4Addr::UNSPECIFIED);
            assert_eq!(Envelope::new(&bytes).unwrap().open().as_ref(), Ok(packet));
            mutate(&mut bytes, 24, &mut random);
            let length = bytes.len() as u16;
            bytes[2..4].copy_from_slice(&length.to_be_bytes());
            auth::seal(&mut bytes, None, 0);
            if round % 7 == 0 {
                mutate(&mut bytes, 0, &mut random);
            }
            network.nodes[0].router.receive(&name(1), address(1, 1), ALL_SPF_ROUTERS, &bytes, network.now);

            let lsa = &lsas[round % lsas.len()];
            let mut body = lsa.body.to_vec();
            mutate(&mut body, 0, &mut random);
            let forged = Lsa::new(lsa.header.key, 2, round as i32, body.into());
            lsa::body::describe(&forged);
            network.inject(0, 1, 0, vec![forged]);
            network.run(1);
        }
        // The forgeries never reached their supposed author, so only a new exchange puts them right.
        network.crash(1);
        network.run(120);
        network.assert_synchronized();
        assert_eq!(network.route(0, 1), [address(0, 1), address(1, 1)]);
    }
}
