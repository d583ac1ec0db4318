//! `pipegen status`: who waits, what flows, and what failed.

use crate::terminal::{size, table};
use anyhow::Result;
use pipegen_pipe::{Status, statuses};
use serde_json::{Value, json};
use std::io::Write;

const HEAD: [&str; 8] = ["pipe", "state", "exporters", "importers", "rows", "bytes", "rate", "note"];

pub fn show(json: bool) -> Result<()> {
    let mut all = statuses()?;
    all.sort_by_key(|status| status.changed_at);
    let text = match json {
        true => format!("{:#}\n", json!({ "version": 1, "transfers": all.iter().map(to_json).collect::<Vec<_>>() })),
        false if all.is_empty() => "No transfer is running or has ended lately.\n".to_owned(),
        false => table(HEAD, all.iter().map(row)),
    };
    Ok(std::io::stdout().write_all(text.as_bytes())?)
}

fn rate(status: &Status) -> u64 {
    status.bytes.saturating_mul(1000) / status.milliseconds.max(1)
}

/// The sides of which workers are still to come.
fn awaited(status: &Status) -> Vec<&'static str> {
    let is_short = |side: &usize| status.arrived[*side] < status.expected[*side].max(1);
    if !matches!(status.state.as_str(), "waiting" | "flowing") {
        return Vec::new();
    }
    (0..2).filter(is_short).map(|side| ["exporters", "importers"][side]).collect()
}

fn to_json(status: &Status) -> Value {
    let side = |at: usize| json!({ "arrived": status.arrived[at], "expected": Some(status.expected[at]).filter(|count| *count > 0) });
    json!({
        "name": status.name,
        "query": status.query,
        "state": status.state,
        "reason": status.reason,
        "waiting_for": awaited(status),
        "exporters": side(0),
        "importers": side(1),
        "rows": status.rows,
        "bytes": status.bytes,
        "bytes_per_second": rate(status),
    })
}

fn row(status: &Status) -> [String; 8] {
    let side = |at: usize| match status.expected[at] {
        0 => "0".to_owned(),
        expected => format!("{} of {expected}", status.arrived[at]),
    };
    let query = if status.query.is_empty() { String::new() } else { format!("?query={}", status.query) };
    let waits =
        Some(awaited(status).join(" and ")).filter(|sides| !sides.is_empty()).map(|sides| format!("waits for {sides}"));
    let note = status.reason.clone().or(waits).unwrap_or_default();
    let (name, rate) = (format!("db://{}{query}", status.name), size(rate(status)) + "/s");
    [name, status.state.clone(), side(0), side(1), status.rows.to_string(), size(status.bytes), rate, note]
}
