//! Reading typed lines through any `impl BufRead`.

use super::{typed_file, visit};
use crate::rows::Rows;
use crate::string::{AString, AVec, Page};
use std::cell::Cell;
use std::fs::File;
use std::io::{self, BufRead, Read};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::Arc;

static IMPORTS: AtomicUsize = AtomicUsize::new(0);

/// Whether any import is open. While none is, rewritten code reads as it always did.
#[inline(always)]
pub fn importing() -> bool {
    IMPORTS.load(Relaxed) != 0
}

pub(crate) struct Importing(());

impl Importing {
    pub fn start() -> Self {
        IMPORTS.fetch_add(1, Relaxed);
        Self(())
    }
}

impl Drop for Importing {
    fn drop(&mut self) {
        IMPORTS.fetch_sub(1, Relaxed);
    }
}

thread_local! {
    static ONE_LINE: Cell<bool> = const { Cell::new(false) };
}

/// Appends a line, or all that is left. `None` if no pipe is behind `reader`.
#[inline(always)]
pub(crate) fn ask<R: Read + ?Sized>(reader: &mut R, into: &mut AString, one_line: bool) -> Option<io::Result<usize>> {
    visit::import(reader, |rows| if one_line { rows.read_line(into) } else { rows.read_to_end(into) })
}

/// Runs a read of text that should stop at the end of the line, so that the next line can be read typed.
pub(super) fn line_by_line<R>(read: impl FnOnce() -> R) -> R {
    struct Restore(bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            ONE_LINE.set(self.0);
        }
    }
    let _outer = Restore(ONE_LINE.replace(true));
    read()
}

pub(super) fn wants_one_line() -> bool {
    ONE_LINE.get()
}

#[inline]
fn read_any_line<R: BufRead + ?Sized>(reader: &mut R, line: &mut AString) -> io::Result<usize> {
    if let Some(answer) = typed_file::visit(reader, |rows| rows.read_line(line)) {
        return answer;
    }
    ask(reader, line, true).unwrap_or_else(|| reader.read_line(line.text_mut()))
}

pub trait LineSource: BufRead {
    #[inline(always)]
    fn pipegen_read_line(&mut self, line: &mut AString) -> io::Result<usize> {
        if let Some(rows) = visit::import_in(self) {
            if let Some(len) = rows.follow(line) {
                return Ok(len);
            }
        }
        read_any_line(self, line)
    }

    #[inline]
    fn pipegen_read_until(&mut self, end: u8, line: &mut AVec) -> io::Result<usize> {
        let typed = (end == b'\n').then(|| visit::import(self, |rows| rows.read_typed_line(line))).flatten().flatten();
        typed.unwrap_or_else(|| self.read_until(end, line.bytes_mut()))
    }

    #[inline]
    fn pipegen_lines(self) -> Lines<Self>
    where
        Self: Sized,
    {
        Lines(self)
    }
}

impl<R: BufRead + ?Sized> LineSource for R {}

pub trait TextSource: Read {
    fn pipegen_read_to_string(&mut self, text: &mut AString) -> io::Result<usize> {
        ask(self, text, false).unwrap_or_else(|| self.read_to_string(text.text_mut()))
    }
}

impl<R: Read + ?Sized> TextSource for R {}

/// What [`lines!`](crate::lines) gives: [`std::io::Lines`] whose numbers stay unformatted.
#[derive(Debug)]
pub struct Lines<R>(R);

impl<R: BufRead> Iterator for Lines<R> {
    type Item = io::Result<AString>;

    /// A line of a page is made in one step, since moving a string that was just filled stalls the processor.
    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        match importing().then(|| self.next_in_page()).flatten() {
            Some((page, ends)) => Some(Ok(AString::shared(page, ends as u32 as usize..(ends >> 32) as usize))),
            None => crate::cast::by_words(self.next_anywhere()),
        }
    }
}

impl<R: BufRead> Lines<R> {
    /// The line's start and end share a word, so that all comes back in registers. Inlined, this would keep an adapter
    /// around the lines from being inlined in its turn.
    #[inline(never)]
    fn next_in_page(&mut self) -> Option<(Arc<Page>, u64)> {
        let take = |rows: &mut Rows| {
            let line = rows.next_line_in_page()?;
            let end = line.end - 1 - usize::from(rows.page.skeleton().as_bytes()[line.clone()].ends_with(b"\r\n"));
            Some((rows.page.clone(), line.start as u64 | (end as u64) << 32))
        };
        match crate::cast::peel_mut::<R, io::BufReader<File>>(&mut self.0) {
            Some(reader) if reader.buffer().is_empty() => None,
            Some(reader) => typed_file::visit(reader, |rows| Ok(take(rows)))?.ok()?,
            None => visit::import(&mut self.0, take)?,
        }
    }

    #[inline(never)]
    fn next_anywhere(&mut self) -> Option<io::Result<AString>> {
        let mut line = AString::new();
        let read = if importing() { self.0.pipegen_read_line(&mut line) } else { self.0.read_line(line.text_mut()) };
        match read {
            Ok(0) => None,
            Ok(_) => {
                line.strip_line_end();
                Some(Ok(line))
            }
            Err(error) => Some(Err(error)),
        }
    }
}

pub fn unreachable_lines<R>(_: io::Lines<R>) -> Lines<R> {
    unreachable!("this call only keeps an import in use")
}
