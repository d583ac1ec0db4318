//! The thread beside a job. It makes pages of what the store has, and then loads the job's share of the rest while the
//! job parses that from the file. Loading takes longer than parsing, so the job must not wait for it.

use super::columns::{Floats, Numbers};
use super::fields::{FieldSpan, Fields, Syntax};
use super::layout::{Form, SplitLayout};
use super::pages::{PageBuilder, PAGE_LEN};
use pipegen_pipe::page::Page;
use pipegen_store::internal::{Reading, Split};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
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
    pub cells: Vec<FieldSpan>,
}

impl Loader {
    pub fn parse(&mut self, split: &Split, fields: &mut Fields) -> Option<(SplitLayout, Vec<Numbers>)> {
        let text = self.reading.text(split).ok()??;
        self.syntax.find(text, fields, &mut self.cells);
        Some(SplitLayout::make(text, &self.cells, &fields.names, self.floats))
    }

    /// `first` is the split that the job has read already. At any trouble the job reads on in the file.
    pub fn run(
        mut self,
        first: Split,
        wanted: &[String],
        job: SyncSender<Delivery>,
        has_left: &AtomicBool,
    ) -> Option<()> {
        let mut lacking = Vec::from_iter(Some(first).filter(|first| !self.is_loaded(first, wanted)));
        while self.reading.knows_more() {
            let Some(split) = self.reading.next_split(LONGEST_SPLIT).ok()? else { break };
            let layout = self.reading.table_folder.layout(&split, SplitLayout::parse);
            let stored = layout.and_then(|layout| self.read(&split, &layout).map(|columns| (layout, columns)));
            lacking.extend(stored.as_ref().is_none_or(|(layout, _)| !layout.covers(wanted)).then_some(split));
            match stored.filter(|(layout, _)| !matches!(layout.form, Form::Text)) {
                Some((layout, columns)) => self.deliver(&split, &layout, &columns, &job)?,
                // This lets the job read up to here.
                None => job.send(vec![(split.end()..split.end(), Page::default())]).ok()?,
            }
        }
        drop(job);
        let mut lacking = lacking.into_iter();
        while self.reading.may_load() && !has_left.load(Relaxed) {
            let split = lacking.next().or_else(|| self.reading.next_split(LONGEST_SPLIT).ok()?)?;
            if !self.is_loaded(&split, wanted) {
                self.load(&split, wanted)?;
            }
        }
        Some(())
    }

    fn deliver(
        &mut self,
        split: &Split,
        layout: &SplitLayout,
        columns: &[Numbers],
        job: &SyncSender<Delivery>,
    ) -> Option<()> {
        let text = if let Form::Places(_) = layout.form { self.reading.text(split).ok()?? } else { &[] };
        let (mut at, mut pages) = (split.start, Vec::new());
        let take = |page, len| {
            pages.push((at..at + len, page));
            at += len;
            if pages.len() == DELIVERY || at == split.end() {
                job.send(std::mem::take(&mut pages)).ok()?;
            }
            Some(())
        };
        PageBuilder::new(layout, columns, PAGE_LEN, take)?.run(text)
    }

    fn is_loaded(&mut self, split: &Split, wanted: &[String]) -> bool {
        let layout = self.reading.table_folder.layout(split, SplitLayout::parse);
        layout.is_some_and(|layout| layout.covers(wanted) && self.read(split, &layout).is_some())
    }

    /// The new layout has the fields of other jobs too.
    fn load(&mut self, split: &Split, wanted: &[String]) -> Option<()> {
        let known =
            self.reading.table_folder.layout(split, SplitLayout::parse).map_or(Vec::new(), |layout| layout.fields);
        let (layout, columns) = self.parse(split, &mut Fields::of(wanted.iter().chain(&known)))?;
        for (field, column) in layout.fields.iter().zip(&columns) {
            if self.reading.table_folder.column::<2>(split, field).is_none() {
                let [values, spellings] = column.to_arrays();
                self.reading.table_folder.put_column(split, field, &[(field, &values), ("spelling", &spellings)]);
            }
        }
        self.reading.table_folder.put_layout(split, &layout.to_bytes());
        self.reading.note_loaded(split);
        Some(())
    }

    fn read(&mut self, split: &Split, layout: &SplitLayout) -> Option<Vec<Numbers>> {
        let fields = if let Form::Text = layout.form { &[] } else { &layout.fields[..] };
        fields.iter().map(|field| Numbers::from_arrays(self.reading.table_folder.column(split, field)?)).collect()
    }
}
