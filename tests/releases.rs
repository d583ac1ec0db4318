//! `--in-place`, through an engine's next release.

use crate::workbench::*;
use std::fs;

#[test]
fn generating_again_follows_the_maintainers_changes() {
    let folder = scratch("in-place");
    let _ = fs::remove_dir_all(&folder);
    run("cp", &["-r", fixture("strangers/tidegauge").to_str().unwrap(), "in-place"]).ok();
    fs::write(folder.join("pipegen.toml"), "version = 1\nin-place = true\nexport-test = 'cargo test --locked'\n")
        .unwrap();
    let git = |args: &[&str]| {
        run("git", &[&["-C", "in-place", "-c", "user.name=test", "-c", "user.email=test@example.com"], args].concat())
            .ok()
            .out
    };
    let commit = || git(&["add", "."]) + &git(&["commit", "-m", "Change"]);
    let generate = || run(PIPEGEN, &["generate", "in-place"]);
    git(&["init"]);
    generate().fails(2, "has uncommitted changes");
    commit();

    let _turn = building();
    generate().ok();
    // Another run of the tests may move other amounts.
    let report = folder.join("pipegen/report.json");
    fs::write(&report, fs::read_to_string(&report).unwrap().replace("\"bytes\": ", "\"bytes\": 1")).unwrap();
    commit();
    generate().ok();
    assert_eq!(git(&["status", "--porcelain"]), "");

    let (source, runtime) = (folder.join("src/lib.rs"), folder.join("pipegen/runtime/src/lib.rs"));
    let generated = fs::read_to_string(&source).unwrap();
    fs::write(&source, generated.replace("pipegen::DataPipe::create", "std::fs::File::create")).unwrap();
    assert!(run(PIPEGEN, &["verify", "in-place"]).fails(1, "has got worse").out.contains("has vanished"));

    let renamed = generated.replace("(path", "(target").replace(" path:", " target:").replace("path)", "target)");
    assert_ne!(renamed, generated);
    fs::write(&source, &renamed).unwrap();
    fs::write(&runtime, fs::read_to_string(&runtime).unwrap() + "// An older release.\n").unwrap();
    commit();
    generate().ok();
    assert_eq!(fs::read_to_string(&source).unwrap(), renamed);
    assert!(!fs::read_to_string(&runtime).unwrap().contains("An older release"));
}
