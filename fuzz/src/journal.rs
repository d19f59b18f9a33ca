//! The journal in a state directory, under the file that the stored-format tests use.

use std::sync::LazyLock;

use lsr_daemon::fuzzing::{compact, restore};
use lsr_model::{Change, Config, json};
use serde_json::{Value, json};

use crate::ROUTER;
use crate::json::{assert_legible, assert_readers_agree};

const HEADER: &str = "lsr journal 1\n";

static FILE: LazyLock<Config> =
    LazyLock::new(|| json::parse(include_str!("../../tests/fixtures/format-1/lsrd.json")).unwrap());

/// A line that starts like a record is given its checksum.
fn with_checksums(input: &[u8]) -> Vec<u8> {
    let seal = |line: &[u8]| {
        if let Some(changes) = line.strip_prefix(br#"{"changes":"#).and_then(|rest| rest.strip_suffix(b"}")) {
            assert_readers_agree::<Vec<Change>>(changes);
        }
        let checksum = if line.starts_with(b"{") { format!("{:08x} ", crc32fast::hash(line)) } else { String::new() };
        [checksum.as_bytes(), line].concat()
    };
    Vec::from_iter(input.split(|&byte| byte == b'\n').map(seal)).join(&b'\n')
}

pub(crate) fn run(input: &[u8]) {
    let directory = tempfile::tempdir().unwrap();
    let state_dir = directory.path();
    std::fs::write(state_dir.join("journal"), with_checksums(input)).unwrap();
    match compact(state_dir) {
        Ok(stored) => {
            assert_eq!(compact(state_dir).unwrap(), stored, "compaction loses nothing");
            restore(FILE.clone(), state_dir).expect("no journal keeps a sound file from starting");
        }
        Err(error) => {
            let message = format!("{error:#}");
            assert_legible(&message);
            assert!(message.contains("this release reads format 1"), "only another format is refused: {message}");
        }
    }
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let stored = include_str!("../../tests/fixtures/format-1/state/journal");
    let records = stored.lines().skip(1).filter_map(|line| Some(line.split_once(' ')?.1.to_owned() + "\n"));
    let mut bodies = Vec::from_iter(records);
    bodies.push(bodies.concat());

    let router: Value = serde_json::from_str(ROUTER).unwrap();
    let west = json!({"device": "net_ring0", "addresses": ["10.0.1.1/24"], "label_space": "interface", "queues": 1,
        "classification": "software"});
    for key in ["router_id", "oam", "ldp", "ospf", "te", "te_links"] {
        bodies.push(format!(
            "{}\n",
            json!({"settings": {key: router[key]}, "changes": [{"set_interface": ["west", west]}]})
        ));
    }
    for (table, change) in [("ilm", "set_ilm"), ("routes", "set_route")] {
        let entries = router[table].as_array().unwrap().chunks(3);
        bodies.extend(
            entries
                .map(|some| some.iter().map(|entry| format!("{}\n", json!({"changes": [{change: entry}]}))).collect()),
        );
    }
    let journals = bodies.into_iter().map(|body| (HEADER.to_owned() + &body).into_bytes());
    journals.chain([stored.into(), stored[..100].into()]).collect()
}
