//! Random tables, written and read with random options, give the same through a pipe as through a file.

mod random;

use arrow_array::{Float32Array, Float64Array, Int64Array, RecordBatch};
use arrow_csv::{QuoteStyle, WriterBuilder};
use arrow_json::writer::LineDelimited;
use arrow_schema::{ArrowError, DataType, Field, Schema, SchemaRef};
use fastrand::Rng;
use pipegen::DataPipe;
use random::pick;
use std::fmt::Debug;
use std::io::{BufReader, BufWriter, Cursor, Read, Seek, Write};
use std::sync::Arc;

/// Each batch, up to the first error.
type Outcome = Vec<Result<RecordBatch, String>>;

fn name(test: &str, seed: u64) -> String {
    format!("db://{test}-{}-{seed}?timeout=60", std::process::id())
}

/// With whether the reader took batches to the end.
fn drain<R: Iterator<Item = Result<RecordBatch, ArrowError>> + Debug>(
    reader: Result<R, ArrowError>,
) -> (Outcome, bool) {
    let mut reader = match reader {
        Ok(reader) => reader,
        Err(error) => return (vec![Err(error.to_string())], false),
    };
    let mut outcome = Outcome::new();
    while outcome.last().is_none_or(Result::is_ok) {
        let Some(batch) = reader.next() else { break };
        outcome.push(batch.map_err(|error| error.to_string()));
    }
    (outcome, format!("{reader:?}").contains("takes_batches: true"))
}

/// The schema that a reader is given: one that is inferred, or the writer's own with a type changed now and then.
fn reader_schema(
    rng: &mut Rng,
    written: &Schema,
    inferred: Result<(Schema, usize), ArrowError>,
) -> Result<SchemaRef, ArrowError> {
    if rng.bool() {
        return Ok(inferred?.0.into());
    }
    let field = |field: &Arc<Field>| {
        let data_type = match field.data_type() {
            _ if rng.u8(..8) == 0 => random::usual_type(rng),
            DataType::LargeUtf8 => DataType::Utf8,
            same => same.clone(),
        };
        Field::new(field.name(), data_type, rng.u8(..30) > 0)
    };
    Ok(Schema::new(written.fields().iter().map(field).collect::<Vec<_>>()).into())
}

/// Reads with the library's types or with the stand-ins, and the same options for the same seed.
macro_rules! read_csv {
    ($format:ty, $builder:ty, $source:expr, $case:expr) => {{
        let (mut source, rng) = ($source, &mut Rng::with_seed($case.seed));
        let seldom = |rng: &mut Rng| rng.u8(..25) == 0;
        let mut format = <$format>::default().with_header($case.has_header ^ seldom(rng));
        format = format.with_delimiter(if seldom(rng) { b';' } else { $case.delimiter });
        format = format.with_quote(if seldom(rng) { b'\'' } else { $case.quote }).with_truncated_rows(seldom(rng));
        match rng.u8(..40) {
            0 => format = format.with_comment(b'#'),
            1 => format = format.with_escape(b'\\'),
            2 => format = format.with_null_regex(regex::Regex::new("^(NA|NULL)$").unwrap()),
            _ => {}
        }
        let inferred = format.infer_schema(&mut source, pick(rng, &[Some(3), Some(100), Some(1000), None]));
        source.rewind().unwrap();
        drain(reader_schema(rng, &$case.schema, inferred).and_then(|schema| {
            let mut builder = <$builder>::new(schema.clone()).with_format(format);
            match rng.u8(..10) {
                0 => {
                    builder = builder.with_projection((0..schema.fields().len()).rev().filter(|_| rng.bool()).collect())
                }
                1 if seldom(rng) => builder = builder.with_bounds(2, 90),
                _ => {}
            }
            builder.with_batch_size(pick(rng, &[5, 64, 1024])).build(source)
        }))
    }};
}

macro_rules! read_json {
    ($builder:ty, $source:expr, $case:expr) => {{
        let (mut source, rng) = (BufReader::new($source), &mut Rng::with_seed($case.seed));
        let records = pick(rng, &[Some(3), Some(100), None]);
        let inferred = arrow_json::reader::infer_json_schema_from_seekable(&mut source, records);
        drain(reader_schema(rng, &$case.schema, inferred).and_then(|schema| {
            let builder = <$builder>::new(schema).with_strict_mode(rng.u8(..5) == 0).with_coerce_primitive(rng.bool());
            builder.with_batch_size(pick(rng, &[5, 64, 1024])).build(source)
        }))
    }};
}

struct Case {
    seed: u64,
    schema: SchemaRef,
    batches: Vec<RecordBatch>,
    has_header: bool,
    delimiter: u8,
    quote: u8,
}

impl Case {
    fn new(seed: u64, odd_type: fn(&mut Rng) -> DataType) -> Self {
        let rng = &mut Rng::with_seed(!seed);
        let schema = random::schema(rng, |rng| if rng.u8(..6) == 0 { odd_type(rng) } else { random::usual_type(rng) });
        let (delimiter, quote) = (pick(rng, b",,,,,,|;\t. "), pick(rng, b"\"\"\"\"\"'"));
        Self { seed, batches: random::batches(rng, &schema), schema, has_header: rng.u8(..4) > 0, delimiter, quote }
    }

    fn csv_builder(&self) -> WriterBuilder {
        let builder =
            WriterBuilder::new().with_header(self.has_header).with_delimiter(self.delimiter).with_quote(self.quote);
        match Rng::with_seed(self.seed + 7).u8(..24) {
            0 => builder.with_null("NULL".into()),
            1 => builder.with_date_format("%d %b, %Y".into()).with_timestamp_format("%F %T".into()),
            2 => builder.with_double_quote(false),
            3 => builder.with_quote_style(QuoteStyle::Always),
            4 => builder.with_quote_style(QuoteStyle::Never),
            5 => builder.with_line_terminator(arrow_csv::writer::Terminator::CRLF),
            6 => builder.with_ignore_leading_whitespace(true),
            _ => builder,
        }
    }

    fn json_builder(&self) -> arrow_json::WriterBuilder {
        let builder = arrow_json::WriterBuilder::new().with_explicit_nulls(self.has_header);
        if self.delimiter == b'|' {
            builder.with_date_format("%d.%m.%Y".into())
        } else {
            builder
        }
    }
}

#[pipegen::guard]
fn export(name: &str, write: impl FnOnce(BufWriter<DataPipe>) -> Result<(), ArrowError>) -> Result<(), ArrowError> {
    write(BufWriter::new(DataPipe::create(name)?))
}

fn together<E: Send, I>(export: impl FnOnce() -> E + Send, import: impl FnOnce() -> I) -> (E, I) {
    std::thread::scope(|scope| {
        let exporter = scope.spawn(export);
        let imported = import();
        (exporter.join().unwrap(), imported)
    })
}

/// Checks batches into batches, batches into rows, and rows into batches. Returns how many stayed typed to the end.
fn check(
    (test, case): (&str, &Case),
    filed: Result<Vec<u8>, ArrowError>,
    write: impl Fn(BufWriter<DataPipe>) -> Result<(), ArrowError> + Sync,
    read_file: impl Fn(Cursor<&[u8]>) -> Outcome,
    read_pipe: impl Fn(DataPipe) -> (Outcome, bool),
) -> [usize; 2] {
    let (name, seed) = (&name(test, case.seed), case.seed);
    let (exported, received) = together(|| export(name, &write), || pipegen::fs::read(name));
    let text = match filed {
        Ok(text) => text,
        Err(error) => {
            assert_eq!(exported.unwrap_err().to_string(), error.to_string(), "seed {seed}");
            assert!(received.is_err(), "seed {seed}");
            return [0, 0];
        }
    };
    exported.unwrap();
    random::assert_same_text(&received.unwrap(), &text, seed);

    let expected = read_file(Cursor::new(&text));
    let import = || read_pipe(DataPipe::open_peeked(name).unwrap().with_batches());
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(&text).and_then(|()| file.rewind()).unwrap();
    let (_, from_batches) = together(|| export(name, &write), import);
    let (_, from_rows) = together(move || pipegen_pipe::Exporter::send(&mut file, name), import);
    [from_batches, from_rows].map(|(outcome, is_typed)| {
        assert_eq!(outcome, expected, "seed {seed}");
        usize::from(is_typed)
    })
}

/// Most cases must stay typed, or the comparison would show nothing.
fn check_all(one: impl Fn(u64) -> [usize; 2]) {
    let seeds = random::seeds(150);
    let typed = seeds.clone().map(one).fold([0, 0], |sum, typed| [sum[0] + typed[0], sum[1] + typed[1]]);
    assert!(typed.iter().all(|typed| *typed >= seeds.clone().count() / 4), "{typed:?} of {seeds:?}");
}

#[test]
fn csv_through_a_pipe_equals_the_file() {
    check_all(|seed| {
        let case = &Case::new(seed, random::flat_type);
        let mut writer = case.csv_builder().build(Vec::new());
        let filed = case.batches.iter().try_for_each(|batch| writer.write(batch)).map(|()| writer.into_inner());
        check(
            ("csv", case),
            filed,
            |out| {
                let mut writer = pipegen_arrow::csv::build(case.csv_builder(), out);
                case.batches.iter().try_for_each(|batch| writer.write(batch))
            },
            |file| read_csv!(arrow_csv::reader::Format, arrow_csv::ReaderBuilder, file, case).0,
            |pipe| read_csv!(pipegen_arrow::csv::Format, pipegen_arrow::csv::ReaderBuilder, pipe, case),
        )
    });
}

#[test]
fn json_through_a_pipe_equals_the_file() {
    check_all(|seed| {
        let case = &Case::new(seed, |rng| random::any_type(rng, 2));
        let mut writer = case.json_builder().build::<_, LineDelimited>(Vec::new());
        let filed = case.batches.iter().try_for_each(|batch| writer.write(batch)).map(|()| writer.into_inner());
        check(
            ("json", case),
            filed,
            |out| {
                let mut writer = pipegen_arrow::json::build::<_, LineDelimited>(case.json_builder(), out);
                case.batches.iter().try_for_each(|batch| writer.write(batch))
            },
            |file| read_json!(arrow_json::ReaderBuilder, file, case).0,
            |pipe| read_json!(pipegen_arrow::json::ReaderBuilder, pipe, case),
        )
    });
}

#[test]
fn floats_are_spelled_as_each_writer_spells_them() {
    for seed in random::seeds(4) {
        let rng = &mut Rng::with_seed(seed);
        let limit = if seed % 2 == 0 { 9e15 } else { f32::MAX.into() };
        let mut finite =
            || std::iter::repeat_with(|| random::float(rng, true)).find(|value| value.abs() < limit).unwrap();
        // The first rows are compared by the exporter itself, so the hard values come after them.
        let values: Vec<_> = (0..20_000).map(|row| if row < 100 { 0.5 } else { finite() }).collect();
        let singles = Arc::new(Float32Array::from_iter_values(values.iter().map(|value| *value as f32)));
        let batch =
            &RecordBatch::try_from_iter([("x", Arc::new(Float64Array::from(values)) as _), ("y", singles as _)])
                .unwrap();
        let (name, mut filed) = (&name("floats", seed), Vec::new());
        arrow_csv::Writer::new(&mut filed).write(batch).unwrap();
        arrow_json::LineDelimitedWriter::new(&mut filed).write(batch).unwrap();
        let write = |mut out: BufWriter<DataPipe>| {
            pipegen_arrow::csv::Writer::new(&mut out).write(batch)?;
            pipegen_arrow::json::LineDelimitedWriter::new(out).write(batch)
        };
        let (exported, received) = together(|| export(name, write), || pipegen::fs::read(name));
        exported.unwrap();
        random::assert_same_text(&received.unwrap(), &filed, seed);
    }
}

fn counting(rows: std::ops::Range<i64>) -> RecordBatch {
    RecordBatch::try_from_iter([("k", Arc::new(Int64Array::from_iter_values(rows)) as _)]).unwrap()
}

fn reader_of<R: Read>(source: R) -> Result<pipegen_arrow::csv::Reader<R>, ArrowError> {
    pipegen_arrow::csv::ReaderBuilder::new(counting(0..0).schema()).with_header(true).build(source)
}

#[test]
fn a_reader_that_leaves_rows_unread_fails_the_export() {
    for (rows, is_whole) in [(1024, true), (1025, false)] {
        let name = &name("unread", rows as u64);
        let (exported, _) = together(
            || export(name, |out| pipegen_arrow::csv::Writer::new(out).write(&counting(0..rows))),
            || reader_of(DataPipe::open(name).unwrap().with_batches()).unwrap().next().unwrap().unwrap(),
        );
        assert_eq!(exported.is_ok(), is_whole, "{exported:?}");
    }
}

/// Turns each `1` into a `2`.
struct Changing<T>(T);

impl<T: Read> Read for Changing<T> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let len = self.0.read(buffer)?;
        buffer[..len].iter_mut().filter(|byte| **byte == b'1').for_each(|byte| *byte = b'2');
        Ok(len)
    }
}

#[test]
fn a_box_is_seen_through_and_a_wrapper_is_not() {
    type Wrap = fn(DataPipe) -> Box<dyn Read>;
    let wraps: [(Wrap, i64, bool); 3] = [
        (|pipe| pipegen::boxed(BufReader::new(pipe)), 1, true),
        (|pipe| Box::new(Changing(pipe)), 2, false),
        (|pipe| Box::new(Changing(pipegen::boxed::<_, Box<dyn Read>>(pipe))), 2, false),
    ];
    for (seed, (wrap, value, is_typed)) in wraps.into_iter().enumerate() {
        let name = &name("boxes", seed as u64);
        let write =
            |out| pipegen_arrow::csv::Writer::new(pipegen::boxed::<_, Box<dyn Write>>(out)).write(&counting(1..2));
        let (exported, read) =
            together(|| export(name, write), || drain(reader_of(wrap(DataPipe::open(name).unwrap().with_batches()))));
        exported.unwrap();
        let expected = counting(value..value + 1);
        assert_eq!(read, (vec![Ok(expected)], is_typed));
    }
}

#[test]
fn text_around_batches_keeps_its_place() {
    for before in ["", "# made by hand\n"] {
        let name = &name("around", before.len() as u64);
        let write = |mut out: BufWriter<DataPipe>| {
            out.write_all(before.as_bytes())?;
            pipegen_arrow::csv::Writer::new(&mut out).write(&counting(0..2))?;
            out.write_all(b"7\n")?;
            pipegen_arrow::csv::Writer::new(&mut out).write(&counting(2..3))
        };
        let (exported, text) = together(|| export(name, write), || pipegen::fs::read_to_string(name));
        exported.unwrap();
        assert_eq!(text.unwrap(), format!("{before}k\n0\n1\n7\nk\n2\n"));
    }
}
