//! What an importer reads from, and the cursor that serves lines and bytes out of it.

mod history;

#[cfg(feature = "csv")]
use crate::adapters::csv::Feed;
use crate::stats::Tally;
use crate::string::{find_byte, line_len, AString, AVec, Page};
use crate::table::Part;
pub(crate) use history::History;
use std::collections::VecDeque;
use std::io;
use std::ops::Range;
use std::sync::Arc;

/// A stretch of an importer's input. It may start and end anywhere in a line.
#[derive(Clone)]
pub(crate) enum Chunk {
    Rows(Arc<Page>),
    Text(Vec<u8>),
    /// Whole records. Only an importer that has asked for batches or a table gets these.
    Table(Arc<Part>),
}

impl Chunk {
    /// Whether it holds nothing but white space.
    pub fn is_blank(&self) -> bool {
        match self {
            Self::Table(part) => part.rows == 0,
            _ => self.skeleton().trim_ascii().is_empty(),
        }
    }

    /// About how much memory it holds.
    pub fn weight(&self) -> usize {
        match self {
            Self::Rows(page) => 64 + page.skeleton().len() + 16 * page.number_count(),
            Self::Text(text) => 64 + text.len(),
            Self::Table(part) => 64 + part.message.len(),
        }
    }

    pub fn count_into(&self, tally: &Tally) {
        match self {
            Self::Rows(page) => tally.count(self.skeleton(), page.number_count()),
            Self::Text(text) => tally.count(text, 0),
            Self::Table(part) => tally.count_batch(part.rows, part.numbers, part.attached_text()),
        }
    }

    /// A batch has none.
    pub fn skeleton(&self) -> &[u8] {
        match self {
            Self::Rows(page) => page.skeleton().as_bytes(),
            Self::Text(text) => text,
            Self::Table(_) => &[],
        }
    }

    pub fn into_text(self) -> Vec<u8> {
        match self {
            Self::Text(text) => text,
            Self::Table(part) => part.to_text(),
            Self::Rows(page) => {
                let mut text = Vec::with_capacity(3 * page.skeleton().len());
                page.spell(0..page.skeleton().len(), &mut text);
                text
            }
        }
    }
}

#[derive(Default, Clone, Copy)]
pub(crate) struct Demand {
    /// The reader is about to format any number in the chunk.
    pub wants_text: bool,
    /// The reader has yet to get the last chunk. A source that would take this call as proof of that gives an empty one.
    pub is_ahead: bool,
    /// The reader takes all of its input before it looks at any.
    #[cfg_attr(not(feature = "store"), allow(dead_code))]
    pub is_whole: bool,
}

pub(crate) trait RowSource: Send {
    /// `None` at a clean end.
    fn next_chunk(&mut self, demand: Demand) -> io::Result<Option<Chunk>>;

    /// The reader has been told of the end.
    fn acknowledge(&mut self);

    /// Whether it learns from what the reader does with the last chunk, so that nobody should ask ahead of the reader.
    #[cfg_attr(not(feature = "tokio"), allow(dead_code))]
    fn is_watching(&self) -> bool {
        false
    }

    /// The reader takes batches. This counts only before the first chunk is asked for.
    fn ask_for_batches(&mut self) {}

    /// The reader drops errors.
    fn make_loud(&mut self) {}

    /// The reader has taken everything that it was given, and may exit without another word.
    fn note_drained(&mut self) {}

    /// The reader is gone. `drained` says that it took everything that it was given.
    fn close(&mut self, drained: bool);
}

pub(crate) struct Rows {
    source: Box<dyn RowSource>,
    pub tally: Option<Arc<Tally>>,
    /// Whether the source counts its chunks itself.
    pub is_counted: bool,
    /// Unread input is `text[text_at..]`, and then the page from `page_at`.
    pub text: Vec<u8>,
    pub text_at: usize,
    pub page: Arc<Page>,
    pub page_at: usize,
    history: Option<History>,
    /// How much of the history has been read again, once the reader has gone back.
    replayed: Option<usize>,
    /// Chunks that a reader of batches took and had no use for. They come next.
    returned: VecDeque<Chunk>,
    /// Whether a reader of batches holds rows that it has yet to give to the engine.
    pub is_read_ahead: bool,
    pub holds_back: bool,
    /// An error met while a read already had bytes to return.
    postponed: Option<io::Error>,
    /// Set if the csv crate is the reader.
    #[cfg(feature = "csv")]
    pub feed: Option<Box<Feed>>,
}

impl Rows {
    pub fn new(source: Box<dyn RowSource>, tally: Option<Arc<Tally>>) -> Self {
        Self {
            source,
            tally,
            is_counted: false,
            text: Vec::new(),
            text_at: 0,
            page: Arc::default(),
            page_at: 0,
            history: None,
            replayed: None,
            returned: VecDeque::new(),
            is_read_ahead: false,
            holds_back: true,
            postponed: None,
            #[cfg(feature = "csv")]
            feed: None,
        }
    }

    #[inline(always)]
    pub fn page_rest(&self) -> &[u8] {
        &self.page.skeleton().as_bytes()[self.page_at..]
    }

    #[inline(always)]
    pub fn is_drained(&self) -> bool {
        self.text_at == self.text.len() && self.page_rest().is_empty()
    }

    /// White space at the end is no data.
    fn is_as_good_as_drained(&self) -> bool {
        self.text[self.text_at..].iter().chain(self.page_rest()).all(u8::is_ascii_whitespace)
            && self.returned.iter().all(Chunk::is_blank)
            && !self.is_read_ahead
            && !self.has_history_left()
    }

    fn has_history_left(&self) -> bool {
        self.replayed.zip(self.history.as_ref()).is_some_and(|(replayed, history)| replayed < history.len())
    }

    #[inline(always)]
    pub fn note_if_drained(&mut self) {
        if self.is_drained() && self.returned.is_empty() {
            self.source.note_drained();
        }
    }

    /// Takes back the last word of a read of `len` bytes, if nothing is left behind it. Returns the new length.
    pub fn hold_back(&mut self, len: usize) -> usize {
        let read = &self.text[self.text_at.saturating_sub(len)..self.text_at];
        let held = read.len() + 1 - read.trim_ascii_end().len();
        if self.holds_back && held <= read.len() && held < len && self.is_drained() {
            self.text_at -= held;
            return len - held;
        }
        self.note_if_drained();
        len
    }

    pub fn ask_for_batches(&mut self) {
        self.source.ask_for_batches();
    }

    pub fn make_loud(&mut self) {
        self.source.make_loud();
    }

    pub fn has_feed(&self) -> bool {
        #[cfg(feature = "csv")]
        return self.feed.is_some();
        #[cfg(not(feature = "csv"))]
        false
    }

    pub fn remember(&mut self) {
        (self.history, self.holds_back) = (Some(History::default()), false);
    }

    pub fn rewind(&mut self) -> io::Result<()> {
        if self.history.is_none() || self.replayed.is_some() {
            return Err(io::Error::new(io::ErrorKind::Unsupported, "this pipe cannot seek"));
        }
        (self.replayed, self.is_read_ahead) = (Some(0), false);
        self.returned.clear();
        (self.text_at, self.page_at) = (self.text.len(), self.page.skeleton().len());
        Ok(())
    }

    /// Returns false at the end.
    pub fn fill(&mut self, demand: Demand) -> io::Result<bool> {
        while self.is_drained() {
            match self.next_chunk(demand)? {
                Some(Chunk::Text(text)) if text.is_empty() && demand.is_ahead => return Ok(false),
                Some(Chunk::Text(text)) => (self.text, self.text_at) = (text, 0),
                Some(Chunk::Rows(page)) => (self.page, self.page_at) = (page, 0),
                Some(Chunk::Table(part)) => (self.text, self.text_at) = (part.to_text(), 0),
                None => return Ok(false),
            }
        }
        Ok(true)
    }

    /// All that is unread of the current chunk, or else the next one.
    pub fn take_chunk(&mut self) -> io::Result<Option<Chunk>> {
        if self.is_drained() {
            return self.next_chunk(Demand::default());
        }
        let mut text = self.text.split_off(self.text_at);
        let end = self.page.skeleton().len();
        self.page.spell(std::mem::replace(&mut self.page_at, end)..end, &mut text);
        Ok(Some(Chunk::Text(text)))
    }

    /// Undoes a `take_chunk`.
    pub fn return_chunk(&mut self, chunk: Chunk) {
        self.returned.push_front(chunk);
    }

    fn next_chunk(&mut self, demand: Demand) -> io::Result<Option<Chunk>> {
        if let Some(chunk) = self.returned.pop_front() {
            return Ok(Some(chunk));
        }
        if let (Some(replayed), Some(history)) = (&mut self.replayed, &self.history) {
            *replayed += 1;
            match history.get(*replayed - 1)? {
                None => self.history = None,
                again => return Ok(again),
            }
        }
        self.postponed.take().map_or(Ok(()), Err)?;
        let Some(mut chunk) = self.source.next_chunk(demand)? else { return Ok(None) };
        if let Some(tally) = self.tally.as_ref().filter(|_| !self.is_counted) {
            chunk.count_into(tally);
            if let Chunk::Rows(page) = &mut chunk {
                Page::watch_shared(page, tally);
            }
        }
        self.history.iter_mut().try_for_each(|history| history.record(&chunk))?;
        Ok(Some(chunk))
    }

    /// The reader has been told of the end.
    pub fn acknowledge(&mut self) {
        self.source.acknowledge();
    }

    /// Fills `buffer` as a file would, unless `one_line` asks to leave the next line's numbers unformatted.
    pub fn read(&mut self, buffer: &mut [u8], one_line: bool) -> io::Result<usize> {
        #[cfg(feature = "csv")]
        if self.has_feed() {
            return Feed::read(self, buffer);
        }
        let by_line = one_line || self.history.is_some();
        let mut filled = 0;
        while filled < buffer.len() && !(one_line && filled > 0) {
            match self.fill(Demand { wants_text: !by_line, is_ahead: filled > 0, is_whole: false }) {
                Ok(true) => {}
                Ok(false) if filled == 0 => {
                    self.source.acknowledge();
                    break;
                }
                Err(error) if filled == 0 => return Err(error),
                end => {
                    self.postponed = end.err().filter(|error| error.kind() != io::ErrorKind::WouldBlock);
                    break;
                }
            }
            if self.text_at == self.text.len() {
                let rest = self.page_rest();
                let len = find_byte(b'\n', rest).filter(|_| by_line).map_or(rest.len(), |at| at + 1);
                self.text.clear();
                self.page.spell(self.page_at..self.page_at + len, &mut self.text);
                (self.text_at, self.page_at) = (0, self.page_at + len);
            }
            let rest = &self.text[self.text_at..];
            let len = find_byte(b'\n', rest).filter(|_| one_line).map_or(rest.len(), |at| at + 1);
            let len = len.min(buffer.len() - filled);
            buffer[filled..][..len].copy_from_slice(&rest[..len]);
            (filled, self.text_at) = (filled + len, self.text_at + len);
        }
        Ok(if one_line || filled == buffer.len() {
            self.note_if_drained();
            filled
        } else {
            self.hold_back(filled)
        })
    }

    /// Takes the next line with its line feed, if it lies whole in the page.
    #[inline(always)]
    pub fn next_line_in_page(&mut self) -> Option<Range<usize>> {
        let end = if self.text_at == self.text.len() { self.page.line_end(self.page_at)? } else { return None };
        let start = std::mem::replace(&mut self.page_at, end);
        if end == self.page.skeleton().len() {
            self.source.note_drained();
        }
        Some(start..end)
    }

    /// As `read_line`, if the line before was of the same page and has been cleared.
    #[inline(always)]
    pub fn follow(&mut self, line: &mut AString) -> Option<usize> {
        let range = line.cleared_range_in(&self.page)?;
        *range = self.next_line_in_page()?;
        Some(range.end - range.start)
    }

    /// Appends a line. The count is zero only at the end.
    #[inline(always)]
    pub fn read_line(&mut self, line: &mut AString) -> io::Result<usize> {
        match line.is_cleared().then(|| self.next_line_in_page()).flatten() {
            Some(range) => {
                line.share(&self.page, range.clone());
                Ok(range.end - range.start)
            }
            None => self.read_text_line(line),
        }
    }

    fn read_text_line(&mut self, line: &mut AString) -> io::Result<usize> {
        let rest = &self.text[self.text_at..];
        let Some(text) = line_len(rest).and_then(|len| as_text(&rest[..len])) else {
            return self.gather(line, true);
        };
        let len = text.len();
        line.push_str(text);
        self.text_at += len;
        self.note_if_drained();
        Ok(len)
    }

    /// `None`, with nothing read, unless the next line lies whole in a page.
    #[inline]
    pub fn read_typed_line(&mut self, line: &mut AVec) -> Option<io::Result<usize>> {
        if let Err(error) = self.fill(Demand::default()) {
            return Some(Err(error));
        }
        let len = line_len(self.page_rest()).filter(|_| self.text_at == self.text.len() && line.is_empty())?;
        line.as_text_mut()?.share(&self.page, self.page_at..self.page_at + len);
        self.page_at += len;
        self.note_if_drained();
        Some(Ok(len))
    }

    pub fn read_to_end(&mut self, text: &mut AString) -> io::Result<usize> {
        self.gather(text, false)
    }

    /// As the standard readers do, it consumes input that is not UTF-8, appends none of it, and gives an error.
    fn gather(&mut self, out: &mut AString, one_line: bool) -> io::Result<usize> {
        let (mut found, mut loose, mut is_utf8) = (AString::new(), Vec::new(), true);
        let mut take_loose = |found: &mut AString, loose: &mut Vec<u8>| match String::from_utf8(std::mem::take(loose)) {
            Ok(text) if found.is_empty() => *found = text.into(),
            Ok(text) => found.push_str(&text),
            Err(_) => is_utf8 = false,
        };
        let (mut count, mut done) = (0, false);
        while !done {
            if !self.fill(Demand { is_whole: !one_line, ..Demand::default() })? {
                if count == 0 || !one_line {
                    self.source.acknowledge();
                }
                break;
            }
            let in_text = self.text_at < self.text.len();
            let rest = if in_text { &self.text[self.text_at..] } else { self.page_rest() };
            let end = if one_line { find_byte(b'\n', rest) } else { None };
            let len = end.map_or(rest.len(), |at| at + 1);
            (count, done) = (count + len, end.is_some());
            if in_text {
                loose.extend_from_slice(&rest[..len]);
                self.text_at += len;
            } else {
                take_loose(&mut found, &mut loose);
                found.append(&AString::shared(self.page.clone(), self.page_at..self.page_at + len));
                self.page_at += len;
            }
        }
        self.note_if_drained();
        take_loose(&mut found, &mut loose);
        if !is_utf8 {
            // The standard library's own error, which a file would give.
            return io::read_to_string(&[0xFF][..]).map(|_| Default::default());
        }
        if out.is_empty() {
            *out = found;
        } else {
            out.append(&found);
        }
        out.seal(self.tally.as_ref());
        Ok(count)
    }
}

#[inline]
fn as_text(line: &[u8]) -> Option<&str> {
    // SAFETY: ASCII is UTF-8, and takes a fraction of the time to check.
    line.is_ascii().then(|| unsafe { std::str::from_utf8_unchecked(line) }).or_else(|| std::str::from_utf8(line).ok())
}

impl Drop for Rows {
    fn drop(&mut self) {
        let drained = self.is_as_good_as_drained();
        self.source.close(drained);
    }
}
