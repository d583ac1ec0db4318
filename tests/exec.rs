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
    assert!(!scratch("db:").exists());
}

#[test]
fn the_status_counts_the_rows_of_a_transfer_that_failed_at_once() {
    let directory = Directory::folder("counted");
    let importer = directory.command(PIPEGEN, &["recv", "db://a", "-"]).spawn().unwrap();
    wait(exec(&directory, &["sh", "-c", "seq 100000 > db://a; exit 3"])).fails(1, "exit status: 3");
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

    for (script, message) in [("cat db://b; exit 3", "exit status: 3"), ("cat db://b db://b", "opened it again")] {
        let program = exec(&directory, &["sh", "-c", &script.replace("b db://b", "b; sleep 0.3; cat db://b")]);
        directory.send("b", "1\n").fails(1, "the importer");
        wait(program).fails(1, message);
    }
    wait(exec(&directory, &["true", "db://c"])).fails(1, "ended without reading or writing it");
}

#[test]
fn a_program_never_sees_the_end_of_a_cut_transfer() {
    for victim in ["exporter", "exec"] {
        let (directory, proof) = (Directory::folder("cut-exec"), scratch("saw-the-end"));
        let _ = std::fs::remove_file(&proof);
        let mut program = exec(&directory, &["sh", "-c", "cat db://t | (cat; touch saw-the-end)"]);
        let mut exporter = directory.start_send("t");
        exporter.stdin.as_mut().unwrap().write_all(b"1,2\n").unwrap();
        directory.await_status("flowing");
        std::thread::sleep(Duration::from_millis(200));
        if victim == "exec" { program.kill() } else { exporter.kill() }.unwrap();
        assert!(wait(program).code != Some(0) && wait(exporter).code != Some(0) && !proof.exists(), "{victim}");
    }
}
