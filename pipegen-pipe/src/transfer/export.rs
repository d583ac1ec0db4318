//! The writing end of a transfer.

use super::link::Route;
use super::Link;
use crate::directory::Directory;
use crate::mode::Capturing;
use crate::name::Name;
use crate::number::Number;
use crate::stats::Tally;
use crate::table::Schema;
use crate::threads::lock;
use crate::transport::Channel;
use crate::wire::check::Check;
use crate::wire::frame::{self, Kind};
use crate::wire::{Draft, Encoder, Records};
use crate::TextStyle;
use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::Arc;

#[derive(Default)]
pub(super) struct TableExport {
    /// The schema and the dictionaries that were sent last.
    pub(super) preamble: Vec<u8>,
    pub(super) schema: Option<Arc<Schema>>,
    pub(super) buffer: Vec<u8>,
    /// The style that has been checked with this schema, and on how many rows.
    pub(super) checked: Option<(TextStyle, u64)>,
    /// Whether the library once wrote something else than its style says.
    pub(super) has_strayed: bool,
}

/// Text is taken in slices of this size, so that a draft never outgrows a batch.
const SLICE: usize = 16 << 10;
const BINARY_FRAME: usize = 128 << 10;

/// Its `push` methods cannot fail. A failure shows in the `end_write` that follows them.
pub struct Export {
    /// At its limit, `make_room` has work to do.
    draft: Draft,
    /// Set once the export has begun as a table.
    pub(super) table: Option<Box<TableExport>>,
    /// `None` once the export has turned out not to be text.
    capturing: Option<Capturing>,
    /// The pending output of an export that has turned out not to be text.
    binary: Option<Vec<u8>>,
    has_failed: bool,
    check: Option<Check>,
    records: Records,
    encoder: Encoder,
    frames: Vec<u8>,
    link: Arc<Link>,
    tally: Option<Arc<Tally>>,
    /// The proxy's file must show what a real one would: everything flushed, and every write that no buffer holds.
    pub is_proxied: bool,
    pub is_buffered: bool,
    /// False on an executor's thread.
    pub may_block: bool,
    /// Whether a close that no guard sees leaves the outcome to the process.
    pub commits_late: bool,
    sent_len: u64,
    /// What `sent_len` was when the link last had room.
    unhindered_at: u64,
}

impl Export {
    pub fn open(name: Name) -> io::Result<Self> {
        let directory = Directory::find().map_err(|why| name.error(why))?;
        let tally = Tally::if_wanted(&name.to_string(), "export");
        Self::start(name, Route::Directory(directory), tally, false)
    }

    pub fn over(channel: Channel, name: Name, is_proxied: bool) -> io::Result<Self> {
        Self::start(name, Route::Connected(channel), None, is_proxied)
    }

    pub(crate) fn counted_over(channel: Channel, name: Name, tally: Option<Arc<Tally>>) -> io::Result<Self> {
        Self::start(name, Route::Connected(channel), tally, false)
    }

    fn start(name: Name, route: Route, tally: Option<Arc<Tally>>, is_proxied: bool) -> io::Result<Self> {
        let records = Records::new(name.dialect.delimiter, name.dialect.quote);
        let check = Check::start(name.check);
        let link = Link::open(name, &route, tally.as_ref())?;
        super::pump::start(link.clone(), route)?;
        Ok(Self {
            draft: Draft::default(),
            table: None,
            capturing: Some(Capturing::start()),
            binary: None,
            has_failed: false,
            check,
            records,
            encoder: Encoder::default(),
            frames: Vec::new(),
            link,
            tally,
            is_proxied,
            is_buffered: false,
            may_block: true,
            commits_late: false,
            sent_len: 0,
            unhindered_at: 0,
        })
    }

    pub fn link(&self) -> &Arc<Link> {
        &self.link
    }

    /// The length of what has left the draft, counting two bytes for a number.
    pub fn sent_len(&self) -> u64 {
        self.sent_len
    }

    pub fn has_room(&mut self, waker: &std::task::Waker) -> bool {
        if self.unhindered_at != self.sent_len && self.link.has_room(waker) {
            self.unhindered_at = self.sent_len;
        }
        self.unhindered_at == self.sent_len
    }

    /// Lets `write` add one record straight to the draft. If it returns false, what it added is taken back.
    #[inline(always)]
    pub fn try_draft(&mut self, write: impl FnOnce(&mut Draft) -> bool) -> Option<io::Result<()>> {
        if self.draft.is_full() {
            self.make_room();
        }
        let start = self.draft.position();
        if self.capturing.is_some() && write(&mut self.draft) && self.draft.len() <= Draft::MAX_LEN - 2 * SLICE {
            return Some(self.end_write());
        }
        self.draft.go_back(start);
        None
    }

    pub fn wants_numbers(&self) -> bool {
        self.capturing.is_some() && self.encoder.style != crate::wire::Style::Text
    }

    #[inline(never)]
    pub fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        if bytes.is_empty() {
            return Ok(());
        }
        self.push_bytes(bytes);
        self.end_write()
    }

    #[inline(always)]
    pub fn push_bytes(&mut self, bytes: &[u8]) {
        if Draft::can_hold(bytes) {
            self.push_text(bytes);
        } else {
            self.push_binary(bytes);
        }
    }

    /// As `write`, for what is most often one delimiter.
    #[inline(always)]
    pub fn write_short(&mut self, bytes: &[u8]) -> io::Result<()> {
        let &[byte @ ..=0x7F] = bytes else { return self.write(bytes) };
        self.push_text(&[byte]);
        self.end_write()
    }

    #[inline(always)]
    pub fn end_write(&mut self) -> io::Result<()> {
        if self.has_failed | self.is_proxied {
            return self.end_unusual_write();
        }
        Ok(())
    }

    #[cold]
    fn end_unusual_write(&mut self) -> io::Result<()> {
        if self.has_failed || !self.is_buffered {
            self.flush()
        } else {
            Ok(())
        }
    }

    /// Adds numbers and text in one step if there is room, and otherwise none of them. The text must be UTF-8.
    #[inline(always)]
    pub fn try_push_all<const N: usize>(&mut self, parts: [Result<Number, &[u8]>; N]) -> bool {
        self.draft.try_all(parts)
    }

    #[inline(always)]
    pub fn push_number(&mut self, number: Number) {
        if !self.draft.try_number(number) {
            self.push_number_slowly(number);
        }
    }

    #[cold]
    fn push_number_slowly(&mut self, number: Number) {
        if self.capturing.is_some() {
            self.make_room();
            return self.draft.push_number(number);
        }
        let mut text = Vec::new();
        number.push_to_bytes(&mut text);
        self.push_text(&text);
    }

    /// `text` must be UTF-8.
    #[inline(always)]
    pub fn push_text(&mut self, text: &[u8]) {
        if !self.draft.try_text(text) {
            self.push_text_slowly(text);
        }
    }

    #[cold]
    fn push_text_slowly(&mut self, mut text: &[u8]) {
        if self.binary.is_some() {
            return self.push_binary(text);
        }
        while !text.is_empty() {
            // A character cut in two would send its batch as text.
            let starts_character = |at: &usize| !matches!(text.get(*at), Some(0x80..=0xBF));
            let len = (SLICE..SLICE + 3).find(starts_character).unwrap_or(SLICE).min(text.len());
            self.draft.push_text(&text[..len]);
            self.make_room();
            text = &text[len..];
        }
    }

    #[cold]
    fn push_binary(&mut self, bytes: &[u8]) {
        if self.binary.is_none() {
            self.send_draft(true);
        }
        self.capturing = None;
        self.draft.set_limit(0);
        self.link.is_flushed.store(false, Relaxed);
        for slice in bytes.chunks(BINARY_FRAME) {
            let pending = self.binary.get_or_insert_with(Vec::new);
            pending.extend_from_slice(slice);
            if pending.len() >= BINARY_FRAME {
                self.send_binary(false);
            }
        }
    }

    fn send_binary(&mut self, must_empty: bool) {
        let Some(mut pending) = self.binary.take() else { return };
        let mut rest = &pending[..];
        while let Some((len, flags)) =
            next_piece(&mut self.records, &self.link, rest, must_empty || rest.len() >= BINARY_FRAME, <[u8]>::len)
        {
            count(&self.link, &self.tally, &rest[..len], 0);
            frame::put(&mut self.frames, Kind::Text, flags, |out| out.extend_from_slice(&rest[..len]));
            (rest, self.sent_len) = (&rest[len..], self.sent_len + len as u64);
        }
        pending.drain(..pending.len() - rest.len());
        self.binary = Some(pending);
        self.send_frames();
    }

    /// Sends a full draft, and catches up with what has changed since the last one.
    #[cold]
    fn make_room(&mut self) {
        self.link.is_flushed.store(false, Relaxed);
        if self.binary.is_some() {
            return;
        }
        self.draft.set_limit(self.link.name.batch);
        if self.draft.is_full() {
            self.send_draft(false);
        }
    }

    fn send_draft(&mut self, must_empty: bool) {
        // The sending thread may turn a table into rows, and numbers their templates itself. Ours would clash with those.
        self.encoder.style = if self.table.is_some() { crate::wire::Style::Text } else { *lock(&self.link.style) };
        loop {
            let must_empty = must_empty || self.draft.len() >= self.link.name.batch;
            let cut = |lines: &[u8]| self.encoder.even_len(lines);
            let Some(piece) = next_piece(&mut self.records, &self.link, self.draft.bytes(), must_empty, cut) else {
                break;
            };
            self.sent_len += piece.0 as u64;
            if let Some(own) = self.check.as_mut().map(|check| check.own_text(&self.draft, piece.0)) {
                frame::put(&mut self.frames, Kind::Check, piece.1 & frame::FIRST, |out| out.extend(own));
                self.check.take_if(|check| check.is_done());
            }
            self.encoder.encode(&mut self.draft, piece, &mut self.frames, |text, typed| {
                count(&self.link, &self.tally, text, typed)
            });
        }
        self.send_frames();
    }

    fn send_frames(&mut self) {
        if !self.frames.is_empty() {
            self.has_failed |= !self.link.send(&mut self.frames, self.records.form(), self.may_block);
            self.frames.clear();
        }
    }

    /// Whether batches can be written. They cannot follow text unless a batch came before that.
    pub fn can_be_table(&self) -> bool {
        self.binary.is_none() && (self.table.is_some() || self.sent_len == 0 && self.draft.is_empty())
    }

    /// Sends a table's frames after all that has been written, and leaves `frames` empty.
    pub(super) fn send_table_frames(&mut self, frames: &mut Vec<u8>) -> io::Result<()> {
        self.records.pass_first();
        self.send_draft(true);
        self.sent_len += frames.len() as u64;
        self.has_failed |= !self.link.send(frames, self.records.form(), self.may_block);
        frames.clear();
        self.link.is_flushed.store(false, Relaxed);
        if self.has_failed || self.is_proxied {
            return self.flush();
        }
        Ok(())
    }

    pub(super) fn tally(&self) -> Option<&Tally> {
        self.tally.as_deref()
    }

    /// Hands everything written so far to the link. A failure shows in the link's outcome.
    pub fn release(&mut self) {
        self.send_draft(true);
        self.send_binary(true);
        self.draft.set_limit(0);
        self.link.is_flushed.store(true, Relaxed);
        if self.is_proxied {
            self.link.sync();
        }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.release();
        self.link.check()
    }

    pub fn commit(self) -> io::Result<()> {
        commit_all(vec![self])
    }
}

/// Where nobody needs the ends of records, those of lines will do: they keep rows whole within a batch.
/// What is left of a buffer then waits for more, with which it may make a long run.
fn next_piece(
    records: &mut Records,
    link: &Link,
    buffer: &[u8],
    must_empty: bool,
    cut: impl FnOnce(&[u8]) -> usize,
) -> Option<(usize, u8)> {
    if link.is_spread.load(Relaxed) {
        records.spread();
    }
    if link.needs_records.load(Relaxed) {
        return records.next_piece(buffer, must_empty);
    }
    let len = || memchr::memrchr(b'\n', buffer).map_or(buffer.len(), |at| cut(&buffer[..=at]));
    (must_empty && !buffer.is_empty()).then(len).map(|len| (len, 0))
}

fn count(link: &Link, tally: &Option<Arc<Tally>>, text: &[u8], typed: usize) {
    link.rows.fetch_add(memchr::memchr_iter(b'\n', text).count() as u64, Relaxed);
    tally.iter().for_each(|tally| tally.count(text, typed));
}

/// One importer may read these in any order, so all are ended before any is waited for.
pub fn commit_all(mut exports: Vec<Export>) -> io::Result<()> {
    for export in &mut exports {
        export.release();
        export.link.begin_commit();
    }
    let outcomes: Vec<_> = exports.iter().map(|export| export.link.await_outcome()).collect();
    outcomes.into_iter().collect()
}

impl Drop for Export {
    fn drop(&mut self) {
        self.link.abort("failed part-way");
    }
}
