//! A transfer is complete, or an error on both sides.

use pipegen::DataPipe;
use std::fs::File;
use std::io::{self, BufRead, Read, Seek, Write};
use std::thread::{self, JoinHandle};

fn name(test: &str) -> String {
    format!("db://outcomes-{}-{test}?timeout=60", std::process::id())
}

fn reading(name: &str) -> JoinHandle<io::Result<String>> {
    let mut pipe = DataPipe::open(name).unwrap();
    thread::spawn(move || io::read_to_string(&mut pipe))
}

#[pipegen::guard]
fn export(name: &str, rows: usize, then: fn() -> io::Result<()>) -> io::Result<()> {
    let mut out = pipegen::BufWriter::new(DataPipe::create(name)?);
    (0..rows).try_for_each(|row| pipegen::writeln!(out, "{row},{}", 0.5))?;
    out.flush()?;
    then()
}

fn fail() -> io::Result<()> {
    Err(io::Error::other("no"))
}

#[test]
fn an_error_after_a_flush_fails_the_import() {
    let name = name("error");
    let importer = reading(&name);
    assert_eq!(export(&name, 10, fail).unwrap_err().to_string(), "no");
    assert!(importer.join().unwrap().unwrap_err().to_string().contains("the exporter returned an error part-way"));
}

#[test]
fn a_panic_fails_the_import() {
    let name = name("panic");
    let importer = reading(&name);
    assert!(thread::spawn(move || export(&name, 10, || panic!("stop"))).join().is_err());
    assert!(importer.join().unwrap().unwrap_err().to_string().contains("the exporter panicked"));
}

#[test]
fn an_importer_that_swallows_the_error_gets_it_from_its_guard() {
    #[pipegen::guard]
    #[allow(clippy::lines_filter_map_ok)]
    fn count(name: &str) -> Result<usize, String> {
        Ok(io::BufReader::new(DataPipe::open(name).unwrap()).lines().flatten().count())
    }
    let name = name("swallowed");
    thread::scope(|scope| {
        scope.spawn(|| export(&name, 10, fail));
        assert!(count(&name).unwrap_err().contains("incomplete"));
    });
}

#[test]
fn an_importer_that_leaves_data_unread_fails_the_export() {
    let name = name("unread");
    thread::scope(|scope| {
        scope.spawn(|| DataPipe::open(&name).unwrap().read_exact(&mut [0; 3]));
        assert!(export(&name, 10, || Ok(())).unwrap_err().to_string().contains("stopped before the end"));
    });
}

#[test]
fn an_importer_that_takes_every_byte_need_not_ask_for_more() {
    let name = name("exact");
    thread::scope(|scope| {
        scope.spawn(|| DataPipe::open(&name).unwrap().read_exact(&mut [0; 6]));
        export(&name, 1, || Ok(())).unwrap();
    });
}

#[test]
fn a_side_that_waits_in_vain_says_what_to_do() {
    let error = export("db://outcomes-alone?timeout=0.05", 1, || Ok(())).unwrap_err();
    let advice = "db://outcomes-alone: no importer arrived in 0.05 s. Start the import, or raise PIPEGEN_TIMEOUT.";
    assert_eq!(error.to_string(), advice);
    let error = pipegen::fs::read("db://outcomes-lonely?timeout=0.05").unwrap_err();
    assert!(error.to_string().contains("no exporter arrived"));
}

#[test]
fn two_exports_of_one_function_can_be_read_in_either_order() {
    #[pipegen::guard]
    fn both(first: &str, second: &str) -> io::Result<()> {
        let mut outs = [DataPipe::create(first)?, DataPipe::create(second)?];
        (0..500_000).try_for_each(|row| outs.iter_mut().try_for_each(|out| pipegen::writeln!(out, "{row}")))
    }
    let (first, second) = (name("first"), name("second"));
    thread::scope(|scope| {
        scope.spawn(|| both(&first, &second).unwrap());
        let expected: String = (0..500_000).map(|row| format!("{row}\n")).collect();
        assert!([&second, &first].iter().all(|name| pipegen::fs::read_to_string(name).unwrap() == expected));
    });
}

/// Frames pass from the exporter's own thread to the backlog and back, as the importer stalls and as flushes come.
#[test]
fn rows_keep_their_order_when_either_side_stalls() {
    const ROWS: usize = 1_000_000;
    let pause = || thread::sleep(std::time::Duration::from_millis(30));
    let name = name("stalls");
    thread::scope(|scope| {
        scope.spawn(|| {
            let mut out = DataPipe::create(&name).unwrap();
            for row in 0..ROWS {
                pipegen::writeln!(out, "{row},{}", 0.5).unwrap();
                // Single rows, and a stretch of short frames.
                if row % 50_000 < 3 || (300_000..600_000).contains(&row) && row % 260 == 0 {
                    out.flush().unwrap();
                }
                if row % 250_000 == 0 {
                    pause();
                }
            }
        });
        let mut lines = pipegen::lines!(pipegen::BufReader::new(DataPipe::open(&name).unwrap()));
        for row in 0..ROWS {
            assert_eq!(lines.next().unwrap().unwrap().text(), &format!("{row},0.5"));
            if row % 70_000 == 0 {
                pause();
            }
        }
        assert!(lines.next().is_none());
    });
}

#[test]
fn bytes_that_are_not_text_cross_unchanged() {
    let name = name("binary");
    let bytes: Vec<u8> = (0..400_000u32).map(|index| (index * 7) as u8).collect();
    thread::scope(|scope| {
        scope.spawn(|| pipegen::fs::write(&name, &bytes).unwrap());
        assert!(pipegen::fs::read(&name).unwrap() == bytes);
    });
}

#[test]
fn a_real_file_keeps_typed_and_plain_writes_in_order() {
    #[pipegen::guard]
    fn write(out: impl FnOnce() -> io::Result<File>) -> io::Result<()> {
        let mut out = io::BufWriter::with_capacity(64, out()?);
        for row in 0..200 {
            out.write_all("x".repeat(row % 90).as_bytes())?;
            pipegen::writeln!(out, "{row}")?;
        }
        out.write_all(b"end")
    }
    let name = name("file");
    let importer = reading(&name);
    write(|| pipegen::fs::create_typed(&name)).unwrap();
    let expected: String = (0..200).map(|row| format!("{}{row}\n", "x".repeat(row % 90))).collect();
    assert_eq!(importer.join().unwrap().unwrap(), expected + "end");
}

#[test]
fn spooled_files_can_seek_and_commit_on_close() {
    let name = name("spool");
    let mut out = pipegen::fs::create(&name).unwrap();
    out.write_all(b"?,2\n").and_then(|()| out.rewind()).and_then(|()| out.write_all(b"1")).unwrap();
    drop(out);
    let mut file = pipegen::fs::open(&name).unwrap();
    file.seek(io::SeekFrom::End(-4)).unwrap();
    assert_eq!(io::read_to_string(file).unwrap(), "1,2\n");
}
