//! Cutting CSV and JSON Lines into cells, where no reader could cut them otherwise.
//!
//! This is no parser. It gives up on all that readers disagree about, such as a stray quote, a short row or a space
//! between the members of an object. Such text is left to the importer's own library.

use std::collections::HashMap;
use std::ops::Range;

/// Objects with ever new keys would make a table of mostly missing cells. It may have this many for each byte.
const MAX_CELLS_PER_BYTE: usize = 4;

/// The whole records at the start of some text.
#[derive(Default)]
pub struct Cut {
    /// Each cell as it is written, with its quotes. That of a missing JSON member is empty.
    pub columns: Vec<Vec<Range<usize>>>,
    /// Each JSON column's key as it is written, with its quotes.
    pub keys: Vec<Vec<u8>>,
    /// Where each record ends.
    pub ends: Vec<usize>,
}

/// Cuts up to `most` records from `at` on. They must all have `width` fields, or if that is `None`, as many as the first.
pub fn cut_csv(
    text: &[u8],
    mut at: usize,
    (delimiter, quote): (u8, u8),
    mut width: Option<usize>,
    most: usize,
) -> Option<Cut> {
    let mut is_special = [false; 256];
    for byte in [delimiter, quote, b'\r', b'\n'] {
        is_special[usize::from(byte)] = true;
    }
    let (mut cut, mut place) = (Cut::default(), 0);
    'text: while cut.ends.len() < most {
        let start = at;
        if text.get(at) == Some(&quote) {
            while text.get(at) == Some(&quote) {
                let Some(len) = memchr::memchr(quote, &text[at + 1..]) else { break 'text };
                at += len + 2;
            }
        } else {
            at += text[at..].iter().take_while(|byte| !is_special[usize::from(**byte)]).count();
        }
        if place == cut.columns.len() {
            if width.is_some_and(|width| place >= width) {
                return None;
            }
            cut.columns.push(Vec::new());
        }
        cut.columns[place].push(start..at);
        place += 1;
        match &text[at..] {
            [] | [b'\r'] => break,
            [byte, ..] if *byte == delimiter => at += 1,
            [b'\n', ..] | [b'\r', b'\n', ..] if place == *width.get_or_insert(place) => {
                at += if text[at] == b'\r' { 2 } else { 1 };
                cut.ends.push(at);
                place = 0;
            }
            _ => return None,
        }
    }
    cut.columns.iter_mut().for_each(|cells| cells.truncate(cut.ends.len()));
    Some(cut)
}

/// Cuts each line of `text` that has its line feed.
pub fn cut_json(text: &[u8]) -> Option<Cut> {
    let (mut cut, mut places, mut start) = (Cut::default(), HashMap::new(), 0);
    for end in memchr::memchr_iter(b'\n', text) {
        let (line, row) = (&text[..end], cut.ends.len());
        let (mut at, mut place) = (start + 1, 0);
        let mut goes_on = match line[start..] {
            [b'{', b'}'] => false,
            [b'{', .., b'}'] => true,
            _ => return None,
        };
        while goes_on {
            let key = &line[at..string_end(line, at)?];
            let value = at + key.len() + 1;
            if line.get(value - 1) != Some(&b':') {
                return None;
            }
            if cut.keys.get(place).is_none_or(|expected| expected != key) {
                place = *places.entry(key).or_insert(cut.keys.len());
            }
            if place == cut.keys.len() {
                cut.keys.push(key.to_vec());
                cut.columns.push(vec![0..0; row]);
            }
            at = value_end(line, value)?;
            let is_repeated = cut.columns[place].len() > row;
            goes_on = line[at] == b',';
            if is_repeated || at == value || !goes_on && at + 1 != end {
                return None;
            }
            cut.columns[place].push(value..at);
            (at, place) = (at + 1, place + 1);
        }
        if row * cut.keys.len() > MAX_CELLS_PER_BYTE * text.len() {
            return None;
        }
        cut.columns.iter_mut().for_each(|cells| cells.resize(row + 1, 0..0));
        start = end + 1;
        cut.ends.push(start);
    }
    Some(cut)
}

/// The end of the JSON string that starts at `at`.
fn string_end(line: &[u8], mut at: usize) -> Option<usize> {
    if line.get(at) != Some(&b'"') {
        return None;
    }
    loop {
        at += 1 + memchr::memchr2(b'"', b'\\', line.get(at + 1..)?)?;
        if line[at] == b'"' {
            return Some(at + 1);
        }
        at += 1;
    }
}

/// The place of the comma or the brace that follows the member's value at `at`.
fn value_end(line: &[u8], mut at: usize) -> Option<usize> {
    let mut depth = 0usize;
    loop {
        match *line.get(at)? {
            b',' | b'}' if depth == 0 => return Some(at),
            b'"' => at = string_end(line, at)? - 1,
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth = depth.checked_sub(1)?,
            _ => {}
        }
        at += 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each column's cells, joined by `|`.
    fn shown(text: &str, cut: Option<Cut>) -> Option<Vec<String>> {
        let column = |cells: Vec<Range<usize>>| cells.into_iter().map(|cell| &text[cell]).collect::<Vec<_>>().join("|");
        Some(cut?.columns.into_iter().map(column).collect())
    }

    fn csv(text: &str) -> Option<Vec<String>> {
        shown(text, cut_csv(text.as_bytes(), 0, (b',', b'"'), None, usize::MAX))
    }

    fn json(text: &str) -> Option<Vec<String>> {
        shown(text, cut_json(text.as_bytes()))
    }

    #[test]
    fn a_record_that_has_not_ended_is_left() {
        assert_eq!(csv("1,\"a\"\"\n\"\r\n,b\n2,\"c\n").unwrap(), ["1|", "\"a\"\"\n\"|b"]);
        assert_eq!(
            json("{\"a\":[1,\"]\"]}\n{}\n{\"b\":\"\\\"\",\"a\":2}\n{\"a\"").unwrap(),
            ["[1,\"]\"]||2", "||\"\\\"\""]
        );
    }

    #[test]
    fn what_readers_disagree_about_is_not_cut() {
        for text in ["1,2\n3\n", "1,2\n3,4,5\n", "1,a\"b\n", "\"a\"b,1\n", "1,a\rb\n", "1,2\n\n"] {
            assert_eq!(csv(text), None, "{text:?}");
        }
        for text in
            ["{\"a\":1,\"a\":2}\n", "{ \"a\":1}\n", "\n", "[1]\n", "{\"a\":1}{\"a\":2}\n", "{\"a\":}\n", "{\"a\":1,}\n"]
        {
            assert_eq!(json(text), None, "{text:?}");
        }
    }
}
