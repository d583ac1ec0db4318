//! The splits of a table's files, numbered in their order, for any number of threads.

use super::file::RawFile;
use super::split::Piece;
use anyhow::Result;
use pipegen_store::internal::{Reading, Split};
use pipegen_table::text::shape::Shape;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

pub struct Feed {
    files: Arc<[RawFile]>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Each with the place of its file.
    splits: Vec<(usize, Split)>,
    /// How many files have ended, and the way through the next.
    ended: usize,
    reading: Option<Reading>,
    /// The bytes of the newest splits, which one thread read on the way to its own.
    texts: BTreeMap<usize, Vec<u8>>,
}

impl Feed {
    pub fn new(files: Arc<[RawFile]>) -> Self {
        Self { files, state: Mutex::default() }
    }

    /// `None` beyond the last.
    pub fn piece(&self, number: usize) -> Result<Option<Piece>> {
        let state = &mut *self.state.lock().expect("no panic");
        while state.splits.len() <= number
            && let Some(file) = self.files.get(state.ended)
        {
            if state.reading.is_none()
                && let Some(known) = file.splits.get()
            {
                state.splits.extend(known.iter().map(|split| (state.ended, *split)));
                state.ended += 1;
                continue;
            }
            let mut reading = state.reading.take().map_or_else(|| file.reading(), Ok)?;
            let next = file.next_split(&mut reading);
            state.reading = Some(reading);
            let Some((split, text)) = next? else {
                (state.ended, state.reading) = (state.ended + 1, None);
                continue;
            };
            state.texts.extend(text.map(|text| (state.splits.len(), text)));
            state.splits.push((state.ended, split));
            if state.texts.len() > 2 * crate::cores::cores() {
                state.texts.pop_first();
            }
        }
        Ok(state.splits.get(number).map(|&(file, split)| Piece { file, split, text: state.texts.remove(&number) }))
    }

    /// Gives each split to `work` on some thread. The results come in the splits' order, and so does the first failure.
    pub fn map<T: Send>(&self, work: impl Fn(Piece) -> Result<T> + Sync) -> Result<Vec<T>> {
        let (next, results) = (AtomicUsize::new(0), Mutex::new(BTreeMap::new()));
        let run = || loop {
            let number = next.fetch_add(1, Relaxed);
            let piece = (number < usize::MAX / 2).then(|| self.piece(number).transpose()).flatten();
            let Some(result) = piece.map(|piece| work(piece?)) else { return };
            next.fetch_max(if result.is_err() { usize::MAX / 2 } else { 0 }, Relaxed);
            results.lock().expect("no panic").insert(number, result);
        };
        std::thread::scope(|scope| (0..crate::cores::cores()).for_each(|_| drop(scope.spawn(run))));
        results.into_inner().expect("no panic").into_values().collect()
    }

    /// All splits of a file, if it was read to its end.
    pub fn splits_of(&self, file: usize) -> Option<Vec<Split>> {
        let state = self.state.lock().expect("no panic");
        let own = state.splits.iter().filter(|(own, _)| *own == file).map(|(_, split)| *split);
        (file < state.ended).then(|| own.collect())
    }

    /// Saves the catalogs and the notes.
    pub fn save(&self) {
        self.state.lock().expect("no panic").reading.iter_mut().for_each(Reading::save);
        for (place, file) in self.files.iter().enumerate() {
            let splits = self.splits_of(place);
            file.notes().save(&mut file.table_folder.clone(), splits.as_deref());
            if file.memory.is_some()
                && let Some(all) = splits
            {
                _ = file.splits.set(all);
            }
        }
    }
}

/// The shape of all rows.
pub fn survey(files: &Arc<[RawFile]>) -> Result<Shape> {
    let feed = Feed::new(files.clone());
    let shapes = feed.map(|piece| super::split::Work::new(&files[piece.file], piece).survey());
    feed.save();
    let mut all = Shape::Null;
    files.iter().map(|file| &file.sample).chain(&shapes?).for_each(|shape| all.merge(shape));
    Ok(all)
}
