//! Where a file can be cut.

use memchr::memchr;

/// How the records of a file end.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Records {
    /// At each line feed, as in JSON Lines.
    Lines,
    /// At each line feed outside quotes, as in CSV. A quote opens only at the start of a field, and is doubled inside.
    Quoted { delimiter: u8, quote: u8 },
}

/// A file has about this many splits, within these sizes.
const SPLITS: u64 = 64;
pub(crate) const SMALLEST: u64 = 4 << 10;
const LARGEST: u64 = 4 << 20;
/// The first split is small, so that a job can be watched on it.
const FIRST: u64 = 32 << 10;

/// Cuts a file into splits.
pub trait Cutter: Send {
    /// The first end of a record at or after `wanted`. `text` stands at `start` in the file, where a split ended.
    fn end_from(&self, text: &[u8], start: u64, wanted: usize) -> Option<usize>;

    /// About how long the split at `start` should be.
    fn usual_len(&self, file_len: u64, start: u64) -> u64 {
        (file_len / SPLITS).clamp(SMALLEST, if start == 0 { FIRST } else { LARGEST })
    }
}

#[doc(hidden)]
impl Cutter for Records {
    fn end_from(&self, text: &[u8], _: u64, wanted: usize) -> Option<usize> {
        let line_end = |from: usize| Some(from + memchr(b'\n', text.get(from..)?)? + 1);
        let mut end = line_end(wanted.saturating_sub(1))?;
        let Self::Quoted { delimiter, quote } = *self else { return Some(end) };
        let (mut at, mut closed_at) = (0, 0);
        while let Some(found) = memchr(quote, &text[at..end]) {
            let before = &text[..at + found];
            at += found + 1;
            if before.len() == closed_at
                || before.ends_with(&[delimiter])
                || matches!(before, [.., b'\n'] | [0xEF, 0xBB, 0xBF])
            {
                at += memchr(quote, &text[at..])? + 1;
                (closed_at, end) = (at, if at < end { end } else { line_end(at)? });
            }
        }
        Some(end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_feed_in_quotes_ends_no_record() {
        let records = ["\u{feff}\"a\nb\",1\n", "5\" pipe,2\r\n", "\n", "3,\"x\"\"\n\"\"\"\n", "\"\"\n"];
        let (text, csv) = (records.concat() + "4,\"open\n", Records::Quoted { delimiter: b',', quote: b'"' });
        let ends: Vec<_> = (1..=records.len()).map(|count| records[..count].concat().len()).collect();
        for wanted in 1..=text.len() {
            assert_eq!(csv.end_from(text.as_bytes(), 0, wanted), ends.iter().copied().find(|end| *end >= wanted));
        }
    }
}
