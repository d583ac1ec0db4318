//! Where an importer listens, and how an exporter gets from its address to an admitted connection.

use super::token::Token;
use super::{Channel, GREETING_PATIENCE};
use crate::name::Name;
use crate::os::{self, Socket};
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, TcpListener, TcpStream, ToSocketAddrs};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// The first byte from each side over TCP says whether it can encrypt, and whether it must.
const CAN_ENCRYPT: u8 = 1;
const MUST_ENCRYPT: u8 = 2;

/// The importer with this id listens on a socket in the directory's folder, or on a port and an abstract socket.
#[derive(Clone)]
pub enum Address {
    Folder(Arc<File>, u64),
    Host(Token, u64, String),
}

fn socket_path(folder: &File, importer: u64) -> PathBuf {
    os::path_of(folder).join(format!("{importer:016x}.sock"))
}

/// Lets all who may write to `folder` use a file in it. Without setgid, a new file has its maker's group.
pub(crate) fn share(folder: &File, file: &Path, mode: u32) -> io::Result<()> {
    if mode & 0o060 != 0 {
        // One who is not of the group cannot give a file to it, and others then come in by the last digit or not at all.
        let _ = std::os::unix::fs::chown(file, None, Some(folder.metadata()?.gid()));
    }
    fs::set_permissions(file, fs::Permissions::from_mode(mode))
}

fn abstract_name(importer: u64) -> String {
    format!("pipegen-{importer:016x}")
}

impl Address {
    pub fn connect(&self, name: &Name) -> io::Result<Channel> {
        let socket = match self {
            Self::Folder(folder, importer) => UnixStream::connect(socket_path(folder, *importer))?.into(),
            Self::Host(_, importer, host) => Socket::connect_abstract(&abstract_name(*importer))
                .or_else(|_| connect_tcp(host, GREETING_PATIENCE).map(Socket::from))?,
        };
        self.shake_hands(Channel::new(socket), name, false)
    }

    /// The channel that it returns still has the handshake's deadline.
    pub fn shake_hands(&self, mut channel: Channel, name: &Name, is_server: bool) -> io::Result<Channel> {
        channel.limit(Some(GREETING_PATIENCE));
        let Self::Host(token, importer, _) = self else { return Ok(channel) };
        let binding =
            if channel.socket().is_local { Vec::new() } else { agree_on_encryption(&mut channel, name, is_server)? };
        let shake = if is_server { Channel::challenge } else { Channel::prove };
        shake(&mut channel, token, &abstract_name(*importer), &binding).map(|()| channel)
    }

    pub fn remove_socket(&self) {
        if let Self::Folder(folder, importer) = self {
            let _ = fs::remove_file(socket_path(folder, *importer));
        }
    }
}

pub fn connect_tcp(host: &str, patience: std::time::Duration) -> io::Result<TcpStream> {
    let unknown = Err(io::Error::new(io::ErrorKind::NotFound, "the host has no address"));
    host.to_socket_addrs()?
        .fold(unknown, |found, address| found.or_else(|_| TcpStream::connect_timeout(&address, patience)))
}

/// Returns what the token's proofs must cover, so that no one in between can talk the two out of it.
fn agree_on_encryption(channel: &mut Channel, name: &Name, is_server: bool) -> io::Result<Vec<u8>> {
    let can = super::HAS_TLS && name.encrypt;
    let (own, mut theirs) = (u8::from(can) * CAN_ENCRYPT + u8::from(name.encrypt) * MUST_ENCRYPT, [0]);
    channel.write_all(&[own]).and_then(|()| channel.read_exact(&mut theirs))?;
    let offers = if is_server { vec![own, theirs[0]] } else { vec![theirs[0], own] };
    #[cfg(any(feature = "tls", feature = "tls-aws-lc"))]
    if own & theirs[0] & CAN_ENCRYPT != 0 {
        return Ok([&offers[..], &channel.encrypt(is_server)?].concat());
    }
    if (own | theirs[0]) & MUST_ENCRYPT != 0 {
        let reason = "rows between hosts must be encrypted, and one side cannot encrypt or has encrypt=false. Run `pipegen generate` on its engine again, or give both sides encrypt=false to send plain text.";
        return Err(io::Error::new(io::ErrorKind::PermissionDenied, reason));
    }
    Ok(offers)
}

pub struct Listener {
    pub address: Address,
    local: UnixListener,
    remote: Option<TcpListener>,
}

impl Listener {
    /// Whoever may write to the folder may connect.
    pub fn in_folder(folder: Arc<File>, importer: u64, mode: u32) -> io::Result<Self> {
        let path = socket_path(&folder, importer);
        let listener = Self {
            local: UnixListener::bind(&path)?,
            remote: None,
            address: Address::Folder(folder.clone(), importer),
        };
        share(&folder, &path, mode).map(|()| listener)
    }

    pub fn on_host(token: Token, importer: u64) -> io::Result<Self> {
        let (local, remote) = (Socket::listen_abstract(&abstract_name(importer))?, listen_tcp(importer)?);
        remote.set_nonblocking(true)?;
        Ok(Self { local, remote: Some(remote), address: Address::Host(token, importer, String::new()) })
    }

    pub fn port(&self) -> u16 {
        self.remote.as_ref().and_then(|remote| remote.local_addr().ok()).map_or(0, |address| address.port())
    }

    /// Waits for a connection. `None` once `stop` can be read.
    pub fn accept(&self, stop: RawFd) -> Option<io::Result<Channel>> {
        let fds = [stop, self.local.as_raw_fd(), self.remote.as_ref().map_or(-1, AsRawFd::as_raw_fd)];
        loop {
            match (&os::wait(&fds, false, std::time::Duration::MAX)[..], &self.remote) {
                ([true, ..], _) => return None,
                ([_, true, _], _) => return Some(self.local.accept().map(|(stream, _)| Channel::new(stream))),
                ([.., true], Some(remote)) => return Some(remote.accept().map(|(stream, _)| Channel::new(stream))),
                _ => {}
            }
        }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.address.remove_socket();
    }
}

/// Listens on IPv6 and IPv4 at once where the host has both. `seed` keeps workers from trying ports in one order.
fn listen_tcp(seed: u64) -> io::Result<TcpListener> {
    let range = std::env::var("PIPEGEN_PORTS").ok().filter(|range| !range.is_empty()).unwrap_or_else(|| "0".into());
    let (low, high) = range.split_once('-').unwrap_or((&range, &range));
    let ports: Vec<u16> =
        low.parse().ok().zip(high.parse().ok()).into_iter().flat_map(|(low, high)| low..=high).collect();
    if ports.is_empty() {
        return Err(io::Error::other(format!("PIPEGEN_PORTS is `{range}`. Give a range such as 7000-7099.")));
    }
    let bind = |port: &u16| match TcpListener::bind((Ipv6Addr::UNSPECIFIED, *port)) {
        Err(error) if error.kind() != io::ErrorKind::AddrInUse => {
            TcpListener::bind((Ipv4Addr::UNSPECIFIED, *port)).ok()
        }
        bound => bound.ok(),
    };
    let found = ports.iter().cycle().skip(seed as usize % ports.len()).take(ports.len()).find_map(bind);
    found.ok_or_else(|| io::Error::other(format!("no port is free in PIPEGEN_PORTS={range}. Widen the range.")))
}
