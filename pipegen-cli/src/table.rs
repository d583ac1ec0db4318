//! `recv --as arrow`: a pipe's delimited text as an Arrow table.
//!
//! The text is kept in a temporary file and read twice, so that each column's type fits all of its values.

use anyhow::{Context, Result, bail};
use arrow_array::builder::{BooleanBuilder, Float64Builder, Int64Builder, StringBuilder};
use arrow_array::{ArrayRef, RecordBatch};
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{DataType, Field, Schema};
use csv::StringRecord;
use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::sync::Arc;

const BATCH_ROWS: usize = 8192;

/// The types that every value of a column so far can have without losing anything.
#[derive(Clone, Copy)]
struct Fits {
    int: bool,
    float: bool,
    bool: bool,
}

impl Fits {
    const ALL: Self = Self { int: true, float: true, bool: true };

    fn narrow(&mut self, value: &str) {
        if value.is_empty() {
            return;
        }
        let digits = value.trim_start_matches('-');
        let is_padded =
            digits.starts_with('+') || digits.starts_with('0') && digits[1..].starts_with(|c: char| c.is_ascii_digit());
        let significant = |text: &str| {
            text.split(['e', 'E']).next().unwrap_or(text).replace(['.', '-'], "").trim_matches('0').to_owned()
        };
        self.int &= !is_padded && value != "-0" && value.parse::<i64>().is_ok();
        self.float &=
            !is_padded && value.parse::<f64>().is_ok_and(|float| significant(&float.to_string()) == significant(value));
        self.bool &= matches!(value, "true" | "false");
    }

    fn data_type(self) -> DataType {
        match self {
            Self { int: true, bool: false, .. } => DataType::Int64,
            Self { float: true, bool: false, .. } => DataType::Float64,
            Self { bool: true, int: false, .. } => DataType::Boolean,
            _ => DataType::Utf8,
        }
    }
}

pub fn write_arrow(source: &mut dyn Read, pipe: &str, out: &mut dyn Write) -> Result<()> {
    let mut text = tempfile::tempfile()?;
    io::copy(source, &mut text)?;
    let not_a_table = || format!("{pipe} does not hold a table of delimited text. Receive it with --as text");
    let has_header = pipe.contains("header=true");
    let (mut names, mut columns) = (StringRecord::new(), Vec::new());
    for (index, record) in records(&text)?.enumerate() {
        let record = record.with_context(not_a_table)?;
        columns.resize(columns.len().max(record.len()), Fits::ALL);
        if index == 0 && has_header {
            names = record;
        } else {
            columns.iter_mut().zip(&record).for_each(|(fits, value)| fits.narrow(value));
        }
    }
    let name = |at: usize| names.get(at).map_or_else(|| format!("column{at}"), str::to_owned);
    let schema = Arc::new(Schema::new(
        columns.iter().enumerate().map(|(at, fits)| Field::new(name(at), fits.data_type(), true)).collect::<Vec<_>>(),
    ));
    let (mut writer, mut rows) =
        (StreamWriter::try_new(out, &schema)?, records(&text)?.skip(usize::from(has_header)).peekable());
    while rows.peek().is_some() {
        let batch = rows.by_ref().take(BATCH_ROWS).collect::<Result<Vec<_>, _>>()?;
        let arrays = schema.fields().iter().enumerate().map(|(at, field)| array(&batch, at, field.data_type()));
        writer.write(&RecordBatch::try_new(schema.clone(), arrays.collect())?)?;
    }
    Ok(writer.finish()?)
}

fn records(mut text: &File) -> Result<impl Iterator<Item = csv::Result<StringRecord>>> {
    let mut head = Vec::new();
    text.rewind().and_then(|()| text.take(4096).read_to_end(&mut head)).and_then(|_| text.rewind())?;
    if head.starts_with(b"{") || head.starts_with(b"[") {
        bail!("the pipe holds JSON, and --as arrow takes delimited text. Receive it with --as text.");
    }
    let unquoted = head
        .split(|byte| *byte == b'\n')
        .next()
        .unwrap_or_default()
        .split(|byte| *byte == b'"')
        .step_by(2)
        .collect::<Vec<_>>()
        .concat();
    let delimiter = b";|\t,".iter().max_by_key(|delimiter| unquoted.iter().filter(|byte| byte == delimiter).count());
    Ok(csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(*delimiter.unwrap_or(&b','))
        .from_reader(text)
        .into_records())
}

/// An empty field is null.
fn array(rows: &[StringRecord], at: usize, data_type: &DataType) -> ArrayRef {
    macro_rules! parsed {
        ($builder:ident, $type:ty) => {{
            let mut builder = $builder::new();
            builder.extend(rows.iter().map(|row| row.get(at).filter(|value| !value.is_empty())?.parse::<$type>().ok()));
            Arc::new(builder.finish())
        }};
    }
    match data_type {
        DataType::Int64 => parsed!(Int64Builder, i64),
        DataType::Float64 => parsed!(Float64Builder, f64),
        DataType::Boolean => parsed!(BooleanBuilder, bool),
        _ => parsed!(StringBuilder, String),
    }
}
