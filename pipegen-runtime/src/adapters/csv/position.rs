//! Positions as the file would have them, though the library has seen only some records, and no number's digits.

use csv::{ErrorKind, Position};
use pipegen_pipe::number::Number;
use pipegen_pipe::page::{Page, MARKER_LEN};
use std::io::{Cursor, SeekFrom};

/// How far the file's position is ahead of the library's.
#[derive(Clone, Copy, Default)]
pub(super) struct Lead {
    pub bytes: i64,
    /// Those that passed the library by. Each is one line.
    pub records: u64,
    /// How many lines of the current page have ended.
    line: usize,
}

impl Lead {
    /// How much longer the line that `at` lies in is in the file, if the page knows. `ends_line` moves on to the next.
    #[inline(always)]
    pub fn surplus(&mut self, page: &Page, at: usize, ends_line: bool) -> Option<i64> {
        let line = if at == 0 { 0 } else { self.line };
        self.line = line + usize::from(ends_line);
        page.surplus.get(line).map(|surplus| i64::from(*surplus))
    }

    /// Accounts for numbers that were counted as markers.
    #[inline(always)]
    pub fn measure(&mut self, numbers: &[Number]) {
        let len: usize = numbers.iter().map(|number| number.text_len()).sum();
        self.bytes += len as i64 - (numbers.len() * MARKER_LEN) as i64;
    }

    #[inline(always)]
    pub fn correct(&self, own: &Position) -> Position {
        let mut position = Position::new();
        position.set_byte(own.byte().wrapping_add_signed(self.bytes));
        position.set_line(own.line() + self.records).set_record(own.record() + self.records);
        position
    }

    /// The library's errors have no constructor, so another reader is made to fail in the same way at the right place.
    #[cold]
    pub fn correct_error(&self, error: csv::Error) -> csv::Error {
        let (first_len, faulty, position) = match error.kind() {
            ErrorKind::UnequalLengths { pos: Some(position), expected_len, len } => {
                (*expected_len as usize, row(*len as usize), position)
            }
            ErrorKind::Utf8 { pos: Some(position), err } => {
                let text = [vec![b','; err.field()], vec![b'a'; err.valid_up_to()], vec![0xFF]].concat();
                (err.field() + 1, text, position)
            }
            _ => return error,
        };
        let (first, position) = (row(first_len), self.correct(position));
        let start = SeekFrom::Start(first.len() as u64);
        let mut reader = csv::Reader::from_reader(Cursor::new([first, faulty].concat()));
        let again = reader.seek_raw(start, position).and_then(|()| reader.read_record(&mut csv::StringRecord::new()));
        again.err().unwrap_or(error)
    }
}

fn row(fields: usize) -> Vec<u8> {
    ["a", &",".repeat(fields.saturating_sub(1)), "\n"].concat().into_bytes()
}
