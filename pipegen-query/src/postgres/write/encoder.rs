//! Record batches as the rows of a `COPY`: in binary if all columns allow it, and else as text.

use super::binary_column::{BinaryColumn, HAS_NUL, binary_type};
use super::changes::{change, may_change};
use super::text_column::TextColumn;
use crate::postgres::columns::Column;
use crate::postgres::sql::quoted;
use anyhow::{Context, Result, anyhow};
use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Schema};

const SHOWN_SIGNS: usize = 100;

pub struct Encoder {
    /// The target's, in the order of the batches'.
    pub columns: Vec<Column>,
    /// One for each column, if all have one.
    binary_types: Option<Vec<DataType>>,
    rounds: bool,
    /// How many it has been given.
    pub rows: usize,
}

/// One batch, all of whose values have been checked.
pub enum Rows {
    Binary(Vec<BinaryColumn>),
    /// The lines, and where each starts.
    Text(Vec<u8>, Vec<usize>),
}

fn escape(text: &[u8], out: &mut Vec<u8>) {
    for byte in text {
        match byte {
            b'\\' => out.extend_from_slice(b"\\\\"),
            b'\t' => out.extend_from_slice(b"\\t"),
            b'\n' => out.extend_from_slice(b"\\n"),
            b'\r' => out.extend_from_slice(b"\\r"),
            _ => out.push(*byte),
        }
    }
}

impl Encoder {
    /// With `rounds`, the server gets all as text, and makes of it what it does for psql.
    pub fn new(schema: &Schema, columns: Vec<Column>, rounds: bool) -> Self {
        let types =
            schema.fields().iter().zip(&columns).map(|(field, own)| binary_type(field.data_type(), &own.declared));
        Self { binary_types: if rounds { None } else { types.collect() }, columns, rounds, rows: 0 }
    }

    pub fn is_binary(&self) -> bool {
        self.binary_types.is_some()
    }

    /// The columns, for SQL.
    pub fn names(&self) -> String {
        self.columns.iter().map(|column| quoted(&column.name)).collect::<Vec<_>>().join(", ")
    }

    pub fn encode(&mut self, batch: &RecordBatch) -> Result<Rows> {
        let rows = match &self.binary_types {
            Some(types) => {
                let columns = batch.columns().iter().zip(types).zip(&self.columns);
                Rows::Binary(
                    columns.map(|((array, own), column)| self.binary(array, own, column)).collect::<Result<_>>()?,
                )
            }
            None => self.text(batch)?,
        };
        self.rows += batch.num_rows();
        Ok(rows)
    }

    fn refusal(&self, row: usize, column: &Column, value: &[u8], why: &str) -> anyhow::Error {
        let shown: String = String::from_utf8_lossy(value).chars().take(SHOWN_SIGNS).collect();
        let cure = if why.starts_with("would") {
            " Change it in a query. The URL of --to can allow that with round=true."
        } else {
            ""
        };
        let (row, shown) = (self.rows + row + 1, shown.replace('\0', "\\0"));
        anyhow!("row {row}, column {}: as {}, `{shown}` {why}.{cure}", column.name, column.declared.name)
    }

    fn binary(&self, array: &ArrayRef, own: &DataType, column: &Column) -> Result<BinaryColumn> {
        BinaryColumn::new(array, own, &column.declared)?.or_else(|(row, why)| {
            let mut value = Vec::new();
            TextColumn::new(array, &column.declared)?.write(row, &mut value)?;
            Err(self.refusal(row, column, &value, why))
        })
    }

    fn text(&self, batch: &RecordBatch) -> Result<Rows> {
        let mut columns = Vec::new();
        for (array, column) in batch.columns().iter().zip(&self.columns) {
            let values =
                TextColumn::new(array, &column.declared).with_context(|| format!("in the column {}", column.name))?;
            columns.push((values, column, !self.rounds && may_change(&column.declared)));
        }
        let (mut lines, mut starts, mut value) = (Vec::new(), vec![0], Vec::new());
        for row in 0..batch.num_rows() {
            for (place, (values, column, is_checked)) in columns.iter().enumerate() {
                lines.extend((place > 0).then_some(b'\t'));
                if values.is_null(row) {
                    lines.extend_from_slice(b"\\N");
                    continue;
                }
                value.clear();
                values
                    .write(row, &mut value)
                    .with_context(|| format!("row {}, column {}", self.rows + row + 1, column.name))?;
                let changed = if *is_checked { change(std::str::from_utf8(&value)?, &column.declared) } else { None };
                if let Some(why) = changed.or(value.contains(&0).then_some(HAS_NUL)) {
                    return Err(self.refusal(row, column, &value, why));
                }
                escape(&value, &mut lines);
            }
            lines.push(b'\n');
            starts.push(lines.len());
        }
        Ok(Rows::Text(lines, starts))
    }
}

impl Rows {
    pub fn write(&self, row: usize, out: &mut Vec<u8>) {
        match self {
            Self::Binary(columns) => {
                out.extend_from_slice(&(columns.len() as i16).to_be_bytes());
                columns.iter().for_each(|column| column.write(row, out));
            }
            Self::Text(lines, starts) => out.extend_from_slice(&lines[starts[row]..starts[row + 1]]),
        }
    }
}
