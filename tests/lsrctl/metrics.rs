use std::io::{Read, Write};
use std::net::TcpStream;

use lsr_lab::bench::{configuration, forward, lookup, to};
use lsr_lab::{Bench, wait_for};
use serde_json::json;

use crate::{LSRD, packet};

fn connect(bench: &Bench, port: u16) -> std::io::Result<TcpStream> {
    bench.router.node().enter(|| TcpStream::connect(("127.0.0.1", port)))
}

fn scrape(bench: &Bench, port: u16) -> String {
    let (mut stream, mut answer) = (connect(bench, port).unwrap(), String::new());
    stream.set_read_timeout(Some(lsr_lab::PATIENCE)).unwrap();
    stream.write_all(b"GET /metrics HTTP/1.1\r\nHost: router\r\n\r\n").unwrap();
    stream.read_to_string(&mut answer).unwrap();
    let (head, body) = answer.split_once("\r\n\r\n").unwrap();
    assert!(head.starts_with("HTTP/1.1 200 ") && head.contains(&format!("Content-Length: {}\r", body.len())), "{head}");
    body.into()
}

#[test]
fn a_scrape_has_the_counters_and_does_not_grow_with_the_tables() {
    let bench = Bench::start(
        LSRD,
        json!({"ilm": [forward(100, &[to("east", &[200])])], "metrics": {"listen": "127.0.0.1:9343"}}),
    );
    bench.west.send_labeled(&[(999, 64)], &packet());
    bench.west.send_labeled(&[(100, 64)], &packet());
    let wanted = [
        r#"lsr_interface_receive_packets_total{interface="west"} 2"#,
        r#"lsr_interface_transmit_bytes_total{interface="east"} 82"#,
        r#"lsr_drops_total{reason="unknown_label"} 1"#,
        r#"lsr_port_driver_total{device="net_af_packet_east",counter="tx_good_packets"} 1"#,
        r#"lsr_table_entries{table="ilm"} 1"#,
    ];
    wait_for("the counters", || wanted.iter().all(|series| scrape(&bench, 9343).lines().any(|line| line == *series)));

    let small = scrape(&bench, 9343);
    bench.router.call("ilm.set", json!({"entries": (1000..2000).map(lookup).collect::<Vec<_>>()}));
    assert_eq!(scrape(&bench, 9343).lines().count(), small.lines().count());
    let pages = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/docs")).unwrap();
    let manual: String = pages.filter_map(|page| std::fs::read_to_string(page.unwrap().path()).ok()).collect();
    for name in small.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()) {
        assert!(manual.contains(&format!("`{name}")), "no page of docs/ has {name}");
    }
}

#[test]
fn the_address_is_off_until_it_is_configured_and_follows_the_configuration() {
    let bench = Bench::start(LSRD, json!({}));
    let listening = |address: &str| json!({"config": configuration(json!({"metrics": {"listen": address}}))});
    assert_eq!(bench.router.node().run("ss -Hltn"), "");
    bench.router.call("config.apply", listening("127.0.0.1:9343"));
    bench.router.call("config.apply", listening("0.0.0.0:9343"));
    let refusal = bench.router.refusal("config.apply", listening("192.0.2.99:9343"));
    assert!(refusal["data"]["path"].as_str().unwrap().ends_with("metrics.listen"), "{refusal}");
    assert!(scrape(&bench, 9343).contains("lsr_uptime_seconds"));
    bench.router.call("config.apply", json!({"config": configuration(json!({}))}));
    assert!(connect(&bench, 9343).is_err());
}

#[test]
fn silent_clients_keep_no_scraper_out() {
    let bench = Bench::start(LSRD, json!({"metrics": {"listen": "127.0.0.1:9343"}}));
    let mut silent: Vec<_> = (0..40).map(|_| connect(&bench, 9343).unwrap()).collect();
    silent[39].write_all(b"GET /met").unwrap();
    assert!(scrape(&bench, 9343).contains("lsr_uptime_seconds"));
    silent[0].set_nonblocking(true).unwrap();
    assert_eq!(silent[0].read(&mut [0]).unwrap(), 0, "the oldest was disconnected");
}
