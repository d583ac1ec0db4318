//! What the maintainers of an engine are asked to merge.

use crate::workbench::*;

#[test]
fn generated_engines_still_pass_rustfmt_and_clippy_and_hold_no_absolute_path() {
    for name in ["ledger", "trellis", "shoal", "slate", "mill", "depot"] {
        let engine = Engine::of(&format!("engines/{name}"), name);
        let _turn = building();
        for line in [&["fmt", "--all", "--check"][..], &["clippy", "--quiet", "--all-targets", "--", "-D", "warnings"]]
        {
            Ran::from(command("cargo", line).current_dir(&engine.folder).output().unwrap()).ok();
        }
        let checkout = fixture("..").canonicalize().unwrap();
        assert_eq!(run("grep", &["-rlIF", checkout.to_str().unwrap(), engine.folder.to_str().unwrap()]).out, "");
        assert!(engine.report["crates_added"].as_array().unwrap().contains(&"pipegen-runtime".into()));
    }
}

#[test]
fn behind_a_feature_that_is_off_a_pipe_s_name_is_a_path() {
    let (_turn, source) = (building(), fixture("engines/depot"));
    run(PIPEGEN, &["generate", source.to_str().unwrap(), "--out", "switched", "--feature", "pipes"]).ok();
    for (features, message) in [("", "No such file"), ("pipes", "no exporter arrived")] {
        let line = ["run", "--quiet", "--features", features, "--", "checksum", "i", "db://off?timeout=0.1"];
        Ran::from(command("cargo", &line).current_dir(scratch("switched")).output().unwrap()).fails(1, message);
    }
    let built = Ran::from(command("cargo", &["tree"]).current_dir(scratch("switched")).output().unwrap()).ok();
    assert!(!built.out.contains("pipegen"), "{}", built.out);
}
