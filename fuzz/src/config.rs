//! The configuration file, as far as `lsrd --check` takes it.

use lsr_daemon::fuzzing::check;
use lsr_model::{Config, json};
use serde_json::{Map, Value};
use tempfile::NamedTempFile;

use crate::ROUTER;
use crate::json::{assert_legible, assert_readers_agree};

pub(crate) fn run(input: &[u8]) {
    assert_readers_agree::<Config>(input);
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, input).unwrap();
    match check(file.path()) {
        // What `config.get` gives can be the next file.
        Ok(config) => assert_eq!(json::parse(&serde_json::to_string(&config).unwrap()), Ok(config)),
        Err(error) => {
            assert_legible(&error.to_string());
            assert!(error.line.is_none_or(|line| (1..=input.len() + 1).contains(&line)), "{error}");
        }
    }
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let edge = include_str!("../../deploy/examples/edge.json");
    let files = [
        edge,
        include_str!("../../deploy/examples/hierarchy.json"),
        include_str!("../../deploy/examples/selftest.json"),
        include_str!("../../deploy/examples/transit.json"),
        include_str!("../../deploy/examples/upstream-lan.json"),
        include_str!("../../tests/fixtures/format-1/lsrd.json"),
        "{\"version\": 1, /* none */ \"interfaces\": {}, # yet\r\n}",
    ];
    let mut seeds = Vec::from_iter(files.map(Vec::from));
    seeds.push("\u{feff}".encode_utf16().chain(edge.encode_utf16()).flat_map(u16::to_le_bytes).collect());
    seeds.push(edge.chars().flat_map(|character| u32::from(character).to_be_bytes()).collect());

    // Small files are quick, and a mutation is likelier to hit the section that they are about.
    let router: Map<String, Value> = serde_json::from_str(ROUTER).unwrap();
    for sections in ["tunnels ilm", "tunnels routes neighbors", "oam", "tunnels ldp", "ospf", "te te_links"] {
        let mut part = router.clone();
        part.retain(|key, _| {
            ["version", "router_id", "interfaces"].into_iter().chain(sections.split(' ')).any(|it| it == key)
        });
        seeds.push(Value::from(part).to_string().into_bytes());
    }
    seeds
}
