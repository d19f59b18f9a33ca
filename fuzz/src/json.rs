//! What the targets that read JSON share.

use fastrand::Rng;
use lsr_model::json::{self, Bulk};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;

use crate::splice;

const NUMBERS: [u64; 16] =
    [0, 1, 3, 15, 16, 68, 255, 256, 4095, 9000, 65_535, 65_536, 1_048_575, 1_048_576, u32::MAX as u64, u64::MAX];
const TEXTS: [&str; 12] = [
    "",
    "\u{1b}[2J\n",
    "é€𝄞",
    "0.0.0.0",
    "255.255.255.255",
    "224.0.0.1",
    "127.0.0.1",
    "0.0.0.0/0",
    "10.0.1.1/32",
    "::",
    "::/0",
    "fe80::1",
];

/// The texts of an input: the whole, or else its lines. One that is not JSON stays as it is.
fn texts(input: &[u8]) -> Vec<Result<Value, &[u8]>> {
    let line = |line| serde_json::from_slice(line).map_err(|_| line);
    line(input).map_or_else(|_| input.split(|&byte| byte == b'\n').map(line).collect(), |whole| vec![Ok(whole)])
}

/// Every value inside this one, with the key that it is under.
fn gather<'a>(key: &'a str, value: &'a Value, all: &mut Vec<(&'a str, &'a Value)>) {
    all.push((key, value));
    match value {
        Value::Object(members) => members.iter().for_each(|(key, value)| gather(key, value, all)),
        Value::Array(items) => items.iter().for_each(|item| gather(key, item, all)),
        _ => {}
    }
}

/// Changes one value somewhere inside, mostly to one that could stand there.
fn change(key: &str, value: &mut Value, spare: &[(&str, &Value)], random: &mut Rng) {
    let is_alike = |other: &Value| std::mem::discriminant(other) == std::mem::discriminant(value);
    let any_key = random.u8(..4) == 0;
    let alike = spare.iter().filter(|(its_key, other)| (any_key || *its_key == key) && is_alike(other));
    let other = random.choice(Vec::from_iter(alike)).map(|(_, other)| *other);
    let goes_deeper = random.u8(..4) != 0;
    match (value, other) {
        (Value::Object(members), _) if goes_deeper && !members.is_empty() => {
            let chosen = random.usize(..members.len());
            let (key, value) = members.iter_mut().nth(chosen).unwrap();
            change(key, value, spare, random);
        }
        (Value::Array(items), _) if goes_deeper && !items.is_empty() => {
            change(key, random.choice(items).unwrap(), spare, random);
        }
        (Value::Object(members), other) => {
            let mut list = Vec::from_iter(std::mem::take(members));
            let theirs = other.and_then(Value::as_object).cloned().unwrap_or_default();
            splice(&mut list, &Vec::from_iter(theirs), random);
            members.extend(list);
        }
        (Value::Array(items), other) => {
            splice(items, other.and_then(Value::as_array).map_or(&[], Vec::as_slice), random)
        }
        (Value::Bool(flag), _) => *flag = !*flag,
        (value, Some(other)) if goes_deeper && value != other => *value = other.clone(),
        (value @ Value::Number(_), _) => *value = random.choice(NUMBERS).into(),
        (value, _) => *value = random.choice(TEXTS).into(),
    }
}

/// Changes a value, or adds, replaces or removes a line.
pub(crate) fn mutate(input: &[u8], other: &[u8], random: &mut Rng) -> Vec<u8> {
    let (mut own, theirs) = (texts(input), texts(other));
    let has_lines = own.len() > 1;
    match random.choice(&mut own) {
        Some(Ok(value)) if !has_lines || random.u8(..4) != 0 => {
            let mut spare = Vec::new();
            theirs.iter().flatten().for_each(|text| gather("", text, &mut spare));
            change("", value, &spare, random);
        }
        _ => splice(&mut own, &theirs, random),
    }
    let lines = own.into_iter().map(|text| text.map_or_else(<[u8]>::to_vec, |value| value.to_string().into_bytes()));
    Vec::from_iter(lines).join(&b'\n')
}

/// The quick reader gives what the ordinary one does, or nothing.
pub(crate) fn assert_readers_agree<T: Bulk + DeserializeOwned + Serialize>(text: &[u8]) {
    let Ok(text) = str::from_utf8(text) else { return };
    if let Some(quick) = T::read_quickly(text) {
        let written = |read: T| serde_json::to_string(&read).unwrap();
        assert_eq!(json::parse(text).map(written), Ok(written(quick)));
    }
}

/// An error has a cause, and what it quotes of the input cannot drive a terminal or forge a log line.
pub(crate) fn assert_legible(message: &str) {
    assert!(!message.is_empty() && !message.contains(char::is_control), "{message:?}");
}
