//! The reference pages say what the daemon does.

use std::collections::BTreeSet;
use std::fs;
use std::process::Command;

use lsr_model::DropReason;
use lsr_model::api::Code;
use serde_json::{Value, json};

use crate::files::check;
use crate::{LSRD, get, start, swaps};

const DOCS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs");

fn page(name: &str) -> String {
    fs::read_to_string(format!("{DOCS}/{name}")).unwrap()
}

/// The protocols describe their own keys and methods.
fn all_pages() -> String {
    fs::read_dir(DOCS).unwrap().filter_map(|entry| fs::read_to_string(entry.unwrap().path()).ok()).collect()
}

/// The first fenced block in this language.
fn block(page: &str, language: &str) -> String {
    page.split_once(&format!("```{language}\n")).unwrap().1.split_once("```").unwrap().0.into()
}

fn schema(of: &str) -> Value {
    serde_json::from_slice(&Command::new(LSRD).args(["--schema", of]).output().unwrap().stdout).unwrap()
}

/// Calls `visit` with every key and value, at any depth.
fn walk(value: &Value, visit: &mut impl FnMut(&str, &Value)) {
    match value {
        Value::Object(object) => object.iter().for_each(|(key, value)| {
            visit(key, value);
            walk(value, visit);
        }),
        Value::Array(list) => list.iter().for_each(|value| walk(value, visit)),
        _ => {}
    }
}

fn mentions(pages: &str, word: &str) -> bool {
    ['`', '"', '.']
        .iter()
        .any(|open| ['`', '"', '.'].iter().any(|close| pages.contains(&format!("{open}{word}{close}"))))
}

#[test]
fn the_drop_reasons_are_those_of_the_code() {
    let page = page("drops.md");
    let rows: Vec<&str> = page.lines().filter(|line| line.starts_with("| `")).collect();
    assert_eq!(rows, DropReason::ALL.map(|reason| format!("| `{reason}` | {} |", reason.meaning())));
}

#[test]
fn every_key_of_the_configuration_is_described_and_the_example_is_valid() {
    let (pages, mut missing) = (all_pages(), BTreeSet::new());
    walk(&schema("config"), &mut |key, value| {
        let keys = value.as_object().filter(|_| key == "properties").into_iter().flat_map(|object| object.keys());
        missing.extend(keys.filter(|key| !mentions(&pages, key)).cloned());
    });
    assert!(missing.is_empty(), "no page in docs/ has the keys {missing:?}");
    let (status, printed) = check(block(&page("configuration.md"), "json"));
    assert_eq!(status, Some(0), "{printed}");
}

#[test]
fn every_method_and_error_is_described_and_has_a_schema() {
    let router = start(json!({}), &[]);
    let (schemas, pages) = (get(&router, "schema"), all_pages());
    assert_eq!(schemas, schema("api"));
    let methods: Vec<&String> = schemas["methods"].as_object().unwrap().keys().collect();
    assert_eq!(json!(methods), get(&router, "version")["methods"]);
    let missing: Vec<_> = methods.iter().filter(|method| !mentions(&pages, method)).collect();
    assert!(missing.is_empty(), "no page in docs/ has the methods {missing:?}");
    walk(&schemas, &mut |key, value| {
        assert!(key != "$ref" || schemas.pointer(&value.as_str().unwrap()[1..]).is_some(), "{value} leads nowhere");
    });
    for code in Code::ALL {
        assert!(page("api.md").contains(&format!("| {} | `{code}` |", code.number())), "{code}");
    }
}

#[test]
fn the_two_small_clients_work() {
    let (router, page) = (start(json!({}), &[]), page("api.md"));
    let run = |language: &str, program: &str| {
        let script = block(&page, language).replace(lsr_model::api::DEFAULT_SOCKET, "lsrd.sock");
        assert!(script.lines().count() <= 10);
        fs::write(router.node().path("client"), script).unwrap();
        router.node().run(&format!("{program} client"))
    };
    assert_eq!(run("python", "python3"), "100 unresolved\n");
    assert_eq!(swaps(&router), [(100, 200)]);
    assert_eq!(serde_json::from_str::<Value>(&run("sh", "sh")).unwrap()["result"]["entries"][0]["label"], 100);
}
