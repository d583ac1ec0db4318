//! The thread that goes ahead of a job: it makes pages of what the store has, and loads the job's share of the rest.

use super::columns::{Floats, Numbers};
use super::fields::{Cell, Fields, Syntax};
use super::layout::{Form, Layout};
use super::weave::{Weaver, PAGE_LEN};
use crate::string::Page;
use pipegen_store::internal::{Reading, Split};
use std::ops::Range;
use std::sync::mpsc::SyncSender;

/// From a longer record on, the file is read raw.
const LONGEST_SPLIT: usize = 16 << 20;
/// Pages go to the job this many at a time, since each delivery may wake a thread.
const DELIVERY: usize = 8;

/// Pages, each with the bytes of the file that it stands for. The job reads whatever lies between them from the file.
pub(super) type Delivery = Vec<(Range<u64>, Page)>;

pub(super) struct Loader {
    pub reading: Reading,
    pub syntax: Syntax,
    pub floats: Floats,
    pub cells: Vec<Cell>,
}

impl Loader {
    pub fn parse(&mut self, split: &Split, fields: &mut Fields) -> Option<(Layout, Vec<Numbers>)> {
        let text = self.reading.text(split).ok()??;
        self.syntax.find(text, fields, &mut self.cells);
        Some(Layout::make(text, &self.cells, &fields.names, self.floats))
    }

    /// `first` is the split that the job has read already. At any trouble this ends, and the job reads on in the file.
    pub fn run(mut self, first: &Split, wanted: &[String], job: &SyncSender<Delivery>) -> Option<()> {
        self.obtain(first, wanted);
        while self.reading.has_work_ahead() {
            let split = self.reading.next_split(LONGEST_SPLIT).ok()??;
            let (layout, columns) = match self.obtain(&split, wanted) {
                Some((layout, columns)) if !matches!(layout.form, Form::Text) => (layout, columns),
                // This lets the job read up to here, and tells whether it still reads at all.
                _ => {
                    job.send(vec![(split.end()..split.end(), Page::default())]).ok()?;
                    continue;
                }
            };
            let text = if let Form::Places(_) = layout.form { self.reading.text(&split).ok()?? } else { &[] };
            let (mut at, mut pages) = (split.start, Vec::new());
            let take = |page, len| {
                pages.push((at..at + len, page));
                at += len;
                if pages.len() == DELIVERY || at == split.end() {
                    job.send(std::mem::take(&mut pages)).ok()?;
                }
                Some(())
            };
            Weaver::new(&layout, &columns, PAGE_LEN, take)?.run(text)?;
        }
        Some(())
    }

    /// A split as the store has it, or as this job has just loaded it.
    fn obtain(&mut self, split: &Split, wanted: &[String]) -> Option<(Layout, Vec<Numbers>)> {
        let layout = self.reading.shelf.layout(split, Layout::parse);
        let known = layout.as_ref().map_or(Vec::new(), |layout| layout.fields.clone());
        let is_enough = || known == wanted || wanted.iter().all(|field| known.contains(field));
        let layout = layout.filter(|_| !self.reading.may_load() || is_enough());
        if let Some(stored) = layout.and_then(|layout| self.read(split, &layout).map(|columns| (layout, columns))) {
            return Some(stored);
        }
        self.reading.may_load().then_some(())?;
        let (layout, columns) = self.parse(split, &mut Fields::of(wanted.iter().chain(&known)))?;
        for (field, column) in layout.fields.iter().zip(&columns) {
            if !self.reading.shelf.has_column(split, field) {
                let [values, spellings] = column.to_arrays();
                self.reading.shelf.put_column(split, field, &[(field, &values), ("spelling", &spellings)]);
            }
        }
        self.reading.shelf.put_layout(split, &layout.to_bytes());
        self.reading.note_loaded(split);
        Some((layout, columns))
    }

    /// Each column is tried, so that all damaged ones are found and loaded again together.
    fn read(&mut self, split: &Split, layout: &Layout) -> Option<Vec<Numbers>> {
        let fields = if let Form::Text = layout.form { &[] } else { &layout.fields[..] };
        let columns: Vec<_> = fields.iter().map(|field| Numbers::from_arrays(self.reading.shelf.column(split, field)?)).collect();
        columns.into_iter().collect()
    }
}
