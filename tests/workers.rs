//! Many exporters into many importers, through a folder and through a directory server.

use crate::cluster::*;
use crate::workbench::*;
use std::io::Write;
use std::sync::Mutex;
use std::thread;
use std::time::Duration;

/// Records with a quoted line end in each, and no line end after the last.
fn part(worker: usize, rows: usize) -> String {
    (0..rows)
        .map(|row| format!("\n{worker},{row},\"a\nb\",{}", row as f64 / 8.0))
        .fold("k,n,t,x".to_owned(), |all, row| all + &row)
}

/// Checks that each output has one header, and that together they have each record once.
#[track_caller]
fn check_outputs(outputs: &[String], exporters: usize, rows: usize) {
    let records = |text: &str| -> Vec<String> {
        let lines: Vec<_> = text.lines().collect();
        assert_eq!(lines.first(), Some(&"k,n,t,x"));
        lines[1..].chunks(2).map(|halves| halves.join("\n")).collect()
    };
    let mut found: Vec<_> = outputs.iter().flat_map(|output| records(output)).collect();
    let mut expected: Vec<_> = (0..exporters).flat_map(|worker| records(&part(worker, rows))).collect();
    found.sort();
    expected.sort();
    assert!(found == expected);
}

/// Runs the workers in a random order, with at most `slots` of each side at a time. Returns the importers' outputs.
fn transfer(
    directory: &Directory,
    name: &str,
    [exporters, importers]: [usize; 2],
    rows: usize,
    slots: usize,
) -> Vec<String> {
    let (queues, outputs) = ([exporters, importers].map(|count| Mutex::new(0..count)), Mutex::new(Vec::new()));
    let mut sides = [vec![0; slots.min(exporters)], vec![1; slots.min(importers)]].concat();
    fastrand::Rng::with_seed((exporters * 7 + importers) as u64).shuffle(&mut sides);
    let work = |side: usize| {
        while let Some(worker) = { queues[side].lock().unwrap().next() } {
            if side == 0 {
                directory.send(&format!("{name}&header=true&workers={exporters}"), &part(worker, rows)).ok();
            } else {
                let output = wait(directory.receive(&format!("{name}&workers={importers}"))).ok().out;
                outputs.lock().unwrap().push(output);
            }
        }
    };
    thread::scope(|scope| sides.iter().for_each(|side| drop(scope.spawn(|| work(*side)))));
    let outputs = outputs.into_inner().unwrap();
    check_outputs(&outputs, exporters, rows);
    outputs
}

#[test]
fn every_count_to_five_delivers_each_record_once() {
    for directory in Directory::both("counts") {
        for (exporters, importers) in (1..=5).flat_map(|m| (1..=5).map(move |n| (m, n))) {
            transfer(&directory, "t?", [exporters, importers], 3000, 5);
        }
    }
}

#[test]
fn sixty_four_meet_sixty_four_and_workers_can_come_in_waves() {
    for directory in Directory::both("wide") {
        transfer(&directory, "t?", [64, 64], 100, 64);
        transfer(&directory, "t?", [8, 8], 3000, 2);
        transfer(&directory, "t?spread=true", [8, 8], 3000, 2);
    }
}

#[test]
fn two_hundred_transfers_share_a_directory() {
    for directory in Directory::both("many") {
        thread::scope(|scope| {
            for query in 0..200 {
                let directory = &directory;
                scope.spawn(move || transfer(directory, &format!("t?query={query}"), [1, 1], query, 1));
            }
        });
    }
}

#[test]
fn spreading_gives_every_importer_a_share_under_each_codec_and_transport() {
    let directory = Directory::folder("spread");
    for options in ["compress=rle", "compress=lz4&transport=socket", "compress=zstd", "transport=shm"] {
        let outputs = transfer(&directory, &format!("t?spread=true&{options}"), [1, 3], 30_000, 3);
        assert!(outputs.iter().all(|output| output.lines().count() > 10_000));
    }
}

#[test]
fn an_exporter_does_not_wait_for_one_that_has_stalled_in_a_record() {
    let directory = Directory::folder("stalled");
    let (importer, mut stalled) = (directory.receive("t"), directory.start_send("t?workers=2"));
    stalled.stdin.as_mut().unwrap().write_all(b"1,\"x\n").unwrap();
    directory.send("t?workers=2", "2,y\n").ok();
    stalled.stdin.take().unwrap().write_all(b"z\"\n").unwrap();
    wait(stalled).ok();
    assert_eq!(wait(importer).ok().out, "2,y\n1,\"x\nz\"\n");
}

#[test]
fn what_cannot_be_merged_is_an_error_that_says_so() {
    let cases = [
        (["[1]", "[2]"], "", "a single JSON document"),
        (["\0\x01", "\0\x02"], "", "binary data"),
        (["a,b\n1,2\n", "a,c\n1,2\n"], "&header=true", "headers differ"),
    ];
    let directory = Directory::folder("unmergeable");
    for (at, (parts, options, message)) in cases.into_iter().enumerate() {
        let importer = directory.receive(&format!("t{at}"));
        let sent = parts.map(|part| directory.send(&format!("t{at}?workers=2{options}"), part));
        wait(importer).fails(1, message);
        assert!(sent[1].err.contains(message));
    }
}

#[test]
fn workers_that_disagree_on_a_count_or_exceed_it_fail() {
    for directory in Directory::both("miscounted") {
        let first = directory.start_send("t?workers=2");
        directory.await_status("1 of 2");
        directory.send("t?workers=3", "1\n").fails(1, "the exporters disagree on their count");
        wait(first).fails(1, "the exporters disagree on their count");

        let importer = directory.receive("u");
        directory.await_status("waits for exporters");
        wait(directory.receive("u")).fails(1, "more than workers=1 allows");
        directory.send("u", "1\n").ok();
        assert_eq!(wait(importer).ok().out, "1\n");
    }
}

#[test]
fn one_death_fails_all_and_frees_the_name() {
    for directory in Directory::both("death") {
        let importers = [(); 2].map(|()| directory.receive("t?workers=3"));
        directory.send("t?workers=3", "1\n").ok();
        let [mut killed, other] = [(); 2].map(|()| directory.start_send("t?workers=3"));
        directory.await_status("3 of 3");
        killed.kill().and_then(|()| killed.wait()).unwrap();
        for worker in importers.into_iter().chain([other]) {
            wait(worker).fails(1, "the exporter went away");
        }
        directory.await_status("failed");
        transfer(&directory, "t?", [3, 3], 10, 3);
    }
}

#[test]
fn a_late_importer_is_of_the_run_only_while_its_exporter_stays() {
    for directory in Directory::both("late") {
        let mut exporter = directory.start_send("t");
        exporter.stdin.take().unwrap().write_all(b"1\n").unwrap();
        assert_eq!(wait(directory.receive("t?workers=2")).ok().out, "1\n");
        assert_eq!(wait(directory.receive("t?workers=2")).ok().out, "");
        wait(exporter).ok();

        let importer = directory.receive("u?workers=2");
        assert!(directory.send("u?timeout=2", "1\n").ok().err.contains("for the other importers"));
        wait(importer).ok();
        wait(directory.receive("u?workers=2&timeout=1")).fails(1, "no exporter arrived");
    }
}

#[test]
fn a_missing_worker_is_waited_for_only_so_long() {
    let directory = Directory::folder("missing");
    let importer = directory.receive("t?timeout=2");
    directory.send("t?workers=2", "1\n").ok();
    wait(importer).fails(1, "only 1 of 2 exporters arrived in 2 s");
}

#[test]
fn flowing_transfers_outlive_the_directory_and_waiting_workers_come_back() {
    let mut directory = Directory::server("restart");
    let importers = [(); 3].map(|()| directory.receive("flowing?workers=3"));
    let (exporters, waiting) =
        ([(); 2].map(|()| directory.start_send("flowing?workers=2")), directory.receive("waiting"));
    directory.await_status("flowing  2 of 2     3 of 3");
    thread::sleep(Duration::from_millis(1500));
    directory.stop();
    for mut exporter in exporters {
        exporter.stdin.take().unwrap().write_all(b"1\n").unwrap();
        wait(exporter).ok();
    }
    assert_eq!(importers.map(|importer| wait(importer).ok().out).concat(), "1\n1\n");
    directory.restart();
    directory.send("waiting", "2\n").ok();
    assert_eq!(wait(waiting).ok().out, "2\n");
}
