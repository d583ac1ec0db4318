//! Engines on arrow-csv and DataFusion, with each other and with engines of rows.

use crate::workbench::*;
use std::fs;
use std::process::Child;

fn engine(name: &str) -> Engine {
    Engine::of(&format!("engines/{name}"), name)
}

fn shell(name: &str, commands: &[&str]) -> Child {
    start(engine(name).program, commands)
}

/// The exporter's and the importer's runs through a pipe, once the importer has printed what it does with a file.
#[track_caller]
fn equals_file(file: &str, export: impl Fn(&str) -> Child, import: impl Fn(&str) -> Child) -> (Ran, Ran) {
    let pipe = format!("db://{file}");
    wait(export(file)).ok();
    let by_file = wait(import(file)).ok();
    let exporter = export(&pipe);
    let (imported, exported) = (wait(import(&pipe)).ok(), wait(exporter).ok());
    assert_eq!(imported.out, by_file.out, "{file}");
    (exported, imported)
}

#[test]
fn every_text_site_on_arrow_and_datafusion_reaches_the_batch_level() {
    assert_eq!(levels(&engine("quiver").report), ["export batch", "export batch", "import batch", "import batch"]);
    let levels = levels(&engine("fusion").report);
    assert!(levels.len() >= 5 && levels.iter().all(|level| level.ends_with("batch")), "{levels:?}");
}

#[test]
fn batches_give_what_the_file_gives_and_no_number_becomes_text() {
    for (from, to) in [("quiver", "quiver"), ("quiver", "fusion"), ("fusion", "quiver"), ("fusion", "fusion")] {
        for format in ["csv", "jsonl"] {
            let (exported, imported) = equals_file(
                &format!("{from}-{to}.{format}"),
                |path| shell(from, &["sample 20000", &format!("save {path}")]),
                |path| shell(to, &[&format!("load {path}"), "schema", "checksum"]),
            );
            assert!(
                exported.typed_share() > 0.99 && imported.typed_share() > 0.9,
                "{from} into {to}: {}",
                imported.err
            );
        }
    }
}

#[test]
fn batches_and_rows_meet_with_their_numbers_typed() {
    let (ledger, trellis) = (engine("ledger").program, engine("trellis").program);
    for name in ["quiver", "fusion"] {
        let into_rows = equals_file(
            &format!("{name}-rows.csv"),
            |path| shell(name, &["sample 20000", &format!("save {path} noheader")]),
            |path| start(&trellis, &["stats", path]),
        );
        let from_rows = equals_file(
            &format!("rows-{name}.csv"),
            |path| start(&ledger, &["-c", &format!("COPY sample(20000) TO '{path}'")]),
            |path| shell(name, &[&format!("load {path} noheader"), "schema", "checksum"]),
        );
        for ran in [into_rows.0, into_rows.1, from_rows.0, from_rows.1] {
            assert!(ran.typed_share() > 0.9, "{name}: {}", ran.err);
        }
    }
}

#[test]
fn an_importer_of_csv_infers_its_own_types_and_one_of_tables_gets_the_exporter_s() {
    let export =
        |path: &str| shell("fusion", &[&format!("sql COPY (VALUES ('007', 1.50::decimal(5, 2))) TO '{path}'")]);
    let (_, imported) =
        equals_file("inferred.csv", export, |path| shell("quiver", &[&format!("load {path}"), "schema"]));
    assert_eq!(imported.out, "ok\ncolumn1:Int64 column2:Float64\n");

    let exporter = export("db://kept.csv");
    run(PIPEGEN, &["recv", "db://kept.csv", "kept.arrows", "--as", "arrow"]).ok();
    wait(exporter).ok();
    let table =
        arrow_ipc::reader::StreamReader::try_new(fs::File::open(scratch("kept.arrows")).unwrap(), None).unwrap();
    let types: Vec<_> = table.schema().fields().iter().map(|field| field.data_type().to_string()).collect();
    assert_eq!(types, ["Utf8", "Decimal128(5, 2)"]);
}

#[test]
fn a_killed_exporter_of_batches_fails_the_import() {
    for name in ["quiver", "fusion"] {
        let pipe = format!("db://killed-{name}.csv");
        let (importer, mut exporter) =
            (shell(name, &[&format!("load {pipe}")]), shell("quiver", &[&format!("stream 99999999999 {pipe}")]));
        std::thread::sleep(std::time::Duration::from_millis(700));
        exporter.kill().and_then(|()| exporter.wait()).unwrap();
        wait(importer).fails(1, "the exporter went away");
    }
}

/// Polars takes long to build, so `scripts/test` skips this unless it is asked for the long run.
#[test]
fn polars_gets_batches_from_its_eager_and_its_lazy_calls() {
    let _turn = building();
    let (ran, _) = generate("engines/frames", &["--export-test", "cargo test --features lazy"]);
    let levels = levels(&serde_json::from_str(&ran.ok().out).unwrap());
    assert_eq!(levels, [&["export batch"; 2][..], &["import batch"; 4]].concat());
}

fn is_long() -> bool {
    std::env::var_os("PIPEGEN_TEST_SEEDS").is_some()
}

/// The oldest release that has an adapter, and the one before it. The long run has those in between too.
#[test]
fn each_release_of_arrow_gets_batches_or_a_reason() {
    let newest = if is_long() { 59 } else { 55 };
    for release in 54..=newest {
        let folder = scratch(&format!("arrow-{release}"));
        let _ = fs::remove_dir_all(&folder);
        run("cp", &["-r", fixture("hazards/arrow-release").to_str().unwrap(), folder.to_str().unwrap()]).ok();
        let manifest = folder.join("Cargo.toml");
        fs::write(&manifest, fs::read_to_string(&manifest).unwrap().replace("\"55\"", &format!("\"{release}\"")))
            .unwrap();
        let (_turn, out) = (building(), format!("arrow-{release}-piped"));
        let test = "printf 'k,x,_a\\n1,0.5,b\\n' > in.csv && cargo run -- in.csv out.jsonl && cargo run -- out.jsonl out.csv && cut -d, -f1,2 in.csv | cmp - out.csv";
        let report =
            run(PIPEGEN, &["generate", folder.to_str().unwrap(), "--json", "--out", &out, "--export-test", test])
                .ok()
                .out;
        let level = if release == 54 { "redirect" } else { "batch" };
        assert_eq!(
            levels(&serde_json::from_str(&report).unwrap()),
            [format!("export {level}"), format!("import {level}")]
        );
        assert_eq!(
            report.contains("is a release that has no adapter for batches, which knows 55 to 60"),
            release == 54
        );
        build(&scratch(&out));
    }
}
