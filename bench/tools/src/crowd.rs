//! Many workers of one side in one process, each with one record.

use anyhow::Result;
use pipegen::DataPipe;
use std::io::{self, Read, Write};

#[pipegen::guard]
fn export(name: &str, key: u64) -> io::Result<String> {
    writeln!(DataPipe::create(name)?, "{key}").map(|()| String::new())
}

fn import(name: &str) -> io::Result<String> {
    let mut text = String::new();
    DataPipe::open(name)?.read_to_string(&mut text).map(|_| text)
}

pub fn run(exports: bool, workers: u64, name: &str) -> Result<()> {
    rlimit::increase_nofile_limit(u64::MAX)?;
    let name = &format!("{name}?workers={workers}");
    let text = std::thread::scope(|scope| {
        let start = |key| scope.spawn(move || if exports { export(name, key) } else { import(name) });
        let threads: Vec<_> = (0..workers).map(start).collect();
        threads.into_iter().map(|thread| thread.join().expect("no worker panics")).collect::<io::Result<String>>()
    })?;
    let keys = text.lines().map(str::parse).collect::<Result<Vec<u64>, _>>()?;
    println!("rows={} checksum={}", keys.len(), keys.iter().sum::<u64>());
    Ok(())
}
