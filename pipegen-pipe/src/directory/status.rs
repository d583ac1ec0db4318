//! What `pipegen status` shows of a transfer.

use crate::fields::field;
use crate::wire::frame::{self, Kind};

#[derive(Debug, Clone)]
pub struct Status {
    pub name: String,
    pub query: String,
    /// `waiting`, `flowing`, `done` or `failed`.
    pub state: String,
    pub reason: Option<String>,
    /// Exporters, and importers. None is expected of a side that has not shown up.
    pub arrived: [u64; 2],
    pub expected: [u64; 2],
    pub rows: u64,
    pub bytes: u64,
    /// How long data has flowed.
    pub milliseconds: u64,
    pub changed_at: u64,
}

impl Status {
    pub fn encode(&self) -> Vec<u8> {
        frame::message(
            Kind::Report,
            &[
                ("name", &self.name),
                ("query", &self.query),
                ("state", &self.state),
                ("reason", &self.reason.as_deref().unwrap_or("")),
                ("exporters", &self.arrived[0]),
                ("importers", &self.arrived[1]),
                ("of_exporters", &self.expected[0]),
                ("of_importers", &self.expected[1]),
                ("rows", &self.rows),
                ("bytes", &self.bytes),
                ("milliseconds", &self.milliseconds),
                ("at", &self.changed_at),
            ],
        )
    }

    pub fn decode(payload: &[u8]) -> Option<Self> {
        let number = |key| field::<u64>(payload, key);
        Some(Self {
            name: field(payload, "name")?,
            query: field(payload, "query")?,
            state: field(payload, "state")?,
            reason: field(payload, "reason").filter(|reason: &String| !reason.is_empty()),
            arrived: [number("exporters")?, number("importers")?],
            expected: [number("of_exporters")?, number("of_importers")?],
            rows: number("rows")?,
            bytes: number("bytes")?,
            milliseconds: number("milliseconds")?,
            changed_at: number("at")?,
        })
    }
}
