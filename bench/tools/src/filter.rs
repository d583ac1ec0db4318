//! One job of a program that links the store, on a file of the paper's schema.

use anyhow::Result;
use pipegen_store::{Column, Filter, Kind, Parser, Records, Store};
use std::io;
use std::time::Instant;

const FIELDS: [&str; 7] = ["k", "a", "x", "b", "y", "c", "z"];

struct Paper;

impl Parser for Paper {
    fn options(&self) -> String {
        String::new()
    }

    fn records(&self) -> Records {
        Records::Lines
    }

    fn kind(&self, field: &str) -> Option<Kind> {
        FIELDS.contains(&field).then_some(if field < "x" { Kind::Int } else { Kind::Float })
    }

    /// It parses only the fields that are asked for, and looks at none behind the last.
    fn parse(&self, text: &[u8], _: u64, fields: &[&str], columns: &mut [Column]) -> io::Result<()> {
        let mut slots: Vec<_> = FIELDS.iter().map(|name| fields.iter().position(|field| field == name)).collect();
        slots.truncate(slots.iter().rposition(Option::is_some).map_or(0, |last| last + 1));
        for line in std::str::from_utf8(text).map_err(io::Error::other)?.lines() {
            for (slot, field) in slots.iter().zip(line.split(',')) {
                match slot.map(|slot| &mut columns[slot]) {
                    Some(column) if column.kind() == Kind::Int => {
                        column.push(field.parse::<i64>().map_err(io::Error::other)?)
                    }
                    Some(column) => column.push(field.parse::<f64>().map_err(io::Error::other)?),
                    None => {}
                }
            }
        }
        Ok(())
    }
}

/// Sums `b` over the hundredth of the rows whose `x` starts at `low`. With no `low`, it only reads both fields.
pub fn run(file: &str, low: Option<f64>) -> Result<()> {
    let (began, table) = (Instant::now(), Store::from_env()?.table(file, Paper));
    let Some(low) = low else { return Ok(table.scan(&["x", "b"], None, |_| Ok(()))?) };
    let summary = table.aggregate("b", Some(&Filter::new("x", low..low + 0.02)))?;
    println!("rows={} checksum={} seconds={}", summary.rows(), summary.int_sum(), began.elapsed().as_secs_f64());
    Ok(())
}
