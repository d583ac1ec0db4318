//! A directory of either kind, and `send` and `recv` as its workers.

use crate::workbench::*;
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

pub const TOKEN: &str = "a secret of the tests";

pub struct Directory {
    pub address: String,
    server: Option<Child>,
}

impl Directory {
    pub fn folder(test: &str) -> Self {
        let folder = scratch(&format!("directory-{test}"));
        let _ = std::fs::remove_dir_all(&folder);
        Self { address: folder.to_str().unwrap().to_owned(), server: None }
    }

    pub fn server(test: &str) -> Self {
        let mut directory = Self::folder(test);
        directory.listen(command(PIPEGEN, &["directory", "--listen", "127.0.0.1:0"]));
        directory
    }

    pub fn both(test: &str) -> [Self; 2] {
        [Self::folder(test), Self::server(test)]
    }

    pub fn listen(&mut self, mut server: Command) {
        let server = self.server.insert(server.env("PIPEGEN_TOKEN", TOKEN).spawn().unwrap());
        let line = BufReader::new(server.stderr.as_mut().unwrap()).lines().next().unwrap().unwrap();
        self.address = line.strip_prefix("Listening on ").expect(&line).to_owned();
    }

    pub fn stop(&mut self) {
        self.server.take().into_iter().for_each(|mut server| drop(server.kill().and_then(|()| server.wait())));
    }

    pub fn restart(&mut self) {
        self.listen(command(PIPEGEN, &["directory", "--listen", &self.address]));
    }

    pub fn command(&self, program: impl AsRef<std::path::Path>, args: &[&str]) -> Command {
        let mut command = command(program, args);
        command.env("PIPEGEN_DIRECTORY", &self.address).env("PIPEGEN_TOKEN", TOKEN);
        command
    }

    /// It sends what is written to its standard input.
    pub fn start_send(&self, name: &str) -> Child {
        self.command(PIPEGEN, &["send", "-", &format!("db://{name}")]).stdin(Stdio::piped()).spawn().unwrap()
    }

    pub fn send(&self, name: &str, text: &str) -> Ran {
        let mut exporter = self.start_send(name);
        let _ = exporter.stdin.take().unwrap().write_all(text.as_bytes());
        wait(exporter)
    }

    pub fn receive(&self, name: &str) -> Child {
        self.command(PIPEGEN, &["recv", &format!("db://{name}"), "-"]).spawn().unwrap()
    }

    #[track_caller]
    pub fn await_status(&self, text: &str) {
        let since = Instant::now();
        loop {
            let status = wait(self.command(PIPEGEN, &["status"]).spawn().unwrap()).ok().out;
            if status.contains(text) {
                return;
            }
            assert!(since.elapsed() < Duration::from_secs(60), "`{text}` is not in:\n{status}");
            std::thread::sleep(Duration::from_millis(20));
        }
    }
}

impl Drop for Directory {
    fn drop(&mut self) {
        self.stop();
    }
}
