//! The socket under a session.

use super::settings::{Host, Settings};
use socket2::{SockRef, TcpKeepalive};
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;
use tokio::net::{TcpStream, UnixStream, lookup_host};
use tokio_util::either::Either;

pub type Socket = Either<UnixStream, TcpStream>;

/// One server among those that the settings allow.
#[derive(Clone)]
pub struct Endpoint {
    pub host: Host,
    /// `None` for a socket in a folder.
    pub address: Option<SocketAddr>,
}

/// A name can have several addresses.
pub async fn endpoints(host: &Host) -> io::Result<Vec<Endpoint>> {
    let addresses = if host.is_a_socket() {
        vec![None]
    } else if host.address.is_empty() {
        lookup_host((host.name.as_str(), host.port)).await?.map(Some).collect()
    } else {
        vec![Some((host.address.parse::<IpAddr>().map_err(io::Error::other)?, host.port).into())]
    };
    Ok(addresses.into_iter().map(|address| Endpoint { host: host.clone(), address }).collect())
}

fn keep_alive(socket: &SockRef<'_>, settings: &Settings) -> io::Result<()> {
    let (seconds, mut probes) = (|name| Some(Duration::from_secs(settings.number(name)?.into())), TcpKeepalive::new());
    if let Some(idle) = seconds("keepalives_idle") {
        probes = probes.with_time(idle);
    }
    if let Some(interval) = seconds("keepalives_interval") {
        probes = probes.with_interval(interval);
    }
    if let Some(count) = settings.number("keepalives_count") {
        probes = probes.with_retries(count);
    }
    socket.set_tcp_keepalive(&probes)?;
    socket.set_tcp_user_timeout(settings.number("tcp_user_timeout").map(|millis| Duration::from_millis(millis.into())))
}

pub async fn open(Endpoint { host, address }: &Endpoint, settings: &Settings) -> io::Result<Socket> {
    let Some(address) = address else {
        return Ok(Either::Left(UnixStream::connect(format!("{}/.s.PGSQL.{}", host.name, host.port)).await?));
    };
    let stream = TcpStream::connect(address).await?;
    stream.set_nodelay(true)?;
    if settings.get("keepalives").trim() != "0" {
        keep_alive(&SockRef::from(&stream), settings)?;
    }
    Ok(Either::Right(stream))
}
