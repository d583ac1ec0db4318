//! Transfers between the fixture engines.

use crate::workbench::*;
use std::io::Read;

fn engine(name: &str) -> Engine {
    Engine::of(&format!("engines/{name}"), name)
}

#[test]
fn the_report_tells_data_files_from_the_log() {
    let report = engine("ledger").report;
    assert_eq!(levels(&report), ["export decorate", "import decorate"]);
    assert_eq!(
        (&report["verified"], &report["sites"][0]["file"], &report["sites"][0]["line"]),
        (&true.into(), &"src/copy.rs".into(), &23.into())
    );
    // The log, and the answers on standard output.
    let rejected: Vec<_> = report["rejected"].as_array().unwrap().iter().map(|note| &note["file"]).collect();
    assert_eq!(rejected, ["src/database.rs", "src/main.rs"]);
    // It also prints rows of ranks.
    assert_eq!(levels(&engine("trellis").report), ["export decorate", "export decorate", "import decorate"]);
}

#[test]
fn the_paper_s_table_crosses_typed_whichever_side_starts() {
    let (ledger, trellis) = (engine("ledger").program, engine("trellis").program);
    let export = || start(&ledger, &["-c", "COPY sample(20000) TO 'db://paper'; CHECKSUM sample(20000)"]);
    let import = || start(&trellis, &["stats", "db://paper"]);
    for exporter_first in [true, false] {
        let first = if exporter_first { export() } else { import() };
        std::thread::sleep(std::time::Duration::from_millis(200));
        let second = if exporter_first { import() } else { export() };
        let (first, second) = (wait(first).ok(), wait(second).ok());
        assert_eq!(first.checksum(), second.checksum());
        assert_eq!((first.typed_share(), second.typed_share()), (1.0, 1.0));
    }
}

#[test]
fn a_splitter_that_counts_bytes_reads_from_a_pipe_what_it_reads_from_the_file() {
    let ledger = engine("ledger").program;
    let texts = ["a", "", "\"\"", "12", "-3.5", "é 7", "\"1\"\"2\"", "\"4\n5 \u{F0000}\n6\"", "\u{F0001}", "\"7\r\n\""];
    let row = |at: usize| format!("{at}~{}~{}~{}\n", texts[at % 10], at as f64 / 4.0, texts[at / 7 % 10]);
    // A batch with a reserved character crosses as text, so the first rows have none.
    let reserved = ['\u{F0000}', '\u{F0001}'];
    let rows: String = (0..9000).map(|at| if at < 8500 { row(at).replace(reserved, "") } else { row(at) }).collect();
    let endings = ["", "1~a~2~3", "1~\"5\"6~2~b\n", "1~\"5\n6~2~b\n", "1.5~a~2~b\n", "1~a~2~b~3\n", "1~a~2~3\r\n"];
    for (delimiter, ending) in [",", "\t", "+"].into_iter().flat_map(|sign| endings.map(|end| (sign, end))) {
        std::fs::write(scratch("counted.csv"), (rows.clone() + ending).replace('~', delimiter)).unwrap();
        let import = |path: &str| {
            let table = "CREATE TABLE t (k INT, s TEXT, x FLOAT, u TEXT)";
            run(&ledger, &["-c", &format!("{table}; COPY t FROM '{path}' WITH (DELIMITER '{delimiter}'); CHECKSUM t")])
        };
        let exporter = start(PIPEGEN, &["send", "counted.csv", "db://counted.csv"]);
        let (piped, filed) = (import("db://counted.csv"), import("counted.csv"));
        wait(exporter);
        assert_eq!((piped.code, &piped.out), (filed.code, &filed.out), "{delimiter:?} {ending:?}");
        assert!(piped.err.contains(&filed.err), "{} is not {}", piped.err, filed.err);
        if (delimiter, ending) == (",", "") {
            assert!(piped.ok().typed_share() > 0.3);
        }
    }
}

#[test]
fn an_exporter_that_fails_half_way_fails_the_import() {
    let (ledger, trellis) = (engine("ledger").program, engine("trellis").program);
    let importer = start(trellis, &["stats", "db://strict"]);
    let script = "CREATE TABLE t (k INT, a INT, x FLOAT); INSERT INTO t VALUES (1, 2, 0.5), (2, 3, NULL); COPY t TO 'db://strict' WITH (STRICT)";
    run(ledger, &["-c", script]).fails(1, "row 2");
    wait(importer).fails(1, "db://strict: the exporter returned an error part-way");
}

#[test]
fn an_exporter_that_is_killed_fails_the_import() {
    let mut exporter = start(engine("ledger").program, &["-c", "COPY sample(1000000000) TO 'db://killed'"]);
    let mut importer = start(PIPEGEN, &["recv", "db://killed", "-"]);
    importer.stdout.as_mut().unwrap().read_exact(&mut [0; 100]).unwrap();
    exporter.kill().and_then(|()| exporter.wait()).unwrap();
    wait(importer).fails(1, "the exporter went away before the transfer was complete");
}

#[test]
fn verify_passes_until_a_site_gets_worse() {
    let folder = engine("ledger").folder;
    let _turn = building();
    let touch = |file: &str, from: &str, to: &str| {
        let text = std::fs::read_to_string(folder.join(file)).unwrap();
        std::fs::write(folder.join(file), text.replace(from, to)).unwrap();
    };
    touch("src/value.rs", "pipegen::write!", "pipegen::write!");
    run(PIPEGEN, &["verify", folder.to_str().unwrap()]).ok();
    touch("src/value.rs", "pipegen::write!", "write!");
    let worse = run(PIPEGEN, &["verify", folder.to_str().unwrap()]).fails(1, "has got worse");
    assert!(worse.out.contains("src/copy.rs:23: its numbers now cross as text"));
}
