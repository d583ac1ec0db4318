//! One session with a server, and what can go wrong in it.

use super::socket::Endpoint;
use datafusion::common::runtime::SpawnedTask;
use std::error::Error as _;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_postgres::error::DbError;
use tokio_postgres::{Client, SimpleQueryMessage};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{}{}", .0.message(), .0.detail().map(|detail| format!(" ({})", detail.trim())).unwrap_or_default())]
    Server(Box<DbError>),
    /// The server cannot be reached, or no longer.
    #[error("{0}")]
    Lost(String),
    #[error("{0}")]
    Other(String),
}

impl From<tokio_postgres::Error> for Error {
    fn from(error: tokio_postgres::Error) -> Self {
        if let Some(own) = error.as_db_error() {
            return Self::Server(own.clone().into());
        }
        let message = error.source().map_or_else(|| error.to_string(), |cause| format!("{error}: {cause}"));
        // rustls reports a certificate that it refuses as invalid data.
        let io = error.source().and_then(|cause| cause.downcast_ref::<std::io::Error>());
        let is_lost = error.is_closed() || io.is_some_and(|io| io.kind() != std::io::ErrorKind::InvalidData);
        if is_lost { Self::Lost(message) } else { Self::Other(message) }
    }
}

impl Error {
    /// The SQLSTATE, or nothing.
    pub fn code(&self) -> &str {
        if let Self::Server(own) = self { own.code().code() } else { "" }
    }

    /// Class 57P is a server that is stopping or starting.
    pub fn is_fatal(&self) -> bool {
        matches!(self, Self::Lost(_)) || self.code().starts_with("57P")
    }
}

/// How often the socket has had bytes from the server, and how many notices were among those.
#[derive(Default)]
pub struct Heard {
    pub reads: AtomicUsize,
    pub notices: AtomicUsize,
}

/// Dropping it closes the socket at once, which rolls back what is open.
pub struct Connection {
    pub client: Client,
    pub endpoint: Endpoint,
    /// The session's time zone, as it began.
    pub zone: String,
    heard: Arc<Heard>,
    traffic: SpawnedTask<()>,
}

impl Connection {
    pub(super) fn new<S, T>(
        (client, mut traffic): (Client, tokio_postgres::Connection<S, T>),
        endpoint: Endpoint,
        heard: Arc<Heard>,
    ) -> Self
    where
        S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
        T: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    {
        let (counts, zone) = (heard.clone(), traffic.parameter("TimeZone").unwrap_or("UTC").to_owned());
        // The client hears of a failure too.
        let traffic = SpawnedTask::spawn(async move {
            while let Some(Ok(_)) = std::future::poll_fn(|context| traffic.poll_message(context)).await {
                counts.notices.fetch_add(1, Relaxed);
            }
        });
        Self { client, endpoint, zone, heard, traffic }
    }

    /// Each row's values as text, with an empty one for NULL.
    pub async fn ask(&self, sql: impl AsRef<str>) -> Result<Vec<Vec<String>>, Error> {
        let messages = self.client.simple_query(sql.as_ref()).await?;
        let values = |message| match message {
            SimpleQueryMessage::Row(row) => {
                Some((0..row.len()).map(|place| row.get(place).unwrap_or_default().to_owned()).collect())
            }
            _ => None,
        };
        Ok(messages.into_iter().filter_map(values).collect())
    }

    /// The first value of the first row, or an empty one.
    pub async fn value(&self, sql: impl AsRef<str>) -> Result<String, Error> {
        Ok(self.ask(sql).await?.into_iter().flatten().next().unwrap_or_default())
    }

    /// Returns how many rows it wrote.
    pub async fn tell(&self, sql: impl AsRef<str>) -> Result<u64, Error> {
        let messages = self.client.simple_query(sql.as_ref()).await?;
        let rows = |message| if let SimpleQueryMessage::CommandComplete(rows) = message { rows } else { 0 };
        Ok(messages.into_iter().map(rows).sum())
    }

    /// Gives a test of whether the server has since said something, and no notice.
    pub fn listen(&self) -> impl Fn() -> bool {
        let counts = || [&self.heard.reads, &self.heard.notices].map(|count| count.load(Relaxed));
        let [reads, notices] = counts();
        move || matches!(counts(), [now, same] if now > reads && same == notices)
    }

    /// Says goodbye, so that the server logs no complaint.
    pub async fn close(self) {
        drop(self.client);
        _ = self.traffic.join().await;
    }
}
