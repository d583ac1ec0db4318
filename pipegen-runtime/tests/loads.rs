//! `load://` gives each kind of reader what the raw file gives it.
#![cfg(all(feature = "store", feature = "csv", feature = "json", feature = "tokio"))]

use pipegen::{BufReader, DataPipe};
use pipegen_store::{internal::list, Store};
use std::io::{BufRead, Read, Seek};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("loads");
    let _ = std::fs::remove_dir_all(&folder);
    std::fs::create_dir_all(&folder).unwrap();
    std::env::set_var("PIPEGEN_STORE", folder.join("store"));
    folder
});

fn name(path: &Path) -> String {
    format!("load://{}", path.display())
}

/// The fields that the store has of a file, each with its loaded share.
fn loaded(path: &Path) -> Vec<(String, f64)> {
    let tables = list(&Store::at(FOLDER.join("store"))).unwrap().into_iter();
    let columns =
        tables.filter(|table| Path::new(&table.file) == path.canonicalize().unwrap()).flat_map(|table| table.columns);
    columns.map(|column| (column.name, column.loaded)).collect()
}

fn all_of(fields: &[&str]) -> Vec<(String, f64)> {
    fields.iter().map(|field| (field.to_string(), 1.0)).collect()
}

fn number(rng: &mut fastrand::Rng, column: usize) -> String {
    const ODD: [&str; 16] = [
        "",
        "-0",
        "-0.0",
        "007",
        "1e5",
        "+5",
        "1.",
        "0.10",
        "7.0",
        "null",
        "18446744073709551615",
        "-9223372036854775808",
        "0.1000000000000000055511151231257827",
        "0.00001234",
        "\"7\"",
        "\"a,\nb\"",
    ];
    match (ODD.get(rng.usize(..2000)), column % 3) {
        (Some(odd), _) => odd.to_string(),
        (_, 0) => rng.i32(..).to_string(),
        (_, 1) => (200.0 * rng.f64() - 100.0).to_string(),
        _ => format!("{:.2}", 10.0 * rng.f64()),
    }
}

fn rows(rng: &mut fastrand::Rng, count: usize, style: u64) -> Vec<u8> {
    let mut row = || {
        let [a, b, c, d] = [0, 1, 2, 3].map(|column| number(rng, column));
        match style % 4 {
            0 => format!("{a},{b},{c},{d}\n"),
            1 => format!("{a},{b},{c},é{d}\r\n"),
            2 => format!("{{\"a\":{a},\"in\":{{\"b\":[{b},{c}]}},\"d\":{d}}}\n"),
            _ => format!("{{\"d\": \"{d}\", \"a\": {a}, \"in\": {{\"b\": [{b}, {c}]}}}}\n"),
        }
    };
    (0..count).flat_map(|_| row().into_bytes()).collect()
}

/// Each line's text, and what `fields` of it parse as.
fn by_lines(name: &str, fields: &[usize]) -> Vec<String> {
    let see = |line: pipegen::AString| {
        let own = line.trim_end().split(',').enumerate().filter(|(place, _)| fields.contains(place));
        let parsed: Vec<_> = own.map(|(_, field)| (field.parse::<f64>(), field.parse::<i64>())).collect();
        format!("{parsed:?} {line}")
    };
    pipegen::lines!(BufReader::new(DataPipe::open(name).unwrap()))
        .map(|line| line.map_or_else(|it| it.to_string(), see))
        .collect()
}

/// With the library's errors, which hold byte offsets.
fn by_csv(name: &str) -> Vec<String> {
    let mut reader = csv::Reader::from_reader(pipegen::csv::typed(DataPipe::open(name).unwrap()));
    let see =
        |record: pipegen::csv::Record| format!("{:?} {:?}", record.position(), record.deserialize::<(i64, f64)>(None));
    pipegen::csv!(reader, records).map(|record| record.map_or_else(|error| error.to_string(), see)).collect()
}

#[derive(Debug, serde::Deserialize)]
#[allow(dead_code)]
struct Row {
    a: i64,
    r#in: serde_json::Value,
}

fn by_json(name: &str) -> Vec<String> {
    let lines = pipegen::lines!(BufReader::new(DataPipe::open(name).unwrap()));
    lines.map(|line| format!("{:?}", line.map(|line| pipegen::json::from_str::<Row>(line.as_str())))).collect()
}

fn change(text: &mut Vec<u8>, rng: &mut fastrand::Rng, style: u64) {
    let at = rng.usize(..text.len());
    match rng.u8(..5) {
        0 => text[at] = b"1\"\n,\xFF\xF3\r"[rng.usize(..7)],
        1 => drop(text.splice(at..at, "\u{F0000}".bytes())),
        2 => text.truncate(at.max(text.len() / 2)),
        _ => text.extend(rows(rng, 200, style)),
    }
}

#[test]
fn any_history_gives_the_raw_file_s_answers() {
    for seed in 0..std::env::var("PIPEGEN_TEST_SEEDS").map_or(8, |seeds| seeds.parse::<u64>().unwrap() / 100) {
        let (rng, path) = (&mut fastrand::Rng::with_seed(seed), FOLDER.join(format!("history-{seed}")));
        let (mut text, raw) = (rows(rng, 1500, seed), path.to_str().unwrap());
        let job = |choice: u8, name: &str| match (choice, seed % 4 < 2) {
            (0, _) => vec![format!("{:?}", pipegen::fs::read_typed(name).map_err(|error| error.kind()))],
            (1, true) => by_csv(name),
            (_, true) => by_lines(name, &[0, usize::from(choice) - 1]),
            _ => by_json(name),
        };
        std::fs::write(&path, &text).unwrap();
        for _ in 0..16 {
            if rng.u8(..4) == 0 {
                change(&mut text, rng, seed);
                std::fs::write(&path, &text).unwrap();
            }
            let choices: Vec<_> = (0..rng.usize(1..3)).map(|_| rng.u8(..5)).collect();
            let check = |choice| {
                let (stored, own) = (job(choice, &name(&path)), job(choice, raw));
                let difference = stored.iter().zip(&own).find(|(stored, own)| stored != own);
                assert!(stored.len() == own.len() && difference.is_none(), "seed {seed}: {difference:?}");
            };
            std::thread::scope(|scope| choices.iter().for_each(|choice| drop(scope.spawn(|| check(*choice)))));
        }
    }
}

fn file(name: &str, style: u64) -> PathBuf {
    let path = FOLDER.join(name);
    std::fs::write(&path, rows(&mut fastrand::Rng::with_seed(0), 10_000, style)).unwrap();
    path
}

#[test]
fn a_job_loads_an_eighth_of_the_fields_that_it_parsed_and_another_job_adds_its_own() {
    let path = file("fields.csv", 0);
    by_lines(&name(&path), &[1]);
    assert!(matches!(&loaded(&path)[..], [(field, 0.125..0.15)] if field == "2"), "{:?}", loaded(&path));
    (1..8).for_each(|_| drop(by_lines(&name(&path), &[1])));
    assert_eq!(loaded(&path), all_of(&["2"]));
    (0..8).for_each(|_| drop(by_csv(&name(&path))));
    assert_eq!(loaded(&path), all_of(&["1", "2"]));

    let path = file("fields.jsonl", 2);
    (0..8).for_each(|_| drop(by_json(&name(&path))));
    assert_eq!(loaded(&path), all_of(&["a", "in.b[0]", "in.b[1]"]));
}

#[test]
fn a_reader_of_bytes_loads_nothing_and_one_that_peeks_starts_again() {
    let path = file("bytes.csv", 0);
    let (mut pipe, mut text) = (DataPipe::open_peeked(name(&path)).unwrap(), Vec::new());
    pipe.read_exact(&mut [0; 100]).and_then(|()| pipe.rewind()).and_then(|()| pipe.read_to_end(&mut text)).unwrap();
    assert_eq!(pipegen::fs::read(name(&path)).unwrap(), text);
    assert_eq!(pipegen::fs::open(name(&path)).unwrap().metadata().unwrap().len(), text.len() as u64);
    assert_eq!((text, loaded(&path)), (std::fs::read(&path).unwrap(), vec![]));
}

#[test]
fn checks_on_the_name_are_about_the_file_and_a_write_is_refused() {
    let path = file("checks.csv", 0);
    assert_eq!(pipegen::fs::as_file(name(&path)), path);
    assert_eq!(pipegen::fs::as_file(FOLDER.join("load://checks.csv")), path);
    assert_eq!(pipegen::fs::canonicalize(name(&path)).unwrap(), Path::new(&name(&path.canonicalize().unwrap())));
    assert_eq!(DataPipe::open("load://no such file").unwrap_err().kind(), std::io::ErrorKind::NotFound);
    assert!(DataPipe::create(name(&path)).unwrap_err().to_string().contains("can only be read"));
}

#[tokio::test]
async fn an_async_reader_loads_too() {
    use tokio::io::AsyncBufReadExt;
    let path = file("async.csv", 0);
    for _ in 0..8 {
        let opened = pipegen::tokio::open(name(&path), tokio::fs::File::open).await.unwrap();
        let (mut lines, mut text) = (pipegen::tokio::lines(tokio::io::BufReader::new(opened).lines()), String::new());
        while let Some(line) = lines.next_line().await.unwrap() {
            let _ = line.split(',').next().map(|field| field.parse::<i64>());
            text += &format!("{line}\n");
        }
        assert!(text == std::fs::read_to_string(&path).unwrap());
    }
    assert_eq!(loaded(&path), all_of(&["1"]));
}
