//! What an importer reads from, and the cursor that serves lines and bytes out of it.

#[cfg(feature = "csv")]
use crate::adapters::csv::Markers;
use crate::stats::Tally;
use crate::string::{find_byte, AString, Page};
use std::io;
use std::sync::Arc;

/// A stretch of an importer's input. It may start and end anywhere in a line.
pub(crate) enum Chunk {
    Rows(Page),
    Text(Vec<u8>),
}

pub(crate) trait RowSource: Send {
    /// `None` at a clean end. `wants_text` says that the reader is about to format any number in the chunk.
    fn next_chunk(&mut self, wants_text: bool) -> io::Result<Option<Chunk>>;

    /// The reader has been told of the end.
    fn acknowledge(&mut self);

    /// The reader is gone. `drained` says that it took everything that it was given.
    fn close(&mut self, drained: bool);
}

pub(crate) struct Rows {
    source: Box<dyn RowSource>,
    tally: Option<Arc<Tally>>,
    /// Unread input is `text[text_at..]`, and then the page from `page_at`.
    text: Vec<u8>,
    text_at: usize,
    page: Arc<Page>,
    page_at: usize,
    /// An error met while a read already had bytes to return.
    postponed: Option<io::Error>,
    /// Set if reads give each number as a marker.
    #[cfg(feature = "csv")]
    markers: Option<Markers>,
}

impl Rows {
    pub fn new(source: Box<dyn RowSource>, tally: Option<Arc<Tally>>) -> Self {
        Self {
            source,
            tally,
            text: Vec::new(),
            text_at: 0,
            page: Arc::default(),
            page_at: 0,
            postponed: None,
            #[cfg(feature = "csv")]
            markers: None,
        }
    }

    #[inline(always)]
    fn page_rest(&self) -> &[u8] {
        &self.page.skeleton().as_bytes()[self.page_at..]
    }

    fn is_drained(&self) -> bool {
        self.text_at == self.text.len() && self.page_rest().is_empty()
    }

    /// Returns false at the end.
    fn fill(&mut self, wants_text: bool) -> io::Result<bool> {
        while self.is_drained() {
            self.postponed.take().map_or(Ok(()), Err)?;
            let Some(chunk) = self.source.next_chunk(wants_text)? else { return Ok(false) };
            match chunk {
                Chunk::Text(text) => {
                    self.tally.iter().for_each(|tally| tally.count(&text, 0));
                    (self.text, self.text_at) = (text, 0);
                }
                Chunk::Rows(mut page) => {
                    if let Some(tally) = &self.tally {
                        tally.count(page.skeleton().as_bytes(), page.number_count());
                        page.report_to(tally);
                    }
                    (self.page, self.page_at) = (Arc::new(page), 0);
                }
            }
        }
        Ok(true)
    }

    /// Fills `buffer` as a file would, unless `one_line` asks to leave the next line's numbers unformatted.
    pub fn read(&mut self, buffer: &mut [u8], one_line: bool) -> io::Result<usize> {
        #[cfg(feature = "csv")]
        if self.markers.is_some() {
            return self.read_marked(buffer);
        }
        let mut filled = 0;
        while filled < buffer.len() && !(one_line && filled > 0) {
            match self.fill(!one_line) {
                Ok(true) => {}
                Ok(false) if filled == 0 => {
                    self.source.acknowledge();
                    break;
                }
                Err(error) if filled == 0 => return Err(error),
                end => {
                    self.postponed = end.err();
                    break;
                }
            }
            if self.text_at == self.text.len() {
                let rest = self.page_rest();
                let len = find_byte(b'\n', rest).filter(|_| one_line).map_or(rest.len(), |at| at + 1);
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
        Ok(filled)
    }

    /// Appends a line. The count is zero only at the end.
    #[inline]
    pub fn read_line(&mut self, line: &mut AString) -> io::Result<usize> {
        if self.text_at == self.text.len() && line.is_empty() {
            if let Some(at) = find_byte(b'\n', self.page_rest()) {
                let start = self.page_at;
                self.page_at += at + 1;
                line.share(&self.page, start..self.page_at);
                return Ok(at + 1);
            }
        }
        self.gather(line, true)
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
            if !self.fill(false)? {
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
        take_loose(&mut found, &mut loose);
        if !is_utf8 {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "stream did not contain valid UTF-8"));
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

#[cfg(feature = "csv")]
impl Rows {
    pub fn use_markers(&mut self) {
        self.markers = Some(Markers::new(self.tally.clone()));
    }

    pub fn markers(&mut self) -> Option<&mut Markers> {
        self.markers.as_mut()
    }

    fn read_marked(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        use crate::string::{MARKER_LEAD, MARKER_LEN};
        use io::Read;
        while self.text_at == self.text.len() {
            let has_more = self.fill(false)?;
            let Some(markers) = &mut self.markers else { return Ok(0) };
            if self.text_at < self.text.len() {
                markers.escape(&mut self.text);
                continue;
            }
            (self.text, self.text_at) = (markers.rest(), 0);
            if !has_more {
                if self.text.is_empty() {
                    self.source.acknowledge();
                }
                break;
            }
            let (skeleton, start) = (self.page.skeleton(), self.page_at);
            let wanted = (skeleton.len() - start).min(8 << 10);
            let end = memchr::memchr(b'\n', &skeleton.as_bytes()[start + wanted..])
                .map_or(skeleton.len(), |at| start + wanted + at + 1);
            self.page_at = end;
            if !markers.has_room() {
                self.page.spell(start..end, &mut self.text);
                continue;
            }
            let (mut at, part) = (self.text.len(), &skeleton.as_bytes()[start..end]);
            let base = at;
            self.text.extend_from_slice(part);
            while let Some(found) = find_byte(MARKER_LEAD, &self.text[at..]) {
                at += found + MARKER_LEN;
                let marker = markers.issue(Ok(self.page.number(&part[at - MARKER_LEN - base..])));
                self.text[at - MARKER_LEN..at].copy_from_slice(&marker);
            }
        }
        let len = (&self.text[self.text_at..]).read(buffer)?;
        self.text_at += len;
        Ok(len)
    }
}

impl Drop for Rows {
    fn drop(&mut self) {
        let drained = self.is_drained();
        self.source.close(drained);
    }
}
