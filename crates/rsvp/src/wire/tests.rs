use std::net::Ipv4Addr;

use super::*;

fn bytes(hex: &str) -> Vec<u8> {
    let digits: Vec<_> = hex.chars().filter_map(|digit| digit.to_digit(16)).collect();
    digits.chunks(2).map(|pair| (pair[0] * 16 + pair[1]) as u8).collect()
}

fn framed(kind: Kind, objects: &[u8]) -> Vec<u8> {
    let mut message = [start(kind, false, 255).as_slice(), objects].concat();
    finish(&mut message, |_| {});
    message
}

fn parse(mut message: &[u8]) -> Result<Message, Rejection> {
    decode(Frame::take(&mut message)?)
}

/// Laid out from the figures of RFC 3209, 3473, 3477 and 2210, an object a line.
const PATH: [&str; 11] = [
    "0010 0107 0aff0003 0000 0007 0aff0001",
    "0018 0303 0aff0001 00000005 0003 000c 0aff0001 00010000",
    "0008 0501 00007530",
    "0018 1401 0108 0a000102 2000 840c 0000 0aff0002 00000009",
    "0008 1304 0102 0800",
    "0018 cf01 00000001 00000002 00000004 0302 0603 616263 00",
    "000c c101 0aff0001 00010001",
    "000c c501 0001 0008 01000000",
    "000c 0b07 0aff0001 0000 0002",
    "0024 0c02 00000007 01000006 7f000005 47f42400 44bb8000 47f42400 00000014 000005dc",
    "0020 1501 0108 0a000101 2000 0308 0101 00000010 040c 0000 0aff0009 00000001",
];

const RESV: &str = "0010 0107 0aff0003 0000 0007 0aff0001  000c 0301 0a000102 00000000  0008 0501 00007530
    0008 0801 00000012  0024 0902 00000007 05000006 7f000005 47f42400 44bb8000 47f42400 00000014 000005dc
    000c 0a07 0aff0001 0000 0002  0008 1001 00000011  000c 1501 0108 0a000102 2000
    000c 0a07 0aff0001 0000 0001  0008 1001 00000003";

#[test]
fn a_path_reads_as_the_standards_lay_it_out_and_is_written_back_the_same() {
    let objects = bytes(&PATH.concat());
    let message = parse(&framed(Kind::PATH, &objects)).unwrap();
    assert_eq!(message.objects(), objects);
    let Message::Path(path) = message else { panic!() };
    let head = Ipv4Addr::new(10, 255, 0, 1);
    assert_eq!((path.id.session.tunnel_id, path.id.sender.lsp_id, path.refresh_ms), (7, 2, 30_000));
    assert_eq!(path.hop.interface, Some(DataInterface::Unnumbered(Unnumbered { router: head, id: 0x10000 })));
    let hops: Vec<_> = path.explicit.iter().flatten().map(|hop| (hop.hop().unwrap().to_string(), hop.loose)).collect();
    assert_eq!(hops, [("10.0.1.2".into(), false), ("10.255.0.2%9".into(), true)]);
    assert_eq!((path.priorities(), path.bandwidth(), path.refuses_php()), ((3, 2), Some(1_000_000), true));
    assert_eq!(path.affinities(), Affinities { exclude_any: 1, include_any: 2, include_all: 4 });
    assert_eq!(path.tspec, TrafficSpec::sender(1_000_000, 1500));
}

#[test]
fn objects_may_come_in_any_order() {
    let (mut random, mut objects) = (fastrand::Rng::with_seed(1), PATH);
    let expected = parse(&framed(Kind::PATH, &bytes(&PATH.concat())));
    for _ in 0..50 {
        random.shuffle(&mut objects);
        assert_eq!(parse(&framed(Kind::PATH, &bytes(&objects.concat()))), expected);
    }
}

#[test]
fn labels_and_recorded_routes_belong_to_the_filter_before_them() {
    let message = parse(&framed(Kind::RESV, &bytes(RESV))).unwrap();
    assert_eq!(message.objects(), bytes(RESV));
    let Message::Resv(resv) = message else { panic!() };
    let flows: Vec<_> =
        resv.flows.iter().map(|flow| (flow.sender.lsp_id, flow.label.value, flow.record.is_some())).collect();
    assert_eq!((resv.style, flows), (Style::SharedExplicit, vec![(2, 17, true), (1, 3, false)]));
}

#[test]
fn a_damaged_message_says_what_is_wrong() {
    let good = framed(Kind::RESV, &bytes(RESV));
    let with = |at: usize, byte: u8| {
        let mut message = good.clone();
        message[at] = byte;
        parse(&message).unwrap_err()
    };
    assert_eq!(
        [with(0, 0x20), with(7, 0xff), with(20, 1)],
        [Malformed::Version, Malformed::Length, Malformed::Checksum].map(Into::into)
    );
    assert_eq!(parse(&framed(Kind::RESV, &bytes("0000 0107"))), Err(Malformed::Length.into()));
    assert_eq!(parse(&framed(Kind::PATH, &bytes(RESV))), Err(Malformed::Missing(class::SENDER_TEMPLATE).into()));
}

#[test]
fn whatever_a_mutated_message_decodes_to_survives_another_round() {
    let mut random = fastrand::Rng::with_seed(2);
    let error = "000c 0601 0a000001 0418 0005  002c 0d02 00000009 01000008 04000001 00000001 06000001 47f42400 08000001 \
                 00000000 0a000001 000005dc";
    let samples = [bytes(&(PATH.concat() + error)), bytes(&(RESV.to_owned() + error))];
    let mut decoded = 0;
    for _ in 0..30_000 {
        let mut objects = random.choice(&samples).unwrap().clone();
        for _ in 0..random.usize(1..4) {
            let at = random.usize(..objects.len());
            objects[at] = if random.bool() { random.u8(..) } else { random.u8(..9) * 4 };
        }
        objects.truncate(if random.u8(..10) == 0 { random.usize(..objects.len()) } else { usize::MAX });
        let kind = Kind(random.u8(1..=6));
        let Ok(message) = parse(&framed(kind, &objects)) else { continue };
        if let Message::Path(path) = &message {
            _ = (path.bandwidth(), path.refuses_php(), path.tspec.flowspec(None));
            path.adspec.iter().for_each(|adspec| assert!(adspec.composed(1400, 1).mtu().is_none_or(|mtu| mtu <= 1400)));
        }
        assert_eq!(parse(&framed(kind, &message.objects())).unwrap().objects(), message.objects());
        decoded += 1;
    }
    assert!(decoded > 5000, "{decoded}");
}
