//! Reading typed lines through any `impl BufRead`.

use super::reach::with_import;
use crate::rows::{importing, RowReader};
use crate::stand_in::typed_file;
use crate::string::{AString, AVec};
use pipegen_pipe::page::Page;
use std::fs::File;
use std::io::{self, BufRead, Read};
use std::sync::Arc;

#[inline]
fn read_any_line<R: BufRead + ?Sized>(reader: &mut R, line: &mut AString) -> io::Result<usize> {
    if let Some(answer) = typed_file::with_rows(reader, |rows| rows.read_line(line)) {
        return answer;
    }
    with_import(reader, |end| end.rows.read_line(line)).unwrap_or_else(|| reader.read_line(line.text_mut()))
}

pub trait LineSource: BufRead {
    #[inline(always)]
    fn pipegen_read_line(&mut self, line: &mut AString) -> io::Result<usize> {
        if let Some(Some(len)) = with_import(
            self,
            #[inline(always)]
            |end| end.rows.follow(line),
        ) {
            return Ok(len);
        }
        read_any_line(self, line)
    }

    #[inline]
    fn pipegen_read_until(&mut self, end: u8, line: &mut AVec) -> io::Result<usize> {
        if end == b'\n' {
            if let Some(Some(read)) = with_import(self, |import| import.rows.read_typed_line(line)) {
                return read;
            }
        }
        self.read_until(end, line.bytes_mut())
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
        with_import(self, |end| end.rows.read_to_end(text)).unwrap_or_else(|| self.read_to_string(text.text_mut()))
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
        let take = |rows: &mut RowReader| {
            let line = rows.next_line_in_page()?;
            let end = line.end - 1 - usize::from(rows.page.skeleton().as_bytes()[line.clone()].ends_with(b"\r\n"));
            Some((rows.page.clone(), line.start as u64 | (end as u64) << 32))
        };
        match crate::cast::peel_mut::<R, io::BufReader<File>>(&mut self.0) {
            Some(reader) if reader.buffer().is_empty() => None,
            Some(reader) => typed_file::with_rows(reader, |rows| Ok(take(rows)))?.ok()?,
            None => with_import(&mut self.0, |end| take(&mut end.rows))?,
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
