//! The socket's file, JSON-RPC's corners, and clients that misbehave.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::Shutdown;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;

use lsr_lab::{Node, PATIENCE, Router, Signal};
use serde_json::{Value, json};

use crate::{LSRD, entries, get, quiet, refused, start, swap, swaps};

const VERSION: &str = r#"{"jsonrpc":"2.0","id":7,"method":"version"}"#;

struct Raw(BufReader<UnixStream>);

impl Raw {
    fn to(router: &Router) -> Self {
        let stream = UnixStream::connect(router.socket_path()).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).and(stream.set_write_timeout(Some(PATIENCE))).unwrap();
        Self(BufReader::new(stream))
    }

    /// False once the daemon has hung up.
    fn send(&mut self, bytes: impl AsRef<[u8]>) -> bool {
        self.0.get_mut().write_all(bytes.as_ref()).is_ok()
    }

    fn read(&mut self) -> Value {
        let mut line = String::new();
        self.0.read_line(&mut line).unwrap();
        serde_json::from_str(&line).unwrap()
    }

    fn ask(&mut self, line: impl AsRef<[u8]>) -> Value {
        assert!(self.send([line.as_ref(), b"\n"].concat()));
        self.read()
    }

    fn reason(&mut self) -> Value {
        self.read()["error"]["data"]["reason"].take()
    }
}

#[test]
fn the_socket_is_for_its_group_and_only_a_stale_one_is_replaced() {
    let mut router = start(json!({"socket": {"group": "4242"}}), &[]);
    let socket = fs::metadata(router.socket_path()).unwrap();
    assert_eq!((socket.mode() & 0o777, socket.gid()), (0o660, 4242));

    let mut second = Router::attempt(LSRD, router.node(), &quiet(json!({})), &[]);
    assert_eq!(second.wait().code(), Some(1));
    assert!(second.log().contains("in use by a running daemon"), "{}", second.log());
    assert_eq!(get(&router, "version")["api"], 1);

    router.stop(Signal::SIGKILL);
    assert!(router.socket_path().exists());
    router.restart();

    let node = Node::new("other");
    fs::write(node.path("lsrd.sock"), "notes").unwrap();
    assert_eq!(Router::attempt(LSRD, &node, &quiet(json!({})), &[]).wait().code(), Some(1));
    assert_eq!(fs::read(node.path("lsrd.sock")).unwrap(), b"notes");
}

#[test]
fn a_bad_line_gets_its_error_and_the_connection_goes_on() {
    let router = start(json!({}), &[]);
    let with =
        |params: &str| format!(r#"{{"jsonrpc":"2.0","id":1,"method":"ilm.set","params":{params}}}"#).into_bytes();
    let deep = format!(r#"{{"entries":{}{}}}"#, "[".repeat(100_000), "]".repeat(100_000));
    let mut client = Raw::to(&router);
    for (line, id, code) in [
        (b"hello".into(), Value::Null, -32700),
        (b"\xff\xfe{".into(), Value::Null, -32700),
        ("[".repeat(100_000).into(), Value::Null, -32700),
        (b"[]".into(), Value::Null, -32600),
        (b"17".into(), Value::Null, -32600),
        (br#"{"id":"a","method":"version"}"#.into(), json!("a"), -32600),
        (br#"{"jsonrpc":"2.0","id":{},"method":"version"}"#.into(), Value::Null, -32600),
        (br#"{"jsonrpc":"2.0","id":null,"method":""}"#.into(), Value::Null, -32601),
        (with("[1]"), json!(1), -32602),
        (with(r#"{"entries":[],"entries":[]}"#), json!(1), -32602),
        (with(&deep), json!(1), 3),
        (format!("[{}]", [VERSION; 1001].join(",")).into(), Value::Null, 3),
    ] {
        let answer = client.ask(&line);
        assert_eq!((&answer["id"], &answer["error"]["code"]), (&id, &json!(code)), "{answer}");
    }
    assert_eq!(client.ask(format!("\r\n\n{VERSION}\r"))["id"], 7);
}

#[test]
fn notifications_batches_and_a_last_line_without_newline_are_served() {
    let router = start(json!({}), &[]);
    let set = |label| json!({"jsonrpc": "2.0", "method": "ilm.set", "params": entries([swap(label, 200)])});
    let mut client = Raw::to(&router);
    client.send(format!("{}\n[{VERSION},{},5]\n{VERSION}", set(100), set(101)));
    client.0.get_ref().shutdown(Shutdown::Write).unwrap();
    let batch = client.read();
    assert_eq!(
        (batch.as_array().unwrap().len(), &batch[0]["id"], &batch[1]["error"]["code"]),
        (2, &json!(7), &json!(-32600))
    );
    assert_eq!(client.read()["id"], 7);
    assert_eq!(swaps(&router), [(100, 200), (101, 200)]);
}

#[test]
fn stalled_clients_hold_up_nobody_and_are_sent_away() {
    let router = start(json!({"ilm": Vec::from_iter((16..5000).map(|label| swap(label, 200)))}), &[]);
    let (mut half_sent, mut not_reading) = (Raw::to(&router), Raw::to(&router));
    half_sent.send(&VERSION[..20]);
    not_reading.send(concat!(r#"{"jsonrpc":"2.0","id":1,"method":"config.get"}"#, "\n").repeat(50));
    router.call("ilm.set", entries([swap(16, 201)]));
    assert_eq!(get(&router, "config.get")["ilm"][0]["paths"][0]["labels"][0], 201);
    assert_eq!(half_sent.reason(), "timeout");
    lsr_lab::wait_for("the end of the client that does not read", || !not_reading.send("\n"));
}

#[test]
fn an_endless_request_is_cut_off() {
    let router = start(json!({}), &[]);
    let (mut client, mebibyte) = (Raw::to(&router), vec![b' '; 1 << 20]);
    let taken = (0..600).take_while(|_| client.send(&mebibyte)).count();
    assert_eq!((taken, client.reason()), (512, json!("limit")));
    assert_eq!(get(&router, "version")["api"], 1);
}

#[test]
fn a_batch_whose_answer_grows_too_long_has_its_last_requests_refused() {
    let router = start(json!({"$schema": "x".repeat(1 << 20)}), &[]);
    let batch = json!(vec![json!({"jsonrpc": "2.0", "id": 1, "method": "config.get"}); 18]);
    let answers = Raw::to(&router).ask(batch.to_string());
    let reasons = answers.as_array().unwrap().iter().map(|answer| answer["error"]["data"]["reason"].as_str());
    assert_eq!(Vec::from_iter(reasons), [vec![None; 16], vec![Some("limit"); 2]].concat());
}

#[test]
fn eight_clients_can_watch_the_labels_and_one_that_goes_makes_room() {
    let router = start(json!({}), &[]);
    let is_busy = || router.connect().try_call("ilm.busiest", json!({"seconds": 0.001})).is_err();
    let mut watchers: Vec<_> = (0..8).map(|_| Raw::to(&router)).collect();
    for watcher in &mut watchers {
        // The watch is read with the request before it, and so begins as soon as that is answered.
        let watch = r#"{"jsonrpc":"2.0","id":8,"method":"ilm.busiest","params":{"seconds":3600}}"#;
        assert_eq!(watcher.ask(format!("{VERSION}\n{watch}"))["id"], 7);
    }
    get(&router, "version");
    assert_eq!(refused(&router, "ilm.busiest", json!({"seconds": 0.001})), ["busy", ""]);
    watchers.pop();
    lsr_lab::wait_for("room for a watcher", || !is_busy());
}

#[test]
fn silent_clients_make_room_and_only_busy_ones_keep_others_out() {
    let router = start(json!({}), &[]);
    let mut silent: Vec<Raw> = (0..300).map(|_| Raw::to(&router)).collect();
    assert_eq!(get(&router, "version")["api"], 1);
    assert_eq!(silent[0].reason(), "busy");

    let subscribe = |_| {
        let mut client = Raw::to(&router);
        assert_eq!(client.ask(r#"{"jsonrpc":"2.0","id":1,"method":"events.subscribe"}"#)["result"], json!({}));
        client
    };
    let mut subscribers: Vec<Raw> = (0..256).map(subscribe).collect();
    assert_eq!(subscribers[255].ask(VERSION)["id"], 7);
    assert_eq!(Raw::to(&router).reason(), "busy");
    subscribers.pop();
    lsr_lab::wait_for("the seat of a subscriber that has gone", || {
        let mut client = Raw::to(&router);
        client.send(format!("{VERSION}\n"));
        client.read()["id"] == 7
    });
}

#[test]
fn a_subscriber_that_falls_behind_is_told_what_it_missed() {
    let router = start(json!({}), &[]);
    let mut subscriber = router.connect();
    subscriber.call("events.subscribe", json!({}));
    let neighbor = |n| json!({"interface": "east", "address": format!("2001:db8::{n:x}"), "mac": "02:00:00:00:02:02"});
    router.call("neighbor.set", entries((1..20_000).map(neighbor)));
    assert!(
        subscriber.notification(|event| event["kind"] == "lost")["detail"].as_str().unwrap().ends_with("were missed")
    );
}
