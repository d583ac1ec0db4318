//! Through the csv and serde_json adapters, a pipe gives the bytes, values and errors that the libraries give on text.
#![cfg(all(feature = "csv", feature = "json"))]

use fastrand::Rng;
use pipegen::DataPipe;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::io::{self, Write};

#[derive(Debug, Serialize, Deserialize, PartialEq)]
struct Row {
    id: i64,
    double: f64,
    single: f32,
    big: Option<u64>,
    text: String,
}

fn rows(seed: u64) -> Vec<Row> {
    let rng = &mut Rng::with_seed(seed);
    let float = |rng: &mut Rng| (rng.i64(..) >> rng.u8(..64)) as f64 / 2f64.powi(rng.i32(0..70));
    let texts = ["", "bare", "a,b", "say \"7\"", "x\n1", "\u{F0000}é", " 12 ", "#3"];
    let row = |_| Row {
        id: rng.i64(..) >> rng.u8(..64),
        double: float(rng),
        single: float(rng) as f32,
        big: rng.bool().then(|| rng.u64(..)),
        text: texts[rng.usize(..texts.len() - usize::from(seed.is_multiple_of(2)) * 3)].into(),
    };
    (0..20_000).map(row).collect()
}

fn transfer<R>(test: &str, export: impl FnOnce(DataPipe) + Send, import: impl FnOnce(DataPipe) -> R) -> R {
    let name = format!("db://libraries-{}-{test}", std::process::id());
    let reading = DataPipe::open(&name).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| export(DataPipe::create(&name).unwrap()));
        import(reading)
    })
}

/// Reads typed, so that the exporter is not asked for text.
fn text_of(mut pipe: DataPipe) -> String {
    use std::io::Read;
    let mut text = pipegen::AString::new();
    pipegen::read_to_string!(pipe, &mut text).unwrap();
    text.into_string()
}

fn write_csv(rows: &[Row], out: impl Write) {
    let mut writer = csv::Writer::from_writer(pipegen::csv::typed_sink(out));
    rows.iter().try_for_each(|row| pipegen::csv!(writer, serialize, row)).unwrap();
    let fields = [1.5, 2.0, -0.0, 1e30, 7.25].map(|value| pipegen::format!("{value},{}", 1));
    pipegen::csv!(writer, write_record, &fields).unwrap();
    assert!(pipegen::csv!(writer, write_record, &fields[1..]).is_err());
}

#[test]
fn csv_records_cross_as_the_library_writes_and_reads_them() {
    for seed in 0..4 {
        let (rows, mut text) = (rows(seed), Vec::new());
        write_csv(&rows, &mut text);
        assert!(transfer("csv", |pipe| write_csv(&rows, pipe), text_of).as_bytes() == text);
        let mut builder = csv::ReaderBuilder::new();
        builder.has_headers(seed < 2).trim(csv::Trim::All);
        let seen =
            |record: csv::Result<csv::StringRecord>| record.map_err(|error| error.position().map(csv::Position::line));
        let expected: Vec<_> = builder.from_reader(&text[..]).into_records().map(seen).collect();
        let read = |pipe| {
            let mut reader = builder.from_reader(pipegen::csv::typed(pipe));
            let records: Vec<_> = pipegen::csv!(reader, records).map(pipegen::plain).map(seen).collect();
            (records, pipegen::csv!(reader, headers).unwrap().clone())
        };
        let (records, headers) = transfer("csv", |pipe| write_csv(&rows, pipe), read);
        assert!(records == expected);
        assert_eq!(&headers, builder.from_reader(&text[..]).headers().unwrap());
    }
}

/// Lines with every reason not to pass the library by, among lines with none.
fn odd_table(rng: &mut Rng, end: &str) -> Vec<u8> {
    let odd: [&[u8]; 12] =
        [b"", b" 7 ", b"'a;b'", b"\"x\n1\"", b"#", b"1;2", b"\xFF", b"\xC2\xA0", b"a\rb", b"\n", b"\\", b"w 1.5"];
    let mut table = Vec::new();
    for _ in 0..600 {
        let last = if rng.u8(..8) == 0 { odd[rng.usize(..odd.len())] } else { b"word" };
        let (numbers, first) = (format!("{};{}", rng.i64(..), rng.f64()), rng.u8(..40) == 0);
        table.extend(if first { [last, b";", numbers.as_bytes()] } else { [numbers.as_bytes(), b";", last] }.concat());
        table.extend(end.bytes());
    }
    table
}

#[test]
fn csv_readers_keep_their_options_errors_and_positions() {
    for seed in 0..64 {
        let rng = &mut Rng::with_seed(seed);
        let (mut builder, end) = (csv::ReaderBuilder::new(), if rng.bool() { "\n" } else { "\r\n" });
        builder.delimiter(b';').has_headers(rng.bool()).flexible(rng.bool()).quote(if rng.bool() {
            b'"'
        } else {
            b'\''
        });
        builder.comment(rng.bool().then_some(b'#')).trim(if rng.bool() { csv::Trim::All } else { csv::Trim::None });
        let (table, name) = (odd_table(rng, end), format!("db://libraries-{}-odd?batch=200", std::process::id()));
        let piped = |read: &dyn Fn(csv::Reader<Box<dyn io::Read>>) -> Vec<String>| {
            let source: Box<dyn io::Read> = pipegen::boxed(pipegen::BufReader::new(DataPipe::open(&name).unwrap()));
            std::thread::scope(|scope| {
                let (mut reader, mut writer) = io::pipe().unwrap();
                let (name, table) = (&name, &table);
                scope.spawn(move || writer.write_all(table));
                scope.spawn(move || pipegen_pipe::Exporter::send(&mut reader, name).unwrap());
                read(builder.from_reader(pipegen::csv::typed(source)))
            })
        };
        macro_rules! check {
            ($method:ident) => {
                let seen = |record: csv::Result<_>| format!("{record:?}");
                let own = builder
                    .from_reader(&table[..])
                    .$method()
                    .map(|read| seen(read.map(|read| (read.position().cloned(), read))));
                let ours = piped(&|reader| {
                    let records = pipegen::csv!(reader, $method).map(pipegen::plain);
                    records.map(|read| seen(read.map(|read| (read.position().cloned(), read)))).collect()
                });
                own.zip(ours.iter().chain([&String::new()]))
                    .for_each(|(own, ours)| assert_eq!(&own, ours, "seed {seed}"));
            };
        }
        check!(into_records);
        check!(into_byte_records);
    }
}

#[test]
fn csv_writers_keep_their_options() {
    for seed in 0..12 {
        let (rng, mut builder) = (&mut Rng::with_seed(seed), csv::WriterBuilder::new());
        builder.delimiter(b"\t, "[rng.usize(..3)]).has_headers(rng.bool());
        builder.comment(rng.bool().then_some(b'#')); // Since csv 1.3.
        builder.terminator(if rng.bool() { csv::Terminator::CRLF } else { csv::Terminator::Any(b'\n') });
        builder.quote_style(
            [csv::QuoteStyle::Always, csv::QuoteStyle::Necessary, csv::QuoteStyle::Never][seed as usize % 3],
        );
        let (rows, mut own) = (rows(seed), builder.from_writer(Vec::new()));
        rows[..3000].iter().try_for_each(|row| own.serialize(row)).unwrap();
        let export = |pipe| {
            let out: Box<dyn Write> = pipegen::boxed(pipegen::BufWriter::new(pipe));
            let mut writer = builder.from_writer(pipegen::csv::typed_sink(out));
            rows[..3000].iter().try_for_each(|row| pipegen::csv!(writer, serialize, row)).unwrap();
        };
        assert!(transfer("options", export, text_of).as_bytes() == own.into_inner().unwrap(), "seed {seed}");
    }
}

#[test]
fn csv_rows_of_numbers_may_change_their_width_and_hold_text() {
    #[derive(Serialize)]
    #[serde(untagged)]
    enum Field {
        Whole(i64),
        Float(f64),
        Text(String),
    }
    for (seed, end) in (0..6).zip([csv::Terminator::CRLF, csv::Terminator::Any(b'\n')].into_iter().cycle()) {
        let (rng, mut rows) = (&mut Rng::with_seed(seed), Vec::<Vec<Field>>::new());
        for width in [3, 3, 4, 3, 2, 1, 3, 0, 3] {
            rows.extend((0..rng.usize(1..4000)).map(|_| (0..width).map(|_| Field::Whole(rng.i64(..))).collect()));
            let text = Field::Text("t".repeat([0, 1, 40, 70_000][rng.usize(..4)]));
            rows.push(vec![Field::Whole(1), Field::Float([0.5, f64::NAN, 1e300][rng.usize(..3)]), text]);
            rows.last_mut().unwrap().rotate_left(rng.usize(..3));
        }
        let write = |out: Box<dyn Write + '_>| {
            let mut builder = csv::WriterBuilder::new();
            let mut writer = builder.flexible(true).terminator(end).from_writer(pipegen::csv::typed_sink(out));
            rows.iter().try_for_each(|row| pipegen::csv!(writer, serialize, row)).unwrap();
        };
        let (mut text, export) = (Vec::new(), |pipe| write(Box::new(pipe)));
        write(Box::new(&mut text));
        assert!(transfer("widths", export, text_of).as_bytes() == text, "seed {seed}");
        let mut builder = csv::ReaderBuilder::new();
        builder.has_headers(false).flexible(seed < 4);
        let seen = |row: csv::Result<Vec<i64>>| row.map_err(|error| error.position().map(csv::Position::record));
        let expected: Vec<_> = builder.from_reader(&text[..]).into_deserialize().map(seen).collect();
        let import = |pipe| -> Vec<_> {
            pipegen::csv!(builder.from_reader(pipegen::csv::typed(pipe)), into_deserialize).map(seen).collect()
        };
        assert!(transfer("widths", export, import) == expected, "seed {seed}");
    }
}

#[test]
fn a_struct_that_is_named_like_one_of_the_json_librarys_own_is_left_to_it() {
    #[derive(Serialize)]
    #[serde(rename = "$price")]
    struct Price {
        units: i64,
        rate: f64,
    }
    let export = |pipe| pipegen::json::to_writer(pipe, &Price { units: -3, rate: 0.25 }).unwrap();
    assert_eq!(transfer("price", export, text_of), r#"{"units":-3,"rate":0.25}"#);
}

fn write_json(rows: &[Row], mut out: impl Write) {
    for row in rows {
        pipegen::json::to_writer(&mut out, row).unwrap();
        pipegen::writeln!(out, "\n{}", serde_json::json!({ "k": [row.id, row.double], "e": { "t": row.text } }))
            .unwrap();
    }
    pipegen::writeln!(out, "{}\n{{\"id\":{}x}}", pipegen::json::to_string_pretty(&rows[0]).unwrap(), 5).unwrap();
}

#[test]
fn json_crosses_as_the_library_writes_and_reads_it() {
    let (rows, mut text) = (rows(1), Vec::new());
    write_json(&rows, &mut text);
    let export = |pipe| write_json(&rows, pipe);
    assert!(transfer("json", export, text_of).as_bytes() == text);

    let expected: Vec<_> = io::BufRead::lines(&text[..])
        .map(|line| format!("{:?}", serde_json::from_str::<Row>(&line.unwrap())))
        .collect();
    let by_line = |pipe| {
        use io::BufRead;
        let lines = pipegen::lines!(pipegen::BufReader::new(pipe));
        lines.map(|line| format!("{:?}", pipegen::json::from_str::<Row>(line.unwrap().as_str()))).collect::<Vec<_>>()
    };
    assert!(transfer("json", export, by_line) == expected);

    let shown = |value: serde_json::Result<Value>| format!("{value:?}");
    let expected: Vec<_> = serde_json::Deserializer::from_reader(&text[..]).into_iter().map(shown).collect();
    let streamed = |mut pipe: DataPipe| {
        let values: Vec<_> = pipegen::json::stream(&mut pipe).map(shown).collect();
        io::copy(&mut pipe, &mut io::sink()).map(|_| values).unwrap()
    };
    assert!(transfer("json", export, streamed) == expected);
}

#[test]
fn one_big_array_with_every_kind_of_variant_is_read_whole() {
    #[derive(Debug, Serialize, Deserialize, PartialEq)]
    enum Shape {
        Unit,
        New(u8),
        Pair(i8, f32),
        Named { map: std::collections::BTreeMap<String, Option<f64>> },
    }
    let shapes = (
        vec![Shape::Unit, Shape::New(7), Shape::Pair(-1, 0.1), Shape::Named { map: [("1".into(), Some(-0.0))].into() }],
        rows(2),
    );
    let export = |pipe| pipegen::json::to_writer_pretty(pipe, &shapes).unwrap();
    assert!(transfer("array", export, pipegen::json::from_reader::<_, (Vec<Shape>, Vec<Row>)>).unwrap() == shapes);
}

#[test]
fn lines_that_are_all_alike_are_read_into_any_type_as_the_library_reads_them() {
    #[derive(Debug, Deserialize)]
    #[allow(dead_code)]
    struct Two<A, B> {
        b: B,
        a: A,
    }
    #[derive(Debug, Deserialize)]
    #[serde(deny_unknown_fields)]
    #[allow(dead_code)]
    struct Strict {
        a: i64,
    }
    #[derive(Debug, Deserialize)]
    #[allow(dead_code)]
    struct Open {
        c: u8,
        absent: Option<i8>,
        #[serde(flatten)]
        others: std::collections::BTreeMap<String, f64>,
    }
    fn export(keys: [&str; 3], mut out: impl Write) {
        let [a, b, c] = keys;
        for row in -300..300 {
            let (half, wide) = (f64::from(row) + 0.5, i64::from(row) << 24);
            pipegen::writeln!(out, "{{\"{a}\":{row},\"{b}\":{half},\"{c}\":{wide}}}").unwrap();
        }
    }
    macro_rules! seen {
        ($read:ident :: $from:ident, $line:expr) => {
            seen!($read::$from, $line; Two<i64, f64>, Two<u8, f32>, Two<Option<i8>, Value>, Two<f64, i64>, Two<String, ()>,
                Strict, Open, Value, std::collections::BTreeMap<char, f32>, Option<Two<i128, f64>>, Vec<u8>, u8)
        };
        ($read:ident :: $from:ident, $line:expr; $($type:ty),*) => { [$(format!("{:?}", $read::$from::<$type>($line))),*] };
    }
    for keys in [["a", "b", "c"], ["c", "a", "b"], ["a", "b", "a"], ["\\u0061", "b", "é"], ["", "b", "a\":1,\"c"]] {
        use io::BufRead;
        use pipegen::json;
        let mut text = Vec::new();
        export(keys, &mut text);
        let expected: Vec<_> = text.lines().map(|line| seen!(serde_json::from_str, line.as_ref().unwrap())).collect();
        let import = |pipe| -> Vec<_> {
            let lines = pipegen::lines!(pipegen::BufReader::new(pipe));
            lines.map(|line| seen!(json::from_str, line.as_ref().unwrap().as_str())).collect()
        };
        assert_eq!(transfer("alike", |pipe| export(keys, pipe), import), expected);
    }
}

#[test]
fn a_format_string_may_have_any_number_of_pieces() {
    fn export(mut out: impl Write) {
        for (n, x, t) in (0..2000).map(|n| (n, f64::from(n) / 3.0, ["", "é", "text"][n as usize % 3])) {
            pipegen::writeln!(out, "{n},{x},{n},{x},{n},{x},{n},{x},{n},{x:.2},{n:03},{t},{x},{t:>5}").unwrap();
            pipegen::writeln!(out, "{n},{x},{n},{x},{n},{x},{n},{x},{n},{x},{t},{n}").unwrap();
        }
    }
    let mut text = Vec::new();
    export(&mut text);
    assert!(transfer("pieces", export, text_of).as_bytes() == text);
}

/// Makes the calls that a seed draws, whatever they return, and lists what they did return.
fn call_a_writer(seed: u64, out: impl Write) -> Vec<String> {
    #[derive(Serialize)]
    struct Point {
        id: i64,
        x: f64,
    }
    let (rng, mut builder) = (&mut Rng::with_seed(seed), csv::WriterBuilder::new());
    builder.has_headers(rng.bool()).flexible(rng.bool());
    // `generate` lets records pass the library by only where it is given no single fields.
    let writes_fields = rng.u8(..4) == 0;
    let mut writer = builder.from_writer(if writes_fields { out } else { pipegen::csv::typed_sink(out) });
    let mut results = Vec::new();
    for _ in 0..rng.usize(1..12) {
        let (call, width) = (rng.u8(..8), if rng.u8(..6) == 0 { rng.usize(..4) } else { 2 });
        for _ in 0..rng.usize(1..5) {
            let (id, x, plain) = (rng.i64(..), rng.f64(), vec!["a"; width]);
            let fields = || (0..width).map(|at| pipegen::format!("{}", x * at as f64));
            let result = match call {
                0 | 1 => pipegen::csv!(writer, serialize, Point { id, x }),
                2 => pipegen::csv!(writer, serialize, vec![id; width]),
                3 => pipegen::csv!(writer, write_record, fields()),
                4 => writer.write_record(&plain),
                5 => writer.write_byte_record(&csv::ByteRecord::from(plain)),
                6 if writes_fields => pipegen::csv!(writer, write_field, pipegen::format!("{x}")),
                _ => writer.flush().map_err(Into::into),
            };
            results.push(format!("{result:?}"));
        }
    }
    results
}

/// As `call_a_writer`. The reader is ours, or with `own` the library itself.
macro_rules! call_a_reader {
    ($seed:expr, $source:expr, $call:ident, $record:ty, $bytes:ty) => {{
        let (rng, mut builder) = (&mut Rng::with_seed($seed), csv::ReaderBuilder::new());
        builder.has_headers(rng.bool()).flexible(rng.bool());
        let (mut reader, mut record, mut bytes) = (builder.from_reader($source), <$record>::new(), <$bytes>::new());
        let mut results = Vec::new();
        for _ in 0..20 {
            let count = rng.usize(..4);
            results.push(match rng.u8(..7) {
                0 => format!("{:?}", $call!(reader, headers)),
                1 => format!("{:?}", $call!(reader, byte_headers)),
                2 => format!("{:?}", $call!(reader, position)),
                3 => format!("{:?} {:?}", $call!(reader, read_record, &mut record), record.position()),
                4 => format!("{:?} {:?}", $call!(reader, read_byte_record, &mut bytes), bytes.position()),
                5 => format!("{:?}", $call!(reader, deserialize::<(i64, f64)>).take(count).collect::<Vec<_>>()),
                _ => format!(
                    "{:?}",
                    $call!(reader, records).take(count).map(|read| read.map(|it| it.len())).collect::<Vec<_>>()
                ),
            });
        }
        results.push($call!(reader, records).count().to_string());
        results
    }};
}

macro_rules! own {
    ($reader:ident, $method:ident $(::<$type:ty>)? $(, $argument:expr)?) => { $reader.$method $(::<$type>)? ($($argument)?) };
}

#[test]
fn any_sequence_of_csv_calls_gives_what_the_library_gives() {
    use pipegen::csv as ours;
    let seeds = std::env::var("PIPEGEN_TEST_SEEDS").map_or(300, |seeds| seeds.parse::<u64>().unwrap() / 4);
    for seed in 0..seeds {
        let mut text = Vec::new();
        let results = call_a_writer(seed, &mut text);
        let export = |pipe| assert_eq!(call_a_writer(seed, pipe), results, "seed {seed}");
        assert_eq!(transfer("calls", export, text_of), String::from_utf8_lossy(&text), "seed {seed}");
        let expected = call_a_reader!(seed, &text[..], own, csv::StringRecord, csv::ByteRecord);
        let import = |pipe| call_a_reader!(seed, ours::typed(pipe), ours, ours::Record, ours::ByteRecord);
        assert_eq!(transfer("calls", export, import), expected, "seed {seed}");
    }
}

#[test]
fn a_byte_offset_is_exact_after_any_count_of_numbers() {
    let (rows, mut text) = (rows(0), Vec::new());
    let write = |out: &mut dyn Write| {
        (0..2).flat_map(|_| &rows).for_each(|row| pipegen::writeln!(out, "{},{}", row.id, row.double).unwrap())
    };
    write(&mut text);
    let import = |pipe| {
        let mut reader = csv::Reader::from_reader(pipegen::csv::typed(pipe));
        (pipegen::csv!(reader, records).count(), pipegen::csv!(reader, position).byte())
    };
    let export = |mut pipe| write(pipegen::dyn_write(&mut pipe));
    assert_eq!(transfer("offsets", export, import), (2 * rows.len() - 1, text.len() as u64));
}

#[test]
fn json_that_is_not_utf8_is_judged_by_the_library() {
    #[derive(Debug, Deserialize, PartialEq)]
    struct Known {
        id: u8,
        name: Option<String>,
    }
    for (key, odd_row) in [("ignored", 0), ("ignored", 2), ("name", 1)] {
        let export = |out: &mut dyn Write, [start, between, end]: [&str; 3]| {
            for id in 0..3 {
                pipegen::write!(out, "{}{{\"id\":{id},\"{key}\":\"", if id == 0 { start } else { between }).unwrap();
                out.write_all(if id == odd_row { b"\xE9\"}" } else { b"e\"}" }).unwrap();
            }
            out.write_all(end.as_bytes()).unwrap();
        };
        let (array, lines, mut document, mut stream) = (["[", ",\n", "]"], ["", "\n", "\n"], Vec::new(), Vec::new());
        export(&mut document, array);
        export(&mut stream, lines);
        let read = transfer(
            "bytes",
            |mut pipe| export(pipegen::dyn_write(&mut pipe), array),
            pipegen::json::from_reader::<_, Vec<Known>>,
        );
        assert_eq!(format!("{read:?}"), format!("{:?}", serde_json::from_reader::<_, Vec<Known>>(&document[..])));
        assert_eq!(read.is_ok(), key == "ignored");
        let import = |mut pipe: DataPipe| {
            let values: Vec<_> = pipegen::json::stream::<Known>(&mut pipe).collect();
            io::copy(&mut pipe, &mut io::sink()).map(|_| format!("{values:?}")).unwrap()
        };
        let expected: Vec<_> = serde_json::Deserializer::from_reader(&stream[..]).into_iter::<Known>().collect();
        assert_eq!(
            transfer("bytes", |mut pipe| export(pipegen::dyn_write(&mut pipe), lines), import),
            format!("{expected:?}")
        );
    }
}
