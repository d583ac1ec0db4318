//! Generated engines that read `load://` files, and `pipegen store`.

use crate::pairs::{CSV, JSON, Side, invocation};
use crate::workbench::*;
use serde_json::Value;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

/// A file that an engine has exported, and a store of its own.
struct Setting {
    side: &'static Side,
    file: String,
    store: PathBuf,
    checksum: String,
}

impl Setting {
    fn new(name: &str, side: &'static Side) -> Self {
        let (file, store) = (format!("loads-{name}"), scratch(&format!("store-{name}")));
        let _ = fs::remove_dir_all(&store);
        wait(invocation(side.0, &side.1.replace("3000", "8000"), &file).spawn().unwrap()).ok();
        let file = if side.0 == "mill" { file + "/part-00000" } else { file };
        let checksum = wait(invocation(side.0, side.2, &file).spawn().unwrap()).ok().checksum().to_owned();
        Self { side, file, store, checksum }
    }

    fn job(&self, scheme: &str) -> Command {
        let mut job = invocation(self.side.0, self.side.2, &format!("{scheme}{}", self.file));
        job.env("PIPEGEN_STORE", &self.store);
        job
    }

    #[track_caller]
    fn check(&self, job: &mut Command) -> Ran {
        let ran = wait(job.spawn().unwrap()).ok();
        assert_eq!(ran.checksum(), self.checksum, "{}", self.side.2);
        ran
    }

    /// The notes on standard error of a job with these variables.
    #[track_caller]
    fn notes(&self, variables: &[(&str, &str)]) -> Vec<String> {
        let ran = self.check(self.job("load://").env_remove("PIPEGEN_STATS").envs(variables.iter().copied()));
        ran.err.lines().map(String::from).collect()
    }

    fn store(&self, words: &[&str]) -> Ran {
        wait(command(PIPEGEN, &[&["store"], words].concat()).env("PIPEGEN_STORE", &self.store).spawn().unwrap())
    }

    fn shares(&self) -> Vec<f64> {
        let listed: Value = serde_json::from_str(&self.store(&["list", "--json"]).ok().out).unwrap();
        listed["tables"][0]["columns"]
            .as_array()
            .into_iter()
            .flatten()
            .map(|it| it["loaded"].as_f64().unwrap())
            .collect()
    }
}

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] }).collect()
}

#[test]
fn after_eight_runs_each_typed_importer_is_served_from_the_store() {
    for (index, side) in CSV.iter().chain(&JSON).enumerate() {
        let setting = Setting::new(&index.to_string(), side);
        for _ in 0..4 {
            setting.check(&mut setting.job("load://"));
            setting.check(setting.job("").env("PIPEGEN_LOAD", "1"));
        }
        let ran = setting.check(&mut setting.job("load://"));
        // A JSON parser that was written by hand reads text, and leaves nothing to keep.
        let levels = levels(&Engine::of(&format!("engines/{}", side.0), side.0).report);
        if levels.contains(&"import redirect".into()) || index == CSV.len() {
            continue;
        }
        assert_eq!((setting.shares(), ran.typed_share() > 0.98), (vec![1.0; 7], true), "{}: {}", side.2, ran.err);
    }
}

#[test]
fn jobs_that_are_killed_or_run_together_leave_a_sound_store() {
    let (setting, rng) = (Setting::new("kills", &CSV[1]), &mut fastrand::Rng::with_seed(1));
    for round in 0..30 {
        let (mut victim, other) = (setting.job("load://").spawn().unwrap(), setting.job("load://").spawn().unwrap());
        std::thread::sleep(std::time::Duration::from_micros(rng.u64(..40_000)));
        victim.kill().and_then(|()| victim.wait()).unwrap();
        assert_eq!((setting.notes(&[]), wait(other).ok().checksum()), (vec![], &*setting.checksum));
        if round % 3 == 2 {
            setting.store(&["clear"]).ok();
        }
    }
}

#[test]
fn a_store_that_cannot_be_used_costs_one_note() {
    let setting = Setting::new("faults", &CSV[1]);
    let one = |variables: &[(&str, &str)], part: &str| {
        let notes = setting.notes(variables);
        assert!(notes.len() == 1 && notes[0].contains(part), "{notes:?}");
    };
    one(&[("PIPEGEN_STORE", "/proc/store")], "reading the raw file");
    one(&[("PIPEGEN_STORE", "/dev/null/store")], "reading the raw file");
    one(&[("PIPEGEN_STORE_LIMIT", "20k")], "Raise PIPEGEN_STORE_LIMIT");
    assert_eq!((setting.notes(&[("PIPEGEN_LOAD_SHARE", "1")]), setting.shares()), (vec![], vec![1.0; 7]));

    files_in(&setting.store).iter().for_each(|file| fs::write(file, "damage").unwrap());
    one(&[("PIPEGEN_LOAD_SHARE", "1")], "is damaged");
    assert_eq!((setting.notes(&[]), setting.shares()), (vec![], vec![1.0; 7]));

    fs::write(setting.store.join("pipegen-format"), "2\n").unwrap();
    one(&[], "from a newer release");
    setting.store(&["clear"]).fails(1, "from a newer release");
    let job = setting.job("load://").env("PIPEGEN_LOAD_SHARE", "most").spawn().unwrap();
    wait(job).fails(1, "PIPEGEN_LOAD_SHARE is `most`");
}

#[test]
fn clearing_leaves_other_files_in_the_store_s_folder() {
    let setting = Setting::new("clear", &CSV[1]);
    setting.notes(&[]);
    fs::write(setting.store.join("notes.txt"), "mine").unwrap();
    assert!(setting.store(&["list"]).ok().out.contains("loads-clear (delimited by ',', reader version 1)"));
    setting.store(&["clear"]).ok();
    assert!(setting.store(&["list"]).ok().out.contains("is empty") && setting.store.join("notes.txt").exists());
}
