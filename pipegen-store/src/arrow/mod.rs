//! Arrow IPC files of one batch. A column with long runs is run-end encoded.
//!
//! The arrow crates would add dozens of dependencies to each generated engine. The tests check that they read these
//! files. Behind the footer's flatbuffer, where they do not look, stand our own list of the buffers and a checksum.

mod flat;
mod runs;

use crate::column::{Column, Values};
use flat::Node::{self, Scalar, Structs, Table, Tables, Text};

const MAGIC: &[u8] = b"ARROW1\0\0";
/// What follows the checksum: the footer's length, and the magic without its padding.
pub(crate) const TAIL_LEN: usize = 10;
const METADATA_V5: u64 = 4;
/// Our list has these words for a column: its type, and the start and length of each of its four buffers.
const ENTRY_WORDS: usize = 9;

/// One column as it is written.
struct Array<'a> {
    name: &'a str,
    rows: usize,
    /// Empty unless there is one value for each run.
    run_ends: Vec<u32>,
    column: std::borrow::Cow<'a, Column>,
}

fn type_code(values: &Values) -> u64 {
    match values {
        Values::Int(_) => 0,
        Values::Float(_) => 1,
        Values::Text(..) => 2,
        Values::Byte(_) => 3,
    }
}

fn field<'a>(name: &'a str, is_nullable: bool, (id, details): (u64, Node<'a>), children: Vec<Node<'a>>) -> Node<'a> {
    Table(vec![(0, Text(name)), (1, Scalar(is_nullable.into())), (2, Scalar(id)), (3, details), (5, Tables(children))])
}

impl Array<'_> {
    fn field(&self) -> Node<'_> {
        let integer = |bits, is_signed: bool| (2, Table(vec![(0, Scalar(bits)), (1, Scalar(is_signed.into()))]));
        let own = match self.column.values {
            Values::Int(_) => integer(64, true),
            Values::Byte(_) => integer(8, false),
            Values::Float(_) => (3, Table(vec![(0, Scalar(2))])),
            Values::Text(..) => (5, Table(vec![])),
        };
        if self.run_ends.is_empty() {
            return field(self.name, true, own, vec![]);
        }
        let children = vec![field("run_ends", false, integer(32, true), vec![]), field("values", true, own, vec![])];
        field(self.name, true, (22, Table(vec![])), children)
    }

    /// The lengths of the run ends, the validity, the values and the text.
    fn buffer_lens(&self) -> [usize; 4] {
        let count = self.column.len();
        let (values, text) = match &self.column.values {
            Values::Int(_) | Values::Float(_) => (8 * count, 0),
            Values::Text(_, text) => (4 * (count + 1), text.len()),
            Values::Byte(_) => (count, 0),
        };
        [4 * self.run_ends.len(), if self.column.nulls.is_empty() { 0 } else { count.div_ceil(8) }, values, text]
    }

    fn write_buffers(&self, out: &mut Vec<u8>) {
        out.extend(self.run_ends.iter().flat_map(|end| end.to_le_bytes()));
        flat::pad(out);
        out.extend(
            self.column.nulls.iter().map(|bits| !bits).chain(std::iter::repeat(0xFF)).take(self.buffer_lens()[1]),
        );
        flat::pad(out);
        match &self.column.values {
            Values::Int(values) => out.extend(values.iter().flat_map(|value| value.to_le_bytes())),
            Values::Float(values) => out.extend(values.iter().flat_map(|value| value.to_le_bytes())),
            Values::Byte(values) => out.extend_from_slice(values),
            Values::Text(offsets, text) => {
                out.extend(offsets.iter().flat_map(|offset| offset.to_le_bytes()));
                flat::pad(out);
                out.extend_from_slice(text.as_bytes());
            }
        }
        flat::pad(out);
    }
}

/// What the metadata says of the body.
#[derive(Default)]
struct Body {
    nodes: Vec<u64>,
    buffers: Vec<u64>,
    entries: Vec<u64>,
    len: u64,
}

impl Body {
    fn add(&mut self, array: &Array<'_>) {
        let places = array.buffer_lens().map(|len| {
            let start = self.len;
            self.len += len.next_multiple_of(8) as u64;
            [start, len as u64]
        });
        if !array.run_ends.is_empty() {
            self.nodes.extend([array.rows as u64, 0, array.run_ends.len() as u64, 0]);
            self.buffers.extend([[0, 0], places[0]].as_flattened());
        }
        let null_count = array.column.nulls.iter().map(|bits| u64::from(bits.count_ones())).sum();
        self.nodes.extend([array.column.len() as u64, null_count]);
        self.buffers.extend(places[1..if let Values::Text(..) = array.column.values { 4 } else { 3 }].as_flattened());
        self.entries.push(type_code(&array.column.values));
        self.entries.extend(places.as_flattened());
    }
}

fn write_message(kind: u64, header: Node<'_>, body_len: u64, out: &mut Vec<u8>) {
    out.extend_from_slice(&[0xFF; 8]);
    let start = out.len();
    flat::write(&Table(vec![(0, Scalar(METADATA_V5)), (1, Scalar(kind)), (2, header), (3, Scalar(body_len))]), out);
    let len = (out.len() - start) as u32;
    out[start - 4..start].copy_from_slice(&len.to_le_bytes());
}

/// Replaces `out` with a file of columns that have the same length.
pub(crate) fn write(columns: &[(&str, &Column)], out: &mut Vec<u8>, checksum: impl FnOnce(&[u8]) -> [u8; 16]) {
    let array = |&(name, column)| {
        let (run_ends, values) = runs::encode(column);
        Array { name, rows: column.len(), run_ends, column: values }
    };
    let (arrays, mut body): (Vec<_>, _) = (columns.iter().map(array).collect(), Body::default());
    arrays.iter().for_each(|array| body.add(array));
    let schema = || Table(vec![(1, Tables(arrays.iter().map(Array::field).collect()))]);
    let rows = Scalar(arrays.first().map_or(0, |array| array.rows as u64));
    out.clear();
    out.extend_from_slice(MAGIC);
    write_message(1, schema(), 0, out);
    let batch_start = out.len() as u64;
    write_message(3, Table(vec![(0, rows), (1, Structs(2, body.nodes)), (2, Structs(2, body.buffers))]), body.len, out);
    let body_start = out.len() as u64;
    arrays.iter().for_each(|array| array.write_buffers(out));
    out.extend_from_slice(&u64::from(u32::MAX).to_le_bytes());

    let (footer_start, blocks) = (out.len(), Structs(3, vec![batch_start, body_start - batch_start, body.len]));
    flat::write(&Table(vec![(0, Scalar(METADATA_V5)), (1, schema()), (2, Structs(3, vec![])), (3, blocks)]), out);
    out.extend(body.entries.iter().chain(&[body_start, arrays.len() as u64]).flat_map(|word| word.to_le_bytes()));
    out.extend(checksum(out));
    out.extend(((out.len() - footer_start) as u32).to_le_bytes());
    out.extend_from_slice(&MAGIC[..6]);
}

fn decode<const N: usize, T>(bytes: &[u8], value: impl Fn([u8; N]) -> T) -> Vec<T> {
    bytes.chunks_exact(N).map(|bytes| value(bytes.try_into().expect("an exact chunk"))).collect()
}

/// Reads a file of ours, given up to its checksum.
pub(crate) fn read(file: &[u8]) -> Option<Vec<Column>> {
    let words = |bytes| decode(bytes, |word| u64::from_le_bytes(word) as usize);
    let (rest, last) = file.split_last_chunk::<16>()?;
    let [body_start, count] = words(last)[..] else { return None };
    let entries = words(&rest[rest.len().checked_sub(count.checked_mul(8 * ENTRY_WORDS)?)?..]);
    entries.chunks(ENTRY_WORDS).map(|entry| read_column(file.get(body_start..)?, entry)).collect()
}

fn read_column(body: &[u8], entry: &[usize]) -> Option<Column> {
    let buffer = |place: usize| body.get(entry[1 + 2 * place]..)?.get(..entry[2 + 2 * place]);
    let values = match entry[0] {
        0 => Values::Int(decode(buffer(2)?, i64::from_le_bytes)),
        1 => Values::Float(decode(buffer(2)?, f64::from_le_bytes)),
        2 => {
            let (offsets, text) = (decode(buffer(2)?, u32::from_le_bytes), std::str::from_utf8(buffer(3)?).ok()?);
            let is_sound = offsets.is_sorted() && offsets.iter().all(|offset| text.is_char_boundary(*offset as usize));
            (is_sound && !offsets.is_empty()).then(|| Values::Text(offsets, text.into()))?
        }
        3 => Values::Byte(buffer(2)?.to_vec()),
        _ => return None,
    };
    let column = Column { values, nulls: buffer(1)?.iter().map(|bits| !bits).collect() };
    runs::decode(&decode(buffer(0)?, u32::from_le_bytes), column)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Kind, Value};
    use arrow_cast::display::{ArrayFormatter, FormatOptions};

    fn column<'a>(kind: Kind, values: impl Iterator<Item = Value<'a>>) -> Column {
        let mut column = Column::of(kind);
        values.for_each(|value| column.push(value));
        column
    }

    #[test]
    fn we_and_the_arrow_crates_read_back_each_kind_with_nulls_and_with_runs() {
        let words = ["", "é", "long word"];
        for (rows, run, null_every) in [(0, 1, 99), (21, 1, 99), (21, 1, 4), (60, 20, 99), (60, 20, 7)] {
            let values = |value: fn(usize, [&'static str; 3]) -> Value<'static>| {
                (0..rows)
                    .map(move |row| if (row + 1) % null_every == 0 { Value::Null } else { value(row / run, words) })
            };
            let columns = [
                column(Kind::Int, values(|at, _| Value::Int(-(at as i64)))),
                column(Kind::Float, values(|at, _| Value::Float([0.0, -0.0, 0.5][at % 3]))),
                column(Kind::Text, values(|at, words| Value::Text(words[at % 3]))),
                Values::Byte((0..rows).map(|row| (row / run) as u8).collect()).into(),
            ];
            let mut file = Vec::new();
            write(&columns.each_ref().map(|column| ("name", column)), &mut file, |_| [7; 16]);
            let ours = read(&file[..file.len() - TAIL_LEN - 16]).unwrap();
            let theirs = arrow_ipc::reader::FileReader::try_new(std::io::Cursor::new(file), None);
            let theirs = theirs.unwrap().next().unwrap().unwrap();
            let shown = |value| match value {
                Value::Null => "null".to_owned(),
                Value::Int(value) => value.to_string(),
                Value::Float(value) => format!("{value:?}"),
                Value::Text(value) => value.to_owned(),
            };
            for ((column, ours), theirs) in columns.iter().zip(&ours).zip(theirs.columns()) {
                let expected: Vec<_> = column.iter().map(shown).collect();
                assert_eq!(ours.iter().map(shown).collect::<Vec<_>>(), expected);
                let formatter = ArrayFormatter::try_new(theirs, &FormatOptions::new().with_null("null")).unwrap();
                assert_eq!((0..rows).map(|row| formatter.value(row).to_string()).collect::<Vec<_>>(), expected);
                assert_eq!(theirs.data_type().to_string().starts_with("RunEnd"), run > 1 && column.nulls.is_empty());
            }
        }
    }
}
