//! Cutting a line into its template, the fixed text, and the cells that fill the template's holes.
//!
//! Any cut is correct, since text and holes are joined again as they were. A good one gives few templates.

use super::draft::{spelling, MARK};
use crate::number::Spelling;

/// Stands for a hole in a template's text.
pub(super) const HOLE: u8 = MARK;
/// Template 0, which fits anything: some text and then a number, either of which may be missing.
pub(super) const LOOSE: [u8; 2] = [HOLE, HOLE];
pub(super) const MAX_TEMPLATES: usize = 1024;
pub(super) const MAX_TEMPLATE_LEN: usize = 16 << 10;
/// Of all templates together.
pub(super) const MAX_TEMPLATE_TEXT: usize = 512 << 10;

#[derive(Clone, Copy)]
pub(super) enum TemplateCell {
    Missing,
    /// A range of the line.
    Text(u32, u32),
    Number(Spelling),
}

/// Which bytes separate cells.
#[derive(Clone, Copy)]
pub(super) enum Syntax {
    Delimited(u8),
    Json,
}

impl Syntax {
    /// The delimiter is the punctuation that most often stands next to a number.
    pub fn infer(draft: &[u8]) -> Self {
        if matches!(draft.trim_ascii_start().first(), Some(b'{' | b'[')) {
            return Self::Json;
        }
        let mut votes = [0usize; 256];
        for at in memchr::memchr_iter(MARK, draft).take(256) {
            let neighbours = [at.checked_sub(1), Some(at + 2)].into_iter().flatten().filter_map(|at| draft.get(at));
            neighbours.for_each(|byte| votes[usize::from(*byte)] += 1);
        }
        // Among equals the last wins.
        let best = b" :|;\t,".iter().max_by_key(|byte| votes[usize::from(**byte)]);
        Self::Delimited(*best.expect("there are candidates"))
    }

    /// Appends the line's template to `key` and its cells to `cells`.
    pub fn cut(self, line: &[u8], key: &mut Vec<u8>, cells: &mut Vec<TemplateCell>) {
        let separates = |byte: u8| match self {
            Self::Delimited(delimiter) => byte == delimiter || byte == b'\n',
            Self::Json => matches!(byte, b'{' | b'}' | b'[' | b']' | b':' | b',' | b' ' | b'\n'),
        };
        let is_json = matches!(self, Self::Json);
        let (mut at, mut filled) = (0, false);
        while let Some(&byte) = line.get(at) {
            let start = at;
            let cell = if byte == MARK {
                at += 2;
                TemplateCell::Number(spelling(line[start + 1]))
            } else if separates(byte) {
                if !filled && !is_json {
                    key.push(HOLE);
                    cells.push(TemplateCell::Missing);
                }
                key.push(byte);
                (at, filled) = (at + 1, false);
                continue;
            } else {
                at += if byte == b'"' && !filled { quoted_len(&line[at..], is_json) } else { 1 };
                at += line[at..].iter().take_while(|byte| **byte != MARK && !separates(**byte)).count();
                // One sign between two numbers is taken for part of a date, a time or a decimal.
                let joins_numbers =
                    at == start + 1 && filled && byte.is_ascii_punctuation() && line.get(at) == Some(&MARK);
                if joins_numbers || is_json && line.get(at) == Some(&b':') {
                    key.extend_from_slice(&line[start..at]);
                    continue;
                }
                TemplateCell::Text(start as u32, at as u32)
            };
            key.push(HOLE);
            cells.push(cell);
            filled = true;
        }
    }
}

/// The length of the quoted string that starts `text`, or of its part before a number or the line's end.
fn quoted_len(text: &[u8], backslash_escapes: bool) -> usize {
    let mut at = 1;
    loop {
        match (text.get(at), text.get(at + 1)) {
            (None | Some(&MARK | b'\n'), _) => return at,
            (Some(b'\\'), Some(b'"' | b'\\')) if backslash_escapes => at += 2,
            (Some(b'"'), Some(b'"')) if !backslash_escapes => at += 2,
            (Some(b'"'), _) => return at + 1,
            _ => at += 1,
        }
    }
}
