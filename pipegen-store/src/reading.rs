//! One job's way through a file, split by split.
//!
//! A split that the catalog knows is taken on trust only while the file has the stamp under which it was last seen.
//! Otherwise its bytes are hashed. Each split starts where the last one ended, so each starts with a record.

use crate::catalog::{self, Catalog, Split};
use crate::records::{Cutter, SMALLEST};
use crate::table_folder::TableFolder;
use crate::{os, Records, Store};
use std::collections::HashSet;
use std::fs::{self, File};
use std::io;
use std::path::Path;
use std::time::{Duration, Instant};

const SAVE_EVERY: Duration = Duration::from_secs(1);
/// A draft as old as this belongs to a job that was killed.
const ABANDONED: Duration = Duration::from_secs(600);

pub struct Reading {
    pub table_folder: TableFolder,
    file: File,
    cutter: Box<dyn Cutter>,
    /// The file's stamp, or 0 while that could miss a change.
    stamp: u64,
    catalog: Catalog,
    saved: Option<Instant>,
    is_changed: bool,
    at: u64,
    is_at_end: bool,
    /// How many more bytes of the file this job may load.
    quota: u64,
    buffer: Vec<u8>,
    /// The split that the buffer starts with.
    buffered: Option<u128>,
}

impl Reading {
    /// `file` is the one at `path`. `parser` names the parser's code and options.
    pub fn open(store: &Store, path: &Path, file: File, parser: &str, records: Records) -> io::Result<Self> {
        let table_folder = TableFolder::open(store, path, &format!("{parser} {records:?}"))?;
        Self::on(table_folder, file, parser, Box::new(records))
    }

    /// `parser` is shown to users. The folder is that of the file, the parser and the cutter.
    pub fn on(mut table_folder: TableFolder, file: File, parser: &str, cutter: Box<dyn Cutter>) -> io::Result<Self> {
        let file_len = file.metadata()?.len();
        let splits = table_folder.get(catalog::FILE, Catalog::parse).unwrap_or_default().splits;
        Ok(Self {
            catalog: Catalog {
                path: table_folder.file.to_string_lossy().into(),
                parser: parser.into(),
                file_len,
                splits,
            },
            quota: (file_len as f64 * table_folder.share()).ceil() as u64,
            table_folder,
            file,
            cutter,
            stamp: 0,
            saved: None,
            is_changed: false,
            at: 0,
            is_at_end: false,
            buffer: Vec::new(),
            buffered: None,
        })
    }

    /// Where the next split starts.
    pub fn position(&self) -> u64 {
        self.at
    }

    pub fn is_at_end(&self) -> bool {
        self.is_at_end
    }

    pub fn may_load(&self) -> bool {
        self.quota > 0 && self.table_folder.can_write
    }

    /// Whether the catalog has splits in the rest of the file.
    pub fn knows_more(&self) -> bool {
        self.catalog.splits.range(self.at..).next().is_some()
    }

    /// Counts a split against this job's share.
    pub fn note_loaded(&mut self, split: &Split) {
        (self.quota, self.is_changed) = (self.quota.saturating_sub(split.len), true);
        if self.saved.is_none_or(|saved| saved.elapsed() > SAVE_EVERY) {
            self.save();
        }
    }

    /// `None` at the end of the file, or before a split that would be longer than `longest`.
    pub fn next_split(&mut self, longest: usize) -> io::Result<Option<Split>> {
        let found = self.file.metadata()?;
        let (known, stamp) = (self.catalog.splits.get(&self.at).copied(), os::trusted_stamp(&found));
        // A stamp that has been settled once, by this job or an earlier one, stays so.
        let is_settled = self.stamp == stamp || known.is_some_and(|known| known.stamp == stamp);
        self.stamp = if is_settled { stamp } else { os::settled_stamp(&self.file).unwrap_or(0) };
        self.catalog.file_len = found.len();
        let split = match known.filter(|known| !known.is_tail || known.end() == found.len()) {
            Some(known) if self.stamp != 0 && known.stamp == self.stamp => Some(known),
            Some(known) if self.text(&known)?.is_some() => Some(Split { stamp: self.stamp, ..known }),
            _ => self.cut(longest)?,
        };
        let end = split.map_or(if self.is_at_end { u64::MAX } else { self.at }, |split| split.end());
        self.is_changed |= split != known || self.is_at_end && self.knows_more();
        while let Some((&start, _)) = self.catalog.splits.range(self.at..end).next() {
            self.catalog.splits.remove(&start);
        }
        self.catalog.splits.extend(split.map(|split| (split.start, split)));
        self.at = split.map_or(self.at, |split| split.end());
        Ok(split)
    }

    /// A split's bytes. `None` if the file no longer has them.
    pub fn text(&mut self, split: &Split) -> io::Result<Option<&[u8]>> {
        let len = split.len as usize;
        if self.buffered != Some(split.id) {
            let filled = self.fill(split.start, 0, len)?;
            self.buffered = Some(crate::hash(split.start, &self.buffer[..filled]));
        }
        Ok((self.buffered == Some(split.id)).then(|| &self.buffer[..len]))
    }

    /// A split's bytes, if finding it meant reading them.
    pub fn take_text(&mut self, split: &Split) -> Option<Vec<u8>> {
        self.buffered.take_if(|id| *id == split.id)?;
        self.buffer.truncate(split.len as usize);
        Some(std::mem::take(&mut self.buffer))
    }

    fn fill(&mut self, start: u64, filled: usize, len: usize) -> io::Result<usize> {
        self.buffered = None;
        self.buffer.resize(self.buffer.len().max(len), 0);
        Ok(filled + os::read_at(&self.file, &mut self.buffer[filled..len], start + filled as u64)?)
    }

    /// A new split ends where a known one starts, if it can, so that an edit in place costs only the split it is in.
    fn cut(&mut self, longest: usize) -> io::Result<Option<Split>> {
        let usual = self.cutter.usual_len(self.catalog.file_len, self.at);
        let known = self.catalog.splits.range(self.at + usual / 4..self.at + 2 * usual).next();
        // Seeing that the file has ended needs no room for a split.
        let has_ended = self.at > 0 && self.at == self.catalog.file_len;
        let wanted = if has_ended { 1 } else { known.map_or(usual, |(start, _)| start - self.at) as usize };
        let (mut filled, mut spare) = (0, SMALLEST as usize);
        let (len, is_whole) = loop {
            filled = self.fill(self.at, filled, wanted + spare)?;
            match self.cutter.end_from(&self.buffer[..filled], self.at, wanted.min(filled)) {
                Some(end) => break (end, true),
                None if filled < wanted + spare => break (filled, false),
                None if filled > longest => return Ok(None),
                None => spare *= 2,
            }
        };
        self.is_at_end = len == 0;
        let (start, id) = (self.at, crate::hash(self.at, &self.buffer[..len]));
        self.buffered = Some(id);
        // A log that grows by a line at a time is not to become a split for each line.
        let is_tail = !is_whole || len < wanted.min(SMALLEST as usize);
        Ok((1..=longest).contains(&len).then_some(Split { start, len: len as u64, id, stamp: self.stamp, is_tail }))
    }

    /// Writes what this job has seen of the file. Of the rest, the catalog keeps what other jobs have seen.
    pub fn save(&mut self) {
        let may_save = std::mem::take(&mut self.is_changed) && self.table_folder.has("");
        let Some(_turn) = may_save.then(|| os::lock(&self.table_folder.folder, 40)).flatten() else { return };
        let mut theirs = self.table_folder.get(catalog::FILE, Catalog::parse).unwrap_or_default().splits;
        self.catalog.splits.split_off(&self.at);
        self.catalog.splits.append(&mut theirs.split_off(if self.is_at_end { &u64::MAX } else { &self.at }));
        self.table_folder.put_regardless(catalog::FILE, self.catalog.to_text().as_bytes());
        self.saved = Some(Instant::now());
        self.sweep(theirs.values().map(|split| split.id).collect());
    }

    /// Removes what was made of splits that are gone. Until the file's end, an unknown split may be another job's newest.
    fn sweep(&self, replaced: HashSet<u128>) {
        let kept: HashSet<_> = self.catalog.splits.values().map(|split| split.id).collect();
        for entry in fs::read_dir(&self.table_folder.folder).into_iter().flatten().flatten() {
            let name = entry.file_name().to_string_lossy().into_owned();
            let age = || entry.metadata().ok()?.modified().ok()?.elapsed().ok();
            if catalog::id(&name).is_some_and(|id| !kept.contains(&id) && (self.is_at_end || replaced.contains(&id))) {
                let _ = fs::remove_dir_all(entry.path());
            } else if name.starts_with(os::DRAFT_PREFIX) && age() > Some(ABANDONED) {
                let _ = fs::remove_file(entry.path());
            }
        }
    }
}

impl Drop for Reading {
    fn drop(&mut self) {
        self.save();
    }
}
