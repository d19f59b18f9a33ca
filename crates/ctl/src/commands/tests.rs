use clap::Parser;
use lsr_model::Config;
use serde_json::{Value, json};

use super::{batch, config};
use crate::{Edits, Options, Result, Session};

/// Every feature of the five tables, as `config show commands` prints it.
const EVERYTHING: &str = "\
interface add east device net_tap0,iface=x vlan 7 mac 02:00:00:00:00:02 mtu 9000 mpls-mtu 9008 mpls off host off \
label-space interface context-label auto classification queue queues 2 address 10.0.2.1/24 address 2001:db8::1/64
interface add west device 0000:3b:00.0 context-label 77
neighbor add 10.0.2.2 dev east lladdr 02:00:00:00:02:02
tunnel add a gre local 10.0.0.1 remote 10.0.0.2
tunnel add b udp local 232.1.1.1 dev east receive upstream mtu 1400
tunnel add c mpls nexthop encap mpls 20 via 10.0.2.2 dev east nexthop tunnel a backup encap mpls 21 tunnel b ttl-model pipe \
mtu 1480
tunnel add mpls ip local ::1 remote ::2
ilm add 100 as 200/300 via 10.0.2.2 dev east entropy-label ttl-model short-pipe fec 10.255.0.3/32
ilm add 101 nexthop pop via fe80::1 dev east weight 3 nexthop as 0 tunnel c backup pop dev via backup as 16 dev west upstream
ilm add 102 space lan:west lookup in upstream:2001:db8::2
ilm add 103 space context:red replicate nexthop as 20 tunnel a nexthop local
ilm add 104 loopback via 10.0.2.2 dev east payload ipv6 from west from north
ilm add 105 drop
ilm add 106 lookup
route add 192.0.2.0/24 encap mpls 200 via 10.0.2.2 dev east backup dev west ttl-model pipe traffic-class 5
route add 232.0.0.0/8 replicate nexthop dev east nexthop encap mpls 30 tunnel a
route add ::/0 drop
";

fn changes(batch: impl Into<Vec<u8>>) -> Result<Value> {
    let mut session = Session::new(&Options::parse_from(["lsrctl", "--socket", "/dev/null"]));
    let mut edits = Edits::new(&mut session, None);
    batch::read(batch.into(), &mut edits)?;
    Ok(json!(edits.into_changes()))
}

fn entry(command: &str) -> Value {
    changes(command).unwrap()[0]["params"]["entries"][0].take()
}

fn complaint(batch: &str) -> String {
    changes(batch).unwrap_err().message
}

#[test]
fn what_is_shown_is_what_was_typed() {
    let mut document = json!({"version": 1});
    for change in changes(EVERYTHING).unwrap().as_array().unwrap() {
        let entries = change["params"]["entries"].as_array().unwrap();
        let by_name = entries.iter().filter_map(|entry| {
            let mut entry = entry.as_object()?.clone();
            Some((entry.remove("name")?.as_str()?.to_owned(), Value::from(entry)))
        });
        match change["method"].as_str().unwrap().trim_end_matches(".set") {
            "ilm" => document["ilm"] = json!(entries),
            table @ ("route" | "neighbor") => document[format!("{table}s")] = json!(entries),
            table => document[format!("{table}s")] = by_name.collect(),
        }
    }
    let config: Config = serde_json::from_value(document).unwrap();
    assert_eq!(config::commands(&config).collect::<Vec<_>>(), EVERYTHING.lines().collect::<Vec<_>>());
}

#[test]
fn a_swap_is_the_entry_of_the_file_in_any_order_and_abbreviation() {
    let swap = json!({"space": "platform", "label": 100, "action": "forward",
        "paths": [{"interface": "east", "via": "10.0.2.2", "labels": [200]}]});
    for command in [
        "ilm add 100 as 200 via 10.0.2.2 dev east",
        "il a 100 dev east via 10.0.2.2 as 200 space platform",
        "lsrctl ilm replace 100 space platform nexthop encap mpls 200 dev 'east' via 10.0.2.2 weight 1",
    ] {
        assert_eq!(entry(command), swap, "{command}");
    }
}

#[test]
fn a_next_hop_after_backup_is_a_backup() {
    let route = entry("route add default dev a backup dev b nexthop dev c");
    assert_eq!((route["paths"].as_array().unwrap().len(), route["backup"].as_array().unwrap().len()), (1, 2));
}

#[test]
fn a_batch_amends_the_interface_that_it_added() {
    let batch = "interface add e device d address 10.0.0.1/8\ninterface set e mtu 1400 host off\n\
                 address add 10.1.0.1/24 dev e\naddress del 10.0.0.1 dev e";
    let last = changes(batch).unwrap()[3]["params"]["entries"].take();
    let expected =
        json!({"name": "e", "device": "d", "addresses": ["10.1.0.1/24"], "mtu": 1400, "mpls": true, "host": false});
    assert_eq!(last, json!([expected]));
}

#[test]
fn errors_mark_the_word_and_give_the_line() {
    assert_eq!(
        complaint("\n# two\nilm add 100 as 200 via 10.0.2 dev east"),
        "line 3: invalid IP address syntax\n  ilm add 100 as 200 via 10.0.2 dev east\n                         ^^^^^^\n\
         expected ADDRESS: an IPv4 or IPv6 address"
    );
    assert_eq!(
        complaint("ilm add 100 via 10.0.2.2"),
        "line 1: this path needs dev INTERFACE\n  ilm add 100 via 10.0.2.2\n              ^^^"
    );
    assert!(complaint("ilm add 100 drop\nilm add 100 lookup").starts_with("line 2: duplicate entry: line 1"));
    assert!(complaint("ilm add 100 dev a weight 70000").contains("\"70000\": number too large"));
    assert!(complaint("ilm add 5 drop").contains("special purpose"));
    assert!(complaint("ilm show").contains("only commands that add"));
    assert_eq!(complaint("ilm add 100 drop\nilm add 101 \\"), "line 2: the file ends inside this command");
    assert_eq!(complaint("ilm add 101 dev a \\\n"), "line 1: the file ends inside this command");
    assert!(changes("ilm add 100 drop\nilm del 100\nilm add 100 lookup").is_ok());
}

#[test]
fn a_batch_is_read_as_people_save_it() {
    let text = "\u{feff}# café\r\nilm add 100\tas 200 \\\r\n  via 10.0.2.2\u{a0}dev east # why\r\n\r\nilm add 101 drop";
    let expected = changes("ilm add 100 as 200 via 10.0.2.2 dev east\nilm add 101 drop\n").unwrap();
    let utf16 = |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<u8>>();
    let latin1 = b"# caf\xe9\rilm add 100 as 200 via 10.0.2.2 dev east\rilm add 101 drop\r".to_vec();
    for bytes in [text.into(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), latin1] {
        assert_eq!(changes(bytes).unwrap(), expected);
    }
}

#[test]
fn a_mutated_command_is_refused_or_means_something_valid() {
    let mut random = fastrand::Rng::with_seed(4);
    let lines: Vec<&str> = EVERYTHING.lines().collect();
    let vocabulary: Vec<&str> =
        EVERYTHING.split_whitespace().chain(["é", "\0", "99999999999999999999", "\\", "/"]).collect();
    let mut accepted = 0;
    for _ in 0..5000 {
        let mut words: Vec<&str> = random.choice(&lines).unwrap().split(' ').collect();
        let (at, other) = (random.usize(..words.len()), *random.choice(&vocabulary).unwrap());
        match random.u8(..4) {
            0 => words.truncate(at),
            1 => words.insert(at, other),
            2 => words[at] = other,
            _ => drop(words.remove(at)),
        }
        match changes(words.join(" ")) {
            Ok(changes) => {
                let valid = serde_json::from_value::<Vec<lsr_model::api::Edit>>(changes);
                assert!(valid.is_ok(), "{words:?}: {valid:?}");
                accepted += 1;
            }
            Err(error) => assert!(error.message.starts_with("line 1: "), "{words:?}: {error:?}"),
        }
    }
    assert!(accepted > 100);
}
