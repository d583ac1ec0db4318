//! `generate` leaves the user's own build as it was.

use crate::workbench::*;
use std::fs;
use std::path::{Path, PathBuf};

const MAIN: &str = r#"fn main() -> Result<(), csv::Error> {
    let mut out = csv::Writer::from_path(std::env::args().nth(1).unwrap())?;
    out.serialize((1, 0.5))?;
    Ok(out.flush()?)
}
"#;

fn cargo(folder: &Path, args: &[&str]) -> Ran {
    Ran::from(command("cargo", args).current_dir(folder).output().unwrap())
}

fn engine(name: &str, dependencies: &str) -> PathBuf {
    let folder = scratch(name);
    let _ = fs::remove_dir_all(&folder);
    fs::create_dir_all(folder.join("src")).unwrap();
    let manifest =
        format!("[package]\nname = \"{name}\"\nedition = \"2021\"\n[dependencies]\n{dependencies}\n[workspace]\n");
    fs::write(folder.join("Cargo.toml"), manifest).and_then(|()| fs::write(folder.join("src/main.rs"), MAIN)).unwrap();
    folder
}

fn generate_beside(folder: &Path, test: &str) -> (Ran, PathBuf) {
    let out = folder.with_extension("piped");
    let _ = fs::remove_dir_all(&out);
    (run(PIPEGEN, &["generate", folder.to_str().unwrap(), "--out", out.to_str().unwrap(), "--export-test", test]), out)
}

#[test]
fn a_shared_target_folder_keeps_the_original_program_and_a_locked_library_keeps_its_release() {
    let (_turn, folder) = (building(), engine("untouched", "csv = \"1\""));
    cargo(&folder, &["generate-lockfile"]).ok();
    cargo(&folder, &["update", "csv", "--precise", "1.1.6"]).ok();
    cargo(&folder, &["build"]).ok();
    let program = || fs::read(scratch("build/debug/untouched")).unwrap();
    let before = program();
    let (ran, out) = generate_beside(&folder, "cargo run -- t.csv");
    assert!(ran.ok().out.contains("csv 1.1.6 is locked, and typed numbers need 1.2.2 or later"));
    assert!(fs::read_to_string(out.join("Cargo.lock")).unwrap().contains("name = \"csv\"\nversion = \"1.1.6\""));
    assert!(program() == before);
    assert!(!cargo(&folder, &["build"]).ok().err.contains("Compiling") && program() == before);
}

#[test]
fn a_pin_that_the_runtime_cannot_meet_is_named_as_the_cause() {
    let (_turn, folder) = (building(), engine("pinned", "csv = \"1\"\nbytemuck = \"=1.12.3\""));
    generate_beside(&folder, "cargo run -- t.csv").0.fails(1, "Relax that pin");
}
