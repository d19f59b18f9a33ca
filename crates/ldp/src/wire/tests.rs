use lsr_model::ldp::LoopbackId;

use super::*;

const SENDER: LdpId = LdpId { lsr: Ipv4Addr::new(10, 255, 0, 1), space: 0 };

fn hex(text: &str) -> Vec<u8> {
    let digits: Vec<u8> = text.chars().filter_map(|c| c.to_digit(16)).map(|digit| digit as u8).collect();
    digits.chunks(2).map(|pair| pair[0] << 4 | pair[1]).collect()
}

fn encode(messages: &[Message]) -> Vec<u8> {
    let mut writer = PduWriter::new(SENDER, 130);
    messages.iter().for_each(|message| assert!(writer.push(message).is_some()));
    writer.take()
}

fn decode(mut stream: &[u8]) -> Result<Vec<Message>, Code> {
    let mut messages = Vec::new();
    while let Some(pdu) = Pdu::take(&mut stream, MAX_PDU, Some(130))? {
        for message in pdu {
            messages.push(message.map_err(|malformed| malformed.0.status.code)?.1);
        }
    }
    Ok(messages)
}

/// One message of this type, with these parameters.
fn parse(kind: u16, parameters: &str) -> Result<Message, Code> {
    let parameters = hex(parameters);
    let length = parameters.len();
    let head = hex(&format!("0001 {:04x} 0aff0001 0000 {kind:04x} {:04x} 00000001", length + 14, length + 4));
    decode(&[head, parameters].concat()).map(|mut messages| messages.remove(0))
}

fn label(value: u32) -> Option<Label> {
    Some(Label::from_bits(value))
}

fn lan_mapping() -> Message {
    let context = Some(Context { source: Ipv4Addr::new(10, 0, 1, 1), label: Label::from_bits(17) });
    let message = LabelMessage::new(Fec::Tree(TreeId::generic(SENDER.lsr, 7)), label(1000));
    let attributes = Attributes { context, ..Attributes::default() };
    Message::Label(Verb::Mapping, LabelMessage { upstream: true, attributes, ..message })
}

fn loopback(id: &str) -> Message {
    Message::Label(Verb::Request, LabelMessage::new(Fec::Loopback(id.parse::<LoopbackId>().unwrap()), None))
}

fn samples() -> Vec<Message> {
    let prefix = |text: &str| Fec::Prefix(text.parse().unwrap());
    let attributes =
        Attributes { hop_count: Some(2), path_vector: vec![SENDER.lsr], context: None, transitive: hex("c9000001 ff") };
    let status = Status::about(Code::LOOP_DETECTED, 9, kind::MAPPING);
    let mut samples = vec![
        Message::Notification(Notification { status, request: Some(4), returned: hex("0900 0000") }),
        Message::Hello(Hello {
            hold_time: 15,
            gtsm: true,
            transport: Some(SENDER.lsr),
            sequence: Some(3),
            ..Hello::default()
        }),
        Message::Initialization(Initialization {
            keepalive_time: 180,
            path_vector_limit: Some(254),
            max_pdu_length: 4096,
            receiver: SENDER,
            capabilities: vec![Capability::P2mp, Capability::UpstreamLabels],
        }),
        Message::KeepAlive,
        Message::Capability(vec![(Capability::P2mp, false)]),
        Message::Address(vec![SENDER.lsr, Ipv4Addr::new(10, 0, 1, 1)]),
        Message::AddressWithdraw(vec![SENDER.lsr]),
        Message::Label(
            Verb::Mapping,
            LabelMessage { attributes, ..LabelMessage::new(prefix("10.1.128.0/17"), label(3)) },
        ),
        Message::Label(Verb::Abort, LabelMessage { request: Some(4), ..LabelMessage::new(prefix("0.0.0.0/0"), None) }),
        Message::Label(
            Verb::Release,
            LabelMessage { status: Some(status), ..LabelMessage::new(Fec::Wildcard, label(16)) },
        ),
        Message::Ignored(0x3E00),
        lan_mapping(),
    ];
    samples.extend(["10.0.1.1", "ipv4-link:1", "2001:db8::1", "ipv6-link:2"].map(loopback));
    samples
}

#[test]
fn every_message_reads_back() {
    assert_eq!(decode(&encode(&samples())), Ok(samples()));
}

#[test]
fn the_extensions_have_the_layout_of_their_figures() {
    let parameters = |message| encode(&[message])[18..].to_vec();
    let tree_and_label = "0100 0011 06 0001 04 0aff0001 0007 01 0004 00000007  0204 0008 00000000 000003e8";
    let plain = format!("{tree_and_label} 082d 0014 00000000 00000000 001f 000c 0a000101 00000011");
    assert_eq!(parameters(lan_mapping()), hex(&plain));
    let nested = format!("{tree_and_label} 082d 001c 00000000 00000000 001f 0010 0a000101 0204 0008 00000000 00000011");
    assert_eq!(parse(kind::MAPPING, &nested), Ok(lan_mapping()));
    assert_eq!(parameters(loopback("10.0.1.1")), hex("0100 0008 82 00 01 04 0a000101"));
    assert_eq!(parameters(loopback("ipv4-link:5")), hex("0100 0008 82 00 02 04 00000005"));
    assert_eq!(parameters(loopback("::1")), hex("0100 0014 82 00 03 10 00000000 00000000 00000000 00000001"));
    assert_eq!(parameters(loopback("ipv6-link:5")), hex("0100 0008 82 00 04 04 00000005"));
}

#[test]
fn each_fault_earns_the_status_that_the_rfc_names() {
    for (stream, code) in [
        ("0002 000e", Code::BAD_PROTOCOL_VERSION),
        ("0001 000d", Code::BAD_PDU_LENGTH),
        ("0001 1001", Code::BAD_PDU_LENGTH),
        ("0001 000e 0aff0001 0000 0201 0005 00000001", Code::BAD_MESSAGE_LENGTH),
        ("0001 000e 0aff0001 0000 0201 0003 00000001", Code::BAD_MESSAGE_LENGTH),
    ] {
        assert_eq!(decode(&hex(stream)), Err(code), "{stream}");
    }
    for (kind, parameters, code) in [
        (0x0777, "", Code::UNKNOWN_MESSAGE_TYPE),
        (kind::KEEPALIVE, "0900 0000", Code::UNKNOWN_TLV),
        (kind::KEEPALIVE, "8900 0001", Code::BAD_TLV_LENGTH),
        (kind::ADDRESS, "0101 0005 0001 0a0000", Code::MALFORMED_TLV_VALUE),
        (kind::ADDRESS, "0101 0002 0002", Code::UNSUPPORTED_ADDRESS_FAMILY),
        (kind::MAPPING, "0100 0005 02 0001 08 0a", Code::MISSING_MESSAGE_PARAMETERS),
        (kind::MAPPING, "0100 0005 02 0001 08 0a  0200 0004 00100000", Code::MALFORMED_TLV_VALUE),
        (kind::MAPPING, "0100 0005 02 0001 08 0a  0200 0004 00000001", Code::MALFORMED_TLV_VALUE),
        (kind::MAPPING, "0100 0001 01  0200 0004 00000010", Code::UNKNOWN_FEC),
        (kind::REQUEST, "0100 0009 02 0001 21 0a00000000", Code::MALFORMED_TLV_VALUE),
        (kind::REQUEST, "0100 0004 02 0002 00", Code::UNSUPPORTED_ADDRESS_FAMILY),
        (kind::REQUEST, "0100 0001 80", Code::UNKNOWN_FEC),
        (kind::REQUEST, "0100 0004 06 0001 05", Code::UNKNOWN_FEC),
        (kind::WITHDRAW, "0100 0005 01 02 0001 00", Code::MALFORMED_TLV_VALUE),
        (kind::ABORT, "0100 0004 02 0001 00", Code::MISSING_MESSAGE_PARAMETERS),
        (kind::CAPABILITY, "8508 0001 80 8508 0001 80", Code::MALFORMED_TLV_VALUE),
        (kind::INITIALIZATION, "0555 0001 80", Code::UNSUPPORTED_CAPABILITY),
    ] {
        assert_eq!(parse(kind, parameters), Err(code), "{parameters}");
    }
}

#[test]
fn a_message_that_no_pdu_can_hold_is_not_written() {
    let mut writer = PduWriter::new(SENDER, 130);
    writer.max_length = 256;
    assert!(writer.push(&Message::Address(vec![SENDER.lsr; 58])).is_some());
    assert!(writer.push(&Message::Address(vec![SENDER.lsr; 59])).is_none());
    assert_eq!(writer.take().len(), 256);
}

#[test]
fn what_is_read_from_mutated_input_can_be_written_and_read_again() {
    let mut random = fastrand::Rng::with_seed(5036);
    let samples = samples();
    let mut survivors = 0;
    for _ in 0..20_000 {
        let mut bytes = encode(&[random.choice(&samples).unwrap().clone()]);
        for _ in 0..random.usize(1..4) {
            let at = random.usize(..bytes.len());
            bytes[at] = if random.bool() { random.u8(..) } else { bytes[at] ^ 1 << random.u8(..8) };
        }
        if let Ok(messages) = decode(&bytes) {
            survivors += messages.len();
            assert_eq!(decode(&encode(&messages)), Ok(messages));
        }
    }
    assert!(survivors > 1000);
}
