//! Every importer ends with all the data or an error.

use crate::cluster::Directory;
use crate::workbench::*;
use std::fs;
use std::io::Write;
use std::os::unix::fs::FileTypeExt;
use std::time::Duration;

#[test]
fn only_success_and_an_exit_after_a_flush_commit() {
    let program = Engine::of("hazards/endings", "endings").program;
    let transfer = |style: &str, ending: &str| {
        // An exporter that aborts at once may be gone before its importer comes, which then waits in vain.
        let seconds = if ending == "abort" || ending == "exit-1" { 2 } else { 60 };
        let pipe = format!("db://ending-{style}-{ending}?timeout={seconds}");
        let (importer, exporter) = (start(PIPEGEN, &["recv", &pipe, "-"]), start(&program, &[style, &pipe, ending]));
        let imported = wait(importer);
        (wait(exporter), imported)
    };
    let good = ["plain", "csv", "shared", "fed", "patched", "async"].map(|style| (style, "success"));
    for (style, ending) in good.into_iter().chain([("plain", "flush-and-exit")]) {
        let (exported, imported) = transfer(style, ending);
        assert_eq!((imported.ok().out.lines().count(), exported.ok().code), (1000, Some(0)));
    }
    let bad = ["plain", "csv", "shared", "fed"]
        .into_iter()
        .flat_map(|style| ["error", "panic", "abort", "exit-1"].map(|ending| (style, ending)));
    for (style, ending) in bad.chain([("plain", "exit"), ("async", "cancel")]) {
        println!("{style} {ending}");
        let (exported, imported) = transfer(style, ending);
        imported.fails(1, " exporter ");
        assert!(exported.code != Some(0) || ending == "cancel");
    }
}

#[test]
fn a_flush_that_fails_in_a_drop_fails_the_export() {
    let program = Engine::of("hazards/endings", "endings").program;
    for style in ["plain", "csv"] {
        run(&program, &[style, "db://nobody-takes-this?timeout=0.1", "success"]).fails(1, "no importer arrived");
    }
    // A limit on the size of files stands in for a full disk.
    let directory = Directory::folder("full-spool");
    let importer = directory.command(PIPEGEN, &["recv", "db://full-spool", "-"]).spawn().unwrap();
    let limited = format!("trap '' XFSZ; ulimit -f 100; exec {} patched db://full-spool success", program.display());
    wait(directory.command("sh", &["-c", &limited]).spawn().unwrap()).fails(1, "could not spool data");
    wait(importer).fails(1, "could not spool data");
}

#[test]
fn an_importer_that_drops_errors_or_never_asks_for_them_still_fails() {
    let (engine, directory) = (Engine::of("hazards/swallowing", "swallowing"), Directory::folder("swallowing"));
    assert_eq!(engine.report["sites"][0]["swallows_errors"], true);
    assert_eq!(levels(&engine.report), ["import decorate"; 6], "opens in different arms do not read one file twice");
    for style in ["flattened", "while-ok", "or-default", "escaping", "until-zero", "counted", "counted-exit"] {
        let import = || directory.command(&engine.program, &[style, &format!("db://{style}")]).spawn().unwrap();
        let importer = import();
        directory.send(style, "2,0\n5,1\n7,1\n").ok();
        assert_eq!(wait(importer).ok().out, "14\n");

        let (importer, mut exporter) = (import(), directory.start_send(style));
        exporter.stdin.as_mut().unwrap().write_all(b"2,0\n5,1\n7,1\n").unwrap();
        directory.await_status("flowing");
        std::thread::sleep(Duration::from_millis(300));
        exporter.kill().and_then(|()| exporter.wait()).unwrap();
        let cut = wait(importer);
        assert!(cut.code != Some(0) && cut.err.contains("the exporter went away"), "{style}: {}", cut.err);
    }
    let importer = directory.command(&engine.program, &["counted", "db://unread"]).spawn().unwrap();
    directory.send("unread", "1,0\n5,1\n7,1\n").fails(1, "stopped before the end");
    wait(importer);
}

#[test]
fn after_a_kill_at_any_moment_each_importer_has_all_or_fails_and_nothing_is_left() {
    let kills = std::env::var("PIPEGEN_TEST_KILLS").map_or(40, |count| count.parse().unwrap());
    let (directory, text): (_, String) =
        (Directory::folder("kills"), (0..20_000).map(|row| format!("{row},0.5\n")).collect());
    fs::write(scratch("kills.csv"), &text).unwrap();
    for seed in 0..kills {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let (workers, transport) = (rng.usize(1..=2), ["shm", "socket"][rng.usize(..2)]);
        let pipe = format!("db://t?query={seed}&workers={workers}&transport={transport}&timeout=1");
        let output = |at: usize| scratch(&format!("kills-{at}.out"));
        let sides = (0..workers).flat_map(|at| {
            let mut importer = directory.command(PIPEGEN, &["recv", &pipe, "-"]);
            importer.stdout(fs::File::create(output(at)).unwrap());
            [importer, directory.command(PIPEGEN, &["send", "kills.csv", &pipe])]
        });
        let mut all: Vec<_> = sides.map(|mut side| side.env_remove("PIPEGEN_STATS").spawn().unwrap()).collect();
        std::thread::sleep(Duration::from_micros(rng.u64(..90_000)));
        let victim = rng.usize(..all.len());
        all[victim].kill().unwrap();
        let ended: Vec<_> = all.into_iter().map(wait).collect();
        let outputs: Vec<_> = (0..workers).map(|at| fs::read_to_string(output(at)).unwrap()).collect();
        if ended.iter().step_by(2).any(|importer| importer.code == Some(0)) {
            let is_whole = |at: usize| ended[2 * at].code != Some(0) || outputs[at].len() % text.len() == 0;
            let all_succeeded = ended.iter().step_by(2).all(|importer| importer.code == Some(0));
            assert!(
                (0..workers).all(is_whole) && (!all_succeeded || outputs.concat().len() == workers * text.len()),
                "seed {seed}"
            );
        }
        assert!(
            ended.iter().enumerate().all(|(at, worker)| at == victim || matches!(worker.code, Some(0 | 1))),
            "seed {seed}"
        );
    }
    // A socket is taken for an orphan only after two seconds.
    std::thread::sleep(Duration::from_millis(2100));
    directory.await_status("db://");
    let is_left = |entry: &fs::DirEntry| entry.file_type().unwrap().is_socket();
    assert_eq!(fs::read_dir(&directory.address).unwrap().flatten().filter(is_left).count(), 0);
}

#[test]
fn the_check_catches_a_planted_formatting_fault() {
    let engine = Engine::of("hazards/endings", "endings");
    let checked = |program: &std::path::Path, style: &str| {
        let importer = start(PIPEGEN, &["recv", "db://checked", "-"]);
        (run(program, &[style, "db://checked?check=100", "success"]), wait(importer))
    };
    ["plain", "csv"].into_iter().for_each(|style| drop(checked(&engine.program, style).1.ok()));

    let (_turn, planted) = (building(), scratch("planted"));
    let _ = fs::remove_dir_all(&planted);
    run("cp", &["-r", engine.folder.to_str().unwrap(), "planted"]).ok();
    let source = planted.join("pipegen/runtime/pipe/src/number/mod.rs");
    fs::write(&source, fs::read_to_string(&source).unwrap().replace("rest > half", "rest > 2 * half")).unwrap();
    // A profile of its own keeps this runtime out of the build that the other engines share.
    let own = ["build", "--quiet", "--config", "profile.dev.package.pipegen-pipe.codegen-units=8"];
    wait(command("cargo", &own).current_dir(&planted).spawn().unwrap()).ok();
    let (exported, imported) = checked(&scratch("build/debug/endings"), "plain");
    let message = "record 3, column 2: the engine formats `0.29`, and the pipe carries `0.28`";
    drop((imported.fails(1, message), exported.fails(1, message)));
}

#[test]
fn an_interrupted_generate_leaves_no_output_and_no_child() {
    let _turn = building();
    for signal in ["-INT", "-KILL"] {
        let (out, pid_file) = (scratch("interrupted"), scratch("interrupted.pid"));
        let _ = fs::remove_file(&pid_file);
        let (source, test) =
            (fixture("hazards/odd-text"), format!("sleep 600 & echo $! > {}; wait", pid_file.display()));
        let generate =
            start(PIPEGEN, &["generate", source.to_str().unwrap(), "--out", "interrupted", "--export-test", &test]);
        let child = loop {
            match fs::read_to_string(&pid_file) {
                Ok(pid) if pid.ends_with('\n') => break format!("/proc/{}/cwd", pid.trim()),
                _ => std::thread::sleep(Duration::from_millis(100)),
            }
        };
        std::thread::sleep(Duration::from_millis(100));
        run("kill", &[signal, &generate.id().to_string()]).ok();
        assert_ne!(wait(generate).code, Some(0));
        let has_died = |_| {
            std::thread::sleep(Duration::from_millis(20));
            fs::read_link(&child).is_err()
        };
        assert!((0..500).any(has_died) && !out.exists());
    }
}

#[test]
fn generate_replaces_no_folder_that_it_did_not_make() {
    fs::create_dir_all(scratch("theirs/pipegen")).unwrap();
    fs::write(scratch("theirs/pipegen/report.json"), "{\"version\": 1}").unwrap();
    run(PIPEGEN, &["generate", fixture("hazards/odd-text").to_str().unwrap(), "--out", "theirs"])
        .fails(2, "is not empty");
}

#[test]
fn files_as_people_save_them_give_the_same_through_a_pipe() {
    let late_change = "1,2,3\n".repeat(20_000) + "1,2.5,x\n";
    let at_the_edge = "1,\"a\nb\",3\n".repeat(9000);
    let files: [&[u8]; 10] = [
        b"\xEF\xBB\xBF1,2,3\r\n4,5,6\n7,8,9",
        b"",
        b"1\n\n2\n\n",
        b"1,caf\xE9,3\n",
        b"0870,+5,3\n",
        b"18446744073709551616,-9223372036854775809,0.30000000000000004\n",
        b"1,,\"\"\n2,NULL,\"NULL\"\n",
        b"1,2,3\r4,5,6\r",
        late_change.as_bytes(),
        at_the_edge.as_bytes(),
    ];
    let (slate, swallowing) =
        (Engine::of("engines/slate", "slate").program, Engine::of("hazards/swallowing", "swallowing").program);
    let schemas = ["a:i64,b:f64,c:f64", "a:str,b:str,c:str", "a:f64"]
        .map(|schema| (&slate, vec!["checksum", "--schema", schema, "--input"]));
    for (program, args) in schemas.into_iter().chain([(&swallowing, vec!["flattened"])]) {
        for (content, batch) in files
            .iter()
            .flat_map(|content| [(content, 2), (content, 32768)])
            .filter(|(content, batch)| content.len() < 1000 || *batch > 2)
        {
            fs::write(scratch("saved.csv"), content).unwrap();
            let import = |path| {
                wait(command(program, &[&args[..], &[path]].concat()).env_remove("PIPEGEN_STATS").spawn().unwrap())
            };
            let exporter = start(PIPEGEN, &["send", "saved.csv", &format!("db://saved.csv?batch={batch}")]);
            let (by_pipe, by_file, _) = (import("db://saved.csv"), import("saved.csv"), wait(exporter));
            assert_eq!((by_pipe.code, by_pipe.out, by_pipe.err), (by_file.code, by_file.out, by_file.err));
        }
    }
}
