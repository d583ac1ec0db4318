//! JSON: a record on each line, records one after another, or one array of them.

mod gap;
mod layout;
mod objects;
mod skip;

pub(super) use gap::Gap;
pub(super) use skip::{Skipper, members};

use super::shape::Shape;
use super::syntax::{Syntax, decode};
use super::{Cut, Fault, Format, Rows};
use layout::{Learner, VALUE};
use objects::Objects;

#[derive(Debug, Clone)]
pub struct Json {
    skipper: Skipper,
    pub is_array: bool,
    syntax: Syntax,
}

impl Json {
    /// JSON has no comments, but one above it must not make the records pass for CSV.
    pub fn is_likely(text: &[u8]) -> bool {
        let is_comment = |line: &&[u8]| line.starts_with(b"//") || line.starts_with(b"#");
        let text = &text[text.split_inclusive(|byte| *byte == b'\n').take_while(is_comment).map(<[u8]>::len).sum()..];
        let Some((first, rest)) = text.trim_ascii_start().split_first() else { return false };
        let is_value = || Skipper { crosses_lines: true }.value(text.trim_ascii_start(), 0, 0).is_some();
        matches!((first, rest.trim_ascii_start().first()), (b'{', Some(b'"' | b'}')) | (b'[', Some(b'{' | b'[' | b'"')))
            || *first == b'[' && is_value()
    }

    /// Returns it with the start of the rows. `has_lines` is what the user stated.
    pub fn sniff(text: &[u8], has_lines: Option<bool>) -> (Self, usize) {
        let (first, within_a_line) = (text.len() - text.trim_ascii_start().len(), Skipper { crosses_lines: false });
        let after = within_a_line.value(text, first, 0).map(|end| &text[within_a_line.spaces(text, end)..]);
        let has_more = after.is_some_and(|after| !after.trim_ascii().is_empty());
        let is_array = text.get(first) == Some(&b'[') && has_lines != Some(true) && !has_more;
        let is_one_line = |line: &[u8]| line.trim_ascii().starts_with(b"{") && line.trim_ascii().ends_with(b"}");
        // A first line that is broken must not make one record of the whole file.
        let looks_so = || {
            text[first..].split(|byte| *byte == b'\n').take(3).any(|line| line.starts_with(b"{") && is_one_line(line))
        };
        let has_lines =
            has_lines.unwrap_or_else(|| !is_array && after.map_or_else(looks_so, |it| it.starts_with(b"\n")));
        let json = Self { skipper: Skipper { crosses_lines: !has_lines }, is_array, syntax: Syntax::json() };
        (json, if is_array { first + 1 } else { 0 })
    }

    /// The start of the next record, or the end of the text.
    #[inline(always)]
    fn next_record(&self, text: &[u8], mut at: usize) -> usize {
        while text.get(at).is_some_and(|byte| byte.is_ascii_whitespace() || self.is_array && *byte == b',') {
            at += 1;
        }
        if self.is_array && text.get(at) == Some(&b']') && text[at + 1..].trim_ascii().is_empty() {
            text.len()
        } else {
            at
        }
    }

    /// Where lines are not records, nothing after a fault can be trusted.
    #[cold]
    fn fault(&self, text: &[u8], start: usize, has_repeated_key: bool) -> Fault {
        let end = if self.skipper.crosses_lines {
            self.skipper.value(text, start, 0)
        } else {
            memchr::memchr(b'\n', &text[start..]).map(|len| start + len + 1)
        };
        let record = start..end.unwrap_or(text.len());
        let own = decode(&text[record.clone()]);
        let cause = match serde_json::from_str::<serde_json::Value>(own.trim_end()) {
            _ if has_repeated_key => "a key comes twice in one object. Remove one".to_owned(),
            Err(error) if error.is_eof() && !self.skipper.crosses_lines && end.is_some() => {
                "the line ends inside its record. State format=json if records span lines".to_owned()
            }
            Err(error) => format!("this is not JSON ({error} of the record). Mend it"),
            Ok(_) => "this is not JSON. Mend it".to_owned(),
        };
        Fault { record, cause }
    }
}

impl Format for Json {
    fn syntax(&self) -> &Syntax {
        &self.syntax
    }

    fn cost(&self) -> u32 {
        4
    }

    fn record_end(&self, text: &[u8], wanted: usize) -> Option<usize> {
        if !self.skipper.crosses_lines {
            let from = wanted.saturating_sub(1);
            return Some(from + memchr::memchr(b'\n', text.get(from..)?)? + 1);
        }
        let mut end = 0;
        while end < wanted.max(1) {
            end = self.skipper.value(text, self.next_record(text, end), 0).filter(|end| *end < text.len())?;
        }
        Some(end)
    }

    fn whole_len(&self, text: &[u8]) -> usize {
        if !self.skipper.crosses_lines {
            return memchr::memrchr(b'\n', text).map_or(0, |at| at + 1);
        }
        let next = |end: &usize| Some(end + self.record_end(&text[*end..], 1)?);
        std::iter::successors(Some(0), next).last().unwrap_or(0)
    }

    fn cut(&self, text: &[u8]) -> Cut {
        let (mut learner, mut faults, mut at) = (Learner::new(self.skipper), Vec::new(), self.next_record(text, 0));
        while at < text.len() {
            let end = learner.add(text, at).unwrap_or_else(|| {
                faults.push(self.fault(text, at, std::mem::take(&mut learner.has_repeated_key)));
                faults[faults.len() - 1].record.end
            });
            at = self.next_record(text, end);
        }
        let objects = learner.objects;
        Cut { keys: objects.top_keys(), rows: Box::new(objects), faults, blank: 0 }
    }

    fn restore(&self, index: &[u8]) -> Option<Box<dyn Rows>> {
        Some(Box::new(Objects::restore(index)?))
    }

    fn survey(&self, text: &[u8], rows: &dyn Rows, shape: &mut Shape) {
        for record in (0..rows.len()).map(|row| &text[rows.record(text, row)]) {
            match record[0] {
                b'{' => members(record).for_each(|(key, value)| shape.member(&key).see(value, &self.syntax, 1)),
                _ => shape.member(VALUE).see(record, &self.syntax, 1),
            }
        }
    }
}
