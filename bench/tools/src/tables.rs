//! Sample tables in the depot engine's format.

use anyhow::Result;
use std::io::{BufWriter, Write};
use tpchgen::generators::LineItemGenerator;

pub fn lineitem(rows: usize) -> Result<()> {
    let mut out = BufWriter::new(std::io::stdout());
    for row in LineItemGenerator::new(1.0, 1, 1).iter().step_by(97).take(rows) {
        writeln!(out, "{}", row.to_string().trim_end_matches('|'))?;
    }
    Ok(out.flush()?)
}

pub fn random(schema: &str, rows: usize, null_percent: u8) -> Result<()> {
    let (mut out, mut rng) = (BufWriter::new(std::io::stdout()), fastrand::Rng::with_seed(1));
    for _ in 0..rows {
        let cell = |ty| match ty {
            _ if rng.u8(..100) < null_percent => String::new(),
            'i' => rng.u32(..5_000_000).to_string(),
            'f' => (2.0 * rng.f64() - 1.0).to_string(),
            _ => (0..rng.usize(4..20)).map(|_| rng.alphabetic()).collect(),
        };
        writeln!(out, "{}", schema.chars().map(cell).collect::<Vec<_>>().join("|"))?;
    }
    Ok(out.flush()?)
}
