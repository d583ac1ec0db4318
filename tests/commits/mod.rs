//! An import succeeds if and only if the original engine, with a file, would have told its user of success.

mod engines;

use crate::workbench::*;
use engines::Source;
use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Stdio};

/// So many engines are generated together, as the programs of one crate.
const IN_A_CRATE: usize = 25;

fn write_crate(folder: &Path, sources: &[Source]) {
    let _ = fs::remove_dir_all(folder);
    fs::create_dir_all(folder.join("src/bin")).unwrap();
    fs::write(folder.join("Cargo.toml"), "[package]\nname = \"committers\"\nedition = \"2021\"\n[workspace]\n")
        .unwrap();
    for source in sources {
        fs::write(folder.join(format!("src/bin/{}.rs", source.program)), &source.text).unwrap();
    }
}

/// Builds a crate, and keeps its programs in a folder of their own.
fn programs(folder: &Path, sources: &[Source]) -> PathBuf {
    Ran::from(command("cargo", &["build", "--quiet"]).current_dir(folder).output().unwrap()).ok();
    let kept = folder.with_extension("programs");
    fs::create_dir_all(&kept).unwrap();
    for Source { program, .. } in sources {
        fs::copy(scratch("build/debug").join(program), kept.join(program)).unwrap();
    }
    kept
}

/// Returns whether the engine told of success. A shell is left running.
fn export(programs: &Path, source: &Source, path: &str, count: &str) -> (bool, Child) {
    let args = if source.is_shell { &[][..] } else { &[path, count] };
    let mut engine = command(programs.join(&source.program), args).stdin(Stdio::piped()).spawn().unwrap();
    if source.is_shell {
        writeln!(engine.stdin.as_ref().unwrap(), "{path} {count}").unwrap();
    }
    let answer = BufReader::new(engine.stdout.as_mut().unwrap()).lines().next();
    (answer.is_some_and(|line| line.unwrap() == "done"), engine)
}

/// What differs between a file and a pipe, if anything does.
fn difference(original: &Path, piped: &Path, source: &Source, count: &str) -> Option<String> {
    let (file, pipe) =
        (scratch(&format!("{}-{count}.csv", source.program)), format!("db://{}-{count}", source.program));
    let _ = fs::remove_file(&file);
    let (succeeded, engine) = export(original, source, file.to_str().unwrap(), count);
    wait(engine);
    let importer = start(PIPEGEN, &["recv", &format!("{pipe}?timeout=10"), "-"]);
    let (has_told, mut engine) = export(piped, source, &pipe, count);
    // An import that is to succeed must not need the shell to end. A draft that is left may yet be renamed until it does.
    if !succeeded {
        engine.stdin = None;
    }
    let imported = wait(importer);
    let exported = wait(engine);
    let rows = (imported.code == Some(0)).then_some(imported.out);
    let is_right = rows == succeeded.then(|| fs::read_to_string(&file).unwrap()) && has_told == succeeded;
    let got = rows.map_or(imported.err, |rows| format!("{} rows", rows.lines().count()));
    (!is_right).then(|| format!("{}, {count} rows: {got} {}", source.description, exported.err))
}

#[test]
fn an_import_succeeds_just_when_the_engine_tells_of_success() {
    let count = std::env::var("PIPEGEN_TEST_ENGINES").map_or(18, |count| count.parse().unwrap());
    let (all, mut differences): (Vec<_>, _) = ((0..count).map(engines::source).collect(), Vec::new());
    for sources in all.chunks(IN_A_CRATE) {
        let (folder, out, turn) = (scratch("committers"), scratch("committers-piped"), building());
        write_crate(&folder, sources);
        let original = programs(&folder, sources);
        let tests = sources.iter().map(|Source { program, .. }| {
            format!("echo '{program}.csv 3' | \"$CARGO_TARGET_DIR\"/debug/{program} {program}.csv 3 && grep -q 2,2.5 {program}.csv")
        });
        let test = format!("cargo build && {}", tests.collect::<Vec<_>>().join(" && "));
        let _ = fs::remove_dir_all(&out);
        let generate =
            ["generate", folder.to_str().unwrap(), "--json", "--out", out.to_str().unwrap(), "--export-test", &test];
        let report = serde_json::from_str(&run(PIPEGEN, &generate).ok().out).unwrap();
        assert_eq!(levels(&report).len(), sources.len(), "{report:#}");
        let piped = programs(&out, sources);
        drop(turn);
        std::thread::scope(|scope| {
            let (original, piped) = (&original, &piped);
            let cases = sources.iter().flat_map(|source| ["400", "1000"].map(|count| (source, count)));
            let threads: Vec<_> =
                cases.map(|(source, count)| scope.spawn(move || difference(original, piped, source, count))).collect();
            differences.extend(threads.into_iter().filter_map(|thread| thread.join().unwrap()));
        });
    }
    assert!(differences.is_empty(), "{}", differences.join("\n"));
}
