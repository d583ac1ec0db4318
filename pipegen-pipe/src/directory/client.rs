//! A worker's connection to a directory server. If that is lost, the worker connects again and tells all anew.

use super::worker::{Member, Worker};
use super::{Applicant, Event, Notice, Role, Status};
use crate::name::Name;
use crate::os::{self, Wakeup};
use crate::threads::{lock, spawn};
use crate::transport::token::Token;
use crate::transport::{connect_tcp, Channel, GREETING_PATIENCE};
use crate::wire::frame::{self, Kind, MAX_PAYLOAD};
use std::io::{self, Write};
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Condvar, Mutex, Weak};
use std::time::{Duration, Instant};

/// `PIPEGEN_DIRECTORY`, if it is `HOST:PORT`.
pub(super) fn server() -> Option<String> {
    let has_port = |value: &String| value.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
    std::env::var("PIPEGEN_DIRECTORY").ok().filter(|value| has_port(value) && !value.contains('/'))
}

/// What the token's proofs cover on a connection to the directory.
pub const PURPOSE: &str = "directory";
pub const UNENCRYPTED: &str = "traffic between hosts must be encrypted, and one side cannot encrypt. Update `pipegen directory` and run `pipegen generate` on the engine again, or set PIPEGEN_OPTIONS=encrypt=false for both.";
const RETRY: Duration = Duration::from_millis(100);
/// How long a worker's own thread waits for the directory.
const PATIENCE: Duration = Duration::from_secs(2);

struct Client {
    token: Token,
    server: String,
    must_encrypt: bool,
    id: u64,
    port: u16,
    applicant: Applicant,
    wakeup: Wakeup,
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    /// All but the ticks.
    events: Vec<Event>,
    has_left: bool,
    /// Whether the first try to join is over.
    is_settled: bool,
    is_connected: bool,
}

/// Whether a connection between these addresses stays on one host.
pub fn is_on_one_host(own: IpAddr, peer: IpAddr) -> bool {
    own == peer || peer.to_canonical().is_loopback()
}

/// The server's first challenge says whether it can encrypt. If so, the client starts TLS and is challenged anew.
fn connect(token: &Token, server: &str, must_encrypt: bool, patience: Duration) -> io::Result<(Channel, IpAddr)> {
    let stream = connect_tcp(server, patience)?;
    let (own, peer, mut channel) = (stream.local_addr()?.ip(), stream.peer_addr()?.ip(), Channel::new(stream));
    channel.limit(Some(GREETING_PATIENCE));
    let challenge = channel.hear()?.1;
    #[cfg(any(feature = "tls", feature = "tls-aws-lc"))]
    if crate::fields::field(&challenge, "tls") == Some(true) {
        let secret = channel.encrypt(false)?;
        return channel.prove(token, PURPOSE, &secret).map(|()| (channel, own));
    }
    if must_encrypt && !is_on_one_host(own, peer) {
        return Err(io::Error::new(io::ErrorKind::PermissionDenied, UNENCRYPTED));
    }
    channel.answer(&challenge, token, PURPOSE, &[]).map(|()| (channel, own))
}

fn unreachable(server: &str, error: &io::Error) -> String {
    match error.kind() {
        io::ErrorKind::PermissionDenied => format!("at the directory {server}, {error}"),
        _ => format!("the directory at {server} cannot be reached ({error}). Start `pipegen directory` there, or correct PIPEGEN_DIRECTORY."),
    }
}

pub(super) fn statuses(token: &Token, server: &str) -> io::Result<Vec<Status>> {
    let (mut channel, _) = connect(token, server, Name::defaults()?.encrypt, GREETING_PATIENCE)
        .map_err(|error| io::Error::other(unreachable(server, &error)))?;
    channel.write_all(&Event::Status.encode(0, 0))?;
    let (mut all, mut payload) = (Vec::new(), Vec::new());
    while frame::read(&mut channel, &mut payload, MAX_PAYLOAD)?.kind == Kind::Report {
        all.extend(Status::decode(&payload));
    }
    Ok(all)
}

/// An importer that reached the directory by loopback is on the directory's host.
pub(super) fn reachable(host: &str, server: &str) -> String {
    match (host.parse::<SocketAddr>(), server.rsplit_once(':')) {
        (Ok(address), Some((server, _)))
            if address.ip().is_loopback() && std::env::var_os("PIPEGEN_ADVERTISE").is_none() =>
        {
            format!("{server}:{}", address.port())
        }
        _ => host.to_owned(),
    }
}

pub(super) fn join(
    token: Token,
    (server, must_encrypt): (String, bool),
    (id, port): (u64, u16),
    applicant: Applicant,
    tick: Duration,
    worker: Weak<dyn Worker>,
) -> io::Result<Arc<dyn Member>> {
    let (state, changed) = Default::default();
    let client =
        Arc::new(Client { token, server, must_encrypt, id, port, applicant, wakeup: Wakeup::new()?, state, changed });
    let theirs = client.clone();
    spawn(move || theirs.run(&worker, tick))?;
    Ok(client)
}

impl Client {
    fn change(&self, change: impl FnOnce(&mut State)) {
        change(&mut lock(&self.state));
        self.changed.notify_all();
    }

    fn run(&self, weak: &Weak<dyn Worker>, tick: Duration) {
        let (timeout, mut lost_at, mut was_noted) =
            (Duration::from_millis(self.applicant.timeout_ms), Instant::now(), false);
        loop {
            let error = match connect(&self.token, &self.server, self.must_encrypt, timeout.clamp(RETRY, PATIENCE)) {
                Ok((channel, own)) => {
                    let ended = self.converse(channel, own, weak, tick);
                    lost_at = Instant::now();
                    ended.err()
                }
                Err(error) => Some(error),
            };
            let worker = if lock(&self.state).has_left { None } else { weak.upgrade() };
            let (Some(error), Some(worker)) = (error, worker) else { break };
            let is_hopeless = error.kind() == io::ErrorKind::PermissionDenied || lost_at.elapsed() >= timeout;
            if is_hopeless && !worker.is_flowing() {
                worker.notify(Notice::Failed(unreachable(&self.server, &error)));
                break;
            }
            if lost_at.elapsed().as_secs() >= 5 && !worker.is_flowing() && !std::mem::replace(&mut was_noted, true) {
                worker.notify(Notice::Note(format!("waiting for the directory at {} ({error}).", self.server)));
            }
            self.change(|state| (state.is_settled, state.is_connected) = (true, false));
            worker.do_without();
            drop(worker);
            std::thread::sleep(RETRY);
        }
        self.change(|state| (state.is_settled, state.is_connected) = (true, false));
    }

    fn host(&self, own: IpAddr) -> String {
        match std::env::var("PIPEGEN_ADVERTISE").ok().filter(|host| !host.is_empty()) {
            _ if self.applicant.role == Role::Exporter => String::new(),
            Some(host) => host
                .parse()
                .map_or_else(|_| format!("{host}:{}", self.port), |ip| SocketAddr::new(ip, self.port).to_string()),
            None => SocketAddr::new(own, self.port).to_string(),
        }
    }

    /// Succeeds once the worker is done.
    fn converse(&self, mut channel: Channel, own: IpAddr, weak: &Weak<dyn Worker>, tick: Duration) -> io::Result<()> {
        let is_flowing = weak.upgrade().is_some_and(|worker| worker.is_flowing());
        let mut out =
            Event::Join(Applicant { host: self.host(own), is_flowing, ..self.applicant.clone() }).encode(self.id, 0);
        let (mut told, mut ticked, mut payload) = (0, Instant::now(), Vec::new());
        self.change(|state| state.is_connected = true);
        channel.limit(None);
        loop {
            self.wakeup.reset();
            let state = lock(&self.state);
            out.extend(state.events[told..].iter().flat_map(|event| event.encode(self.id, 0)));
            let has_left = state.has_left;
            told = state.events.len();
            drop(state);
            let worker = weak.upgrade();
            if let (Some(worker), true) = (&worker, ticked.elapsed() >= tick && !has_left) {
                ticked = Instant::now();
                out.extend(Event::Tick(worker.progress()).encode(self.id, 0));
                channel.check_pulse()?;
            }
            channel.write_all(&std::mem::take(&mut out))?;
            if has_left || worker.is_none() {
                // The server closes the connection once it has taken in the last event.
                channel.limit(Some(if has_left { PATIENCE } else { Duration::ZERO }));
                return io::copy(&mut channel, &mut io::sink()).map(drop).or(Ok(()));
            }
            drop(worker);
            let fds = [channel.socket().fd(), self.wakeup.fd()];
            if channel.has_buffered() || os::wait(&fds, false, tick.saturating_sub(ticked.elapsed()))[0] {
                frame::read(&mut channel, &mut payload, MAX_PAYLOAD)?;
                Notice::decode(&payload)
                    .zip(weak.upgrade())
                    .into_iter()
                    .for_each(|(notice, worker)| worker.notify(notice));
                self.change(|state| state.is_settled = true);
            }
        }
    }

    fn wait_while(&self, busy: impl FnMut(&mut State) -> bool) {
        drop(self.changed.wait_timeout_while(lock(&self.state), PATIENCE, busy));
    }
}

impl Member for Client {
    fn tell(&self, event: Event) {
        self.change(|state| state.events.extend((!state.has_left).then_some(event)));
        self.wakeup.wake();
    }

    fn leave(&self, event: Event) {
        self.settle();
        self.change(|state| state.events.extend((!std::mem::replace(&mut state.has_left, true)).then_some(event)));
        self.wakeup.wake();
        self.wait_while(|state| state.is_connected);
    }

    fn settle(&self) {
        self.wait_while(|state| !state.is_settled);
    }
}
