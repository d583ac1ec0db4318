//! Record batches as CSV or JSON Lines. In a pipe, their integers and doubles stay typed.

use crate::{Error, Result};
use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, Float64Array, Int64Array, LargeBinaryArray, RecordBatch};
use arrow_buffer::{NullBuffer, OffsetBuffer};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::{DataType, Fields, Schema};
use pipegen::tools::{self, Dialect, Sender, Stopper};
use std::io::Write;

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Csv,
    JsonLines,
}

pub struct Writer {
    target: Target,
    /// What an error starts with.
    prefix: String,
    format: Format,
    delimiter: u8,
    quote: u8,
    null: Vec<u8>,
}

enum Target {
    Pipe(Box<Sender>),
    Text(Box<dyn Write + Send + Sync>),
}

/// A column in the few forms that text tells apart.
struct Source {
    nulls: Option<NullBuffer>,
    values: Values,
}

enum Values {
    Int(Int64Array),
    Double(Float64Array),
    /// With whether JSON puts it in quotes.
    Text(LargeBinaryArray, bool),
    List(OffsetBuffer<i64>, Box<Source>),
    /// Each member, after its key and a colon.
    Struct(Vec<(String, Source)>),
}

/// Where JSON goes: into the pipe, or into one field of a CSV row.
trait Out {
    fn text(&mut self, text: &[u8]) -> Result<()>;

    fn int(&mut self, value: i64) -> Result<()> {
        self.text(value.to_string().as_bytes())
    }

    fn float(&mut self, value: f64) -> Result<()> {
        self.text(format!("{value:?}").as_bytes())
    }
}

impl Out for Vec<u8> {
    fn text(&mut self, text: &[u8]) -> Result<()> {
        self.extend_from_slice(text);
        Ok(())
    }
}

impl Out for Target {
    #[inline]
    fn text(&mut self, text: &[u8]) -> Result<()> {
        match self {
            Self::Pipe(sender) => Ok(sender.text(text)?),
            Self::Text(out) => Ok(out.write_all(text)?),
        }
    }

    #[inline]
    fn int(&mut self, value: i64) -> Result<()> {
        match self {
            Self::Pipe(sender) => sender.int(value),
            Self::Text(out) => write!(out, "{value}")?,
        }
        Ok(())
    }

    #[inline]
    fn float(&mut self, value: f64) -> Result<()> {
        match self {
            Self::Pipe(sender) => sender.float(value),
            Self::Text(out) => write!(out, "{value:?}")?,
        }
        Ok(())
    }
}

impl Source {
    fn new(array: &ArrayRef) -> Result<Self> {
        let cast = |array: &ArrayRef, to: &DataType| {
            cast_with_options(array, to, &CastOptions { safe: false, ..CastOptions::default() })
        };
        let text = |array: &ArrayRef, is_string| -> Result<Values> {
            Ok(Values::Text(
                cast(&cast(array, &DataType::LargeUtf8)?, &DataType::LargeBinary)?.as_binary().clone(),
                is_string,
            ))
        };
        let values = match array.data_type() {
            DataType::Dictionary(_, values) => return Self::new(&cast(array, values)?),
            DataType::Float64 => Values::Double(array.as_primitive().clone()),
            DataType::UInt64 => cast(array, &DataType::Int64)
                .map_or_else(|_| text(array, false), |ints| Ok(Values::Int(ints.as_primitive().clone())))?,
            integer if integer.is_integer() => Values::Int(cast(array, &DataType::Int64)?.as_primitive().clone()),
            DataType::Binary | DataType::LargeBinary | DataType::BinaryView | DataType::FixedSizeBinary(_) => {
                Values::Text(cast(array, &DataType::LargeBinary)?.as_binary().clone(), true)
            }
            DataType::Timestamp(unit, Some(_)) => {
                text(&cast(array, &DataType::Timestamp(*unit, Some("+00:00".into())))?, true)?
            }
            DataType::List(item) | DataType::LargeList(item) | DataType::FixedSizeList(item, _) => {
                let lists = cast(array, &DataType::LargeList(item.clone()))?;
                let lists = lists.as_list::<i64>();
                Values::List(lists.offsets().clone(), Box::new(Self::new(lists.values())?))
            }
            DataType::Struct(fields) => Values::Struct(Self::members(fields, array.as_struct().columns())?),
            other => text(array, !other.is_numeric() && *other != DataType::Boolean)?,
        };
        Ok(Self { nulls: array.logical_nulls(), values })
    }

    fn members(fields: &Fields, arrays: &[ArrayRef]) -> Result<Vec<(String, Self)>> {
        let member = |(field, array): (&arrow_schema::FieldRef, _)| {
            let unfit = |error| {
                Error::Data(format!("the column `{}` cannot be written ({error}). Cast it first.", field.name()))
            };
            Ok((format!("{}:", serde_json::Value::from(field.name().as_str())), Self::new(array).map_err(unfit)?))
        };
        fields.iter().zip(arrays).map(member).collect()
    }

    #[inline]
    fn is_null(&self, row: usize) -> bool {
        self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row))
    }

    fn write_json(&self, row: usize, out: &mut impl Out) -> Result<()> {
        let unfit = |what: &str| Error::Data(format!("JSON cannot hold {what}. Replace such values, or write CSV."));
        match &self.values {
            _ if self.is_null(row) => out.text(b"null"),
            Values::Int(values) => out.int(values.value(row)),
            Values::Double(values) if values.value(row).is_finite() => out.float(values.value(row)),
            Values::Text(values, false) if !matches!(values.value(row), b"NaN" | b"inf" | b"-inf") => {
                out.text(values.value(row))
            }
            Values::Double(_) | Values::Text(_, false) => Err(unfit("NaN or an infinity")),
            Values::Text(values, true) => {
                let text = std::str::from_utf8(values.value(row)).map_err(|_| unfit("bytes that are not UTF-8"))?;
                out.text(&serde_json::to_vec(text).expect("a string is JSON"))
            }
            Values::List(ends, items) => {
                out.text(b"[")?;
                for item in ends[row]..ends[row + 1] {
                    out.text(if item > ends[row] { b"," } else { b"" })?;
                    items.write_json(item as usize, out)?;
                }
                out.text(b"]")
            }
            Values::Struct(members) => write_object(members, row, out),
        }
    }
}

fn write_object(members: &[(String, Source)], row: usize, out: &mut impl Out) -> Result<()> {
    out.text(b"{")?;
    for (place, (key, member)) in members.iter().enumerate() {
        out.text(if place > 0 { b"," } else { b"" })?;
        out.text(key.as_bytes())?;
        member.write_json(row, out)?;
    }
    out.text(b"}")
}

impl Writer {
    /// With no format, it is JSON Lines if the name ends as such a file's does.
    pub fn open(name: &str, format: Option<Format>, schema: &Schema) -> Result<Self> {
        let layout = tools::layout(name)?;
        let is_json = [".json", ".jsonl", ".ndjson"].iter().any(|ending| layout.name.ends_with(ending));
        let writer = Self {
            target: Target::Pipe(Sender::open(name)?.into()),
            prefix: format!("db://{}: ", layout.name),
            format: format.unwrap_or(if is_json { Format::JsonLines } else { Format::Csv }),
            delimiter: layout.dialect.delimiter.unwrap_or(b','),
            quote: layout.dialect.quote.unwrap_or(b'"'),
            null: layout.dialect.null.unwrap_or_default(),
        };
        if layout.header && writer.format == Format::JsonLines {
            return Err(Error::Data(format!("{}JSON Lines have no header. Leave out header=true.", writer.prefix)));
        }
        if layout.header { writer.with_header(schema) } else { Ok(writer) }
    }

    /// CSV gets a header. `out` should be buffered.
    pub fn of_text(
        out: impl Write + Send + Sync + 'static,
        format: Format,
        delimiter: u8,
        schema: &Schema,
    ) -> Result<Self> {
        let target = Target::Text(Box::new(out));
        let writer = Self { target, prefix: String::new(), format, delimiter, quote: b'"', null: Vec::new() };
        if format == Format::Csv { writer.with_header(schema) } else { Ok(writer) }
    }

    fn with_header(mut self, schema: &Schema) -> Result<Self> {
        for (place, field) in schema.fields().iter().enumerate() {
            self.field(field.name().as_bytes())?;
            self.target.text(&[if place + 1 < schema.fields().len() { self.delimiter } else { b'\n' }])?;
        }
        Ok(self)
    }

    pub fn stopper(&self) -> Stopper {
        if let Target::Pipe(sender) = &self.target { sender.stopper() } else { Box::new(|| ()) }
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let written = Source::members(batch.schema_ref().fields(), batch.columns())
            .and_then(|columns| (0..batch.num_rows()).try_for_each(|row| self.write_row(&columns, row)));
        match (written, &mut self.target) {
            (Err(Error::Data(what)), _) => Err(Error::Data(format!("{}{what}", self.prefix))),
            (Ok(()), Target::Pipe(sender)) => Ok(sender.flush()?),
            (other, _) => other,
        }
    }

    fn write_row(&mut self, columns: &[(String, Source)], row: usize) -> Result<()> {
        if self.format == Format::JsonLines {
            return write_object(columns, row, &mut self.target).and_then(|()| self.target.text(b"\n"));
        }
        // A number may have to stand in quotes, if it can be taken for a delimiter or for NULL.
        let is_plain = !b"0123456789.-+e".contains(&self.delimiter) && !self.null.iter().any(u8::is_ascii_digit);
        for (place, (_, column)) in columns.iter().enumerate() {
            match &column.values {
                _ if column.is_null(row) => self.target.text(&self.null)?,
                Values::Int(values) if is_plain => self.target.int(values.value(row))?,
                Values::Double(values) if is_plain && values.value(row).is_finite() => {
                    self.target.float(values.value(row))?
                }
                Values::Double(values) => self.field(format!("{:?}", values.value(row)).as_bytes())?,
                Values::Text(values, _) => self.field(values.value(row))?,
                _ => {
                    let mut json = Vec::new();
                    column.write_json(row, &mut json).and_then(|()| self.field(&json))?;
                }
            }
            self.target.text(&[if place + 1 < columns.len() { self.delimiter } else { b'\n' }])?;
        }
        Ok(())
    }

    fn field(&mut self, text: &[u8]) -> Result<()> {
        let quote = self.quote;
        if text != self.null && !text.iter().any(|byte| [self.delimiter, quote, b'\n', b'\r'].contains(byte)) {
            return self.target.text(text);
        }
        if quote == Dialect::NO_QUOTE {
            return Err(Error::Data(format!(
                "`{}` cannot be written without quotes. Choose another delimiter=, quote= or null=.",
                text.escape_ascii()
            )));
        }
        let doubled = text.split(|byte| *byte == quote).collect::<Vec<_>>().join(&[quote, quote][..]);
        self.target.text(&[&[quote], &doubled[..], &[quote]].concat())
    }

    pub fn commit(self) -> Result<()> {
        match self.target {
            Target::Pipe(sender) => Ok(sender.commit()?),
            Target::Text(mut out) => Ok(out.flush()?),
        }
    }

    /// Fails the import, and tells it why.
    pub fn abort(self, error: &Error) {
        if let Target::Pipe(sender) = self.target {
            sender.abort(&format!("failed part-way ({})", error.to_string().lines().next().unwrap_or_default()));
        }
    }
}
