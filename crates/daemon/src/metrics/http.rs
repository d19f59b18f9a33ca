//! As much of HTTP as a scrape needs: one request a connection.

use std::collections::VecDeque;
use std::io;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{JoinHandle, spawn_local};
use tokio::time::{sleep, timeout};

/// One more ends the oldest, so silent clients cannot keep a scraper out.
const CONNECTIONS: usize = 16;
const REQUEST_BYTES: usize = 8192;
const CONNECTION_TIME: Duration = Duration::from_secs(10);
/// Between two connections, so that a flood of them leaves the management thread to its other work.
const PAUSE: Duration = Duration::from_millis(5);

pub(super) async fn serve(listener: TcpListener, gather: impl Fn() -> String + Copy + 'static) {
    let mut open = VecDeque::<JoinHandle<_>>::new();
    loop {
        if let Ok((stream, _)) = listener.accept().await {
            open.retain(|connection| !connection.is_finished());
            open.push_back(spawn_local(timeout(CONNECTION_TIME, answer(stream, gather))));
            open.drain(..open.len().saturating_sub(CONNECTIONS)).for_each(|oldest| oldest.abort());
        }
        sleep(PAUSE).await;
    }
}

async fn answer(mut stream: TcpStream, gather: impl Fn() -> String) -> io::Result<()> {
    let mut request = Vec::new();
    let (status, wanted) = loop {
        if (&mut stream).take((REQUEST_BYTES - request.len()) as u64).read_buf(&mut request).await? == 0 {
            return Ok(());
        }
        if let Some(verdict) = judge(&request) {
            break verdict;
        }
    };
    let body = if wanted { gather() } else { format!("{status}: GET /metrics is all that is served\n") };
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\nContent-Length: {}\r\n\
         Allow: GET, HEAD\r\nConnection: close\r\n\r\n",
        body.len()
    );
    stream.write_all((if request.starts_with(b"HEAD") { head } else { head + &body }).as_bytes()).await?;
    stream.shutdown().await
}

/// The status, and whether it comes with the metrics; none while the request is incomplete.
fn judge(bytes: &[u8]) -> Option<(&'static str, bool)> {
    let mut headers = [httparse::EMPTY_HEADER; 64];
    let mut request = httparse::Request::new(&mut headers);
    let status = match request.parse(bytes) {
        Ok(httparse::Status::Partial) if bytes.len() < REQUEST_BYTES => return None,
        Ok(httparse::Status::Partial) => "431 Request Header Fields Too Large",
        Err(_) => "400 Bad Request",
        Ok(_) if !matches!(request.method, Some("GET" | "HEAD")) => "405 Method Not Allowed",
        Ok(_) if request.path.and_then(|path| path.split('?').next()) != Some("/metrics") => "404 Not Found",
        Ok(_) => return Some(("200 OK", true)),
    };
    Some((status, false))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_get_of_the_metrics_is_served() {
        let status = |request: &str| judge(request.as_bytes()).map(|(status, _)| &status[..3]);
        assert_eq!(status("GET /metrics?x=1 HTTP/1.1\r\nHost: r\r\n\r\n"), Some("200"));
        assert_eq!(status("GET /metrics HTTP/1.1\r\nHost: r\r\n"), None);
        assert_eq!(status("GET /metricsx HTTP/1.0\r\n\r\n"), Some("404"));
        assert_eq!(status("POST /metrics HTTP/1.1\r\n\r\n"), Some("405"));
        assert_eq!(status("\x16\x03\x01"), Some("400"));
        assert_eq!(status(&format!("GET /{}", "a".repeat(REQUEST_BYTES))), Some("431"));
    }
}
