// SPDX-License-Identifier: GPL-2.0

//! Serves the metrics over HTTP, to clients that need not be friendly.
//!
//! A connection gets one answer, and no body is ever read.

use crate::output;
use anyhow::Result;
use hyper::{
    body::Incoming,
    header::{HeaderValue, ALLOW, CONTENT_TYPE},
    server::conn::http1,
    service::service_fn,
    Method, Request, Response, StatusCode,
};
use hyper_util::rt::{TokioIo, TokioTimer};
use std::{
    collections::VecDeque,
    convert::Infallible,
    net,
    sync::Arc,
    time::{Duration, Instant},
};
use tokio::{
    net::{TcpListener, TcpStream},
    sync::Mutex,
    task::{self, JoinHandle},
    time,
};

/// That of Prometheus's text format, which plain messages fit too.
const TEXT: &str = "text/plain; version=0.0.4; charset=utf-8";
/// The pause after a connection could not be accepted, as for lack of descriptors.
const RESPITE: Duration = Duration::from_millis(100);

#[derive(Clone, Copy)]
pub struct Limits {
    /// For a request to arrive, and for the whole connection.
    request_time: Duration,
    connection_time: Duration,
    request_bytes: usize,
    /// One more closes the oldest, so idle ones cannot keep a scrape out.
    connections: usize,
    /// So long the last reading serves again, so that no flood of requests reaches the manager.
    freshness: Duration,
}

pub const LIMITS: Limits = Limits {
    request_time: Duration::from_secs(5),
    connection_time: Duration::from_secs(30),
    request_bytes: 8 << 10,
    connections: 32,
    freshness: Duration::from_secs(1),
};

/// The metrics, or why there are none.
type Reading = Result<String, String>;

struct Site<F> {
    limits: Limits,
    collect: F,
    /// Locked while `collect` runs, and with the time that it ended.
    last: Arc<Mutex<Option<(Instant, Reading)>>>,
}

/// Returns only if it cannot start.
pub fn serve(
    socket: net::TcpListener,
    limits: Limits,
    collect: impl Fn() -> Result<String> + Send + Sync + 'static,
) -> Result<()> {
    let site = Arc::new(Site {
        limits,
        collect,
        last: Arc::default(),
    });
    socket.set_nonblocking(true)?;
    let executor = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    executor.block_on(async {
        let (socket, mut clients) = (TcpListener::from_std(socket)?, VecDeque::new());
        loop {
            let Ok((stream, _)) = socket.accept().await else {
                time::sleep(RESPITE).await;
                continue;
            };
            clients.retain(|client: &JoinHandle<()>| !client.is_finished());
            if clients.len() >= limits.connections {
                clients.pop_front().inspect(JoinHandle::abort);
            }
            clients.push_back(task::spawn(site.clone().attend(stream)));
        }
    })
}

impl<F: Fn() -> Result<String> + Send + Sync + 'static> Site<F> {
    async fn attend(self: Arc<Self>, stream: TcpStream) {
        let answer = service_fn(|request| {
            let this = self.clone();
            async move { Ok::<_, Infallible>(this.answer(request).await) }
        });
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(self.limits.request_time)
            .max_buf_size(self.limits.request_bytes)
            .keep_alive(false)
            .half_close(true)
            .serve_connection(TokioIo::new(stream), answer);
        // A client that is slow, rude or gone is its own concern.
        let _ = time::timeout(self.limits.connection_time, connection).await;
    }

    async fn answer(self: Arc<Self>, request: Request<Incoming>) -> Response<String> {
        if ![Method::GET, Method::HEAD].contains(request.method()) {
            let mut refusal = text(
                StatusCode::METHOD_NOT_ALLOWED,
                "This is read-only; use GET.\n",
            );
            (refusal.headers_mut()).insert(ALLOW, HeaderValue::from_static("GET, HEAD"));
            return refusal;
        }
        match request.uri().path() {
            "/metrics" => match self.read().await {
                Ok(metrics) => text(StatusCode::OK, metrics),
                Err(reason) => text(StatusCode::SERVICE_UNAVAILABLE, reason + "\n"),
            },
            "/healthz" => text(StatusCode::OK, "ok\n"),
            _ => text(
                StatusCode::NOT_FOUND,
                "There are only /metrics and /healthz.\n",
            ),
        }
    }

    async fn read(self: Arc<Self>) -> Reading {
        let mut last = self.last.clone().lock_owned().await;
        let is_fresh = |(then, _): &&(Instant, _)| then.elapsed() < self.limits.freshness;
        if let Some((_, reading)) = last.as_ref().filter(is_fresh) {
            return reading.clone();
        }
        // The lock goes along, since this goes on if its client is cut off.
        let read_anew = move || {
            let reading = (self.collect)().map_err(|fault| format!("{fault:#}"));
            let is_news = last.as_ref().is_none_or(|(_, earlier)| *earlier != reading);
            if let (Err(reason), true) = (&reading, is_news) {
                output::note(reason);
            }
            *last = Some((Instant::now(), reading.clone()));
            reading
        };
        let outcome = task::spawn_blocking(read_anew).await;
        outcome.unwrap_or_else(|panic| Err(panic.to_string()))
    }
}

fn text(status: StatusCode, body: impl Into<String>) -> Response<String> {
    let mut response = Response::new(body.into());
    *response.status_mut() = status;
    (response.headers_mut()).insert(CONTENT_TYPE, HeaderValue::from_static(TEXT));
    response
}

#[cfg(test)]
mod tests {
    use super::*;
    use anyhow::bail;
    use std::{
        io::{Read, Write},
        net::SocketAddr,
        sync::atomic::{AtomicU32, Ordering::Relaxed},
        thread,
    };

    const LONG: Duration = Duration::from_secs(3600);
    const SHORT: Duration = Duration::from_millis(50);
    const PATIENT: Limits = Limits {
        request_time: LONG,
        connection_time: LONG,
        ..LIMITS
    };
    const SCRAPE: &str = "GET /metrics HTTP/1.1\r\n\r\n";

    fn start(
        limits: Limits,
        collect: impl Fn() -> Result<String> + Send + Sync + 'static,
    ) -> SocketAddr {
        let socket = net::TcpListener::bind("127.0.0.1:0").unwrap();
        let address = socket.local_addr().unwrap();
        thread::spawn(move || serve(socket, limits, collect));
        address
    }

    fn send(address: SocketAddr, request: &str) -> net::TcpStream {
        let mut stream = net::TcpStream::connect(address).unwrap();
        stream
            .set_read_timeout(Some(Duration::from_secs(60)))
            .unwrap();
        stream.write_all(request.as_bytes()).unwrap();
        stream
    }

    /// Returns all that comes until the connection is closed.
    fn receive(mut stream: net::TcpStream) -> String {
        let mut answer = Vec::new();
        if let Err(error) = stream.read_to_end(&mut answer) {
            assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset);
        }
        String::from_utf8(answer).unwrap()
    }

    #[test]
    fn it_only_answers_what_it_should() {
        let address = start(PATIENT, || Ok("up 1\n".into()));
        let large = format!(
            "GET /metrics HTTP/1.1\r\nA: {}",
            "a".repeat(LIMITS.request_bytes)
        );
        for (request, status, ending) in [
            (SCRAPE, 200, "\r\n\r\nup 1\n"),
            ("HEAD /metrics?a=b HTTP/1.1\r\n\r\n", 200, "\r\n\r\n"),
            ("GET /healthz HTTP/1.1\r\n\r\n", 200, "ok\n"),
            ("GET /../etc/passwd HTTP/1.1\r\n\r\n", 404, "/healthz.\n"),
            (
                "POST /metrics HTTP/1.1\r\nContent-Length: 9000000000\r\n\r\n",
                405,
                "use GET.\n",
            ),
            ("set enabled 0\r\n\r\n", 400, "\r\n\r\n"),
            (&large, 431, "\r\n\r\n"),
        ] {
            let answer = receive(send(address, request));
            assert!(
                answer.starts_with(&format!("HTTP/1.1 {status} ")) && answer.ends_with(ending),
                "{answer}"
            );
        }
    }

    #[test]
    fn a_failure_is_no_success_and_a_flood_is_one_reading() {
        static READINGS: AtomicU32 = AtomicU32::new(0);
        let limits = Limits {
            freshness: LONG,
            ..PATIENT
        };
        let address = start(limits, || {
            bail!("reading {}", READINGS.fetch_add(1, Relaxed))
        });
        for client in Vec::from_iter((0..20).map(|_| send(address, SCRAPE))) {
            let answer = receive(client);
            assert!(
                answer.starts_with("HTTP/1.1 503 ") && answer.ends_with("reading 0\n"),
                "{answer}"
            );
        }

        let limits = Limits {
            freshness: Duration::ZERO,
            ..PATIENT
        };
        let address = start(limits, || Ok(READINGS.fetch_add(1, Relaxed).to_string()));
        assert!(["1", "2"]
            .iter()
            .all(|count| receive(send(address, SCRAPE)).ends_with(count)));
    }

    #[test]
    fn idle_clients_make_way_for_a_scrape() {
        let address = start(PATIENT, || Ok("up 1\n".into()));
        let mut idle = Vec::from_iter((0..LIMITS.connections).map(|_| send(address, "GET /me")));
        assert!(receive(send(address, SCRAPE)).ends_with("up 1\n"));
        assert_eq!(receive(idle.remove(0)), "");
    }

    #[test]
    fn neither_a_slow_client_nor_a_stuck_manager_holds_a_connection() {
        let address = start(
            Limits {
                request_time: SHORT,
                ..PATIENT
            },
            || Ok(String::new()),
        );
        assert_eq!(receive(send(address, "GET /me")), "");

        let address = start(
            Limits {
                connection_time: SHORT,
                ..PATIENT
            },
            || loop {
                thread::park();
            },
        );
        assert_eq!(receive(send(address, SCRAPE)), "");
    }
}
