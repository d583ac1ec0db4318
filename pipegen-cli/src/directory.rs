//! `pipegen directory`: the server that introduces workers on different hosts.

use anyhow::{Context, Result};
use pipegen_pipe::directory::{Applicant, Event, Matcher, Notice, PURPOSE, UNENCRYPTED, is_on_one_host, now};
use pipegen_pipe::transport::token::{Challenge, Token};
use pipegen_pipe::transport::{GREETING_PATIENCE, SECRET_LABEL, server_config};
use pipegen_pipe::wire::frame::{self, Header, Kind};
use pipegen_pipe::{Name, os};
use socket2::{SockRef, TcpKeepalive};
use std::collections::HashMap;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::{TcpSocket, TcpStream};
use tokio::sync::mpsc::{self, UnboundedSender};
use tokio_rustls::TlsAcceptor;

/// An event holds at most a header, in hex.
const MAX_EVENT: usize = 4 << 20;
/// Beyond this many, the oldest transfers that nobody takes part in are forgotten early.
const MAX_TRANSFERS: usize = 10_000;

/// The first byte of a TLS handshake. A client that does not encrypt starts with that of a proof.
const TLS_HANDSHAKE: u8 = 22;

trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}

impl<S: AsyncRead + AsyncWrite + Unpin + Send> Stream for S {}

type Outbox = UnboundedSender<Vec<u8>>;

#[derive(Default)]
struct Registry {
    /// By a number of the server's own.
    matchers: HashMap<u64, Matcher>,
    /// The latest transfer of each name and query.
    latest: HashMap<(String, String), u64>,
    /// Each connected worker's transfer.
    workers: HashMap<u64, (u64, Outbox)>,
    count: u64,
}

impl Registry {
    fn join(&mut self, worker: u64, applicant: Applicant, outbox: Outbox) {
        let key = (applicant.name.clone(), applicant.query.clone());
        let admits = |number: &u64| self.matchers.get(number).is_some_and(|matcher| matcher.admits(&applicant));
        let known =
            self.workers.get(&worker).map(|(number, _)| *number).or(self.latest.get(&key).copied().filter(admits));
        let number = known.unwrap_or_else(|| {
            self.count += 1;
            self.latest.insert(key, self.count);
            self.count
        });
        self.matchers.entry(number).or_default();
        self.workers.insert(worker, (number, outbox));
        self.apply(worker, Event::Join(applicant));
    }

    fn apply(&mut self, worker: u64, event: Event) {
        let matcher = self.workers.get(&worker).and_then(|(number, _)| self.matchers.get_mut(number));
        for (to, notice) in matcher.map(|matcher| matcher.apply(worker, now(), event)).unwrap_or_default() {
            self.workers.get(&to).into_iter().for_each(|(_, outbox)| drop(outbox.send(Notice::encode(&notice))));
        }
    }

    /// A worker that has connected again meanwhile is not gone.
    fn disconnect(&mut self, worker: u64, outbox: &Outbox) {
        if self.workers.get(&worker).is_some_and(|(_, current)| current.same_channel(outbox)) {
            self.apply(worker, Event::Gone);
            self.workers.remove(&worker);
        }
    }

    fn forget(&mut self) {
        let oldest = self.count.saturating_sub(MAX_TRANSFERS as u64);
        self.matchers.retain(|number, matcher| {
            !(matcher.is_stale(now()) || *number < oldest && matcher.workers().next().is_none())
        });
        self.latest.retain(|_, number| self.matchers.contains_key(number));
    }
}

struct Server {
    token: Token,
    tls: TlsAcceptor,
    must_encrypt: bool,
    registry: Mutex<Registry>,
}

pub fn serve(address: &str) -> Result<()> {
    let (tls, must_encrypt) = (server_config(os::random()?)?.into(), Name::defaults()?.encrypt);
    let server = Arc::new(Server { token: Token::from_environment()?, tls, must_encrypt, registry: Mutex::default() });
    // Each worker holds a connection.
    let _ = rlimit::increase_nofile_limit(u64::MAX);
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let listener = listen(address).await.with_context(|| format!("cannot listen on {address}"))?;
        eprintln!("Listening on {}", listener.local_addr()?);
        let mut chores = tokio::time::interval(Duration::from_secs(10));
        loop {
            tokio::select! {
                _ = chores.tick() => server.registry().forget(),
                accepted = listener.accept() => match accepted {
                    Ok((stream, _)) => drop(tokio::spawn(server.clone().attend(stream))),
                    Err(_) => tokio::time::sleep(Duration::from_millis(20)).await,
                },
            }
        }
    })
}

async fn listen(address: &str) -> io::Result<tokio::net::TcpListener> {
    let address = tokio::net::lookup_host(address).await?.next().ok_or(io::ErrorKind::AddrNotAvailable)?;
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true).and_then(|()| socket.bind(address))?;
    socket.listen(4096)
}

async fn read_frame(source: &mut (impl AsyncRead + Unpin), limit: usize) -> io::Result<Vec<u8>> {
    let mut bytes = [0; frame::HEADER];
    source.read_exact(&mut bytes).await?;
    let header = Header::parse(&bytes, limit)?;
    let mut payload = vec![0; header.len];
    source.read_exact(&mut payload).await?;
    Ok(header.verify(&payload).map(|()| payload)?)
}

async fn send(sink: &mut (impl AsyncWrite + Unpin), bytes: &[u8]) -> io::Result<()> {
    sink.write_all(bytes).await?;
    sink.flush().await
}

impl Server {
    fn registry(&self) -> MutexGuard<'_, Registry> {
        self.registry.lock().expect("no holder of the lock panics")
    }

    /// Returns the connection, encrypted if the client can, and the client's first event.
    async fn admit(&self, mut socket: TcpStream) -> io::Result<(Box<dyn Stream>, Vec<u8>)> {
        let (mut challenge, mut message) = Challenge::new(PURPOSE, &[])?;
        socket.write_all(&message).await?;
        let (mut first, peer) = ([0], socket.peer_addr()?.ip());
        socket.peek(&mut first).await?;
        let is_near = is_on_one_host(socket.local_addr()?.ip(), peer);
        let is_too_plain = first != [TLS_HANDSHAKE] && self.must_encrypt && !is_near;
        let mut stream: Box<dyn Stream> = if first == [TLS_HANDSHAKE] {
            let mut encrypted = self.tls.accept(socket).await?;
            let secret = encrypted.get_ref().1.export_keying_material([0; 32], SECRET_LABEL, None);
            (challenge, message) = Challenge::new(PURPOSE, &secret.map_err(io::Error::other)?)?;
            send(&mut encrypted, &message).await?;
            Box::new(encrypted)
        } else {
            Box::new(socket)
        };
        let mut verdict = challenge.judge(&self.token, &read_frame(&mut stream, frame::MAX_GREETING).await?);
        if verdict.is_ok() && is_too_plain {
            eprintln!("Refused a worker at {peer}: {UNENCRYPTED}");
            verdict = Err(frame::message(Kind::Refuse, &[("reason", &UNENCRYPTED)]));
        }
        send(&mut stream, verdict.as_ref().unwrap_or_else(|refusal| refusal)).await?;
        verdict.map_err(|_| io::ErrorKind::PermissionDenied)?;
        let first = read_frame(&mut stream, MAX_EVENT).await?;
        Ok((stream, first))
    }

    async fn attend(self: Arc<Self>, stream: TcpStream) -> io::Result<()> {
        let (socket, second) = (SockRef::from(&stream), Duration::from_secs(1));
        socket
            .set_tcp_keepalive(&TcpKeepalive::new().with_time(5 * second).with_interval(3 * second).with_retries(5))?;
        socket.set_tcp_user_timeout(Some(20 * second)).and_then(|()| stream.set_nodelay(true))?;
        let (mut stream, first) = tokio::time::timeout(GREETING_PATIENCE, self.admit(stream)).await??;
        match Event::decode(&first) {
            Some((worker, _, Event::Join(applicant))) => self.follow(stream, worker, applicant).await,
            Some((.., Event::Status)) => {
                let reports: Vec<_> =
                    self.registry().matchers.values().flat_map(|matcher| matcher.status().encode()).collect();
                send(&mut stream, &[reports, frame::message(Kind::Ack, &[])].concat()).await
            }
            _ => Ok(()),
        }
    }

    async fn follow(&self, stream: Box<dyn Stream>, worker: u64, applicant: Applicant) -> io::Result<()> {
        let ((outbox, mut notices), (reader, mut writer)) =
            (mpsc::unbounded_channel::<Vec<u8>>(), tokio::io::split(stream));
        self.registry().join(worker, applicant, outbox.clone());
        let listening = async {
            let mut reader = BufReader::with_capacity(1024, reader);
            while let Ok(payload) = read_frame(&mut reader, MAX_EVENT).await {
                let Some((.., event)) = Event::decode(&payload) else { continue };
                let is_last = matches!(event, Event::Leave(_) | Event::Fail(..));
                self.registry().apply(worker, event);
                if is_last {
                    break;
                }
            }
        };
        // What a worker said last counts even if it can no longer be written to.
        let telling = async {
            while let Some(notice) = notices.recv().await {
                let _ = send(&mut writer, &notice).await;
            }
        };
        tokio::select! {
            () = listening => {},
            () = telling => {},
        }
        self.registry().disconnect(worker, &outbox);
        Ok(())
    }
}
