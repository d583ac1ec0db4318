//! Every exporter into every other importer.

use crate::workbench::*;
use std::process::{Child, Command};

/// An engine, and its command lines. `PATH` stands for the file or the pipe, and `;` separates arguments.
pub struct Side(pub &'static str, pub &'static str, pub &'static str);

pub const CSV: [Side; 6] = [
    Side(
        "ledger",
        "-c;COPY sample(3000) TO 'PATH'",
        "-c;CREATE TABLE t (k INT, a INT, x FLOAT, b INT, y FLOAT, c INT, z FLOAT);-c;COPY t FROM 'PATH';-c;CHECKSUM t",
    ),
    Side("trellis", "random;3000;PATH", "stats;PATH"),
    Side("shoal", "export;3000;PATH", "import;PATH"),
    Side("slate", "sample;--rows;3000;--output;PATH", "checksum;--input;PATH"),
    Side("slate", "sample;--rows;3000;--output;PATH;--typed", "checksum;--input;PATH;--typed"),
    Side("mill", "--delimiter;,;gen;3000;PATH", "--delimiter;,;digest;PATH"),
];

pub const JSON: [Side; 4] = [
    Side("shoal", "export;3000;PATH;--format;jsonl", "import;PATH;--format;jsonl"),
    Side("slate", "sample;--rows;3000;--output;PATH;--format;jsonl", "checksum;--input;PATH;--format;jsonl"),
    Side(
        "slate",
        "sample;--rows;3000;--output;PATH;--format;jsonl;--typed",
        "checksum;--input;PATH;--format;jsonl;--typed",
    ),
    Side("mill", "--format;json;gen;3000;PATH", "--format;json;digest;PATH"),
];

pub fn invocation(engine: &str, line: &str, path: &str) -> Command {
    let line = line.replace("PATH", path).replace(";-c;", "\0");
    let args: Vec<_> = line.split(';').map(|arg| arg.replace('\0', "; ")).collect();
    command(
        Engine::of(&format!("engines/{engine}"), engine).program,
        &args.iter().map(String::as_str).collect::<Vec<_>>(),
    )
}

fn begin(engine: &str, line: &str, path: &str) -> Child {
    invocation(engine, line, path).spawn().unwrap()
}

fn check(format: &str, sides: &[Side]) {
    sides.iter().for_each(|side| drop(Engine::of(&format!("engines/{}", side.0), side.0)));
    for (index, Side(exporter, export, _)) in sides.iter().enumerate() {
        let (file, part) = (format!("pairs-{format}-{index}"), if *exporter == "mill" { "/part-00000" } else { "" });
        wait(begin(exporter, export, &file)).ok();
        for Side(importer, _, import) in sides {
            let exporting = begin(exporter, export, &format!("db://{file}"));
            let imported = wait(begin(importer, import, &format!("db://{file}{part}"))).ok();
            let exported = wait(exporting).ok();
            let by_file = wait(begin(importer, import, &format!("{file}{part}"))).ok();
            assert_eq!(imported.checksum(), by_file.checksum(), "{exporter} into {importer}");
            if *exporter == "slate" && *importer == "slate" {
                assert!(exported.typed_share() > 0.99 && imported.typed_share() > 0.99, "{export} into {import}");
            }
        }
    }
}

#[test]
fn each_pair_gives_the_file_s_result_over_csv() {
    check("csv", &CSV);
}

#[test]
fn each_pair_gives_the_file_s_result_over_json() {
    check("json", &JSON);
}
