//! The thread that waits for an import's data, so that the executor need not.

use crate::rows::{RowReader, RowSource};
use pipegen_pipe::chunk::{Chunk, Demand};
use pipegen_pipe::stats::Tally;
use pipegen_pipe::threads::{lock, spawn};
use std::collections::VecDeque;
use std::io;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::task::Waker;

const MAX_CHUNKS: usize = 8;

pub(super) struct Prefetched {
    pub rows: RowReader,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    chunks: VecDeque<Chunk>,
    /// After its last chunk the thread hands the import back, with any failure.
    ended: Option<(Box<dyn RowSource>, Option<io::Error>)>,
    /// Set while the reader waits for more than the queue holds.
    waker: Option<Waker>,
    wants_text: bool,
    is_closed: bool,
}

impl Shared {
    fn wait_while(&self, busy: impl FnMut(&mut State) -> bool) -> MutexGuard<'_, State> {
        self.changed.wait_while(lock(&self.state), busy).unwrap_or_else(PoisonError::into_inner)
    }

    fn fetch(&self, mut import: Box<dyn RowSource>) {
        let failure = loop {
            let most = if import.is_watching() { 0 } else { MAX_CHUNKS };
            let state =
                self.wait_while(|state| state.chunks.len() >= most && state.waker.is_none() && !state.is_closed);
            let (is_closed, wants_text) = (state.is_closed, state.wants_text);
            drop(state);
            if is_closed {
                return import.close(false);
            }
            match import.next_chunk(Demand { wants_text, ..Demand::default() }) {
                Ok(Some(chunk)) => self.change(|state| state.chunks.push_back(chunk)),
                end => break end.err(),
            }
        };
        self.change(|state| if state.is_closed { import.close(false) } else { state.ended = Some((import, failure)) });
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        let mut state = lock(&self.state);
        change(&mut state);
        state.waker.take().into_iter().for_each(Waker::wake);
        self.changed.notify_all();
    }
}

impl Prefetched {
    pub fn start(tally: Option<Arc<Tally>>, import: Box<dyn RowSource>) -> io::Result<Self> {
        let shared = Arc::<Shared>::default();
        let (rows, theirs) = (RowReader::new(Box::new(shared.clone()), tally), shared.clone());
        spawn(move || theirs.fetch(import))?;
        Ok(Self { rows, shared })
    }

    /// Whether some bytes, or a whole line, or the end can be read at once. If not, `waker` is woken.
    #[inline]
    pub fn is_ready(&self, needs_line: bool, waker: &Waker) -> bool {
        let is_enough = |text: &[u8]| {
            if needs_line {
                pipegen_pipe::search::find_byte(b'\n', text).is_some()
            } else {
                !text.is_empty()
            }
        };
        if is_enough(&self.rows.text[self.rows.text_at..]) || is_enough(self.rows.page_rest()) {
            return true;
        }
        let mut state = lock(&self.shared.state);
        let is_ready = state.ended.is_some() || state.chunks.iter().rev().any(|chunk| is_enough(chunk.skeleton()));
        state.waker = (!is_ready).then(|| waker.clone());
        self.shared.changed.notify_all();
        is_ready
    }
}

impl RowSource for Arc<Shared> {
    fn next_chunk(&mut self, demand: Demand) -> io::Result<Option<Chunk>> {
        let mut state = lock(&self.state);
        state.wants_text = demand.wants_text;
        self.changed.notify_all();
        match (state.chunks.pop_front(), &mut state.ended) {
            (None, Some((import, failure))) => failure.take().map_or_else(|| import.next_chunk(demand), Err),
            (None, None) => Err(io::ErrorKind::WouldBlock.into()),
            (chunk, _) => Ok(chunk),
        }
    }

    fn acknowledge(&mut self) {
        lock(&self.state).ended.iter_mut().for_each(|(import, _)| import.acknowledge());
    }

    /// A reader that has taken every byte so far is done only if the end comes next, which is worth a short wait.
    fn close(&mut self, drained: bool) {
        let is_unknown = |state: &mut State| drained && state.chunks.is_empty() && state.ended.is_none();
        let waited = self.changed.wait_timeout_while(lock(&self.state), std::time::Duration::from_secs(2), is_unknown);
        let mut state = waited.unwrap_or_else(PoisonError::into_inner).0;
        state.is_closed = true;
        let drained = drained && state.chunks.is_empty();
        state.ended.iter_mut().for_each(|(import, _)| import.close(drained));
        self.changed.notify_all();
    }
}
