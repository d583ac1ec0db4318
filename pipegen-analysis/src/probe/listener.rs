//! The socket that instrumented engines report to, in whatever process they run.

use crate::error::{At, Error};
use crate::terms::Direction;
use globset::GlobSet;
use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::thread::JoinHandle;
use std::time::Duration;

const HEAD: usize = 16 << 10;
const SAMPLES_PER_OPEN: usize = 256;
/// An export is read once the tests are over, through a handle that outlives its deletion. This many are held.
const HELD_FILES: usize = 256;

/// A file that an open named, and how it starts. The head is empty if the open failed.
#[derive(Debug, Default, Clone)]
pub struct Sample {
    pub path: PathBuf,
    pub head: Vec<u8>,
    pub opens: usize,
    /// Each open reports twice.
    pub is_open: bool,
}

/// For each open by its index, the files that it was seen with.
type Samples = BTreeMap<usize, Vec<Sample>>;

pub struct Listener {
    pub socket: PathBuf,
    thread: JoinHandle<Samples>,
}

impl Listener {
    pub fn start(folder: &Path, directions: Vec<Direction>, data_files: GlobSet) -> Result<Self, Error> {
        let socket = folder.join("probe");
        let _ = std::fs::remove_file(&socket);
        let listener = UnixListener::bind(&socket).at(&socket)?;
        let thread = std::thread::spawn(move || {
            let mut collector = Collector { data_files, ..Collector::default() };
            for stream in listener.incoming().flatten() {
                match read_report(&stream) {
                    Some((open, _)) if open >= directions.len() => break,
                    Some((open, path)) => collector.note(open, directions[open], path),
                    None => {}
                }
            }
            collector.read_held(0);
            collector.samples
        });
        Ok(Self { socket, thread })
    }

    pub fn finish(self) -> Result<Samples, Error> {
        UnixStream::connect(&self.socket)
            .and_then(|mut stream| std::io::Write::write_all(&mut stream, b"\xFF\xFF\xFF\xFF\0"))
            .at(&self.socket)?;
        self.thread.join().map_err(|_| Error::Failed("the probe's listener stopped".into()))
    }
}

fn read_report(stream: &UnixStream) -> Option<(usize, PathBuf)> {
    stream.set_read_timeout(Some(Duration::from_secs(10))).ok()?;
    let (mut stream, mut open, mut path) = (BufReader::new(stream), [0; 4], Vec::new());
    stream.read_exact(&mut open).and_then(|()| stream.read_until(0, &mut path)).ok()?;
    Some((u32::from_le_bytes(open) as usize, OsStr::from_bytes(path.strip_suffix(&[0])?).into()))
}

#[derive(Default)]
struct Collector {
    data_files: GlobSet,
    samples: Samples,
    held: std::collections::VecDeque<(usize, usize, File)>,
}

impl Collector {
    fn note(&mut self, open: usize, direction: Direction, path: PathBuf) {
        let samples = self.samples.entry(open).or_default();
        let known = samples.iter().position(|sample| sample.path == path);
        let is_wanted =
            samples.len() < SAMPLES_PER_OPEN || self.data_files.is_match(&path) && samples.len() < 2 * SAMPLES_PER_OPEN;
        let Some(at) = known.or(is_wanted.then_some(samples.len())) else { return };
        let file = path.is_file().then(|| File::open(&path).ok()).flatten();
        samples.extend(known.is_none().then_some(Sample { path, ..Sample::default() }));
        samples[at].is_open ^= true;
        samples[at].opens += usize::from(samples[at].is_open);
        if let Some(file) = file {
            self.held.push_back((open, at, file));
            if direction == Direction::Import {
                self.held.rotate_right(1);
                self.read_held(self.held.len() - 1);
            }
            self.read_held(HELD_FILES);
        }
    }

    fn read_held(&mut self, keep: usize) {
        for (open, at, file) in self.held.drain(..self.held.len().saturating_sub(keep)) {
            let mut head = vec![0; HEAD];
            let len = file.read_at(&mut head, 0).unwrap_or(0);
            head.truncate(len);
            let sample = &mut self.samples.entry(open).or_default()[at];
            if head.len() > sample.head.len() {
                sample.head = head;
            }
        }
    }
}
