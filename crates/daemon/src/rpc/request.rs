//! JSON-RPC's envelopes.

use std::ops::Range;
use std::sync::Arc;

use lsr_model::api::{Code, Error, Result};
use lsr_model::json::{self, Bulk};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::value::RawValue;

use super::{BATCH_ANSWER_BYTES, BATCH_REQUESTS, Caller, SMALL_BYTES};
use crate::router::Router;
use crate::work::{aside_if, encode};

const ID_BYTES: usize = 1024;

/// A call's parameters, still as text.
pub(super) struct Params {
    line: Arc<String>,
    range: Option<Range<usize>>,
}

impl Params {
    pub(super) async fn parse<T: DeserializeOwned + Send + 'static>(self) -> Result<T> {
        aside_if(self.line.len() > SMALL_BYTES, move || json::parse(self.text())).await
    }

    pub(super) async fn parse_bulk<T: Bulk + DeserializeOwned + Send + 'static>(self) -> Result<T> {
        let large = self.line.len() > SMALL_BYTES;
        aside_if(large, move || T::read_quickly(self.text()).map_or_else(|| json::parse(self.text()), Ok)).await
    }

    fn text(&self) -> &str {
        self.range.clone().map_or("{}", |range| &self.line[range])
    }
}

struct Request {
    /// None in a notification, which gets no answer.
    id: Option<Box<RawValue>>,
    call: Result<(String, Params)>,
}

enum Line {
    One(Request),
    Batch(Vec<Request>),
}

/// The answer to a line, unless it is blank or has only notifications.
pub(super) async fn answer(router: &'static Router, line: Vec<u8>, caller: &Caller) -> Option<Vec<u8>> {
    if line.trim_ascii().is_empty() {
        return None;
    }
    let requests = match aside_if(line.len() > SMALL_BYTES, || parse_line(line)).await {
        Err(error) => return Some(refusal(None, &error)),
        Ok(Line::One(request)) => return request.answer(router, caller).await,
        Ok(Line::Batch(requests)) => requests,
    };
    let mut answers = Vec::new();
    for mut request in requests {
        if answers.len() > BATCH_ANSWER_BYTES {
            let cause = format!("the batch's answer is already past {} MiB", BATCH_ANSWER_BYTES >> 20);
            request.call = Err(Error::new(Code::Limit, cause));
        }
        if let Some(answer) = request.answer(router, caller).await {
            answers.push(if answers.is_empty() { b'[' } else { b',' });
            answers.extend(answer);
        }
        tokio::task::yield_now().await;
    }
    (!answers.is_empty()).then(|| {
        answers.push(b']');
        answers
    })
}

impl Request {
    async fn answer(self, router: &'static Router, caller: &Caller) -> Option<Vec<u8>> {
        let opening =
            format!(r#"{{"jsonrpc":"2.0","id":{},"result":"#, self.id.as_deref().map_or("null", RawValue::get));
        let outcome = match self.call {
            Ok((method, params)) => router.methods.call(router, &method, params, caller, opening.into_bytes()).await,
            Err(error) => Err(error),
        };
        let id = self.id?;
        Some(outcome.map_or_else(
            |error| refusal(Some(&id), &error),
            |mut answer| {
                answer.push(b'}');
                answer
            },
        ))
    }
}

pub(super) fn refusal(id: Option<&RawValue>, error: &Error) -> Vec<u8> {
    #[derive(Serialize)]
    struct Refusal<'a> {
        jsonrpc: &'a str,
        id: Option<&'a RawValue>,
        error: &'a Error,
    }
    encode(Vec::new(), &Refusal { jsonrpc: "2.0", id, error })
}

pub(super) fn notification(method: &str, params: &impl Serialize) -> Vec<u8> {
    #[derive(Serialize)]
    struct Notification<'a, T> {
        jsonrpc: &'a str,
        method: &'a str,
        params: T,
    }
    encode(Vec::new(), &Notification { jsonrpc: "2.0", method, params })
}

fn parse_line(line: Vec<u8>) -> Result<Line> {
    let line = Arc::new(String::from_utf8(line).map_err(|_| Error::new(Code::Syntax, "the request is not UTF-8"))?);
    let text = line.trim_start_matches('\u{feff}').trim_ascii();
    if !text.starts_with('[') {
        let large = (line.len() > SMALL_BYTES).then(|| parse_around_params(&line)).flatten();
        return large.map_or_else(|| parse_request(&line, text), Ok).map(Line::One);
    }
    // Counted first, which takes no memory.
    let count = serde_json::from_str::<Vec<serde::de::IgnoredAny>>(text).map_err(not_json)?.len();
    if count == 0 {
        return Err(Error::new(Code::BadRequest, "the batch is empty"));
    } else if count > BATCH_REQUESTS {
        return Err(Error::new(Code::Limit, format!("a batch has at most {BATCH_REQUESTS} requests: use `commit`")));
    }
    let requests: Vec<&RawValue> = serde_json::from_str(text).map_err(not_json)?;
    requests.iter().map(|request| parse_request(&line, request.get())).collect::<Result<_>>().map(Line::Batch)
}

fn not_json(error: serde_json::Error) -> Error {
    Error::new(Code::Syntax, format!("the request is not one JSON text on one line: {error}"))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Envelope<'a> {
    jsonrpc: String,
    #[serde(default, borrow, deserialize_with = "present")]
    id: Option<&'a RawValue>,
    method: String,
    #[serde(borrow)]
    params: Option<&'a RawValue>,
}

/// Tells an id of null from none.
fn present<'de, D: Deserializer<'de>>(from: D) -> std::result::Result<Option<&'de RawValue>, D::Error> {
    Deserialize::deserialize(from).map(Some)
}

fn is_id(id: &RawValue) -> bool {
    id.get().len() <= ID_BYTES && !id.get().starts_with(['{', '[', 't', 'f'])
}

/// `text` is part of `line`.
fn parse_request(line: &Arc<String>, text: &str) -> Result<Request> {
    let envelope = serde_json::from_str::<Envelope>(text)
        .ok()
        .filter(|envelope| text.starts_with('{') && envelope.jsonrpc == "2.0" && envelope.id.is_none_or(is_id));
    let Some(Envelope { id, method, params, .. }) = envelope else { return bad_request(text) };
    let is_empty_list = |text: &str| text.strip_prefix('[').is_some_and(|rest| rest.trim_ascii() == "]");
    let call = match params.map(RawValue::get).filter(|params| !is_empty_list(params)) {
        Some(params) if !params.starts_with('{') => Err(Error::invalid("", "`params` must be an object")),
        params => {
            let start = |params: &str| params.as_ptr().addr() - line.as_ptr().addr();
            let range = params.map(|params| start(params)..start(params) + params.len());
            Ok((method, Params { line: line.clone(), range }))
        }
    };
    Ok(Request { id: id.map(RawValue::to_owned), call })
}

/// Saves a pass over large parameters. They are a request's only object, so they reach from its
/// second `{` to its last `}` but one. Whether that is one sound object shows when it is parsed.
fn parse_around_params(line: &Arc<String>) -> Option<Request> {
    let (start, end) = (line.match_indices('{').nth(1)?.0, line.rmatch_indices('}').nth(1)?.0 + 1);
    let hollow = Arc::new([&line[..start], "{}", &line[end..]].concat());
    let request = parse_request(&hollow, hollow.trim_ascii()).ok()?;
    let (method, params) = request.call.ok()?;
    // A notification that is not JSON is owed an error, which a call's failure would not give.
    (request.id.is_some() && start < end && params.range == Some(start..start + 2))
        .then(|| Request { id: request.id, call: Ok((method, Params { line: line.clone(), range: Some(start..end) })) })
}

fn bad_request(text: &str) -> Result<Request> {
    #[derive(Deserialize)]
    struct OnlyId<'a> {
        #[serde(borrow)]
        id: &'a RawValue,
    }
    serde_json::from_str::<serde::de::IgnoredAny>(text).map_err(not_json)?;
    let id =
        serde_json::from_str::<OnlyId>(text).ok().map(|only| only.id).filter(|id| text.starts_with('{') && is_id(id));
    let cause = r#"a request has "jsonrpc": "2.0", a `method`, a number or string as `id`, `params`, and nothing else"#;
    Ok(Request { id: Some(id.unwrap_or(RawValue::NULL).to_owned()), call: Err(Error::new(Code::BadRequest, cause)) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn large_params_are_found_without_reading_them_or_not_at_all() {
        let params = r#"{"a":{"b":"}{"}}"#;
        let found = |before: &str, after: &str| {
            let line = Arc::new(format!(r#"{{"jsonrpc":"2.0","method":"m",{before}"params":{params}{after}}}"#));
            parse_around_params(&line).map(|request| request.call.unwrap().1.text().to_owned())
        };
        assert_eq!([found(r#""id":1,"#, ""), found("", r#","id":"a" "#)], [Some(params.into()), Some(params.into())]);
        assert_eq!([found(r#""id":"{","#, ""), found("", r#","id":"}""#), found("", "")], [None, None, None]);
    }

    #[test]
    fn a_mutated_request_is_refused_or_keeps_its_params_whole() {
        let sample = r#"[{"jsonrpc":"2.0","id":"é","method":"ilm.set","params":{"entries":[{"label":16}]}}]"#;
        let (mut random, mut accepted) = (fastrand::Rng::with_seed(7), 0);
        for round in 0..10_000 {
            let mut line = sample.as_bytes()[round % 2..sample.len() - round % 2].to_vec();
            for _ in 0..random.usize(1..4) {
                let (at, byte) = (random.usize(..line.len()), *random.choice(b"{}[],:\"\\ \0\xff1n").unwrap());
                if random.bool() { line[at] = byte } else { line.insert(at, byte) }
            }
            let requests = match parse_line(line) {
                Ok(Line::One(request)) => vec![request],
                Ok(Line::Batch(requests)) => requests,
                Err(_) => continue,
            };
            for (_, params) in requests.into_iter().filter_map(|request| request.call.ok()) {
                assert!(serde_json::from_str::<serde_json::Value>(params.text()).unwrap().is_object());
                accepted += 1;
            }
        }
        assert!(accepted > 100, "{accepted}");
    }
}
