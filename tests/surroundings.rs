//! What an engine does before and after its file: it waits for an answer, measures the file, or opens it again.

use crate::cluster::Directory;
use crate::workbench::*;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::process::{Child, Stdio};

const THREE_ROWS: &str = "0,0.5\n1,1.5\n2,2.5\n";

fn engine(directory: &Directory, args: &[&str]) -> Child {
    let program = Engine::of("hazards/surroundings", "surroundings").program;
    directory.command(program, args).stdin(Stdio::piped()).spawn().unwrap()
}

/// Gives a running engine a line, and returns the one that it answers with.
fn ask(engine: &mut Child, line: &str) -> String {
    writeln!(engine.stdin.as_ref().unwrap(), "{line}").unwrap();
    BufReader::new(engine.stdout.as_mut().unwrap()).lines().next().unwrap().unwrap()
}

#[test]
fn an_export_is_delivered_when_its_program_waits_for_the_answer() {
    let directory = Directory::folder("answer");
    let asker = engine(&directory, &["ask", "db://question", "db://answer"]);
    assert_eq!(wait(directory.receive("question")).ok().out, THREE_ROWS);
    directory.send("answer", "7,42\n").ok();
    assert_eq!(wait(asker).ok().out, "42\n");

    let parent = engine(&directory, &["hand-off", "db://t", PIPEGEN, "recv", "db://t", "-"]);
    assert_eq!(wait(parent).ok().out, THREE_ROWS);
}

#[test]
fn a_slow_program_that_is_not_the_importer_can_still_fail_the_export() {
    let directory = Directory::folder("validator");
    let parent = engine(&directory, &["hand-off", "db://t", "sh", "-c", "sleep 2; exit 1"]);
    wait(directory.receive("t")).fails(1, "returned an error");
    wait(parent).fails(1, "the program failed");
}

#[test]
fn an_importer_that_a_request_calls_gets_the_export() {
    let (directory, server) = (Directory::folder("request"), TcpListener::bind("127.0.0.1:0").unwrap());
    let client = engine(&directory, &["request", "db://t", &server.local_addr().unwrap().to_string()]);
    let (mut connection, _) = server.accept().unwrap();
    assert_eq!(wait(directory.receive("t")).ok().out, THREE_ROWS);
    assert_eq!(BufReader::new(&connection).lines().next().unwrap().unwrap(), "LOAD db://t");
    connection.write_all(b"ok").map(|()| drop(connection)).unwrap();
    wait(client).ok();
}

#[test]
fn an_importer_that_comes_during_another_request_or_a_prompt_waits_for_the_answer() {
    let (directory, server) = (Directory::folder("audit"), TcpListener::bind("127.0.0.1:0").unwrap());
    let client = engine(&directory, &["audit", "db://t", &server.local_addr().unwrap().to_string()]);
    let (asker, (connection, _)) = (engine(&directory, &["confirm", "db://u"]), server.accept().unwrap());
    let keeper = engine(&directory, &["keep", "db://v"]);
    let importers = ["t", "u", "v"].map(|name| directory.receive(name));
    std::thread::sleep(std::time::Duration::from_secs(2));
    drop(connection);
    wait(client).fails(1, "is out of date");
    wait(asker).fails(1, "not confirmed");
    wait(keeper).fails(1, "not kept");
    importers.into_iter().for_each(|importer| _ = wait(importer).fails(1, "returned an error"));
}

#[test]
fn the_first_of_hundreds_of_exports_still_fails_with_its_command() {
    let directory = Directory::folder("parts");
    let program = Engine::of("hazards/surroundings", "surroundings").program;
    let (importer, limited) =
        (directory.receive("t-0"), format!("ulimit -Sn 512; exec {} parts db://t 300", program.display()));
    wait(directory.command("sh", &["-c", &limited]).spawn().unwrap()).fails(1, "the last part is damaged");
    wait(importer).fails(1, "returned an error");
}

#[test]
fn a_shell_that_finds_a_count_too_low_fails_that_export() {
    let directory = Directory::folder("counts");
    let (mut shell, cut, whole) =
        (engine(&directory, &["counts", "-"]), directory.receive("a"), directory.receive("b"));
    assert_eq!(ask(&mut shell, "db://a 5"), "error: 3 rows");
    assert_eq!(wait(cut).code, Some(1));
    assert_eq!(ask(&mut shell, "db://b 3"), "done");
    assert_eq!(wait(whole).ok().out, THREE_ROWS);
    wait(shell).ok();
}

#[test]
fn a_shell_delivers_its_first_export_and_each_statement_whose_thread_succeeded() {
    let directory = Directory::folder("serve");
    let mut shell = engine(&directory, &["serve", "db://first"]);
    assert_eq!(wait(directory.receive("first")).ok().out, THREE_ROWS);
    let (cut, whole) = (directory.receive("cut"), directory.receive("whole"));
    assert_eq!(ask(&mut shell, "db://cut 1000"), "failed");
    wait(cut).fails(1, "failed in another thread");
    assert_eq!(ask(&mut shell, "db://whole 3"), "done");
    assert_eq!(wait(whole).ok().out, THREE_ROWS);
    wait(shell).ok();
}

#[test]
fn a_shell_that_writes_in_its_own_loop_ends_each_export_with_its_turn() {
    let directory = Directory::folder("turns");
    let (mut shell, cut, whole) =
        (engine(&directory, &["counter", "-"]), directory.receive("a"), directory.receive("b"));
    assert_eq!(ask(&mut shell, "db://a 0 one 2"), "failed");
    assert_eq!(wait(cut).code, Some(1));
    assert_eq!(ask(&mut shell, "db://b 0 1 2"), "done");
    assert_eq!(wait(whole).ok().out, THREE_ROWS);
    wait(shell).ok();
}

#[test]
fn a_statement_that_fails_takes_the_open_output_with_it_and_no_closed_one() {
    let directory = Directory::folder("session");
    let (mut shell, whole, cut) =
        (engine(&directory, &["session", "-"]), directory.receive("a"), directory.receive("b"));
    for line in ["output db://a", "select 0 1", "select 2", "close", "output db://b", "select 0"] {
        assert_eq!(ask(&mut shell, line), "done");
    }
    assert_eq!(ask(&mut shell, "select 1 two"), "failed");
    wait(cut).fails(1, "had a statement fail");
    assert_eq!(wait(whole).ok().out, THREE_ROWS);
    wait(shell);
}

/// The other tests show that the commands which do not append are not taken for parts of it.
#[test]
fn a_command_that_appends_makes_one_transfer() {
    let directory = Directory::folder("journal");
    let exporter = engine(&directory, &["journal", "db://t"]);
    assert_eq!(wait(directory.receive("t")).ok().out, THREE_ROWS);
    wait(exporter).ok();
}

#[test]
fn a_table_that_is_saved_by_its_drop_is_delivered_only_after_success() {
    let directory = Directory::folder("dropped");
    for (name, last, code) in [("a", "2", 0), ("b", "two", 1)] {
        let importer = directory.receive(name);
        let exported = wait(engine(&directory, &["dropped", &format!("db://{name}"), "0", "1", last]));
        assert_eq!((exported.code, wait(importer).code), (Some(code), Some(code)));
    }
}

#[test]
fn a_file_that_a_command_writes_over_is_not_delivered_in_its_first_state() {
    let directory = Directory::folder("checkpoints");
    let importer = directory.receive("t");
    wait(engine(&directory, &["checkpoints", "db://t"])).fails(1, "writes this name again");
    wait(importer).fails(1, "wrote its file again");
}

#[test]
fn the_tables_of_a_command_wait_for_its_exit_and_may_be_read_one_after_another() {
    let directory = Directory::folder("in-turn");
    let exporter = engine(&directory, &["tables", "db://t", "1000000"]);
    for name in ["t-a", "t-c", "t-b"] {
        assert_eq!(wait(directory.receive(name)).ok().out.lines().count(), 1_000_000);
    }
    wait(exporter).ok();

    let importers = ["u-a", "u-b", "u-c"].map(|name| directory.receive(name));
    wait(engine(&directory, &["tables", "db://u", "3"])).fails(1, "an odd count");
    importers.into_iter().for_each(|importer| drop(wait(importer).fails(1, "returned an error")));
}

#[test]
fn a_length_is_the_true_one() {
    let (directory, rows) = (Directory::folder("lengths"), "10,1.5\n".repeat(200_000));
    for (command, expected) in [("measured", "300000\n"), ("measured-after", "200000 lines in 1400000 bytes\n")] {
        let importer = engine(&directory, &[command, "db://in"]);
        directory.send("in", &rows).ok();
        assert_eq!(wait(importer).ok().out, expected);
    }
    let exporter = engine(&directory, &["sized", "db://out"]);
    let len = wait(directory.receive("out")).ok().out.len();
    assert_eq!((len, wait(exporter).ok().out), (34, "34 bytes\n".to_owned()));
}

#[test]
fn a_file_beside_the_export_is_kept() {
    let (directory, folder) = (Directory::folder("beside"), scratch("beside"));
    let _ = std::fs::remove_dir_all(&folder);
    std::fs::create_dir(&folder).unwrap();
    let program = Engine::of("hazards/surroundings", "surroundings").program;
    let exporter = directory.command(program, &["rejects", "db://t"]).current_dir(&folder).spawn().unwrap();
    assert_eq!(wait(directory.receive("t")).ok().out, "0,0.5\n1,0.5\n3,0.5\n");
    assert!(wait(exporter).ok().err.contains("t.rejects.log"));
    assert_eq!(std::fs::read_to_string(folder.join("db:/t.rejects.log")).unwrap(), "rejected 2\n");
}

#[test]
fn one_transfer_serves_all_opens_of_one_statement_and_no_later_one() {
    let directory = Directory::folder("again");
    for (command, expected) in [("twice", "1.5\n"), ("passes", "13.5\n")] {
        let importer = engine(&directory, &[command, "db://t"]);
        directory.send("t", THREE_ROWS).ok();
        assert_eq!(wait(importer).ok().out, expected);
    }
    let mut shell = engine(&directory, &["each-twice", "db://t"]);
    for value in ["1", "2"] {
        let mut exporter = directory.start_send("t");
        writeln!(exporter.stdin.take().unwrap(), "0,{value}").unwrap();
        assert_eq!(ask(&mut shell, ""), value);
        wait(exporter).ok();
    }
    wait(shell).ok();
}
