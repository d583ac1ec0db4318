//! A library that hands its writer to a program which `generate` never saw.

use crate::cluster::Directory;
use crate::workbench::*;
use std::io::Write;
use std::path::PathBuf;
use std::process::Stdio;
use std::sync::LazyLock;

const THREE_ROWS: &str = "0,0.5\n1,1.5\n2,2.5\n";

static APPLICATION: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = Engine::of("hazards/handed-out", "recorder").folder;
    let _turn = building();
    wait(command("cargo", &["build", "--quiet", "--examples"]).current_dir(&folder).spawn().unwrap()).ok();
    std::fs::copy(scratch("build/debug/examples/application"), folder.join("application")).unwrap();
    folder.join("application")
});

/// Returns how the application and the importer ended.
fn transfer(test: &str, style: &str, options: &str, afterwards: &str) -> (Ran, Ran) {
    let (program, directory) = (&*APPLICATION, Directory::folder(&format!("{test}-{style}")));
    let importer = directory.receive("t");
    let exporter = directory.command(program, &[style, &format!("db://t?{options}"), afterwards]).spawn().unwrap();
    (wait(exporter), wait(importer))
}

#[test]
fn the_exit_status_ends_a_dropped_writer_however_late_it_comes() {
    for style in ["dropped", "plain"] {
        let (exported, imported) = transfer("late-success", style, "", "sleep 1");
        assert_eq!((exported.code, &*imported.ok().out), (Some(0), THREE_ROWS));
        transfer("late-failure", style, "", "sleep 1; exit 1").1.fails(1, "exited with an error");
    }
}

#[test]
fn a_process_that_lives_on_must_finish_its_writer_or_say_that_a_close_commits() {
    let (exported, imported) = transfer("lives-on", "dropped", "timeout=2", "sleep 3");
    drop((exported.fails(1, "commit=close"), imported.fails(1, "no sign of success")));
    for (style, options) in [("finished", ""), ("dropped", "commit=close"), ("plain", "commit=close")] {
        assert_eq!(transfer("told", style, options, "sleep 2; exit 1").1.ok().out, THREE_ROWS);
    }
}

#[test]
fn a_child_that_imports_the_export_gets_it() {
    let (program, directory) = (&*APPLICATION, Directory::folder("to-a-child"));
    for style in ["dropped", "plain"] {
        let (name, import) = (format!("db://{style}"), format!("{PIPEGEN} recv db://{style} -"));
        assert_eq!(wait(directory.command(program, &[style, &name, &import]).spawn().unwrap()).ok().out, THREE_ROWS);
    }
}

#[test]
fn the_library_s_own_shell_commits_by_the_statement_that_closes() {
    let (program, directory) = (Engine::of("hazards/handed-out", "recorder").program, Directory::folder("own-shell"));
    let shell = directory.command(program, &[]).stdin(Stdio::piped()).spawn().unwrap();
    writeln!(shell.stdin.as_ref().unwrap(), "open db://t\nrecord 0\nrecord 1\nrecord 2\nclose").unwrap();
    assert_eq!(wait(directory.receive("t")).ok().out, THREE_ROWS);
    wait(shell).ok();
}
