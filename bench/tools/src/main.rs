//! What the benchmark needs beside the engines.

mod crowd;
mod filter;
mod limit;
mod tables;

use anyhow::{Result, bail};

fn main() -> Result<()> {
    let args: Vec<String> = std::env::args().skip(1).collect();
    match args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["limit-export", rows, socket] => limit::export(rows.parse()?, socket),
        ["limit-import", socket] => limit::import(socket),
        ["table", "lineitem", rows] => tables::lineitem(rows.parse()?),
        ["table", schema, rows, null_percent] => tables::random(schema, rows.parse()?, null_percent.parse()?),
        ["filter", file, low] => filter::run(file, low.parse().ok()),
        ["crowd", side, workers, name] => crowd::run(side == "export", workers.parse()?, name),
        _ => bail!("this program is run by scripts/bench"),
    }
}
