// SPDX-License-Identifier: GPL-2.0

//! Waits for the next round, for full rings, for clients and for signals, and keeps systemd informed.

use crate::{
    clock,
    resctrl::Resctrl,
    service::{refuse, Service},
};
use anyhow::{Context, Result};
use lfocp_host::{
    conf::Sources,
    parameters::Parameters,
    socket::{self, Request},
};
use rustix::{
    event::{poll, PollFd, PollFlags},
    fs::Mode,
    io::Errno,
    process,
};
use sd_notify::NotifyState;
use signal_hook::{
    consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM},
    iterator::{backend::SignalDelivery, exfiltrator::SignalOnly},
};
use std::{
    fs,
    io::{self, Read, Write},
    os::unix::net::{UnixListener, UnixStream},
    thread,
    time::{Duration, Instant},
};

/// A client that is slower than this is cut off, since nothing else happens meanwhile.
const CLIENT_PATIENCE: Duration = Duration::from_secs(1);
const MAX_REQUEST_BYTES: u64 = 1 << 16;
/// A late round spoils a sweep, and the daemon needs little time.
const NICENESS: i32 = -10;

/// The socket, which is removed when this is dropped.
struct Listener(UnixListener);

impl Listener {
    fn bind() -> Result<Self> {
        // The caller has the lock, so one that is there is a dead daemon's.
        let _ = fs::remove_file(socket::PATH);
        process::umask(Mode::from(0o077));
        let listener = UnixListener::bind(socket::PATH);
        process::umask(Mode::from(0o022));
        let listener = listener.with_context(|| format!("cannot make {}", socket::PATH))?;
        listener.set_nonblocking(true)?;
        Ok(Self(listener))
    }

    fn serve(&self, service: &mut Service) -> io::Result<()> {
        let (mut client, _) = self.0.accept()?;
        client.set_read_timeout(Some(CLIENT_PATIENCE))?;
        client.set_write_timeout(Some(CLIENT_PATIENCE))?;
        let mut bytes = Vec::new();
        (&client).take(MAX_REQUEST_BYTES).read_to_end(&mut bytes)?;
        let outcome = match Request::parse(&String::from_utf8_lossy(&bytes)) {
            Some(request) => service.answer(request),
            None => Err(refuse(
                Errno::INVAL,
                "ask `read TABLE`, `get NAME` or `set NAME VALUE`",
            )),
        };
        client.write_all(socket::answer(outcome).as_bytes())
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let _ = fs::remove_file(socket::PATH);
    }
}

/// Tells systemd that the daemon is alive, if it wants to know.
struct Watchdog {
    interval: Option<Duration>,
    fed: Instant,
}

impl Watchdog {
    fn new() -> Self {
        let mut microseconds = 0;
        let is_wanted = sd_notify::watchdog_enabled(false, &mut microseconds);
        Self {
            interval: is_wanted.then(|| Duration::from_micros(microseconds) / 4),
            fed: Instant::now(),
        }
    }

    /// Returns how long it may be left.
    fn feed(&mut self) -> Duration {
        if self.interval.is_some_and(|it| self.fed.elapsed() >= it) {
            notify(NotifyState::Watchdog);
            self.fed = Instant::now();
        }
        self.interval.unwrap_or(Duration::MAX)
    }
}

/// Without systemd there is nobody to tell, and that is no fault.
fn notify(state: NotifyState<'_>) {
    let _ = sd_notify::notify(false, &[state]);
}

/// Runs until a signal asks it to stop.
pub fn run(resctrl: Resctrl, sources: &Sources, parameters: Parameters) -> Result<()> {
    let (reader, writer) = UnixStream::pair()?;
    let wanted = [SIGHUP, SIGINT, SIGQUIT, SIGTERM];
    let mut signals = SignalDelivery::with_pipe(reader, writer, SignalOnly, wanted)?;
    // It can do without.
    let _ = process::setpriority_process(None, NICENESS);
    let mut service = Service::start(resctrl, parameters)?;
    let listener = Listener::bind()?;
    let mut watchdog = Watchdog::new();
    notify(NotifyState::Ready);

    loop {
        let wait = Duration::from_nanos(service.run().since(clock::now()).get());
        let mut watched = vec![
            PollFd::new(signals.get_read(), PollFlags::IN),
            PollFd::new(&listener.0, PollFlags::IN),
        ];
        let rings = service.driver.iter().flat_map(|it| it.rings());
        watched.extend(rings.map(|it| PollFd::from_borrowed_fd(it, PollFlags::IN)));
        match poll(&mut watched, Some(&wait.min(watchdog.feed()).try_into()?)) {
            Ok(_) | Err(Errno::INTR) => {}
            Err(error) => return Err(error).context("cannot wait for events"),
        }
        let is_ready = Vec::from_iter(watched.iter().map(|it| !it.revents().is_empty()));

        if is_ready[2..].contains(&true) {
            service.driver.iter_mut().for_each(|it| it.listen());
        }
        if is_ready[1] {
            // A client that has gone away is its own concern.
            let _ = listener.serve(&mut service);
        }
        for signal in is_ready[0].then(|| signals.pending()).into_iter().flatten() {
            if signal != SIGHUP {
                notify(NotifyState::Stopping);
                return stop(&mut service, &listener);
            }
            if let Err(error) = sources
                .read(&mut |warning| log!("{warning}"))
                .and_then(|new| service.reconfigure(new))
            {
                log!("the parameters are unchanged: {error:#}");
            }
        }
    }
}

/// Gives the cache back, and answers clients while that has to wait.
fn stop(service: &mut Service, listener: &Listener) -> Result<()> {
    let Some(mut claim) = service.stop() else {
        return Ok(());
    };
    let outcome = claim.give_back(&mut |pause| {
        if listener.serve(service).is_err() {
            thread::sleep(pause);
        }
    });
    outcome.context("cannot give the cache back")
}
