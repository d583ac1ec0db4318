//! Appending, peeking, text in bytes, writes within writes, and tokio.

use pipegen::{AVec, DataPipe};
use std::cell::RefCell;
use std::fmt;
use std::fs::File;
use std::io::{self, BufRead, Read, Seek, SeekFrom, Write};
use std::thread;

fn name(test: &str) -> String {
    format!("db://idioms-{}-{test}?timeout=60", std::process::id())
}

#[pipegen::step]
fn append(name: &str, row: i32) -> io::Result<()> {
    let mut options = File::options();
    options.append(true).create(true);
    match row {
        ..0 => Err(DataPipe::create_with(&options, name).and(Err::<(), _>(io::Error::other("no"))).unwrap_err()),
        2 => writeln!(pipegen::fs::create_with(&options, name)?, "spooled"),
        _ => pipegen::writeln!(DataPipe::create_with(&options, name)?, "{row}"),
    }
}

#[pipegen::guard]
fn in_parts(name: &str, rows: &[i32]) -> io::Result<()> {
    assert!(!pipegen::fs::as_written(name).exists());
    pipegen::fs::write_part(name, "head\n")?;
    assert!(pipegen::fs::as_written(name).exists());
    rows.iter().try_for_each(|row| append(name, *row))
}

#[test]
fn appends_are_one_transfer_with_one_outcome() {
    let name = name("append");
    let imported = |rows: &[i32]| {
        thread::scope(|scope| {
            scope.spawn(|| in_parts(&name, rows));
            pipegen::fs::read_to_string(&name)
        })
    };
    assert_eq!(imported(&[1, 2, 3]).unwrap(), "head\n1\nspooled\n3\n");
    assert!(imported(&[1, -1]).unwrap_err().to_string().contains("returned an error part-way"));
}

#[test]
fn a_late_commit_comes_by_itself_and_before_the_next_export_of_its_name() {
    let name = name("late") + "&commit=close";
    thread::scope(|scope| {
        scope.spawn(|| {
            for row in 0..2 {
                writeln!(DataPipe::create(&name).unwrap().with_late_commit(), "{row}").unwrap();
            }
        });
        assert_eq!([(); 2].map(|()| pipegen::fs::read_to_string(&name).unwrap()), ["0\n", "1\n"]);
    });
}

#[test]
fn a_reader_can_go_back_once_from_near_or_far() {
    let (name, text): (_, String) = (name("peek"), (0..400_000).map(|row| format!("{row},0.5\n")).collect());
    for peeked in [3, text.len() + 1] {
        thread::scope(|scope| {
            scope.spawn(|| {
                let mut out = DataPipe::create(&name).unwrap();
                (0..400_000).try_for_each(|row| pipegen::writeln!(out, "{row},{}", 0.5)).unwrap();
            });
            let mut pipe = DataPipe::open_peeked(&name).unwrap();
            assert!(text.starts_with(&io::read_to_string((&mut pipe).take(peeked as u64)).unwrap()));
            pipe.seek(SeekFrom::Start(2)).unwrap();
            assert!(io::read_to_string(&mut pipe).unwrap() == text[2..]);
            assert!(pipe.rewind().is_err());
        });
    }
}

#[test]
fn bytes_give_what_a_vec_gives() {
    let (name, endings) = (name("bytes"), [&b"\r\n"[..], b" \n", b"\xC3\xA9\n", b"\xE9\n"]);
    let expected: Vec<_> = endings.iter().map(|end| [b"-7,0.25", *end].concat()).collect();
    thread::scope(|scope| {
        scope.spawn(|| {
            let (mut out, mut row) = (DataPipe::create(&name).unwrap(), AVec::new());
            for end in endings {
                row.clear();
                pipegen::write!(row, "{},{}", -7, 0.25).unwrap();
                end.iter().for_each(|byte| row.push(*byte));
                pipegen::write_all!(out, &row).and_then(|()| out.flush()).unwrap();
            }
        });
        let (mut reader, mut line) = (pipegen::BufReader::new(DataPipe::open(&name).unwrap()), AVec::new());
        for own in &expected {
            line.clear();
            pipegen::read_until!(reader, b'\n', &mut line).unwrap();
            for separator in *b",.\xA9" {
                let fields = line.trim_ascii_end().split(move |byte| *byte == separator).map(pipegen::plain);
                assert!(fields.eq(own.trim_ascii_end().split(|byte| *byte == separator)));
            }
            assert_eq!(
                (line.first(), line.len(), line.ends_with(b"5\r\n")),
                (own.first(), own.len(), own.ends_with(b"5\r\n"))
            );
            assert_eq!(pipegen::plain(pipegen::str_from_utf8(&line)), std::str::from_utf8(own));
        }
    });
}

#[cfg(feature = "tokio")]
mod on_tokio {
    use super::name;
    use std::io;
    use std::pin::Pin;
    use tokio::io::{AsyncBufReadExt, AsyncWrite, AsyncWriteExt, BufReader};

    #[pipegen::guard]
    async fn export(name: &str, rows: u64) -> io::Result<()> {
        let file = pipegen::tokio::create(name, tokio::fs::File::create).await?;
        let mut out: Pin<Box<dyn AsyncWrite + Send>> = pipegen::boxed(pipegen::tokio::BufWriter::new(file));
        for row in 0..rows {
            let line = pipegen::format!("{row}");
            pipegen::await_write_all!(out, line)?;
            out.write_all(b"\n").await?;
        }
        out.shutdown().await
    }

    #[pipegen::guard]
    async fn sum(name: &str) -> io::Result<u64> {
        let file = pipegen::tokio::open(name, tokio::fs::File::open).await?;
        let (mut lines, mut sum) = (pipegen::tokio::lines(BufReader::new(file).lines()), 0);
        while let Some(line) = lines.next_line().await? {
            sum += line.parse::<u64>().unwrap();
        }
        Ok(sum)
    }

    #[tokio::test]
    async fn both_ends_can_share_one_thread() {
        let name = name("tokio");
        let (theirs, rows) = (name.clone(), 1_000_000);
        let exporter = tokio::spawn(async move { export(&theirs, rows).await });
        assert_eq!(sum(&name).await.unwrap(), rows * (rows - 1) / 2);
        exporter.await.unwrap().unwrap();
    }

    #[tokio::test]
    async fn a_cancelled_export_fails_the_import() {
        let name = name("cancelled");
        let cancelled = tokio::time::timeout(std::time::Duration::from_millis(200), export(&name, u64::MAX));
        let (_, imported) = tokio::join!(cancelled, sum(&name));
        assert!(imported.unwrap_err().to_string().contains("was stopped part-way"));
    }
}

#[test]
fn a_splitter_that_returns_a_closure_or_has_a_static_is_compiled_once() {
    #[pipegen::splitter]
    fn first_field(line: pipegen::AStr<'_>) -> impl Fn() -> Option<i64> + '_ {
        move || line.cut([], ..line.outline([]).find(',')?).parse().ok()
    }
    #[pipegen::splitter]
    fn calls() -> usize {
        static CALLS: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(1);
        CALLS.fetch_add(1, std::sync::atomic::Ordering::Relaxed)
    }
    let name = name("splitter");
    assert_eq!((first_field("-12,3".into())(), calls()), (Some(-12), 1));
    thread::scope(|scope| {
        scope.spawn(|| pipegen::writeln!(DataPipe::create(&name)?, "{},{}", 1234567, 8));
        let mut lines = pipegen::lines!(pipegen::BufReader::new(DataPipe::open(&name).unwrap()));
        assert_eq!((first_field(lines.next().unwrap().unwrap().as_str())(), calls()), (Some(1234567), 2));
        assert!(lines.next().is_none());
    });
}

/// Writes a row to each of its pipes in turn, from within the last one's `Display`. The innermost writes to them all.
struct Nested<'a, 'f>(RefCell<&'a mut [DataPipe]>, &'a (dyn Fn(f64) -> fmt::Result + 'f));

impl fmt::Display for Nested<'_, '_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (mut pipes, f) = (self.0.borrow_mut(), RefCell::new(f));
        let depth = pipes.len();
        let write_outward = |x: f64| pipegen::write!(*f.borrow_mut(), "{x};").and_then(|()| self.1(x + 1.0));
        pipegen::write!(*f.borrow_mut(), "{depth},")?;
        match pipes.split_first_mut() {
            Some((next, rest)) => pipegen::writeln!(next, "{}", Nested(RefCell::new(rest), &write_outward)).unwrap(),
            None => write_outward(0.5)?,
        }
        let mut f = f.borrow_mut();
        f.write_str("end").and_then(|()| pipegen::write!(f, "{depth}"))
    }
}

#[test]
fn a_display_impl_may_write_to_other_pipes_and_they_to_its_formatter() {
    let names = ["outer", "middle", "inner"].map(name);
    thread::scope(|scope| {
        let readers = names.each_ref().map(|name| scope.spawn(move || pipegen::fs::read_to_string(name).unwrap()));
        let mut pipes = names.each_ref().map(|name| DataPipe::create(name).unwrap());
        let [outer, rest @ ..] = &mut pipes;
        (0..2).for_each(|_| pipegen::writeln!(outer, "{}", Nested(RefCell::new(rest), &|_| Ok(()))).unwrap());
        drop(pipes);
        let expected = ["2,2.5;end2\n", "1,1.5;end1\n", "0,0.5;end0\n"].map(|row| row.repeat(2));
        assert_eq!(readers.map(|reader| reader.join().unwrap()), expected);
    });
}
