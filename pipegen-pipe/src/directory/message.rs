//! What workers tell the directory, and what it tells them. Each is one frame.

use crate::fields::field;
use crate::wire::frame::{self, Kind};
use std::fmt::Display;

#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub enum Role {
    #[default]
    Exporter = 0,
    Importer = 1,
}

impl Display for Role {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(["exporter", "importer"][*self as usize])
    }
}

/// A worker as it introduces itself.
#[derive(Debug, Default, Clone)]
pub struct Applicant {
    pub role: Role,
    pub name: String,
    pub query: String,
    pub workers: u64,
    pub timeout_ms: u64,
    pub header: bool,
    pub spread: bool,
    /// Such an importer takes no place in the transfer, and is sent a copy of the first rows.
    pub peeks: bool,
    pub process: String,
    /// An importer's `HOST:PORT`, if the directory is a server.
    pub host: String,
    /// Whether its data was flowing before the directory restarted.
    pub is_flowing: bool,
}

#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub struct Progress {
    pub rows: u64,
    pub bytes: u64,
    /// Whether an exporter's data cannot be merged with another's.
    pub is_whole: bool,
    /// Whether its process withholds an export, for which the importer may wait before it opens this one.
    pub is_patient: bool,
}

#[derive(Debug, Clone)]
pub enum Event {
    Join(Applicant),
    /// An importer has begun to read, or an exporter has finished and asks whether it must stay.
    Ready,
    /// It comes every second. Time passes for the directory only through events.
    Tick(Progress),
    /// A header that an importer was sent, in hex.
    Header(String),
    /// The schema of a table that an importer was sent, in hex.
    Schema(String),
    /// An importer has had all of an exporter's stream.
    Finished {
        exporter: u64,
        exporters: u64,
    },
    /// The worker has done its part.
    Leave(Progress),
    Fail(String, Progress),
    /// The worker died.
    Gone,
    /// Asks a server for the state of all transfers.
    Status,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Notice {
    Joined,
    /// An exporter has an importer to tell of a failure.
    Met,
    Assign(Assignment),
    /// Whether an exporter that has finished must stay, for importers that have yet to come.
    Stay(bool),
    /// The importer that adds up the outcome if the directory is lost.
    Coordinator {
        importer: u64,
        host: String,
    },
    /// An exporter is to send this importer a copy of its first rows.
    Peek {
        importer: u64,
        host: String,
    },
    /// A line for standard error.
    Note(String),
    /// The table's schema in hex, for an importer that was sent none. It comes just before the success.
    Schema(String),
    /// With the header in hex, for an importer that was sent none.
    Succeeded(String),
    Failed(String),
}

/// The importers that an exporter is to send to, and how the transfer's workers have set it up.
#[derive(Debug, Default, Clone, PartialEq)]
pub struct Assignment {
    pub importers: Vec<(u64, String)>,
    pub header: bool,
    pub spread: bool,
    /// Whether there is more than one worker on either side.
    pub is_shared: bool,
}

impl Event {
    /// `at` is the time in milliseconds. A server goes by its own clock.
    pub fn encode(&self, worker: u64, at: u64) -> Vec<u8> {
        let message = |what: &str, fields: &[(&str, &dyn Display)]| {
            frame::message(
                Kind::Event,
                &[&[("event", &what as &dyn Display), ("worker", &worker), ("at", &at)], fields].concat(),
            )
        };
        match self {
            Self::Join(applicant) => message(
                "join",
                &[
                    ("role", &applicant.role),
                    ("name", &applicant.name),
                    ("query", &applicant.query),
                    ("workers", &applicant.workers),
                    ("timeout", &applicant.timeout_ms),
                    ("header", &applicant.header),
                    ("spread", &applicant.spread),
                    ("peeks", &applicant.peeks),
                    ("process", &applicant.process),
                    ("host", &applicant.host),
                    ("flowing", &applicant.is_flowing),
                ],
            ),
            Self::Ready => message("ready", &[]),
            Self::Tick(done) => message(
                "tick",
                &[
                    ("rows", &done.rows),
                    ("bytes", &done.bytes),
                    ("whole", &done.is_whole),
                    ("patient", &done.is_patient),
                ],
            ),
            Self::Header(text) => message("header", &[("text", text)]),
            Self::Schema(schema) => message("schema", &[("schema", schema)]),
            Self::Finished { exporter, exporters } => {
                message("finished", &[("exporter", exporter), ("exporters", exporters)])
            }
            Self::Leave(done) => message("leave", &[("rows", &done.rows), ("bytes", &done.bytes)]),
            Self::Fail(reason, done) => {
                message("fail", &[("rows", &done.rows), ("bytes", &done.bytes), ("reason", reason)])
            }
            Self::Gone => message("gone", &[]),
            Self::Status => message("status", &[]),
        }
    }

    /// The worker, the time and the event. `None` for one that a later version has added.
    pub fn decode(payload: &[u8]) -> Option<(u64, u64, Self)> {
        let (text, number) = (|key| field::<String>(payload, key), |key| field::<u64>(payload, key));
        let flag = |key| field(payload, key) == Some(true);
        let progress = || {
            Some(Progress {
                rows: number("rows")?,
                bytes: number("bytes")?,
                is_whole: flag("whole"),
                is_patient: flag("patient"),
            })
        };
        let event = match text("event")?.as_str() {
            "join" => Self::Join(Applicant {
                role: if text("role")? == "importer" { Role::Importer } else { Role::Exporter },
                name: text("name")?,
                query: text("query")?,
                workers: number("workers").filter(|count| *count > 0)?,
                timeout_ms: number("timeout")?,
                header: flag("header"),
                spread: flag("spread"),
                peeks: flag("peeks"),
                process: text("process")?,
                host: text("host")?,
                is_flowing: flag("flowing"),
            }),
            "ready" => Self::Ready,
            "tick" => Self::Tick(progress()?),
            "header" => Self::Header(text("text")?),
            "schema" => Self::Schema(text("schema")?),
            "finished" => Self::Finished { exporter: number("exporter")?, exporters: number("exporters")? },
            "leave" => Self::Leave(progress()?),
            "fail" => Self::Fail(text("reason")?, progress().unwrap_or_default()),
            "gone" => Self::Gone,
            "status" => Self::Status,
            _ => return None,
        };
        Some((number("worker")?, number("at")?, event))
    }
}

impl Notice {
    pub fn encode(&self) -> Vec<u8> {
        let message = |what: &str, fields: &[(&str, &dyn Display)]| {
            frame::message(Kind::Notice, &[&[("notice", &what as &dyn Display)], fields].concat())
        };
        match self {
            Self::Joined => message("joined", &[]),
            Self::Met => message("met", &[]),
            Self::Stay(must_stay) => message("stay", &[("stay", must_stay)]),
            Self::Assign(Assignment { importers, header, spread, is_shared }) => {
                let list = importers.iter().map(|(id, host)| format!("{id}@{host}")).collect::<Vec<_>>().join(" ");
                message(
                    "assign",
                    &[("importers", &list), ("header", header), ("spread", spread), ("shared", is_shared)],
                )
            }
            Self::Coordinator { importer, host } => message("keeper", &[("importer", importer), ("host", host)]),
            Self::Peek { importer, host } => message("peek", &[("importer", importer), ("host", host)]),
            Self::Note(text) => message("note", &[("text", text)]),
            Self::Schema(schema) => message("schema", &[("schema", schema)]),
            Self::Succeeded(header) => message("succeeded", &[("header", header)]),
            Self::Failed(reason) => message("failed", &[("reason", reason)]),
        }
    }

    pub fn decode(payload: &[u8]) -> Option<Self> {
        let (text, flag) = (|key| field::<String>(payload, key), |key| field(payload, key) == Some(true));
        let importer =
            |entry: &str| entry.split_once('@').and_then(|(id, host)| Some((id.parse().ok()?, host.to_owned())));
        Some(match text("notice")?.as_str() {
            "joined" => Self::Joined,
            "met" => Self::Met,
            "stay" => Self::Stay(flag("stay")),
            "assign" => Self::Assign(Assignment {
                importers: text("importers")?.split(' ').map(importer).collect::<Option<_>>()?,
                header: flag("header"),
                spread: flag("spread"),
                is_shared: flag("shared"),
            }),
            "keeper" => Self::Coordinator { importer: field(payload, "importer")?, host: text("host")? },
            "peek" => Self::Peek { importer: field(payload, "importer")?, host: text("host")? },
            "note" => Self::Note(text("text")?),
            "schema" => Self::Schema(text("schema")?),
            "succeeded" => Self::Succeeded(text("header")?),
            "failed" => Self::Failed(text("reason")?),
            _ => return None,
        })
    }
}
