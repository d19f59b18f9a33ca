//! What a release stored opens whole in every later one.
//!
//! Each folder of `tests/fixtures` has a file, the journal that a release wrote on top of it, and that release's
//! `config.get`. They are never changed: what is new gets a new folder.

use std::fs;
use std::path::Path;

use lsr_lab::{Node, Router};
use serde_json::{Value, json};

use crate::files::check;
use crate::{LSRD, STORING, get};

/// A later release may show more keys, but no other values.
fn assert_holds(now: &Value, then: &Value, place: &str) {
    match (now, then) {
        (_, Value::Object(keys)) => {
            keys.iter().for_each(|(key, then)| assert_holds(&now[key], then, &format!("{place}.{key}")));
        }
        (Value::Array(now), Value::Array(then)) if now.len() == then.len() => {
            now.iter().zip(then).for_each(|(now, then)| assert_holds(now, then, place));
        }
        _ => assert_eq!(now, then, "{place}"),
    }
}

fn assert_opens(folder: &str) {
    let fixture = |name: &str| Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(folder).join(name);
    let read = |name| serde_json::from_slice::<Value>(&fs::read(fixture(name)).unwrap()).unwrap();
    let (status, printed) = check(fs::read(fixture("lsrd.json")).unwrap());
    assert_eq!(status, Some(0), "{printed}");

    let node = Node::new("router");
    fs::create_dir(node.path("state")).unwrap();
    fs::copy(fixture("state/journal"), node.path("state/journal")).unwrap();
    let router = Router::start_with(LSRD, &node, &read("lsrd.json"), &STORING);
    assert_holds(&get(&router, "config.get"), &read("running.json"), folder);
    let outcome = router.call("config.apply", json!({"config": read("running.json"), "dry_run": true}));
    assert_eq!((&outcome["differences"], &outcome["restart"]), (&json!([]), &json!([])));
    let status = get(&router, "status.get");
    assert_eq!((&status["damaged"], &status["unfit"]), (&json!([]), &json!(0)));
}

#[test]
fn the_state_and_configuration_of_format_1_still_open() {
    assert_opens("format-1");
}

#[test]
fn the_protocols_sections_of_format_1_still_open() {
    assert_opens("format-1-protocols");
}
