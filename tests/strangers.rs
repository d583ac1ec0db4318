//! Small crates in many styles, written without sight of the rules. Each must reach its levels, and its pipe and
//! its store must equal its file.

use crate::workbench::*;

#[track_caller]
fn check(name: &str, program: &str, extension: &str, expected: [&str; 2]) {
    let engine = Engine::of(&format!("strangers/{name}"), program);
    let mut found = levels(&engine.report);
    // A site that writes only a header has no number to type.
    found.dedup_by_key(|site| site.starts_with("export"));
    assert_eq!(found, [format!("export {}", expected[0]), format!("import {}", expected[1])]);
    let (file, pipe) = (format!("{name}.{extension}"), format!("db://{name}.{extension}"));
    run(&engine.program, &["export", &file, "5000"]).ok();
    let exporter = start(&engine.program, &["export", &pipe, "5000"]);
    let imported = run(&engine.program, &["import", &pipe]).ok();
    let exported = wait(exporter).ok();
    assert_eq!(imported.out, run(&engine.program, &["import", &file]).ok().out);
    if !expected.contains(&"redirect") {
        assert!(exported.typed_share() > 0.1 && imported.typed_share() > 0.1);
    }
    let exporter = start(&engine.program, &["export", &pipe, "5000"]);
    assert!(run(PIPEGEN, &["recv", &pipe, "-"]).ok().out == std::fs::read_to_string(scratch(&file)).unwrap());
    wait(exporter).ok();
    // A file that is named after the data may lie there, but not the data or a draft of it.
    assert!(["", ".tmp", ".part"].iter().all(|ending| !scratch(&format!("db:/{name}.{extension}{ending}")).exists()));
    for _ in 0..3 {
        let mut job = command(&engine.program, &["import", &format!("load://{file}")]);
        job.env("PIPEGEN_STORE", scratch("store")).env("PIPEGEN_LOAD_SHARE", "1/2");
        assert_eq!(wait(job.spawn().unwrap()).ok().out, imported.out);
    }
}

macro_rules! strangers {
    ($($name:ident: $program:literal, $extension:literal, $export:literal, $import:literal;)*) => {$(
        #[test]
        fn $name() {
            check(stringify!($name), $program, $extension, [$export, $import]);
        }
    )*};
}

strangers! {
    coomat: "mtx", "mtx", "decorate", "decorate";
    fleetfuel: "fleetfuel", "csv", "library", "library";
    larder: "larder", "json", "library", "library";
    savepoint: "savepoint", "csv", "decorate", "redirect";
    spandump: "spandump", "jsonl", "library", "library";
    snapshot: "snapshot", "tsv", "decorate", "decorate";
    guesscol: "guesscol", "csv", "decorate", "redirect";
    typedtab: "typedtab", "csv", "decorate", "decorate";
}

/// More of the same formats and levels, for `scripts/test --long`.
mod sweep {
    use super::check;

    strangers! {
        daybook: "daybook", "txt", "decorate", "decorate";
        dockwatch: "dockwatch", "csv", "decorate", "decorate";
        meterspool: "meterspool", "csv", "decorate", "decorate";
        scanpts: "scanpts", "csv", "decorate", "decorate";
        stockroom: "stockroom", "csv", "decorate", "decorate";
        wardcount: "wardcount", "csv", "library", "library";
        events: "events", "jsonl", "library", "library";
        places: "places", "json", "library", "library";
        quotes: "quotes", "jsonl", "library", "library";
        stock: "stock", "csv", "library", "library";
        tables: "tables", "csv", "library", "library";
        trips: "trips", "csv", "library", "library";
        weather: "weather", "csv", "decorate", "decorate";
        lapsplit: "lapsplit", "csv", "decorate", "decorate";
        markbook: "markbook", "csv", "decorate", "decorate";
        tidegauge: "tidegauge", "csv", "decorate", "decorate";
        tollgate: "tollgate", "csv", "decorate", "decorate";
        weatherlog: "weatherlog", "csv", "decorate", "decorate";
    }
}

#[test]
fn an_open_that_only_main_makes_is_reported_as_unreached() {
    let report = Engine::of("strangers/seqdepth", "seqdepth").report;
    assert_eq!(levels(&report), ["export library"]);
    assert_eq!(report["unreached"][0]["reason"], "no test reached this import in `summarise`");
    let _turn = building();
    generate("strangers/starlines", &[]).0.fails(4, "Add a test that reaches the opens listed above");
}
