//! An import that can be read from its start again and again, as a file can.

use super::named::Site;
use crate::handle::open::{self, Opened};
use crate::handle::DataPipe;
use crate::rows::{History, RowReader, RowSource};
use pipegen_pipe::chunk::{Chunk, Demand};
use pipegen_pipe::name::Name;
use pipegen_pipe::stats::Tally;
use pipegen_pipe::threads::lock;
use pipegen_pipe::Stopper;
use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

/// Dropping it ends the import, which fails the export unless some reader has reached the end.
pub struct Replayable {
    shared: Arc<Shared>,
    stop: Stopper,
}

struct Shared {
    name: Name,
    tally: Option<Arc<Tally>>,
    keeps: AtomicBool,
    state: Mutex<State>,
}

struct State {
    source: Option<Box<dyn RowSource>>,
    history: History,
    /// How many chunks have come.
    count: usize,
    outcome: Option<Result<(), String>>,
}

struct Cursor {
    shared: Arc<Shared>,
    next: usize,
}

impl Replayable {
    /// `None` if the name is an ordinary file's.
    pub fn open(site: Site, path: impl AsRef<Path>) -> io::Result<Option<Self>> {
        let opened = site.run(|| open::import(path.as_ref(), |path| File::open(path)))?;
        let (Opened::Pipe(mut import) | Opened::Proxied(_, mut import)) = opened else { return Ok(None) };
        import.ask_for_batches();
        let name = import.import().name().clone();
        let stop = import.import().stopper("the importer stopped before the end of the data");
        let tally = import.tally();
        let state = State { source: Some(Box::new(import)), history: History::default(), count: 0, outcome: None };
        Ok(Some(Self { shared: Arc::new(Shared { name, tally, keeps: true.into(), state: state.into() }), stop }))
    }

    /// A reader that starts at the first byte.
    pub fn reader(&self) -> DataPipe {
        let mut rows =
            RowReader::new(Box::new(Cursor { shared: self.shared.clone(), next: 0 }), self.shared.tally.clone());
        rows.is_counted = true;
        DataPipe::importing(rows)
    }

    /// Keeps no more of the data, which spares a temporary file. Only one reader can then go further than any has.
    pub fn stop_keeping(&self) {
        self.shared.keeps.store(false, Relaxed);
    }
}

impl Drop for Replayable {
    fn drop(&mut self) {
        match self.shared.state.try_lock() {
            Ok(mut state) => state.source = None,
            // A reader is waiting for the exporter.
            Err(_) => (self.stop)(),
        }
    }
}

impl Shared {
    fn receive(&self, state: &mut State, demand: Demand) -> io::Result<Option<Chunk>> {
        let source = state.source.as_mut().ok_or_else(|| self.name.error("the import has ended."))?;
        let Some(chunk) = source.next_chunk(demand)? else { return Ok(None) };
        self.tally.iter().for_each(|tally| chunk.count_into(tally));
        if self.keeps.load(Relaxed) {
            state.history.record(&chunk).map_err(|error| self.name.error(error))?;
        }
        state.count += 1;
        Ok(Some(chunk))
    }
}

impl RowSource for Cursor {
    fn next_chunk(&mut self, demand: Demand) -> io::Result<Option<Chunk>> {
        let (shared, state) = (&self.shared, &mut *lock(&self.shared.state));
        let chunk = match &state.outcome {
            Some(Err(failure)) => return Err(io::Error::other(failure.clone())),
            _ if self.next < state.history.len() => state.history.get(self.next)?,
            _ if self.next < state.count => {
                return Err(shared.name.error("this pipe has been read. To scan it again, make it an external table."))
            }
            Some(Ok(())) => None,
            None => {
                let received = shared.receive(state, Demand { wants_text: false, ..demand });
                match &received {
                    Ok(Some(_)) => {}
                    Ok(None) => state.outcome = Some(Ok(())),
                    Err(error) => (state.outcome, state.source) = (Some(Err(error.to_string())), None),
                }
                received?
            }
        };
        self.next += usize::from(chunk.is_some());
        Ok(chunk)
    }

    fn acknowledge(&mut self) {
        lock(&self.shared.state).source.iter_mut().for_each(|source| source.acknowledge());
    }

    fn close(&mut self, _drained: bool) {}
}
