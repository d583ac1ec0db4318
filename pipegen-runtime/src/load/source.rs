//! What a job reads from: first a page on which it is watched, and then the store's pages and the file's text.

use super::columns::Floats;
use super::fields::{Fields, Syntax};
use super::loader::{Delivery, Loader};
use super::pages::{self, PageBuilder, LONGEST_PAGE};
use crate::rows::{RowReader, RowSource};
use pipegen_pipe::chunk::{Chunk, Demand};
use pipegen_pipe::exit::{self, AtExit, Stage};
use pipegen_pipe::page::Page;
use pipegen_pipe::stats::Tally;
use pipegen_pipe::threads::lock;
use pipegen_store::internal::{Reading, Split};
use pipegen_store::Store;
use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{sync_channel, Receiver};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

/// Change it with anything that changes what is stored of a split.
const VERSION: u32 = 1;
const SNIFFED: u64 = 16 << 10;
const TEXT_CHUNK: u64 = 64 << 10;
/// With more owners than a reader's few, the watched page's lines are being collected, to be parsed later.
const COLLECTED: usize = 8;

pub(crate) struct Loading {
    file: File,
    pub tally: Option<Arc<Tally>>,
    /// How much of the file the job has been given.
    at: u64,
    step: Step,
    pages: VecDeque<(Range<u64>, Page)>,
    thread: Arc<Thread>,
}

enum Step {
    Start(Store, PathBuf),
    Watch(Box<Sample>),
    Serve,
}

/// The first split, with a marker for each number in it.
struct Sample {
    loader: Loader,
    split: Split,
    page: Arc<Page>,
    fields: Vec<String>,
    /// The field of each of the page's numbers.
    slots: Vec<usize>,
}

#[derive(Default)]
struct Thread {
    running: Mutex<Option<(Receiver<Delivery>, JoinHandle<()>)>>,
    /// Whether the job has been given the whole file, and whether it has gone before that.
    has_all: AtomicBool,
    has_left: Arc<AtomicBool>,
}

impl Thread {
    /// Waits until the job's share is loaded. For a job that stopped early, only the current split is.
    fn end(&self) {
        self.has_left.store(!self.has_all.load(Relaxed), Relaxed);
        let running = lock(&self.running).take();
        running.map(|(_, thread)| thread).into_iter().for_each(|thread| drop(thread.join()));
    }
}

impl AtExit for Thread {
    fn at_exit(&self, _: bool) -> io::Result<()> {
        self.end();
        Ok(())
    }
}

impl Sample {
    /// The fields of which the job has parsed a good part. The csv crate itself reads the first few records.
    fn wanted(&self, is_whole: bool) -> Vec<String> {
        let mut counts = vec![(0, 0); self.fields.len()];
        for (slot, is_parsed) in self.slots.iter().zip(self.page.parsed()) {
            counts[*slot] = (counts[*slot].0 + 1, counts[*slot].1 + usize::from(is_parsed));
        }
        let is_unseen = is_whole || Arc::strong_count(&self.page) > COLLECTED && !self.page.parsed().any(|it| it);
        let is_wanted = |(all, parsed): &(usize, usize)| *all > 0 && (is_unseen || 4 * parsed >= *all);
        self.fields
            .iter()
            .zip(&counts)
            .filter(|(_, counts)| is_wanted(counts))
            .map(|(field, _)| field.clone())
            .collect()
    }
}

impl Loading {
    pub fn open(store: Store, path: &Path, file: File) -> io::Result<Self> {
        let tally = Tally::if_wanted(&super::name_of(path).to_string_lossy(), "import");
        let step = Step::Start(store, std::path::absolute(path)?);
        Ok(Self { file, tally, at: 0, step, pages: VecDeque::new(), thread: Arc::default() })
    }

    pub fn into_rows(self) -> RowReader {
        let tally = self.tally.clone();
        let mut rows = RowReader::new(Box::new(self), tally);
        rows.holds_back = false;
        rows
    }

    fn read(&mut self, len: u64) -> io::Result<Vec<u8>> {
        let mut text = Vec::with_capacity(len as usize);
        self.file.seek(SeekFrom::Start(self.at))?;
        (&self.file).take(len).read_to_end(&mut text).map(|_| text)
    }

    fn sample(&mut self, store: &Store, path: &Path) -> Option<Sample> {
        let syntax = Syntax::infer(&self.read(SNIFFED).ok()?);
        let floats = Floats::for_syntax(syntax);
        let parser = match syntax {
            Syntax::Delimited(delimiter) => format!("delimited by {:?}", char::from(delimiter)),
            Syntax::Json if floats == Floats::Digits => "JSON Lines with floats as digits".into(),
            Syntax::Json => "JSON Lines".into(),
        } + &format!(", reader version {VERSION}");
        let reading = Reading::open(store, path, self.file.try_clone().ok()?, &parser, syntax.records()).ok()?;
        let mut loader = Loader { reading, syntax, floats, cells: Vec::new() };
        let (split, mut pages) = (loader.reading.next_split(LONGEST_PAGE).ok()??, Vec::new());
        let (layout, columns) = loader.parse(&split, &mut Fields::any())?;
        let take = |page, len| (len == split.len).then(|| pages.push(page));
        PageBuilder::new(&layout, &columns, LONGEST_PAGE, take)?.run(loader.reading.text(&split).ok()??)?;
        let mut page = pages.pop()?;
        page.watch(self.tally.as_ref());
        Some(Sample { loader, split, page: page.into(), slots: pages::slots(&layout), fields: layout.fields })
    }

    fn start_thread(&mut self, sample: Sample, is_whole: bool) -> Option<()> {
        let wanted = Some(sample.wanted(is_whole)).filter(|wanted| !wanted.is_empty())?;
        let (Sample { loader, split, .. }, (job, deliveries)) = (sample, sync_channel(2));
        let has_left = self.thread.has_left.clone();
        let thread = std::thread::Builder::new()
            .name("pipegen".into())
            .spawn(move || _ = loader.run(split, &wanted, job, &has_left));
        *lock(&self.thread.running) = Some((deliveries, thread.ok()?));
        exit::register(Stage::Handle, &self.thread);
        Some(())
    }

    fn serve(&mut self) -> io::Result<Option<Chunk>> {
        if self.pages.is_empty() {
            self.pages
                .extend(lock(&self.thread.running).iter().flat_map(|(deliveries, _)| deliveries.recv()).flatten());
        }
        let gap = self.pages.front().map_or(u64::MAX, |(bytes, _)| bytes.start - self.at);
        if let Some((bytes, page)) = (gap == 0).then(|| self.pages.pop_front()).flatten() {
            self.at = bytes.end;
            return if bytes.is_empty() { self.serve() } else { Ok(Some(Chunk::Rows(page.into()))) };
        }
        let mut text = self.read(gap.min(TEXT_CHUNK))?;
        if text.len() as u64 == TEXT_CHUNK {
            text.truncate(memchr::memrchr(b'\n', &text).map_or(text.len(), |at| at + 1));
        }
        self.at += text.len() as u64;
        self.thread.has_all.store(text.is_empty(), Relaxed);
        Ok((!text.is_empty()).then_some(Chunk::Text(text)))
    }
}

impl RowSource for Loading {
    fn next_chunk(&mut self, demand: Demand) -> io::Result<Option<Chunk>> {
        match std::mem::replace(&mut self.step, Step::Serve) {
            Step::Start(store, path) if !demand.wants_text => {
                if let Some(sample) = self.sample(&store, &path) {
                    super::IS_IN_USE.store(true, Relaxed);
                    let page = sample.page.clone();
                    (self.at, self.step) = (sample.split.end(), Step::Watch(sample.into()));
                    return Ok(Some(Chunk::Rows(page)));
                }
            }
            Step::Watch(sample) => drop(self.start_thread(*sample, demand.is_whole)),
            _ => {}
        }
        self.serve()
    }

    fn is_watching(&self) -> bool {
        matches!(self.step, Step::Watch(_))
    }

    fn acknowledge(&mut self) {}

    fn close(&mut self, _: bool) {
        self.thread.end();
    }
}
