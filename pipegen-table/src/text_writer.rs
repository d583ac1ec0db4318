//! Record batches as CSV or JSON Lines.

use crate::{Error, Result, far_times};
use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, Float32Array, Float64Array, Int64Array, LargeBinaryArray, RecordBatch};
use arrow_buffer::{NullBuffer, OffsetBuffer};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::{ArrowError, DataType, Fields, Schema};
use pipegen_arrow::send::TextWriter;
use pipegen_pipe::Dialect;
use pipegen_pipe::table::{CsvStyle, Floats, TextFormat, TextStyle};
use std::io::Write;

/// Alone in a line, this ends the data for PostgreSQL.
const END_MARK: &str = "\\.";

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Csv,
    JsonLines,
}

/// How a table is written as text.
pub struct Text {
    pub format: Format,
    pub delimiter: u8,
    pub quote: u8,
    pub null: Vec<u8>,
    /// Whether NULL would be a blank line, which many readers skip, and the user has not asked for that.
    pub refuses_null: bool,
}

/// A column in the few forms that text tells apart.
pub struct Cells {
    nulls: Option<NullBuffer>,
    values: Values,
}

enum Values {
    Int(Int64Array),
    Double(Float64Array),
    Single(Float32Array),
    /// With whether JSON puts it in quotes.
    Text(LargeBinaryArray, bool),
    List(OffsetBuffer<i64>, Box<Cells>),
    /// Each member, after its key and a colon.
    Struct(Vec<(String, Cells)>),
}

impl Cells {
    pub fn new(array: &ArrayRef) -> Result<Self> {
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
            DataType::RunEndEncoded(_, values) => return Self::new(&cast(array, values.data_type())?),
            DataType::Float64 => Values::Double(array.as_primitive().clone()),
            DataType::Float32 => Values::Single(array.as_primitive().clone()),
            DataType::UInt64 => cast(array, &DataType::Int64)
                .map_or_else(|_| text(array, false), |ints| Ok(Values::Int(ints.as_primitive().clone())))?,
            integer if integer.is_integer() => Values::Int(cast(array, &DataType::Int64)?.as_primitive().clone()),
            DataType::Binary | DataType::LargeBinary | DataType::BinaryView | DataType::FixedSizeBinary(_) => {
                let bytes: LargeBinaryArray = cast(array, &DataType::LargeBinary)?.as_binary().clone();
                // A reader of `bytea` takes a backslash for an escape.
                let is_text = |value: &[u8]| std::str::from_utf8(value).is_ok_and(|text| !text.contains(['\0', '\\']));
                if !bytes.iter().flatten().all(is_text) {
                    return Err(Error::Data("it holds raw bytes, which text cannot".into()));
                }
                Values::Text(bytes, true)
            }
            DataType::Timestamp(unit, zone) => {
                let in_utc = cast(array, &DataType::Timestamp(*unit, zone.as_ref().map(|_| "+00:00".into())))?;
                text(&in_utc, true).or_else(|_| text(&far_times::texts(&in_utc, *unit)?, true))?
            }
            DataType::List(item)
            | DataType::LargeList(item)
            | DataType::ListView(item)
            | DataType::LargeListView(item)
            | DataType::FixedSizeList(item, _) => {
                let lists = cast(array, &DataType::LargeList(item.clone()))?;
                let lists = lists.as_list::<i64>();
                Values::List(lists.offsets().clone(), Box::new(Self::new(lists.values())?))
            }
            DataType::Struct(fields) => Values::Struct(Self::members(fields, array.as_struct().columns())?),
            // The library's cast of a union keeps one member, whichever a row holds.
            DataType::Union(..) | DataType::Map(..) => {
                return Err(Error::Data("text has no form for a union or a map".into()));
            }
            other => text(array, !other.is_numeric() && *other != DataType::Boolean)?,
        };
        Ok(Self { nulls: array.logical_nulls(), values })
    }

    fn members(fields: &Fields, arrays: &[ArrayRef]) -> Result<Vec<(String, Self)>> {
        let member = |(field, array): (&arrow_schema::FieldRef, _)| {
            let unfit = |error| {
                Error::Data(format!(
                    "the column `{}` cannot be written as text ({error}). Cast or encode it first.",
                    field.name()
                ))
            };
            Ok((format!("{}:", serde_json::Value::from(field.name().as_str())), Self::new(array).map_err(unfit)?))
        };
        fields.iter().zip(arrays).map(member).collect()
    }

    #[inline]
    pub fn is_null(&self, row: usize) -> bool {
        self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row))
    }

    pub fn write_json(&self, row: usize, out: &mut Vec<u8>) -> Result<()> {
        let unfit = |what: &str| Error::Data(format!("JSON cannot hold {what}. Replace such values, or write CSV."));
        match &self.values {
            _ if self.is_null(row) => out.extend_from_slice(b"null"),
            Values::Text(values, true) => {
                let text = std::str::from_utf8(values.value(row)).map_err(|_| unfit("bytes that are not UTF-8"))?;
                serde_json::to_writer(out, text).expect("a string is JSON");
            }
            Values::List(ends, items) => {
                out.push(b'[');
                for item in ends[row]..ends[row + 1] {
                    out.extend((item > ends[row]).then_some(b','));
                    items.write_json(item as usize, out)?;
                }
                out.push(b']');
            }
            Values::Struct(members) => write_object(members, row, out)?,
            _ => {
                let start = out.len();
                self.write_bare(row, out)?;
                if matches!(&out[start..], b"NaN" | b"inf" | b"-inf") {
                    return Err(unfit("NaN or an infinity"));
                }
            }
        }
        Ok(())
    }

    /// A value that is not NULL, with no quotes around it.
    pub fn write_bare(&self, row: usize, out: &mut Vec<u8>) -> Result<()> {
        match &self.values {
            Values::Int(values) => write!(out, "{}", values.value(row))?,
            Values::Double(values) => write!(out, "{:?}", values.value(row))?,
            Values::Single(values) => write!(out, "{:?}", values.value(row))?,
            Values::Text(values, _) => out.extend_from_slice(values.value(row)),
            Values::List(..) | Values::Struct(_) => self.write_json(row, out)?,
        }
        Ok(())
    }
}

fn write_object(members: &[(String, Cells)], row: usize, out: &mut Vec<u8>) -> Result<()> {
    out.push(b'{');
    for (place, (key, member)) in members.iter().enumerate() {
        out.extend((place > 0).then_some(b','));
        out.extend_from_slice(key.as_bytes());
        member.write_json(row, out)?;
    }
    out.push(b'}');
    Ok(())
}

impl Text {
    pub fn header(&self, schema: &Schema) -> Result<Vec<u8>> {
        let mut line = Vec::new();
        for (place, field) in schema.fields().iter().enumerate() {
            self.field(field.name().as_bytes(), field.name(), &mut line)?;
            line.push(if place + 1 < schema.fields().len() { self.delimiter } else { b'\n' });
        }
        Ok(line)
    }

    pub fn rows(&self, batch: &RecordBatch) -> Result<Vec<u8>> {
        let fields = batch.schema_ref().fields();
        let columns = Cells::members(fields, batch.columns())?;
        if columns.is_empty() && batch.num_rows() > 0 && self.format == Format::Csv {
            return Err(Error::Data("CSV cannot hold rows that have no columns.".into()));
        }
        let (mut out, mut value) = (Vec::new(), Vec::new());
        for row in 0..batch.num_rows() {
            if self.format == Format::JsonLines {
                write_object(&columns, row, &mut out)?;
                out.push(b'\n');
                continue;
            }
            for (place, (_, column)) in columns.iter().enumerate() {
                if column.is_null(row) && self.refuses_null {
                    return Err(Error::Data(format!(
                        "a NULL in the only column, `{}`, would be a blank line, which many readers skip. \
                         Give its text with null=, or write JSON Lines.",
                        fields[place].name()
                    )));
                } else if column.is_null(row) {
                    out.extend_from_slice(&self.null);
                } else {
                    value.clear();
                    column.write_bare(row, &mut value)?;
                    self.field(&value, fields[place].name(), &mut out)?;
                }
                out.push(if place + 1 < columns.len() { self.delimiter } else { b'\n' });
            }
        }
        Ok(out)
    }

    fn field(&self, text: &[u8], column: &str, out: &mut Vec<u8>) -> Result<()> {
        let quote = self.quote;
        let has_sign = text.iter().any(|byte| [self.delimiter, quote, b'\n', b'\r', 0].contains(byte));
        if !has_sign && text != self.null && text != END_MARK.as_bytes() {
            out.extend_from_slice(text);
            return Ok(());
        }
        // psql takes it for the end of a line, and joins what is left of the row to the next.
        if text.contains(&0) {
            return Err(Error::Data(format!(
                "the column `{column}` holds a NUL character, which CSV cannot. Replace it, or write JSON Lines."
            )));
        }
        if quote == Dialect::NO_QUOTE {
            return Err(Error::Data(format!(
                "`{}` cannot be written without quotes. Choose another delimiter=, quote= or null=.",
                text.escape_ascii()
            )));
        }
        for part in text.split(|byte| *byte == quote) {
            out.extend([&[quote], part, &[quote]].into_iter().flatten());
        }
        Ok(())
    }

    /// How the runtime can write the same text. `None` if a number or a truth could be taken for NULL.
    pub fn style(&self) -> Option<TextStyle> {
        let null = String::from_utf8(self.null.clone()).ok()?;
        let is_value =
            null.contains(|c: char| c.is_ascii_digit()) || ["true", "false", "NaN", "inf", "-inf"].contains(&&*null);
        let format = match self.format {
            Format::JsonLines => TextFormat::JsonLines { writes_nulls: true },
            Format::Csv if is_value => return None,
            Format::Csv => TextFormat::Csv(CsvStyle {
                delimiter: self.delimiter,
                // With no quote, strings do not follow the style, and nothing else ever has one.
                quote: if self.quote == Dialect::NO_QUOTE { b'"' } else { self.quote },
                quoted: vec![null.clone(), END_MARK.into()],
                null,
                ends_with_crlf: false,
                quotes_lone_empty: false,
            }),
        };
        Some(TextStyle { format, floats: Floats::Debug, pads_fractions: false, utc: "Z".into() })
    }
}

impl TextWriter for Text {
    fn text(&self, batch: &RecordBatch) -> std::result::Result<Vec<u8>, ArrowError> {
        self.rows(batch).map_err(|error| ArrowError::ExternalError(error.into()))
    }

    fn follows_style(&self, column: &ArrayRef) -> bool {
        let has_nul = |text: &[u8]| memchr::memchr(0, text).is_some();
        let is_refused = match column.data_type() {
            _ if self.format == Format::JsonLines => return true,
            _ if self.refuses_null && column.logical_null_count() > 0 => return false,
            DataType::Utf8 => {
                let strings = column.as_string::<i32>();
                has_nul(&strings.values()[strings.offsets()[0] as usize..strings.offsets()[strings.len()] as usize])
            }
            DataType::LargeUtf8 => {
                let strings = column.as_string::<i64>();
                has_nul(&strings.values()[strings.offsets()[0] as usize..strings.offsets()[strings.len()] as usize])
            }
            DataType::Utf8View => column.as_string_view().bytes_iter().any(|text| text.contains(&0)),
            _ => return true,
        };
        !is_refused && self.quote != Dialect::NO_QUOTE
    }
}
