//! Whatever a wrapper overrides, calls or writes of its own, it sees with a pipe what it sees with a file.
//!
//! Each seed makes a stack of wrappers, buffers and boxes. It runs once as an engine's author wrote it, on a file, and
//! once as it is rewritten, on a pipe.

use fastrand::Rng;
use pipegen::{AString, AVec, DataPipe};
use std::cell::RefCell;
use std::fmt;
use std::fs::File;
use std::io::{self, BufRead, IoSlice, Read, Write};
use std::rc::Rc;
use std::thread;

/// The bytes that have passed a wrapper, with the method that brought each run of them.
#[derive(Default, Clone, PartialEq, Debug)]
struct Log(Rc<RefCell<Vec<Call>>>);

/// A method's name, and the bytes that passed through it.
type Call = (&'static str, Vec<u8>);

impl Log {
    fn add(&self, method: &'static str, bytes: &[u8]) {
        let mut runs = self.0.borrow_mut();
        match runs.last_mut() {
            _ if bytes.is_empty() => {}
            Some((last, run)) if *last == method => run.extend(bytes),
            _ => runs.push((method, bytes.to_vec())),
        }
    }
}

/// A change that shows if a wrapper is passed over.
fn recode(bytes: &mut [u8]) {
    bytes.iter_mut().filter(|byte| (b'1'..b'9').contains(byte)).for_each(|byte| *byte += 1);
}

fn recoded(bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    recode(&mut bytes);
    bytes
}

macro_rules! overriding {
    (write_all) => {
        fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
            self.1.add("write_all", bytes);
            self.0.write_all(bytes)
        }
    };
    (write_fmt) => {
        fn write_fmt(&mut self, arguments: fmt::Arguments<'_>) -> io::Result<()> {
            self.1.add("write_fmt", arguments.to_string().as_bytes());
            pipegen::write!(self.0, "<{}>", 12)?;
            self.0.write_fmt(arguments)
        }
    };
    (write_vectored) => {
        fn write_vectored(&mut self, slices: &[IoSlice<'_>]) -> io::Result<usize> {
            self.1.add("write_vectored", b"called");
            self.0.write_vectored(slices)
        }
    };
    (read_exact) => {
        fn read_exact(&mut self, buffer: &mut [u8]) -> io::Result<()> {
            self.0.read_exact(buffer)?;
            self.1.add("read", buffer);
            recode(buffer);
            Ok(())
        }
    };
    (read_to_string) => {
        fn read_to_string(&mut self, text: &mut String) -> io::Result<usize> {
            let mut own = AString::new();
            pipegen::read_to_string!(self.0, &mut own)?;
            self.1.add("read", own.text().as_bytes());
            recoded(own.text().as_bytes()).as_slice().read_to_string(text)
        }
    };
    (read_line) => {
        fn read_line(&mut self, line: &mut String) -> io::Result<usize> {
            let mut own = AString::new();
            pipegen::read_line!(self.0, &mut own)?;
            self.1.add("read_line", own.text().as_bytes());
            recoded(own.text().as_bytes()).as_slice().read_line(line)
        }
    };
    (read_until) => {
        fn read_until(&mut self, end: u8, bytes: &mut Vec<u8>) -> io::Result<usize> {
            self.1.add("read_until", b"called");
            self.0.read_until(end, bytes)
        }
    };
}

macro_rules! writers {
    ($([$($method:ident)*])*) => {[$(|inner, log| {
        struct Wrapper(Box<dyn Write>, Log);
        impl Write for Wrapper {
            fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
                self.1.add("write", bytes);
                self.0.write_all(&recoded(bytes)).map(|()| bytes.len())
            }

            fn flush(&mut self) -> io::Result<()> {
                self.1.add("flush", b"called");
                self.0.flush()
            }

            $(overriding!($method);)*
        }
        pipegen::boxed(Wrapper(inner, log))
    }),*]};
}

type Wrap<T> = fn(Box<T>, Log) -> Box<T>;

const WRITERS: [Wrap<dyn Write>; 6] =
    writers!([] [write_all] [write_fmt] [write_vectored] [write_all write_fmt] [write_all write_fmt write_vectored]);

macro_rules! readers {
    ($([$($read:ident)*; $($buffered:ident)*])*) => {[$(|inner, log| {
        struct Wrapper(Box<dyn BufRead>, Log, Vec<u8>);
        impl Read for Wrapper {
            fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
                let len = self.0.read(buffer)?;
                self.1.add("read", &buffer[..len]);
                recode(&mut buffer[..len]);
                Ok(len)
            }

            $(overriding!($read);)*
        }
        impl BufRead for Wrapper {
            fn fill_buf(&mut self) -> io::Result<&[u8]> {
                self.2 = self.0.fill_buf()?.iter().copied().take(50).collect();
                recode(&mut self.2);
                Ok(&self.2)
            }

            fn consume(&mut self, count: usize) {
                self.1.add("read", &self.2[..count]);
                self.0.consume(count);
            }

            $(overriding!($buffered);)*
        }
        pipegen::boxed(Wrapper(inner, log, Vec::new()))
    }),*]};
}

const READERS: [Wrap<dyn BufRead>; 6] = readers!([;] [read_exact;] [read_to_string;] [; read_line] [; read_until] [read_exact read_to_string; read_line read_until]);

fn seeds() -> u64 {
    std::env::var("PIPEGEN_TEST_SEEDS").map_or(200, |count| count.parse().unwrap())
}

fn name(test: &str, seed: u64) -> String {
    format!("db://wrappers-{}-{test}-{seed}?timeout=60&batch=200", std::process::id())
}

struct Cell(f64);

impl fmt::Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        pipegen::write!(f, "[{}]", self.0)
    }
}

/// Writes through a stack on `out`, and returns its wrappers' logs.
fn write_through(mut out: Box<dyn Write>, seed: u64, is_rewritten: bool) -> Vec<Log> {
    let (rng, mut logs) = (&mut Rng::with_seed(seed), Vec::new());
    for _ in 0..rng.usize(..4) {
        out = match rng.usize(..WRITERS.len() + 3) {
            0 | 1 if is_rewritten => pipegen::boxed(pipegen::BufWriter::new(out)),
            0..=2 => pipegen::boxed(io::BufWriter::new(out)),
            kind => {
                logs.push(Log::default());
                WRITERS[kind - 3](out, logs[logs.len() - 1].clone())
            }
        };
    }
    for _ in 0..60 {
        let (n, x) = (rng.i32(..), rng.f64());
        let out: &mut dyn Write = if is_rewritten && n % 2 == 0 { pipegen::dyn_write(&mut out) } else { &mut out };
        match (rng.u8(..6), is_rewritten) {
            (0, true) => pipegen::writeln!(out, "{n},{x}"),
            (0, false) => writeln!(out, "{n},{x}"),
            (1, true) => pipegen::write!(out, "{}", Cell(x)),
            (1, false) => write!(out, "{}", Cell(x)),
            (2, true) => pipegen::write_all!(out, pipegen::format!("{n};")),
            (2, false) => out.write_all(format!("{n};").as_bytes()),
            #[cfg(feature = "json")]
            (3, true) => pipegen::json::to_writer(out, &(n, x)).map_err(Into::into),
            #[cfg(feature = "json")]
            (3, false) => serde_json::to_writer(out, &(n, x)).map_err(Into::into),
            #[cfg(feature = "csv")]
            (4, _) => {
                let mut writer =
                    csv::Writer::from_writer(if is_rewritten { pipegen::csv::typed_sink(out) } else { out });
                let mut write =
                    |row| if is_rewritten { pipegen::csv!(writer, serialize, row) } else { writer.serialize(row) };
                [(n, x); 3].into_iter().try_for_each(&mut write).map_err(Into::into)
            }
            _ => out.write_all(b"text\n"),
        }
        .unwrap();
    }
    out.flush().unwrap();
    logs
}

#[test]
fn writers_see_every_byte() {
    for seed in 0..seeds() {
        let (name, file) = (&name("write", seed), tempfile::NamedTempFile::new().unwrap());
        let expected = write_through(Box::new(file.reopen().unwrap()), seed, false);
        thread::scope(|scope| {
            let received = scope.spawn(|| pipegen::fs::read_typed(name).unwrap());
            assert_eq!(
                write_through(pipegen::boxed(DataPipe::create(name).unwrap()), seed, true),
                expected,
                "seed {seed}"
            );
            assert_eq!(received.join().unwrap().text(), &std::fs::read_to_string(&file).unwrap(), "seed {seed}");
        });
    }
}

/// Reads through a stack on `source`. Returns what each read gave, and the wrappers' logs.
fn read_through(mut source: Box<dyn BufRead>, seed: u64) -> (Vec<Vec<u8>>, Vec<Log>) {
    let (rng, mut logs, mut reads) = (&mut Rng::with_seed(seed), Vec::new(), Vec::new());
    for _ in 0..rng.usize(..4) {
        source = match rng.usize(..READERS.len() + 3) {
            // How far a buffer has read ahead is its own affair, so logs from below one are not compared.
            kind @ 0..=2 => {
                logs.clear();
                match kind {
                    0 => pipegen::boxed(io::BufReader::new(source)),
                    _ => pipegen::boxed(pipegen::BufReader::new(source)),
                }
            }
            kind => {
                logs.push(Log::default());
                READERS[kind - 3](source, logs[logs.len() - 1].clone())
            }
        };
    }
    for _ in 0..40 {
        let source: &mut dyn BufRead = if rng.bool() { pipegen::dyn_buf_read(&mut source) } else { &mut source };
        let (mut line, mut bytes, mut exact) = (AString::new(), AVec::new(), vec![0; rng.usize(..9)]);
        reads.push(match rng.u8(..5) {
            0 => pipegen::read_line!(source, &mut line).map(|_| line.into_string().into()).unwrap(),
            1 => pipegen::read_until!(source, b'\n', &mut bytes).map(|_| pipegen::plain(bytes)).unwrap(),
            2 => source.read_exact(&mut exact).map(|()| exact).unwrap(),
            3 => source.fill_buf().unwrap()[..1].to_vec(),
            _ => pipegen::lines!(source).next().unwrap().unwrap().into_string().into(),
        });
    }
    let mut rest = AString::new();
    pipegen::read_to_string!(source, &mut rest).unwrap();
    reads.push(rest.into_string().into());
    (reads, logs)
}

fn write_rows(mut out: impl Write) {
    (0..100).try_for_each(|row| pipegen::writeln!(out, "{},{}", row * 1234, f64::from(row) / 8.0)).unwrap();
}

#[test]
fn readers_see_every_byte() {
    let file = tempfile::NamedTempFile::new().unwrap();
    write_rows(file.as_file());
    for seed in 0..seeds() {
        let (name, expected) =
            (&name("read", seed), read_through(Box::new(io::BufReader::new(File::open(&file).unwrap())), seed));
        thread::scope(|scope| {
            scope.spawn(|| write_rows(DataPipe::create(name).unwrap()));
            let source = pipegen::boxed(pipegen::BufReader::new(DataPipe::open(name).unwrap()));
            assert_eq!(read_through(source, seed), expected, "seed {seed}");
        });
    }
}

#[test]
fn numbers_cross_typed_behind_trait_objects_and_shared_references() {
    /// It has the address of the handle in it.
    #[repr(transparent)]
    struct Transparent<W>(W);
    impl<W: Write> Write for Transparent<W> {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.0.write(bytes)
        }

        fn flush(&mut self) -> io::Result<()> {
            self.0.flush()
        }
    }
    let ways: [(fn(DataPipe), bool); 7] = [
        (|pipe| write_rows(&pipe), true),
        (|pipe| write_rows(pipegen::BufWriter::new(&pipe)), true),
        (|pipe| write_rows(pipegen::boxed::<_, Box<dyn Write + Send>>(pipe)), true),
        (|pipe| write_rows(pipegen::dyn_write(&mut pipegen::BufWriter::new(pipe))), true),
        (|pipe| write_rows(pipegen::BufWriter::new(pipegen::boxed::<_, Box<dyn Write>>(pipe))), true),
        (|pipe| write_rows(pipegen::boxed::<_, Box<dyn Write>>(Transparent(pipe))), false),
        (|pipe| write_rows(pipegen::dyn_write(&mut Transparent(pipe))), false),
    ];
    for (index, (write, is_typed)) in ways.into_iter().enumerate() {
        let name = &name("typed", index as u64);
        thread::scope(|scope| {
            scope.spawn(|| write(DataPipe::create(name).unwrap()));
            let source: Box<dyn Read> = pipegen::boxed(DataPipe::open(name).unwrap());
            let lines: Vec<_> = pipegen::lines!(pipegen::BufReader::new(source)).map(Result::unwrap).collect();
            assert_eq!((lines.len(), lines[99].text().as_str()), (100, "122166,12.375"));
            assert_eq!(lines.iter().any(|line| line.as_str().keyword() != line.text()), is_typed, "way {index}");
        });
    }
}
