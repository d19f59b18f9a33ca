//! What a command works with: the router, standard output, and the options that it was given.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use lsr_model::api::Method;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::value::RawValue;

use crate::client::{Client, Message, decode};
use crate::layout::lay_out_line;
use crate::progress::PATIENCE;
use crate::{Error, Options, Output, Progress, Result, Status, Table};

/// Rows that a listing gathers before it prints, so that its columns align.
const ALIGNED_ROWS: usize = 20_000;

pub(crate) struct Session {
    pub out: Output,
    pub json: bool,
    pub dry_run: bool,
    pub confirm_within: Option<u32>,
    socket: PathBuf,
    timeout: Duration,
    client: Option<Client>,
}

impl Session {
    pub(crate) fn new(options: &Options) -> Self {
        Self {
            out: Output::new(),
            json: options.json,
            dry_run: options.dry_run,
            confirm_within: options.confirm.and_then(|seconds| seconds.try_into().ok()),
            socket: options.socket.clone(),
            timeout: options.timeout.0,
            client: None,
        }
    }

    /// Calls a method and prints nothing.
    pub(crate) fn call<M: Method>(&mut self, params: &M::Params) -> Result<M::Result> {
        decode(&self.call_raw(M::NAME, params)?)
    }

    /// Calls a method, and prints its result as JSON or through `print`.
    pub(crate) fn show<M: Method>(
        &mut self,
        params: &M::Params,
        print: impl FnOnce(M::Result, &mut Output) -> Result,
    ) -> Result {
        let result = self.call_raw(M::NAME, params)?;
        if self.json { self.out.json(&result) } else { print(decode(&result)?, &mut self.out) }
    }

    /// Prints the `entries` of every page as JSON or as a table, and returns how many there were.
    pub(crate) fn list<M: Method, T: DeserializeOwned>(
        &mut self,
        params: &M::Params,
        headings: &[&str],
        mut add_row: impl FnMut(T, &mut Table),
    ) -> Result<usize> {
        #[derive(Deserialize)]
        struct Page {
            entries: Vec<Box<RawValue>>,
            cursor: Option<serde_json::Value>,
        }

        let mut params = serde_json::to_value(params).expect("the API's types have a JSON form");
        let (mut table, mut count) = (Table::new(headings), 0);
        // Held back until it is known whether a comma follows.
        let mut last_json = String::from(r#"{"entries": ["#);
        loop {
            let page: Page = decode(&self.call_raw(M::NAME, &params)?)?;
            for entry in &page.entries {
                if self.json {
                    self.out.line(format_args!("{last_json}{}", if count == 0 { "" } else { "," }))?;
                    last_json = format!("  {}", lay_out_line(entry.get()));
                } else {
                    add_row(decode(entry)?, &mut table);
                }
                count += 1;
            }
            if table.pending_rows() >= ALIGNED_ROWS {
                table.take_lines().iter().try_for_each(|line| self.out.line(line))?;
            }
            match page.cursor {
                Some(cursor) => params["cursor"] = cursor,
                None => break,
            }
        }
        match (self.json, count) {
            (true, _) => self.out.lines(&format!("{last_json}\n], \"cursor\": null}}"))?,
            (false, 0) => {}
            (false, _) => self.out.table(table)?,
        }
        Ok(count)
    }

    /// Calls a method that takes as long as it takes, and hands each notification to `notified` meanwhile.
    pub(crate) fn follow<M: Method, N: DeserializeOwned>(
        &mut self,
        params: &M::Params,
        mut notified: impl FnMut(N, &mut Output) -> Result,
    ) -> Result<M::Result> {
        self.send(M::NAME, params)?;
        loop {
            match self.receive(None)? {
                Some(Message::Result(result)) => return decode(&result),
                Some(Message::Notification(params)) => notified(decode(&params)?, &mut self.out)?,
                None => {}
            }
            self.out.flush()?;
        }
    }

    /// Calls a method that takes a while, and gives up as soon as `abandoned` says so.
    pub(crate) fn call_unless<M: Method>(
        &mut self,
        params: &M::Params,
        abandoned: impl Fn() -> bool,
    ) -> Result<Option<M::Result>> {
        self.send(M::NAME, params)?;
        while !abandoned() {
            if let Some(Message::Result(result)) = self.receive(Some(Duration::from_millis(50)))? {
                return decode(&result).map(Some);
            }
        }
        Ok(None)
    }

    pub(crate) fn call_raw(&mut self, method: &str, params: &impl Serialize) -> Result<Box<RawValue>> {
        let progress = self.send(method, params)?;
        let deadline = Instant::now() + self.timeout;
        while let Some(left) = deadline.checked_duration_since(Instant::now()).filter(|left| !left.is_zero()) {
            match self.receive(Some(left.min(PATIENCE)))? {
                Some(Message::Result(result)) => return Ok(result),
                Some(Message::Notification(_)) => {}
                None => progress.wait("waiting for the router"),
            }
        }
        let message = format!("no answer to {method} within {:?}; it may still take effect", self.timeout);
        Err(Error::new(Status::Unreachable, message))
    }

    fn send(&mut self, method: &str, params: &impl Serialize) -> Result<Progress> {
        let mut progress = Progress::new("sending");
        self.client()?.send(method, params, &mut progress)?;
        Ok(progress)
    }

    pub(crate) fn receive(&mut self, timeout: Option<Duration>) -> Result<Option<Message>> {
        self.client()?.receive(timeout)
    }

    fn client(&mut self) -> Result<&mut Client> {
        match &mut self.client {
            Some(client) => Ok(client),
            none => Ok(none.insert(Client::connect(&self.socket, self.timeout)?)),
        }
    }
}
