//! Agents on simulated routers that forward with the real forwarding code.

mod network;
mod ping;
mod responder;
mod router;
mod selftest;
mod sweep;

use serde::de::DeserializeOwned;
use serde_json::{Value, json};

#[track_caller]
fn from<T: DeserializeOwned>(value: Value) -> T {
    serde_json::from_value(value).unwrap()
}

/// A path over link `n` to the router further from `A`.
fn to(n: u8, labels: &[u32]) -> Value {
    json!({"interface": format!("l{n}"), "via": format!("10.0.{n}.2"), "labels": labels})
}

fn forward(label: u32, paths: &[Value]) -> Value {
    json!({"label": label, "action": "forward", "paths": paths})
}

fn lookup(label: u32) -> Value {
    json!({"label": label, "action": "lookup"})
}

/// `base` with more keys.
fn with(mut base: Value, more: Value) -> Value {
    base.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    base
}
