//! How workers find each other and agree on a transfer's outcome: through a folder on one host, or through a server.
//!
//! The directory only makes introductions. Data goes from worker to worker.

mod client;
mod folder;
mod log;
mod matcher;
mod message;
mod status;
#[cfg(test)]
mod tests;
mod worker;

pub use client::{is_on_one_host, PURPOSE, UNENCRYPTED};
pub use folder::scratch;
pub use matcher::{bare_header, headers_differ, Matcher, HEADERS_DIFFER};
pub use message::{Applicant, Assignment, Event, Notice, Progress, Role};
pub use status::Status;

use crate::name::Name;
use crate::os;
use crate::transport::token::Token;
use crate::transport::{Address, Listener};
use client::server;
use folder::Folder;
use std::io;
use std::sync::{Arc, Weak};
use std::time::Duration;
use worker::TICK;
pub use worker::{new_id, now, Member, Worker};

#[derive(Clone)]
pub enum Directory {
    Folder(Folder),
    Server(Token, String),
}

/// The running and recent transfers.
pub fn statuses() -> io::Result<Vec<Status>> {
    match Directory::find()? {
        Directory::Folder(folder) => folder.statuses(),
        Directory::Server(token, host) => client::statuses(&token, &host),
    }
}

impl Directory {
    pub fn find() -> io::Result<Self> {
        match server() {
            Some(host) => Ok(Self::Server(Token::from_environment()?, host)),
            None => Folder::open().map(Self::Folder),
        }
    }

    pub fn listen(&self, importer: u64) -> io::Result<Listener> {
        match self {
            Self::Folder(folder) => Listener::in_folder(folder.handle.clone(), importer, folder.mode),
            Self::Server(token, _) => Listener::on_host(token.clone(), importer),
        }
    }

    pub fn address(&self, importer: u64, host: &str) -> Address {
        match self {
            Self::Folder(folder) => Address::Folder(folder.handle.clone(), importer),
            Self::Server(token, server) => Address::Host(token.clone(), importer, client::reachable(host, server)),
        }
    }

    /// `port` is an importer's.
    pub fn join(
        &self,
        name: &Name,
        role: Role,
        (id, port): (u64, u16),
        worker: Weak<dyn Worker>,
    ) -> io::Result<Arc<dyn Member>> {
        let applicant = Applicant {
            role,
            name: name.name.clone(),
            query: name.query.clone(),
            workers: name.workers,
            timeout_ms: name.timeout.as_millis().try_into().unwrap_or(u64::MAX),
            header: name.has_header(),
            spread: name.spread,
            peeks: name.peeks && role == Role::Importer,
            process: os::process_name(),
            ..Applicant::default()
        };
        let tick = TICK.min(name.timeout / 4).max(Duration::from_millis(5));
        match self {
            Self::Folder(folder) => folder.join(id, applicant, tick, worker),
            Self::Server(token, host) => {
                client::join(token.clone(), (host.clone(), name.encrypt), (id, port), applicant, tick, worker)
            }
        }
    }
}
