//! Standard input and output as sites, which `pipegen exec` reaches.

use crate::cluster::Directory;
use crate::workbench::*;
use std::io::Write;
use std::process::Child;

const FILTERS: [&str; 4] = ["locked", "printed", "csv", "json"];

fn engine() -> Engine {
    Engine::of("hazards/streams", "streams")
}

fn table(rows: u32) -> String {
    let lines = (0..rows).map(|id| format!("{id},{}\n", f64::from(id) / 7.0 + 0.1));
    std::iter::once("id,value\n".to_owned()).chain(lines).collect()
}

/// Runs a shell line in which `$0` is the engine.
fn exec(directory: &Directory, flags: &[&str], line: &str) -> Child {
    let program = engine().program;
    let pipes = ["exec", "--stdin", "db://in", "--stdout", "db://out"];
    let arguments = [&pipes[..], flags, &["sh", "-c", line, program.to_str().unwrap()]].concat();
    directory.command(PIPEGEN, &arguments).env("PIPEGEN_STATS", "1").spawn().unwrap()
}

/// What the line gives with no pipe.
fn plainly(line: &str, input: &str, name: &str) -> String {
    std::fs::write(scratch(name), input).unwrap();
    run("sh", &["-c", &format!("({line}) < {name}"), engine().program.to_str().unwrap()]).ok().out
}

#[test]
fn handles_and_loops_that_print_rows_are_typed_sites() {
    let report = engine().report;
    let exports = ["export decorate", "export decorate", "export library", "export library"];
    let imports = ["import decorate", "import decorate", "import decorate", "import library"];
    assert_eq!(levels(&report), [exports, imports].concat());
    assert!(report["sites"].as_array().unwrap().iter().all(|site| site["standard"] == true));
}

#[test]
fn a_filter_gives_through_pipes_what_it_gives_through_files_and_its_numbers_stay_typed() {
    let (directory, input) = (Directory::folder("filters"), table(200_000));
    for filter in FILTERS {
        let line = format!("echo before; $0 {filter}; echo after");
        let (program, importer) = (exec(&directory, &[], &line), directory.receive("out"));
        let importer = std::thread::spawn(|| wait(importer));
        directory.send("in", &input).ok();
        assert!(importer.join().unwrap().ok().out == plainly(&line, &input, "filters.csv"), "{filter}");
        let stats = wait(program).ok().err;
        let shares = stats.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
        let shares: Vec<_> = shares.map(|line| line["typed_share"].as_f64().unwrap()).collect();
        assert!(shares.len() == 4 && shares.iter().all(|share| *share > 0.9), "{filter}: {stats}");
    }
}

#[test]
fn an_engine_takes_only_the_streams_that_are_the_pipes_and_goes_on_where_a_script_stopped() {
    let (directory, input) = (Directory::folder("scripts"), table(3000));
    for line in
        ["read skipped; $0 locked", "$0 csv | $0 locked | sort -r", "sleep 0.3; $0 printed; cat", "cat | $0 json"]
    {
        let (program, importer) = (exec(&directory, &[], line), directory.receive("out"));
        let importer = std::thread::spawn(|| wait(importer));
        directory.send("in", &input).ok();
        assert!(importer.join().unwrap().ok().out == plainly(line, &input, "scripts.csv"), "{line}");
        wait(program).ok();
    }
}

#[test]
fn text_that_comes_between_typed_rows_fails_the_export_and_keeps_its_place_as_text() {
    let (directory, input, line) = (Directory::folder("between"), table(20), "$0 locked 'echo between'");
    let (program, importer) = (exec(&directory, &[], line), directory.receive("out"));
    directory.send("in", &input);
    wait(importer).fails(1, "their order is lost");
    wait(program).fails(1, "Add --text");
    let (program, importer) = (exec(&directory, &["--text"], line), directory.receive("out"));
    directory.send("in", &input).ok();
    assert_eq!(wait(importer).ok().out, plainly(line, &input, "between.csv"));
    wait(program).ok();
}

#[test]
fn a_bad_row_or_a_killed_exporter_fails_all_three_programs() {
    let directory = Directory::folder("cut");
    for filter in FILTERS {
        let line = format!("$0 {filter}");
        let (program, importer) = (exec(&directory, &[], &line), directory.receive("out"));
        assert_eq!(directory.send("in", &(table(100) + "x,y\n")).code, Some(1));
        assert_eq!([wait(importer).code, wait(program).code], [Some(1); 2], "{filter}");

        let (program, importer) = (exec(&directory, &[], &line), directory.receive("out"));
        let (importer, mut exporter) = (std::thread::spawn(|| wait(importer)), directory.start_send("in"));
        exporter.stdin.as_ref().unwrap().write_all(table(100_000).as_bytes()).unwrap();
        exporter.kill().and_then(|()| exporter.wait()).unwrap();
        assert_eq!([importer.join().unwrap().code, wait(program).code], [Some(1); 2], "{filter}");
    }
}
