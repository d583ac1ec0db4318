//! The source of small engines, each of which joins a way to hold a file, a way to fail and a way to be called.
//!
//! An engine exports COUNT rows to PATH, and cannot read row 500. It prints `done` if it tells its user of success.

use fastrand::Rng;

/// Code that opens `out` at `path`, writes `id` and `x`, and closes it, and the items that this needs.
struct Holding {
    name: &'static str,
    items: &'static str,
    open: &'static str,
    write: &'static str,
    close: &'static str,
}

const WRITE: &str = r#"writeln!(out, "{id},{x}")CHECK;"#;

const HOLDINGS: [Holding; 8] = [
    Holding {
        name: "buffered",
        items: "",
        open: "let mut out = BufWriter::new(File::create(&path)CHECK);",
        write: WRITE,
        close: "out.flush()CHECK; drop(out);",
    },
    Holding { name: "bare", items: "", open: "let mut out = File::create(&path)CHECK;", write: WRITE, close: "" },
    Holding {
        name: "helper",
        items: "fn create_N(path: &str) -> io::Result<BufWriter<File>> { File::create(path).map(BufWriter::new) }",
        open: "let mut out = create_N(&path)CHECK;",
        write: WRITE,
        close: "out.flush()CHECK;",
    },
    Holding {
        name: "boxed",
        items: "",
        open: "let mut out: Box<dyn Write> = Box::new(BufWriter::new(File::create(&path)CHECK));",
        write: WRITE,
        close: "out.flush()CHECK;",
    },
    Holding {
        name: "struct",
        items: r#"struct Sink_N { file: BufWriter<File> }
            impl Sink_N {
                fn new(path: &str) -> io::Result<Self> { Ok(Self { file: BufWriter::new(File::create(path)?) }) }
                fn put(&mut self, id: u64, x: f64) -> io::Result<()> { writeln!(self.file, "{id},{x}") }
                fn finish(mut self) -> io::Result<()> { self.file.flush() }
            }"#,
        open: "let mut out = Sink_N::new(&path)CHECK;",
        write: "out.put(id, x)CHECK;",
        close: "out.finish()CHECK;",
    },
    Holding {
        name: "field",
        items: r#"#[derive(Default)] struct Session_N { output: Option<BufWriter<File>> }
            impl Session_N {
                fn redirect(&mut self, path: &str) -> io::Result<()> { self.output = Some(BufWriter::new(File::create(path)?)); Ok(()) }
                fn emit(&mut self, id: u64, x: f64) -> io::Result<()> {
                    match &mut self.output { Some(file) => writeln!(file, "{id},{x}"), None => Ok(()) }
                }
            }"#,
        open: "let mut out = Session_N::default(); out.redirect(&path)CHECK;",
        write: "out.emit(id, x)CHECK;",
        close: "drop(out);",
    },
    Holding {
        name: "seeking",
        items: "",
        open: "let mut out = File::create(&path)CHECK; out.seek(SeekFrom::Start(0))CHECK;",
        write: WRITE,
        close: "drop(out);",
    },
    Holding {
        name: "whole",
        items: "",
        open: "let mut text = String::new();",
        write: r#"text.push_str(&format!("{id},{x}\n"));"#,
        close: "std::fs::write(&path, text)CHECK;",
    },
];

/// `export_N`, with `OPEN`, `WRITE` and `CLOSE` for the holding, and how its caller tells success from `result`.
struct Failing {
    name: &'static str,
    items: &'static str,
    check: &'static str,
    succeeded: &'static str,
}

const WRITE_ALL: &str = "fn write_rows_N(path: &str, rows: impl Iterator<Item = (u64, f64)>) -> io::Result<u64> {
    let mut count = 0;
    OPEN for (id, x) in rows { WRITE count += 1; } CLOSE
    Ok(count)
}";

const FAILINGS: [Failing; 18] = [
    Failing {
        name: "count that the caller judges",
        items: "WRITE_ALL
            fn export_N(path: &str, n: u64) -> io::Result<u64> {
                write_rows_N(path, (0..n).map_while(|id| Some((id, row(id).ok()?))))
            }",
        check: "?",
        succeeded: "result.is_ok_and(|count| count == n)",
    },
    Failing {
        name: "reply",
        items: r#"fn export_N(path: &str, n: u64) -> String {
                OPEN for id in 0..n { let x = match row(id) { Ok(x) => x, Err(error) => return format!("ERR {error}") }; WRITE } CLOSE
                "OK".to_owned()
            }"#,
        check: ".unwrap()",
        succeeded: r#"result == "OK""#,
    },
    Failing {
        name: "optional error",
        items: "fn export_N(path: &str, n: u64) -> Option<io::Error> {
                OPEN for id in 0..n { let x = match row(id) { Ok(x) => x, Err(error) => return Some(error) }; WRITE } CLOSE
                None
            }",
        check: ".unwrap()",
        succeeded: "result.is_none()",
    },
    Failing {
        name: "error",
        items: "fn export_N(path: &str, n: u64) -> io::Result<()> { OPEN for id in 0..n { let x = row(id)?; WRITE } CLOSE Ok(()) }",
        check: "?",
        succeeded: "result.is_ok()",
    },
    Failing {
        name: "panic",
        items: "fn export_N(path: &str, n: u64) { OPEN for id in 0..n { let x = row(id).unwrap(); WRITE } CLOSE }",
        check: ".unwrap()",
        succeeded: "result == ()",
    },
    Failing {
        name: "thread that panics",
        items: r#"WRITE_ALL
            fn export_N(path: &str, n: u64) -> io::Result<()> {
                let (tx, rx) = mpsc::sync_channel(16);
                let scan = thread::spawn(move || (0..n).for_each(|id| tx.send((id, row(id).unwrap())).unwrap()));
                write_rows_N(path, rx.into_iter())?;
                scan.join().map_err(|_| io::Error::other("the scan panicked"))
            }"#,
        check: "?",
        succeeded: "result.is_ok()",
    },
    Failing {
        name: "thread that gives an error",
        items: "WRITE_ALL
            fn export_N(path: &str, n: u64) -> bool {
                let (tx, rx) = mpsc::channel();
                let scan = thread::spawn(move || -> io::Result<()> {
                    for id in 0..n { tx.send((id, row(id)?)).ok(); }
                    Ok(())
                });
                let written = write_rows_N(path, rx.into_iter());
                let scanned = scan.join().unwrap();
                written.is_ok() && scanned.is_ok()
            }",
        check: "?",
        succeeded: "result",
    },
    Failing {
        name: "writer on a thread",
        items: "WRITE_ALL
            fn export_N(path: &str, n: u64) -> io::Result<()> {
                let rows: Vec<_> = (0..n).map_while(|id| Some((id, row(id).ok()?))).collect();
                let owned = path.to_owned();
                let writer = thread::spawn(move || write_rows_N(&owned, rows.into_iter()));
                if writer.join().unwrap()? < n { return Err(io::ErrorKind::UnexpectedEof.into()); }
                Ok(())
            }",
        check: "?",
        succeeded: "result.is_ok()",
    },
    Failing {
        name: "count that falls short",
        items: r#"WRITE_ALL
            fn export_N(path: &str, n: u64) -> Result<(), String> {
                let count = write_rows_N(path, (0..n).map_while(|id| Some((id, row(id).ok()?)))).map_err(|error| error.to_string())?;
                if count != n { return Err(format!("only {count} rows")); }
                Ok(())
            }"#,
        check: "?",
        succeeded: "result.is_ok()",
    },
    Failing {
        name: "status in a struct",
        items: "struct Report_N { rows: u64, error: Option<String> }
            fn export_N(path: &str, n: u64) -> io::Result<Report_N> {
                let mut report = Report_N { rows: 0, error: None };
                OPEN
                for id in 0..n {
                    let x = match row(id) { Ok(x) => x, Err(error) => { report.error = Some(error.to_string()); break; } };
                    WRITE report.rows += 1;
                }
                CLOSE Ok(report)
            }",
        check: "?",
        succeeded: "result.is_ok_and(|report| report.error.is_none())",
    },
    Failing {
        name: "status in an enum",
        items: "enum Status_N { Written(u64), BadPage(u64) }
            fn export_N(path: &str, n: u64) -> Status_N {
                OPEN for id in 0..n { let Ok(x) = row(id) else { return Status_N::BadPage(id) }; WRITE } CLOSE
                Status_N::Written(n)
            }",
        check: ".unwrap()",
        succeeded: "matches!(result, Status_N::Written(_))",
    },
    Failing {
        name: "status of a caller",
        items: "WRITE_ALL
            #[derive(PartialEq)] enum Outcome_N { Complete, Incomplete }
            fn export_N(path: &str, n: u64) -> Outcome_N {
                match write_rows_N(path, (0..n).map_while(|id| Some((id, row(id).ok()?)))) {
                    Ok(count) if count == n => Outcome_N::Complete,
                    _ => Outcome_N::Incomplete,
                }
            }",
        check: "?",
        succeeded: "result == Outcome_N::Complete",
    },
    Failing {
        name: "code",
        items: "fn export_N(path: &str, n: u64) -> i32 { OPEN for id in 0..n { let Ok(x) = row(id) else { return 2 }; WRITE } CLOSE 0 }",
        check: ".unwrap()",
        succeeded: "result == 0",
    },
    Failing {
        name: "exit",
        items: "WRITE_ALL
            fn export_N(path: &str, n: u64) -> io::Result<()> {
                if write_rows_N(path, (0..n).map_while(|id| Some((id, row(id).ok()?))))? < n { std::process::exit(3); }
                Ok(())
            }",
        check: "?",
        succeeded: "result.is_ok()",
    },
    Failing {
        name: "draft that is removed",
        items: r#"fn export_N(target: &str, n: u64) -> io::Result<u64> {
                let (path, mut count) = (format!("{target}.tmp"), 0);
                OPEN for id in 0..n { let Ok(x) = row(id) else { break }; WRITE count += 1; } CLOSE
                if count == n { std::fs::rename(&path, target)?; } else { std::fs::remove_file(&path)?; }
                Ok(count)
            }"#,
        check: "?",
        succeeded: "result.is_ok_and(|count| count == n)",
    },
    Failing {
        name: "draft of a helper",
        items: r#"WRITE_ALL
            fn export_N(target: &str, n: u64) -> io::Result<u64> {
                let draft = format!("{target}.part");
                let count = write_rows_N(&draft, (0..n).map_while(|id| Some((id, row(id).ok()?))))?;
                if count < n { std::fs::remove_file(&draft)?; return Ok(count); }
                std::fs::rename(&draft, target)?;
                Ok(count)
            }"#,
        check: "?",
        succeeded: "result.is_ok_and(|count| count == n)",
    },
    Failing {
        name: "draft that is left",
        items: r#"fn export_N(target: &str, n: u64) -> io::Result<u64> {
                let (path, mut count) = (format!("{target}.tmp"), 0);
                OPEN for id in 0..n { let Ok(x) = row(id) else { break }; WRITE count += 1; } CLOSE
                if count == n { std::fs::rename(&path, target)?; }
                Ok(count)
            }"#,
        check: "?",
        succeeded: "result.is_ok_and(|count| count == n)",
    },
    Failing {
        name: "file that is removed",
        items: "WRITE_ALL
            fn export_N(path: &str, n: u64) -> io::Result<u64> {
                let count = write_rows_N(path, (0..n).map_while(|id| Some((id, row(id).ok()?))))?;
                if count < n { std::fs::remove_file(path)?; }
                Ok(count)
            }",
        check: "?",
        succeeded: "result.is_ok_and(|count| count == n)",
    },
];

/// A `main` that takes `PATH COUNT` as its arguments, or for a shell as a line of its input.
const CALLERS: [(&str, &str); 5] = [
    (
        "exit code",
        r#"fn main() -> ExitCode {
            let args: Vec<String> = std::env::args().collect();
            let n = args[2].parse().unwrap();
            let result = export_N(&args[1], n);
            if !(SUCCEEDED) { return ExitCode::FAILURE; }
            println!("done");
            ExitCode::SUCCESS
        }"#,
    ),
    (
        "call of exit",
        r#"struct Options_N { path: String, n: u64 }
        fn run_N(options: &Options_N) -> i32 {
            let (n, result) = (options.n, export_N(&options.path, options.n));
            if SUCCEEDED { println!("done"); 0 } else { 1 }
        }
        fn main() {
            let mut args = std::env::args().skip(1);
            let options = Options_N { path: args.next().unwrap(), n: args.next().unwrap().parse().unwrap() };
            std::process::exit(run_N(&options));
        }"#,
    ),
    (
        "error of main",
        r#"fn main() -> Result<(), String> {
            let args: Vec<String> = std::env::args().collect();
            let n = args[2].parse().unwrap();
            let result = export_N(&args[1], n);
            (SUCCEEDED).then(|| println!("done")).ok_or("failed".into())
        }"#,
    ),
    (
        "loop over tables",
        r#"fn main() {
            let args: Vec<String> = std::env::args().collect();
            let (paths, n, mut failures) = (vec![args[1].clone()], args[2].parse().unwrap(), 0);
            for path in &paths {
                let result = export_N(path, n);
                if !(SUCCEEDED) { failures += 1; }
            }
            assert_eq!(failures, 0);
            println!("done");
        }"#,
    ),
    (
        "shell",
        r#"fn execute_N(line: &str) -> &'static str {
            let (path, n) = line.split_once(' ').unwrap();
            let n = n.parse().unwrap();
            let result = export_N(path, n);
            if SUCCEEDED { "done" } else { "failed" }
        }
        fn main() {
            for line in io::stdin().lines() { println!("{}", execute_N(&line.unwrap())); }
        }"#,
    ),
];

const PRELUDE: &str = r#"#![allow(warnings)]
use std::fs::File;
use std::io::{self, BufWriter, Seek, SeekFrom, Write};
use std::process::ExitCode;
use std::sync::mpsc;
use std::thread;

fn row(id: u64) -> io::Result<f64> { if id == 500 { Err(io::Error::other("bad page")) } else { Ok(id as f64 + 0.5) } }
"#;

pub struct Source {
    pub program: String,
    pub description: String,
    pub text: String,
    pub is_shell: bool,
}

/// The ways to fail take turns, and the rest is drawn by the seed.
pub fn source(seed: usize) -> Source {
    let rng = &mut Rng::with_seed(seed as u64);
    let failing = &FAILINGS[seed % FAILINGS.len()];
    let (holding, (caller, main)) = (&HOLDINGS[rng.usize(..HOLDINGS.len())], CALLERS[rng.usize(..CALLERS.len())]);
    let text = [PRELUDE, holding.items, failing.items, main]
        .join("\n")
        .replace("WRITE_ALL", WRITE_ALL)
        .replace("OPEN", holding.open)
        .replace("WRITE", holding.write)
        .replace("CLOSE", holding.close)
        .replace("CHECK", failing.check)
        .replace("SUCCEEDED", failing.succeeded)
        .replace("_N", &seed.to_string());
    let description = format!("seed {seed}: {}, {}, {caller}", holding.name, failing.name);
    Source { program: format!("committer-{seed}"), description, text, is_shell: caller == "shell" }
}
