//! Making one input of several exporters' streams, a whole number of records at a time. It does no I/O.

use crate::chunk::Chunk;
use crate::directory::{bare_header, headers_differ};
use crate::table::{Part, Schema};
use crate::wire::frame::{BINARY, FIRST, HEADER_LINE, WHOLE};
use crate::wire::Form;
use std::collections::VecDeque;

/// While the unfinished records of all streams are smaller than this, no stream waits for another.
const MAX_HELD: usize = 4 << 20;
const MAX_HEADER: usize = 1 << 20;
pub(super) const NO_HEADER_END: &str =
    "the end of an exporter's header was not found. Leave out header=true, or state the dialect with quote=.";
const BOM: &[u8] = "\u{feff}".as_bytes();

#[derive(Default)]
pub(super) struct Merge {
    pub ready: VecDeque<Chunk>,
    /// The exporter of which part of a record has gone out. No other may be read until the rest has.
    pub holder: Option<u64>,
    held: usize,
    /// Whose bytes went out last, and whether they ended a line.
    last: Option<(u64, bool)>,
    header: Option<Vec<u8>>,
    /// The header, until the importer has told the directory.
    pub untold_header: Option<Vec<u8>>,
    /// That of the first table that has ended.
    schema: Option<Schema>,
    /// How many streams have had data, and what keeps one of them from being merged.
    sources: usize,
    obstacle: Option<&'static str>,
}

/// One stream's part.
pub(super) struct MergeInput {
    exporter: u64,
    /// What has come of its header, while more is to come.
    header: Option<Vec<u8>>,
    held: Vec<Chunk>,
    has_data: bool,
    has_flowed: bool,
}

impl MergeInput {
    pub fn new(exporter: u64, has_header: bool) -> Self {
        Self { exporter, header: has_header.then(Vec::new), held: Vec::new(), has_data: false, has_flowed: false }
    }
}

impl Merge {
    pub fn take(&mut self, from: &mut MergeInput, chunk: Chunk, flags: u8) -> Result<(), String> {
        self.sources += usize::from(!std::mem::replace(&mut from.has_data, true));
        self.check(if flags & BINARY != 0 { Form::Binary } else { Form::Records })?;
        if flags & HEADER_LINE != 0 {
            from.header.get_or_insert_default();
        }
        if let (Some(header), true) = (&mut from.header, flags & FIRST != 0) {
            header.extend(chunk.into_text());
            if header.len() > MAX_HEADER {
                return Err(NO_HEADER_END.into());
            }
            return if flags & WHOLE != 0 { self.take_header(from) } else { Ok(()) };
        }
        self.held += chunk.weight();
        from.held.push(chunk);
        if flags & WHOLE != 0 || self.held > MAX_HELD || self.holder.is_some() {
            self.release(from);
            self.holder = (flags & WHOLE == 0).then_some(from.exporter);
        }
        Ok(())
    }

    pub fn end(&mut self, from: &mut MergeInput, form: Form) -> Result<(), String> {
        self.check(form)?;
        if from.header.as_ref().is_some_and(|text| text.trim_ascii_end().contains(&b'\n')) {
            return Err(NO_HEADER_END.into());
        }
        self.take_header(from)?;
        self.release(from);
        self.holder = None;
        Ok(())
    }

    /// The directory compares the schemas too, but it may be gone, or of an earlier release.
    pub fn compare_schema(&mut self, message: &[u8]) -> Result<(), String> {
        match (&self.schema, Schema::of(message)) {
            (Some(known), Some(schema)) => return known.conflict(&schema).map_or(Ok(()), Err),
            (None, schema) => self.schema = schema,
            _ => {}
        }
        Ok(())
    }

    /// Gives the transfer's schema to an importer of tables that was sent nothing.
    pub fn default_schema(&mut self, message: Vec<u8>) {
        if let (Some(schema), None) = (Schema::of(&message), self.last) {
            self.emit(0, Chunk::Table(Part::of_schema(schema.into(), message.into()).into()));
        }
    }

    /// Gives the transfer's header to an importer that was sent none.
    pub fn default_header(&mut self, text: Vec<u8>) {
        self.ready.extend((self.last.is_none() && !text.is_empty()).then_some(Chunk::Text(text)));
    }

    fn check(&mut self, form: Form) -> Result<(), String> {
        self.obstacle = self.obstacle.or(form.obstacle());
        match self.obstacle {
            Some(obstacle) if self.sources > 1 => Err(format!(
                "an export is {obstacle}, which cannot be merged with another. Run as many importers as exporters."
            )),
            _ => Ok(()),
        }
    }

    fn take_header(&mut self, from: &mut MergeInput) -> Result<(), String> {
        match (from.header.take().filter(|text| !text.is_empty()), &self.header) {
            (Some(text), Some(known)) if bare_header(&text) != bare_header(known) => {
                return Err(headers_differ(known, &text))
            }
            (Some(text), None) => {
                (self.header, self.untold_header) = (Some(text.clone()), Some(text.clone()));
                self.emit(from.exporter, Chunk::Text(text));
            }
            _ => {}
        }
        Ok(())
    }

    fn release(&mut self, from: &mut MergeInput) {
        for chunk in std::mem::take(&mut from.held) {
            self.held -= chunk.weight();
            // A byte order mark means something only at the very start.
            let has_stray_mark = !std::mem::replace(&mut from.has_flowed, true)
                && self.last.is_some()
                && chunk.skeleton().starts_with(BOM);
            self.emit(
                from.exporter,
                if has_stray_mark { Chunk::Text(chunk.into_text().split_off(BOM.len())) } else { chunk },
            );
        }
    }

    fn emit(&mut self, exporter: u64, chunk: Chunk) {
        let last = if let Chunk::Table(_) = chunk { Some(&b'\n') } else { chunk.skeleton().last() };
        let Some(&last) = last else { return };
        if self.last.replace((exporter, last == b'\n')).is_some_and(|(before, ended)| before != exporter && !ended) {
            self.ready.push_back(Chunk::Text(b"\n".to_vec()));
        }
        self.ready.push_back(chunk);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Merges what two exporters send, in this order, and ends both streams.
    fn merged(has_header: bool, sent: &[(usize, &str, u8)]) -> Result<String, String> {
        let (mut merge, mut inputs) = (Merge::default(), [1, 2].map(|id| MergeInput::new(id, has_header)));
        for (from, text, flags) in sent {
            merge.take(&mut inputs[*from], Chunk::Text(text.as_bytes().to_vec()), *flags)?;
        }
        for input in &mut inputs {
            merge.end(input, Form::Records)?;
        }
        Ok(String::from_utf8(merge.ready.into_iter().flat_map(Chunk::into_text).collect()).unwrap())
    }

    #[test]
    fn a_record_is_never_cut_by_another_stream() {
        assert_eq!(merged(false, &[(0, "1,", 0), (1, "3,4\n", WHOLE), (0, "2\n", WHOLE)]).unwrap(), "3,4\n1,2\n");
    }

    #[test]
    fn a_last_record_with_no_line_end_gets_one_before_the_next_stream() {
        assert_eq!(merged(false, &[(0, "1,2", 0), (1, "3,4", 0)]).unwrap(), "1,2\n3,4");
    }

    #[test]
    fn the_header_and_the_byte_order_mark_come_once() {
        let header = FIRST | WHOLE;
        let sent = [(0, "a,b\n", header), (1, "a,b\n", header), (1, "3,4\n", WHOLE), (0, "1,2\n", WHOLE)];
        assert_eq!(merged(true, &sent).unwrap(), "a,b\n3,4\n1,2\n");
        assert_eq!(merged(false, &[(0, "\u{feff}1\n", WHOLE), (1, "\u{feff}2\n", WHOLE)]).unwrap(), "\u{feff}1\n2\n");
    }

    #[test]
    fn streams_with_other_headers_or_with_binary_data_are_refused() {
        let differing = merged(true, &[(0, "a,b\n", FIRST | WHOLE), (1, "b,a\n", FIRST | WHOLE)]);
        assert!(differing.unwrap_err().contains("headers differ"));
        assert!(merged(false, &[(0, "1\n", WHOLE), (1, "PAR1", BINARY)]).unwrap_err().contains("cannot be merged"));
    }
}
