//! `send` and `recv`.

use crate::workbench::*;
use std::fs;

/// Sends `content` to `recv`, and returns the sender's run and what was written.
fn through(name: &str, content: &[u8], flags: &[&str]) -> (Ran, Vec<u8>) {
    let (pipe, input, output) = (format!("db://{name}?header=true"), format!("{name}.in"), format!("{name}.out"));
    fs::write(scratch(&input), content).unwrap();
    let receiver = start(PIPEGEN, &[&["recv", &pipe, &output], flags].concat());
    let sent = run(PIPEGEN, &["send", &input, &pipe]).ok();
    wait(receiver).ok();
    (sent, fs::read(scratch(&output)).unwrap())
}

#[test]
fn any_file_comes_back_byte_for_byte() {
    let long_line = "1.5,".repeat(100_000);
    let odd: [&[u8]; 5] = [
        b"",
        b"007,+1,1.50,1e5,-0,-0.0,.5,5.\r\n\"1,\n2\"",
        b"\xEF\xBB\xBF1\xFF\xFE,\x002\n",
        b"{\"a\":[1,2.0]}",
        long_line.as_bytes(),
    ];
    for content in odd {
        assert!(through("odd", content, &[]).1 == content);
    }
}

#[test]
fn send_types_the_numbers_of_a_table() {
    let table: String =
        (0..30_000).map(|row| format!("{row};{:.2};n {}\n", f64::from(row) / 7.0, f64::from(row) / 3.0)).collect();
    let (sent, received) = through("table", table.as_bytes(), &[]);
    assert!(received == table.as_bytes());
    assert_eq!(sent.typed_share(), 1.0);
}

#[test]
fn a_failed_recv_leaves_the_old_file() {
    fs::write(scratch("kept.csv"), "old").unwrap();
    run(PIPEGEN, &["recv", "db://nobody?timeout=0.1", "kept.csv"]).fails(1, "no exporter arrived in 0.1 s");
    assert_eq!(fs::read(scratch("kept.csv")).unwrap(), b"old");
}

#[test]
fn a_name_that_is_no_pipe_is_wrong_usage() {
    run(PIPEGEN, &["send", "-", "orders.csv"]).fails(2, "Write db://NAME");
}

#[test]
fn dialects_meet_only_if_both_sides_state_one() {
    let directory = crate::cluster::Directory::folder("dialects");
    let tabs = "1\t0.5\ta,b\t\\N\n".repeat(30_000);
    for (own, expected) in [("?delimiter=,", "1,0.5,\"a,b\",\n".repeat(30_000)), ("", tabs.clone())] {
        let importer = directory.command(PIPEGEN, &["recv", &format!("db://t{own}"), "dialect.csv"]).spawn().unwrap();
        directory.send(r"t?delimiter=tab&null=\N", &tabs).ok();
        wait(importer).ok();
        assert!(fs::read_to_string(scratch("dialect.csv")).unwrap() == expected);
    }
}

#[test]
fn a_closed_output_ends_recv_quietly_and_fails_the_export() {
    fs::write(scratch("closed.csv"), "1,2\n".repeat(500_000)).unwrap();
    let importer = start("sh", &["-c", &format!("PIPEGEN_STATS= {PIPEGEN} recv db://closed - | head -1")]);
    run(PIPEGEN, &["send", "closed.csv", "db://closed"]).fails(1, "the importer");
    assert_eq!(wait(importer).err, "");
}

#[test]
fn the_manual_page_and_the_completions_know_each_command() {
    for line in [&["man"][..], &["completions", "bash"]] {
        let text = run(PIPEGEN, line).ok().out;
        assert!(["generate", "recv", "exec", "status"].iter().all(|command| text.contains(command)));
    }
}

#[test]
fn a_killed_recv_leaves_nothing_in_its_folder() {
    let (directory, folder) = (crate::cluster::Directory::folder("killed-recv"), scratch("killed-recv"));
    let _ = std::fs::remove_dir_all(&folder);
    std::fs::create_dir(&folder).unwrap();
    let exporter = directory.start_send("t");
    let mut importer = directory.command(PIPEGEN, &["recv", "db://t", "killed-recv/t.csv"]).spawn().unwrap();
    directory.await_status("flowing");
    importer.kill().and_then(|()| importer.wait()).unwrap();
    assert_eq!((wait(exporter).code, std::fs::read_dir(&folder).unwrap().count()), (Some(1), 0));
}

#[test]
fn users_of_one_group_meet_in_a_folder_without_setgid() {
    use std::os::unix::fs::PermissionsExt;
    let root = tempfile::tempdir().unwrap();
    let (folder, program) = (root.path().join("shared"), root.path().join("pipegen"));
    std::fs::create_dir(&folder).and_then(|()| std::fs::copy(PIPEGEN, &program)).unwrap();
    if std::os::unix::fs::chown(&folder, Some(61_000), Some(61_000)).is_err() {
        return eprintln!("skipped: only root can act as two users");
    }
    for (path, mode) in [(root.path(), 0o755), (&folder, 0o770)] {
        std::fs::set_permissions(path, std::fs::Permissions::from_mode(mode)).unwrap();
    }
    std::fs::write(root.path().join("t.csv"), "1,2\n").unwrap();
    let as_user = |id: &str, args: &[&str]| {
        let user = ["--reuid", id, "--regid", id, "--groups", "61000", program.to_str().unwrap()];
        let mut command = command("setpriv", &[&user, args].concat());
        command.env("PIPEGEN_DIRECTORY", &folder).current_dir(root.path()).spawn().unwrap()
    };
    let (importer, exporter) =
        (as_user("61001", &["recv", "db://t", "-"]), as_user("61002", &["send", "t.csv", "db://t"]));
    wait(exporter).ok();
    assert_eq!(wait(importer).ok().out, "1,2\n");
}

#[test]
fn recv_writes_no_text_under_the_ending_of_another_format() {
    fs::write(scratch("ending.csv"), "1,2\n").unwrap();
    let sender = start(PIPEGEN, &["send", "ending.csv", "db://ending"]);
    run(PIPEGEN, &["recv", "db://ending", "ending.parquet"]).fails(1, "is not parquet");
    assert!(wait(sender).code == Some(1) && !scratch("ending.parquet").exists());
    run(PIPEGEN, &["recv", "db://ending", "ending.csv.gz", "--as", "arrow"]).fails(2, "is not gz");

    fs::write(scratch("ending.in"), b"\x1F\x8B and more than eight bytes").unwrap();
    let sender = start(PIPEGEN, &["send", "ending.in", "db://packed"]);
    run(PIPEGEN, &["recv", "db://packed", "ending.gz"]).ok();
    wait(sender).ok();
    assert_eq!(fs::read(scratch("ending.gz")).unwrap(), fs::read(scratch("ending.in")).unwrap());
}
