//! Random frames, written and read with random options, give the same through a pipe as through a file.

mod random;

use fastrand::Rng;
use pipegen::DataPipe;
use polars::prelude::*;
use random::pick;
use std::fs::File;
use std::io::{BufWriter, Cursor};
use std::num::NonZeroUsize;

fn name(test: &str, seed: u64) -> String {
    format!("db://polars-{test}-{}-{seed}?timeout=60", std::process::id())
}

#[pipegen::guard]
fn export(name: &str, write: impl FnOnce(BufWriter<DataPipe>) -> PolarsResult<()>) -> PolarsResult<()> {
    write(BufWriter::new(DataPipe::create(name)?))
}

fn together<E: Send, I>(export: impl FnOnce() -> E + Send, import: impl FnOnce() -> I) -> (E, I) {
    std::thread::scope(|scope| {
        let exporter = scope.spawn(export);
        let imported = import();
        (exporter.join().unwrap(), imported)
    })
}

#[track_caller]
fn assert_same(piped: PolarsResult<DataFrame>, filed: &PolarsResult<DataFrame>, seed: u64) {
    match (piped, filed) {
        (Ok(piped), Ok(filed)) => {
            assert_eq!(piped.schema(), filed.schema(), "seed {seed}");
            // `Debug` tells 0.0 from -0.0.
            let cells = |frame: &DataFrame| -> Vec<_> {
                let column =
                    |column: &Column| (0..column.len()).map(|row| format!("{:?}", column.get(row))).collect::<Vec<_>>();
                frame.columns().iter().flat_map(column).collect()
            };
            let (own, theirs) = (cells(&piped), cells(filed));
            let difference = own.iter().zip(&theirs).find(|(a, b)| a != b);
            assert_eq!((difference, piped.shape()), (None, filed.shape()), "seed {seed}");
        }
        // Polars reports whichever of its chunks fails first, so only the kind of error is sure.
        (Err(piped), Err(filed)) => assert_eq!(piped.to_string()[..10], filed.to_string()[..10], "seed {seed}"),
        (piped, filed) => panic!("seed {seed}: the pipe gave {piped:?}, and the file {filed:?}"),
    }
}

/// Checks the text that an importer gets, and a reader's frame out of both batches and rows.
fn check(
    (test, seed): (&str, u64),
    filed: PolarsResult<Vec<u8>>,
    write: impl Fn(&str) -> PolarsResult<()> + Sync,
    read_file: impl Fn(&str) -> PolarsResult<DataFrame>,
    read_pipe: impl Fn(&str) -> PolarsResult<DataFrame>,
) {
    let name = &name(test, seed);
    let (exported, received) = together(|| write(name), || pipegen::fs::read(name));
    let Ok(text) = filed else { return assert!(exported.is_err() && received.is_err(), "seed {seed}") };
    exported.unwrap();
    let (received, expected) = (String::from_utf8(received.unwrap()).unwrap(), String::from_utf8_lossy(&text));
    let difference = received.split('\n').zip(expected.split('\n')).find(|(a, b)| a != b);
    assert_eq!((difference, received.len()), (None, text.len()), "seed {seed}");

    let path = std::env::temp_dir().join(format!("pipegen-polars-{}-{test}", std::process::id()));
    std::fs::write(&path, &text).unwrap();
    let expected = read_file(path.to_str().unwrap());
    assert_same(together(|| write(name), || read_pipe(name)).1, &expected, seed);
    let send = || pipegen_pipe::Exporter::send(&mut File::open(&path)?, name);
    assert_same(together(send, || read_pipe(name)).1, &expected, seed);
    std::fs::remove_file(&path).unwrap();
}

fn writer_options(rng: &mut Rng) -> CsvWriterOptions {
    let mut text = SerializeOptions {
        separator: pick(rng, b",,,,|;\t"),
        quote_char: pick(rng, b"\"\"\"\"'"),
        ..Default::default()
    };
    match rng.u8(..24) {
        0 => text.null = "NULL".into(),
        1 => (text.date_format, text.datetime_format) = (Some("%d/%m/%Y".into()), Some("%F %T".into())),
        2 => text.float_precision = Some(2),
        3 => text.float_scientific = Some(rng.bool()),
        4 => text.decimal_comma = true,
        5 => text.quote_style = pick(rng, &[QuoteStyle::Always, QuoteStyle::NonNumeric, QuoteStyle::Never]),
        6 | 7 => text.line_terminator = "\r\n".into(),
        _ => {}
    }
    CsvWriterOptions {
        include_header: rng.u8(..4) > 0,
        include_bom: rng.u8(..12) == 0,
        serialize_options: text.into(),
        ..Default::default()
    }
}

macro_rules! csv_writer {
    ($writer:ty, $out:expr, $options:expr) => {{
        let text = SerializeOptions::clone(&$options.serialize_options);
        <$writer>::new($out)
            .include_header($options.include_header)
            .include_bom($options.include_bom)
            .with_separator(text.separator)
            .with_quote_char(text.quote_char)
            .with_null_value(text.null)
            .with_date_format(text.date_format)
            .with_datetime_format(text.datetime_format)
            .with_float_precision(text.float_precision)
            .with_float_scientific(text.float_scientific)
            .with_decimal_comma(text.decimal_comma)
            .with_quote_style(text.quote_style)
            .with_line_terminator(text.line_terminator)
    }};
}

/// The writer's own schema, with a type changed now and then.
fn given_schema(rng: &mut Rng, frame: &DataFrame) -> SchemaRef {
    let changed = |field: Field| if rng.u8(..8) == 0 { Field::new(field.name, random::data_type(rng)) } else { field };
    Arc::new(frame.schema().iter_fields().map(changed).collect())
}

fn reader_options(rng: &mut Rng, written: &CsvWriterOptions, frame: &DataFrame) -> CsvReadOptions {
    let mut text = CsvParseOptions::default()
        .with_separator(written.serialize_options.separator)
        .with_quote_char(Some(written.serialize_options.quote_char))
        .with_try_parse_dates(rng.u8(..3) == 0);
    let mut options = CsvReadOptions::default()
        .with_has_header(written.include_header ^ (rng.u8(..25) == 0))
        .with_infer_schema_length(pick(rng, &[Some(0), Some(3), Some(100), Some(100), Some(100), None]))
        .with_ignore_errors(rng.u8(..6) == 0);
    match rng.u8(..20) {
        0 => text = text.with_null_values(Some(NullValues::AllColumnsSingle("NULL".into()))),
        1 => text = text.with_comment_prefix(Some("#")),
        2 => text = text.with_missing_is_null(false),
        3 => options = options.with_projection(Some(Arc::new(vec![frame.width() - 1]))),
        4 => options = options.with_skip_rows_after_header(1),
        5 => options = options.with_schema_overwrite(Some(given_schema(rng, frame))),
        6..=11 => options = options.with_schema(Some(given_schema(rng, frame))),
        _ => {}
    }
    options.with_parse_options(text)
}

#[test]
fn csv_through_a_pipe_equals_the_file() {
    for seed in random::seeds(300) {
        let rng = &mut Rng::with_seed(seed);
        let (frame, written) = (&random::frame(rng), &writer_options(rng));
        let (options, mut filed) = (reader_options(rng, written, frame), Vec::new());
        let outcome = csv_writer!(CsvWriter<_>, &mut filed, written).finish(&mut frame.clone());
        let write = |out| {
            let mut writer = csv_writer!(pipegen_polars::CsvWriter<_>, out, written);
            if seed % 2 == 0 {
                return writer.finish(&mut frame.clone());
            }
            let (mut writer, (front, back)) = (writer.batched(frame.schema())?, frame.split_at(70));
            [front, back].iter().filter(|part| part.height() > 0).try_for_each(|part| writer.write_batch(part))?;
            writer.finish()
        };
        check(
            ("csv", seed),
            outcome.map(|()| filed),
            |name| export(name, write),
            |path| options.clone().try_into_reader_with_file_path(Some(path.into()))?.finish(),
            |name| pipegen_polars::csv_reader(options.clone(), Some(name.into()))?.finish(),
        );
    }
}

#[test]
fn json_through_a_pipe_equals_the_file() {
    for seed in random::seeds(200) {
        let rng = &mut Rng::with_seed(seed);
        let (frame, mut filed) = (&random::frame(rng), Vec::new());
        let outcome = JsonWriter::new(&mut filed).finish(&mut frame.clone());
        let (inferred, ignores) = (NonZeroUsize::new(pick(rng, &[0, 3, 100, 100])), rng.u8(..5) == 0);
        macro_rules! read {
            ($reader:expr) => {
                $reader
                    .with_json_format(JsonFormat::JsonLines)
                    .infer_schema_len(inferred)
                    .with_ignore_errors(ignores)
                    .finish()
            };
        }
        check(
            ("json", seed),
            outcome.map(|()| filed),
            |name| export(name, |out| pipegen_polars::JsonWriter::new(out).finish(&mut frame.clone())),
            |path| read!(JsonReader::new(Cursor::new(std::fs::read(path)?))),
            |name| read!(pipegen_polars::JsonReader::new(DataPipe::open(name)?.with_batches())),
        );
    }
}

fn sink(query: LazyFrame, path: &str, format: FileWriteFormat) -> PolarsResult<LazyFrame> {
    query.sink(SinkDestination::File { target: SinkTarget::Path(PlRefPath::new(path)) }, format, Default::default())
}

#[test]
fn a_sink_and_a_scan_equal_the_file() {
    let path = std::env::temp_dir().join(format!("pipegen-polars-{}-sunk", std::process::id()));
    for seed in random::seeds(150) {
        let rng = &mut Rng::with_seed(seed);
        let (frame, written, is_csv) = (&random::frame(rng), writer_options(rng), rng.u8(..3) > 0);
        let options = reader_options(rng, &written, frame);
        let format = if is_csv { FileWriteFormat::Csv(written) } else { FileWriteFormat::NDJson(Default::default()) };
        let sink = |path: &str| sink(frame.clone().lazy(), path, format.clone());
        let scan = |path: &str| {
            if !is_csv {
                return LazyJsonLineReader::new(PlRefPath::new(path)).finish();
            }
            LazyCsvReader::new(PlRefPath::new(path))
                .map_parse_options(|_| CsvParseOptions::clone(&options.parse_options))
                .with_has_header(options.has_header)
                .with_infer_schema_length(options.infer_schema_length)
                .with_ignore_errors(options.ignore_errors)
                .with_schema(options.schema.clone())
                .finish()
        };
        check(
            ("lazy", seed),
            sink(path.to_str().unwrap()).and_then(LazyFrame::collect).map(|_| std::fs::read(&path).unwrap()),
            |name| pipegen_polars::sink(sink(name))?.collect().map(drop),
            |path| scan(path)?.collect(),
            |name| pipegen_polars::scan(scan(name))?.collect(),
        );
    }
    std::fs::remove_file(path).unwrap();
}

#[test]
fn a_large_scan_can_be_run_twice_and_a_failed_sink_fails_the_scan() {
    let (name, rows) = (&name("large", 0), 3_000_000i64);
    let frame = &df!("k" => Vec::from_iter(0..rows), "x" => vec![0.5; rows as usize]).unwrap();
    let write = |query| pipegen_polars::sink(sink(query, name, FileWriteFormat::Csv(Default::default())))?.collect();
    let scan = || pipegen_polars::scan(LazyCsvReader::new(PlRefPath::new(name)).finish());
    let query = together(|| write(frame.clone().lazy()).unwrap(), scan).1.unwrap();
    assert_eq!(query.clone().collect().unwrap(), *frame);
    assert_eq!(query.collect().unwrap().height(), rows as usize);

    let failing = frame.clone().lazy().with_column((col("k") * lit(1000i64)).strict_cast(DataType::Int32));
    let (exported, imported) = together(|| write(failing), scan);
    assert!(exported.is_err() && imported.is_err());
}

#[test]
fn a_late_value_that_only_polars_can_judge_leaves_all_rows_in_order() {
    for (seed, odd) in [(0, "+5"), (1, "five")] {
        let mut values: Vec<String> = (0..600_000).map(|row| row.to_string()).collect();
        values[350_000] = odd.into();
        let frame = &df!("k" => Vec::from_iter(0..values.len() as i64), "v" => values).unwrap();
        let mut text = Vec::new();
        CsvWriter::new(&mut text).finish(&mut frame.clone()).unwrap();
        check(
            ("late", seed),
            Ok(text),
            |name| export(name, |out| pipegen_polars::CsvWriter::new(out).finish(&mut frame.clone())),
            |path| CsvReader::new(File::open(path)?).finish(),
            |name| pipegen_polars::CsvReader::new(DataPipe::open(name)?.with_batches()).finish(),
        );
    }
}

#[test]
fn an_importer_of_tables_gets_the_frame_s_own_types() {
    let name = &name("table", 0);
    let frame = &df!("version" => ["1.10", "1.1"]).unwrap();
    let write = || export(name, |out| pipegen_polars::CsvWriter::new(out).finish(&mut frame.clone()));
    let read = || {
        let mut importer = pipegen_pipe::Importer::of_tables(name).unwrap();
        let mut stream = Vec::new();
        while let Some(pipegen_pipe::Delivery::Table(part)) = importer.next_delivery().unwrap() {
            stream.extend_from_slice(&part.batch().unwrap_or_else(|| part.preamble().clone()));
        }
        importer.acknowledge();
        let mut stream = Cursor::new(stream);
        let metadata = polars_arrow::io::ipc::read::read_stream_metadata(&mut stream).unwrap();
        let batch = polars_arrow::io::ipc::read::StreamReader::new(stream, metadata, None).next().unwrap().unwrap();
        DataFrame::from(batch.unwrap())
    };
    let (exported, table) = together(write, read);
    exported.unwrap();
    assert_eq!(table, *frame);
}
