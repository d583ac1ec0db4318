//! Serving lines and bytes out of chunks.

use super::history::History;
use super::source::RowSource;
use crate::string::{AString, AVec};
use pipegen_pipe::chunk::{Chunk, Demand};
use pipegen_pipe::page::Page;
use pipegen_pipe::search::{find_byte, line_len};
use pipegen_pipe::stats::Tally;
use std::collections::VecDeque;
use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;

pub(crate) struct RowReader {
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
}

impl RowReader {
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

    /// Takes back the end of a read of `len` bytes, if nothing is left behind it, and returns the new length. A buffer of
    /// the engine's must then ask once more, which shows that it has used all the rest.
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
        if let (Some(tally), false) = (&self.tally, self.is_counted) {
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

    /// Fills `buffer` as a file would.
    pub fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // A reader that will go back is likely to come again for typed lines.
        let by_line = self.history.is_some();
        let mut filled = 0;
        while filled < buffer.len() {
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
            self.spell_page(by_line);
            let len = (&self.text[self.text_at..]).read(&mut buffer[filled..])?;
            (filled, self.text_at) = (filled + len, self.text_at + len);
        }
        if filled < buffer.len() {
            return Ok(self.hold_back(filled));
        }
        self.note_if_drained();
        Ok(filled)
    }

    /// As `BufRead::fill_buf` on a buffer of this capacity.
    pub fn fill_buf(&mut self, capacity: usize) -> io::Result<&[u8]> {
        if self.text_at == self.text.len() {
            // A read goes on across chunks, as a file's would. What it gives is then put back.
            let mut bytes = vec![0; capacity];
            let len = self.read(&mut bytes)?;
            self.text.splice(..self.text_at, bytes[..len].iter().copied());
            self.text_at = 0;
        }
        let rest = &self.text[self.text_at..];
        Ok(&rest[..rest.len().min(capacity)])
    }

    pub fn consume(&mut self, count: usize) {
        self.text_at = self.text.len().min(self.text_at + count);
        self.note_if_drained();
    }

    /// As `BufRead::read_until`. It formats the numbers of no more lines than it takes bytes from.
    pub fn read_until(&mut self, end: u8, bytes: &mut Vec<u8>) -> io::Result<usize> {
        let start = bytes.len();
        while self.fill(Demand::default())? {
            self.spell_page(true);
            let rest = &self.text[self.text_at..];
            let found = find_byte(end, rest);
            let len = found.map_or(rest.len(), |at| at + 1);
            bytes.extend_from_slice(&rest[..len]);
            self.consume(len);
            if found.is_some() {
                return Ok(bytes.len() - start);
            }
        }
        if bytes.len() == start {
            self.source.acknowledge();
        }
        Ok(bytes.len() - start)
    }

    /// If there is no unread text, makes some of the page's next line, or of all its rest.
    fn spell_page(&mut self, one_line: bool) {
        if self.text_at < self.text.len() {
            return;
        }
        let rest = self.page_rest();
        let len = if one_line { line_len(rest).unwrap_or(rest.len()) } else { rest.len() };
        self.text.clear();
        self.page.spell(self.page_at..self.page_at + len, &mut self.text);
        (self.text_at, self.page_at) = (0, self.page_at + len);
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

    /// As `read_line`, but gives the bytes of a line that is not UTF-8.
    #[cfg(feature = "json")]
    #[inline(always)]
    pub fn read_any_line(&mut self, line: &mut AString) -> io::Result<Result<usize, Vec<u8>>> {
        let rest = &self.text[self.text_at..];
        let is_valid = |len: usize| std::str::from_utf8(&rest[..len]).is_ok();
        if line_len(rest).is_some_and(is_valid) || rest.is_empty() && self.page.line_end(self.page_at).is_some() {
            return self.read_line(line).map(Ok);
        }
        self.gather_any(line, true)
    }

    fn read_text_line(&mut self, line: &mut AString) -> io::Result<usize> {
        let rest = &self.text[self.text_at..];
        let Some(text) = line_len(rest).and_then(|len| std::str::from_utf8(&rest[..len]).ok()) else {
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
        if self.text_at < self.text.len() || !line.is_empty() {
            return None;
        }
        let len = line_len(self.page_rest())?;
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
        match self.gather_any(out, one_line)? {
            Ok(count) => Ok(count),
            // The standard library's own error, which a file would give.
            Err(_) => io::read_to_string(&[0xFF][..]).map(|_| Default::default()),
        }
    }

    /// Appends a line or all the rest to `out`, or gives its bytes if they are not UTF-8.
    pub fn gather_any(&mut self, out: &mut AString, one_line: bool) -> io::Result<Result<usize, Vec<u8>>> {
        let (mut found, mut loose, mut is_utf8) = (AString::new(), Vec::new(), true);
        // What is not UTF-8 stays loose, and so does all that follows it.
        let take_loose = |found: &mut AString, loose: &mut Vec<u8>| {
            match String::from_utf8(std::mem::take(loose)) {
                Ok(text) if found.is_empty() => *found = text.into(),
                Ok(text) => found.push_str(&text),
                Err(error) => *loose = error.into_bytes(),
            }
            loose.is_empty()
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
                is_utf8 = is_utf8 && take_loose(&mut found, &mut loose);
                if is_utf8 {
                    found.append(&AString::shared(self.page.clone(), self.page_at..self.page_at + len));
                } else {
                    self.page.spell(self.page_at..self.page_at + len, &mut loose);
                }
                self.page_at += len;
            }
        }
        self.note_if_drained();
        if !is_utf8 || !take_loose(&mut found, &mut loose) {
            return Ok(Err([found.text().as_bytes(), &loose].concat()));
        }
        if out.is_empty() {
            *out = found;
        } else {
            out.append(&found);
        }
        out.seal(self.tally.as_ref());
        Ok(Ok(count))
    }
}

impl Drop for RowReader {
    fn drop(&mut self) {
        let drained = self.is_as_good_as_drained();
        self.source.close(drained);
    }
}
