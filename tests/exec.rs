//! `pipegen exec`.

use crate::cluster::Directory;
use crate::workbench::*;
use std::io::Write;
use std::process::Child;
use std::time::Duration;

fn exec(directory: &Directory, line: &[&str]) -> Child {
    directory.command(PIPEGEN, &[&["exec"], line].concat()).spawn().unwrap()
}

#[test]
fn sqlite_reads_and_writes_pipes_named_in_its_arguments_or_in_a_script() {
    let (directory, lines) = (
        Directory::folder("sqlite"),
        ["create table t(k, v)", ".import --csv db://in t", ".once db://out", "select sum(k), count(*) from t"],
    );
    std::fs::write(
        scratch("script.sql"),
        lines.map(|line| format!("{line}{}\n", if line.starts_with('.') { "" } else { ";" })).concat(),
    )
    .unwrap();
    let in_a_script = ["--reads", "db://in", "--writes", "db://out", "--", "sqlite3", ":memory:", ".read script.sql"];
    for line in [&[&["--", "sqlite3", ":memory:"][..], &lines].concat()[..], &in_a_script] {
        let (program, importer) =
            (exec(&directory, line), directory.command(PIPEGEN, &["recv", "db://out", "-"]).spawn().unwrap());
        directory.send("in", &"2,a\n".repeat(50_000)).ok();
        assert_eq!((wait(importer).ok().out, wait(program).ok().code), ("100000|50000\n".to_owned(), Some(0)));
    }
    assert!(!scratch("db:/in").exists() && !scratch("db:/out").exists());
}

#[test]
fn the_status_counts_the_rows_of_a_transfer_that_failed_at_once() {
    let directory = Directory::folder("counted");
    let importer = directory.command(PIPEGEN, &["recv", "db://a", "-"]).spawn().unwrap();
    wait(exec(&directory, &["--stream", "sh", "-c", "seq 100000 > db://a; exit 3"])).fails(1, "exit status: 3");
    wait(importer).fails(1, "exit status: 3");
    let status = wait(directory.command(PIPEGEN, &["status", "--json"]).spawn().unwrap()).ok().out;
    let status: serde_json::Value = serde_json::from_str(&status).unwrap();
    assert!(status["transfers"][0]["rows"].as_u64() > Some(0), "{status}");
}

#[test]
fn the_exit_status_decides_both_ways_and_an_unopened_fifo_fails() {
    let directory = Directory::folder("statuses");
    let importer = directory.command(PIPEGEN, &["recv", "db://a", "-"]).spawn().unwrap();
    wait(exec(&directory, &["sh", "-c", "echo 1 > db://a; exit 3"])).fails(1, "exit status: 3");
    wait(importer).fails(1, "exit status: 3");

    for (script, message) in [("cat db://b; exit 3", "exit status: 3"), (": db://b", "without reading or writing it")] {
        let program = exec(&directory, &["--reads", "db://b", "sh", "-c", script]);
        directory.send("b", "1\n").fails(1, "the importer");
        wait(program).fails(1, message);
    }
    wait(exec(&directory, &["true", "--output", "db://c"])).fails(1, "ended without reading or writing it");
}

const READS_TWICE: &str = r#"head -1 "$0" >/dev/null; wc -l <"$0""#;
const ODD_WRITERS: [&str; 3] = [
    r#": >"$0"; seq 2 >"$0.tmp"; mv "$0.tmp" "$0""#,
    r#"seq 5 >"$0"; seq 2 >"$0""#,
    r#"echo 1 >"$0"; sync "$0"; echo 2 >>"$0""#,
];

#[test]
fn a_program_may_open_its_file_again_rename_it_and_sync_it() {
    let directory = Directory::folder("spooled-exec");
    let mut exporter = directory.start_send("in");
    directory.await_status("waiting");
    let program = exec(&directory, &["sh", "-c", READS_TWICE, "db://in"]);
    exporter.stdin.take().unwrap().write_all("1,2\n".repeat(100_000).as_bytes()).unwrap();
    assert_eq!((wait(program).ok().out, wait(exporter).code), ("100000\n".to_owned(), Some(0)));
    for script in ODD_WRITERS {
        let importer = directory.receive("out");
        directory.await_status("waiting");
        wait(exec(&directory, &["sh", "-c", script, "db://out"])).ok();
        assert_eq!(wait(importer).ok().out, "1\n2\n");
    }
}

#[test]
fn a_fifo_fails_what_it_cannot_serve() {
    let directory = Directory::folder("streamed-exec");
    let program = exec(&directory, &["--stream", "sh", "-c", READS_TWICE, "db://in"]);
    directory.send("in", &"1,2\n".repeat(100_000)).fails(1, "the importer");
    wait(program).fails(1, "opened it again");
    for script in &ODD_WRITERS[..2] {
        let importer = directory.receive("out?timeout=5");
        wait(exec(&directory, &["--stream", "sh", "-c", script, "db://out"])).fails(1, "a FIFO does not allow");
        assert_eq!(wait(importer).code, Some(1));
    }
}

#[test]
fn an_error_in_a_script_fails_the_export() {
    let directory = Directory::folder("strict");
    std::fs::write(scratch("faulty.sql"), ".output db://faulty\nselect 1;\nselect missing;\n.exit 0\n").unwrap();
    for line in [&["sqlite3", "-init", "faulty.sql", ":memory:", ".exit 0"][..], &["sh", "-c", "sqlite3 <faulty.sql"]] {
        let importer = directory.receive("faulty");
        assert_eq!(wait(exec(&directory, &[&["--writes", "db://faulty", "--"], line].concat())).code, Some(1));
        wait(importer).fails(1, "exit status: 1");
    }
}

#[test]
fn a_program_never_sees_the_end_of_a_cut_transfer() {
    for victim in ["exporter", "exec"] {
        let (directory, proof) = (Directory::folder("cut-exec"), scratch("saw-the-end"));
        let _ = std::fs::remove_file(&proof);
        let mut program = exec(&directory, &["--stream", "sh", "-c", "cat db://t | (cat; touch saw-the-end)"]);
        let mut exporter = directory.start_send("t");
        exporter.stdin.as_mut().unwrap().write_all(b"1,2\n").unwrap();
        directory.await_status("flowing");
        std::thread::sleep(Duration::from_millis(200));
        if victim == "exec" { program.kill() } else { exporter.kill() }.unwrap();
        assert!(wait(program).code != Some(0) && wait(exporter).code != Some(0) && !proof.exists(), "{victim}");
    }
}

#[test]
fn standard_input_and_output_are_pipes_however_they_are_opened() {
    let directory = Directory::folder("standard");
    for (script, rows) in
        [("tr a b", 200_000), ("sleep 0.3; tr a b </dev/stdin >/dev/stdout", 3), ("sleep 0.3; cat /dev/stdin", 0)]
    {
        let program = exec(&directory, &["--stdin", "db://in", "--stdout", "db://out", "sh", "-c", script]);
        let importer = directory.command(PIPEGEN, &["recv", "db://out", "-"]).spawn().unwrap();
        let importer = std::thread::spawn(|| wait(importer));
        directory.send("in", &"2,a\n".repeat(rows)).ok();
        assert!(importer.join().unwrap().ok().out == "2,b\n".repeat(rows), "{script}");
        assert_eq!(wait(program).ok().out, "");
    }
}

#[test]
fn a_failure_crosses_standard_input_and_output_both_ways() {
    let directory = Directory::folder("standard-failure");
    let first = exec(&directory, &["--stdout", "db://a", "sh", "-c", "seq 100000; exec >&-; sleep 0.3; exit 3"]);
    let second = exec(&directory, &["--stdin", "db://a", "--stdout", "db://b", "wc", "-l"]);
    let last = wait(directory.command(PIPEGEN, &["recv", "db://b", "-"]).spawn().unwrap()).fails(1, "exit status: 3");
    assert_eq!(last.out, "");
    for program in [first, second] {
        wait(program).fails(1, "exit status: 3");
    }

    let exporter = exec(&directory, &["--stdout", "db://c", "seq", "1000000"]);
    let importer = directory.command(PIPEGEN, &["recv", "db://d", "-"]).spawn().unwrap();
    for side in [exec(&directory, &["--stdin", "db://c", "--stdout", "db://d", "head", "-1"]), importer] {
        wait(side).fails(1, "ended before the data did");
    }
    assert_eq!(wait(exporter).code, Some(1));
}
