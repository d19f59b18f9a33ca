//! One connection to the management socket: JSON-RPC 2.0, one text a line.

use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::{path::Path, time::Duration};

use lsr_model::api;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::value::RawValue;

use crate::{Error, Progress, Result, Status};

pub(crate) struct Client {
    stream: BufReader<UnixStream>,
    /// What has come of the next line.
    line: Vec<u8>,
}

pub(crate) enum Message {
    Notification(Box<RawValue>),
    Result(Box<RawValue>),
}

#[derive(Serialize)]
struct Request<'a, P> {
    jsonrpc: &'static str,
    id: u32,
    method: &'a str,
    params: &'a P,
}

#[derive(Deserialize)]
struct Incoming {
    params: Option<Box<RawValue>>,
    result: Option<Box<RawValue>>,
    error: Option<api::Error>,
}

impl Client {
    pub(crate) fn connect(socket: &Path, timeout: Duration) -> Result<Self> {
        let connect = || {
            let stream = socket2::Socket::new(socket2::Domain::UNIX, socket2::Type::STREAM, None)?;
            // This also bounds the wait for room in the listener's backlog.
            stream.set_write_timeout(Some(timeout))?;
            stream.connect(&socket2::SockAddr::unix(socket)?)?;
            io::Result::Ok(Self { stream: BufReader::with_capacity(1 << 16, stream.into()), line: Vec::new() })
        };
        connect().map_err(|cause| {
            let advice = match cause.kind() {
                ErrorKind::PermissionDenied => "join the socket's group, or run as root",
                _ => "is lsrd running? Name another socket with --socket or LSR_SOCKET",
            };
            Error::new(Status::Unreachable, format!("cannot connect to {}: {cause}\n{advice}", socket.display()))
        })
    }

    pub(crate) fn send(&mut self, method: &str, params: &impl Serialize, progress: &mut Progress) -> Result {
        let request = crate::output::to_json(&Request { jsonrpc: "2.0", id: 1, method, params }) + "\n";
        let mut sent = 0;
        for part in request.as_bytes().chunks(1 << 18) {
            if let Err(cause) = self.stream.get_mut().write_all(part) {
                // A router that refuses a request half way says why before it hangs up.
                let refusal =
                    self.receive(Some(Duration::from_millis(100))).err().filter(|error| error.refusal.is_some());
                return Err(refusal.unwrap_or_else(|| lost(cause)));
            }
            sent += part.len();
            progress.set(sent, request.len());
        }
        Ok(())
    }

    /// The next message, or none if `timeout` passes first.
    pub(crate) fn receive(&mut self, timeout: Option<Duration>) -> Result<Option<Message>> {
        self.stream.get_ref().set_read_timeout(timeout).map_err(lost)?;
        match self.stream.read_until(b'\n', &mut self.line) {
            Ok(_) if self.line.ends_with(b"\n") => {}
            Ok(_) => return Err(Error::new(Status::Unreachable, "the router closed the connection")),
            Err(cause) if cause.kind() == ErrorKind::WouldBlock => return Ok(None),
            Err(cause) => return Err(lost(cause)),
        }
        match serde_json::from_slice(&std::mem::take(&mut self.line)).map_err(not_understood)? {
            Incoming { error: Some(refusal), .. } => Err(refusal.into()),
            Incoming { params: Some(params), .. } => Ok(Some(Message::Notification(params))),
            Incoming { result, .. } => Ok(Some(Message::Result(result.unwrap_or_default()))),
        }
    }
}

pub(crate) fn decode<T: DeserializeOwned>(json: &RawValue) -> Result<T> {
    serde_json::from_str(json.get()).map_err(not_understood)
}

fn lost(cause: io::Error) -> Error {
    Error::new(Status::Unreachable, format!("lost the connection to the router: {cause}"))
}

fn not_understood(cause: serde_json::Error) -> Error {
    let message = format!(
        "cannot read the router's answer: {cause}\nare lsrctl and lsrd of one release? --json shows it as it is"
    );
    Error::new(Status::Unreachable, message)
}
