//! One tiny crate for each thing that can go wrong.

use crate::workbench::*;
use serde_json::Value;
use std::path::PathBuf;

fn attempt(hazard: &str, flags: &[&str]) -> Ran {
    let _turn = building();
    let (ran, out) = generate(&format!("hazards/{hazard}"), flags);
    assert!(!out.exists());
    ran
}

/// Checks a hazard's levels, and that its output builds.
#[track_caller]
fn check(hazard: &str, flags: &[&str], expected: &[&str]) -> (Value, PathBuf) {
    let _turn = building();
    let (ran, out) = generate(&format!("hazards/{hazard}"), flags);
    let report = serde_json::from_str(&ran.ok().out).unwrap();
    assert_eq!(levels(&report), expected);
    build(&out);
    (report, out)
}

#[test]
fn a_missing_folder_is_wrong_usage() {
    attempt("absent", &[]).fails(2, "is not a folder");
}

#[test]
fn a_crate_that_fails_its_tests_is_not_changed() {
    attempt("failing-test", &[]).fails(3, "before any change, the test adds failed");
}

#[test]
fn a_test_that_hangs_is_ended() {
    attempt("hanging-test", &["--timeout", "10"]).fails(3, "`cargo test` hung");
}

#[test]
fn a_library_that_takes_a_writer_is_shown_the_wrapper_to_add() {
    attempt("writer-only", &[]).fails(4, "pub fn dump_path(rows: &[u32], file_name: &std::path::Path)");
}

#[test]
fn an_unparsable_file_and_an_unreached_open_are_named() {
    let (report, _) = check("unparsable-file", &[], &["export decorate"]);
    assert_eq!(report["skipped_files"][0]["file"], "src/draft.rs");
    assert_eq!(report["unreached"][0]["reason"], "no test reached this import in `load`");
}

#[test]
fn line_ends_and_a_byte_order_mark_are_kept() {
    let (_, out) = check("odd-text", &[], &["export decorate"]);
    let source = std::fs::read_to_string(out.join("src/lib.rs")).unwrap();
    assert!(source.starts_with('\u{feff}') && source.matches('\n').count() == source.matches("\r\n").count());
}

#[test]
fn an_open_in_a_macro_is_a_site() {
    check("open-in-macro", &[], &["export decorate"]);
}

#[test]
fn an_adapter_that_changes_bytes_gets_text() {
    check("changing-adapter", &[], &["export redirect"]);
}

#[test]
fn files_outside_the_crate_come_along_and_the_level_can_be_capped() {
    let (_, out) = check("outside/engine", &["--max-level", "redirect"], &["export redirect"]);
    assert!(out.join("pipegen/external/marks/src/lib.rs").is_file());
}

#[test]
fn numbers_stay_typed_through_conversion_impls() {
    let (report, _) = check("conversions", &[], &["import decorate"]);
    assert_eq!(report["sites"][0]["typed_numbers"], 2);
}

#[test]
fn code_that_no_test_runs_still_compiles_and_a_lock_on_the_target_is_no_site() {
    let (report, out) = check("untested-paths", &[], &["export decorate", "export library"]);
    assert!(report["unreached"][0]["reason"].as_str().unwrap().contains("rewritten with it"));
    assert!(std::fs::read_to_string(out.join("src/lib.rs")).unwrap().contains("open(pipegen::fs::placeholder(path))"));
    let _turn = building();
    Ran::from(command("cargo", &["check", "--features", "totals"]).current_dir(out).output().unwrap()).ok();
}

#[test]
fn numbers_stay_typed_through_csv_async() {
    let (report, _) = check("async-csv", &[], &["export library"]);
    assert_eq!(report["sites"][0]["typed_numbers"], 2);
}

#[test]
fn an_untested_open_a_failing_test_and_a_listed_root_stop_nothing() {
    let (report, out) = check("shared-helper", &[], &["export decorate", "export decorate"]);
    assert_eq!(report["tests_left_out"], serde_json::json!(["saves"]));
    assert_eq!(report["sites"][1]["typed_numbers"], 2);
    let source = std::fs::read_to_string(out.join("src/lib.rs")).unwrap();
    assert!(source.contains("File::create(\"backup.csv\").map(pipegen::DataPipe::from)"), "{source}");
    let members =
        command("cargo", &["metadata", "--no-deps", "--format-version=1"]).current_dir(&out).output().unwrap();
    assert_eq!(serde_json::from_slice::<Value>(&members.stdout).unwrap()["packages"].as_array().unwrap().len(), 1);
}

#[test]
fn a_copy_has_the_history_and_the_settings_that_its_build_needs() {
    let (top, out) = (scratch("surrounded"), scratch("generated/surrounded"));
    [&top, &out].into_iter().for_each(|folder| drop(std::fs::remove_dir_all(folder)));
    let read = |name: &str| std::fs::read_to_string(fixture("hazards/open-in-macro").join(name)).unwrap();
    let script = r#"fn main() {
        assert!(std::process::Command::new("git").args(["describe", "--exact-match", "--tags"]).status().unwrap().success());
        assert_eq!(env!("OWN_EDITION"), "first");
    }"#;
    let files = [
        (".cargo/config.toml", "env.OWN_EDITION = 'first'".to_owned()),
        ("engine/Cargo.toml", read("Cargo.toml")),
        ("engine/src/lib.rs", read("src/lib.rs")),
        ("engine/build.rs", script.to_owned()),
    ];
    for (name, text) in files {
        std::fs::create_dir_all(top.join(name).parent().unwrap()).unwrap();
        std::fs::write(top.join(name), text).unwrap();
    }
    let commit =
        "git init -q && git add . && git -c user.name=test -c user.email=test@localhost commit -qm first && git tag v1";
    Ran::from(command("sh", &["-c", commit]).current_dir(&top).output().unwrap()).ok();
    let _turn = building();
    run(PIPEGEN, &["generate", top.join("engine").to_str().unwrap(), "--out", out.to_str().unwrap()]).ok();
    build(&out);
    assert!(out.join(".git").is_dir());
}

#[test]
fn fields_that_are_gathered_by_column_stay_typed_until_they_are_parsed() {
    let (report, out) = check("by-column", &[], &["import decorate", "import library", "import library"]);
    assert!(report["sites"].as_array().unwrap().iter().all(|site| site["typed_numbers"] == site["numbers"]));
    assert!(std::fs::read_to_string(out.join("src/lib.rs")).unwrap().contains("json::number_text(&number)"));
}
