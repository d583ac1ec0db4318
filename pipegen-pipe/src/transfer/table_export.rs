//! Exporting record batches, each with as much of its text as the importers may need.

use super::export::TableExport;
use super::Export;
use crate::table::{Attached, BatchLayout, Block, Message, MessageKind, Schema, Takes, TextStyle};
use crate::wire::frame::{self, Kind, FIRST, HEADER, HEADER_LINE, NO_TEXT, NUMERIC, WHOLE};
use crate::wire::tables::{finish_message, start_message, MAX_MESSAGE};
use std::collections::HashSet;
use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::Arc;

/// So many of a table's first rows are written both by the runtime and by the exporter's library, and compared.
const CHECKED_ROWS: u64 = 64;
const MAX_HEADER_FRAME: usize = 1 << 20;

/// A record batch of some Arrow library, on its way into a pipe.
pub trait Batch {
    type Error: From<io::Error>;

    /// Appends the batch as the next messages of an IPC stream, or if `afresh`, as a stream from its schema on.
    fn encode(&mut self, out: &mut Vec<u8>, afresh: bool) -> Result<(), Self::Error>;

    /// What the library writes of the first `rows` rows, if the table has only these columns. There is no header.
    fn text(&self, columns: &[usize], rows: usize) -> Result<Vec<u8>, Self::Error>;

    /// Whether the style holds for a column, should its type be one that a style covers.
    fn follows_style(&self, _column: usize) -> bool {
        true
    }
}

impl Export {
    /// Writes the line of column names that a table's text starts with.
    pub fn write_header_line(&mut self, line: &[u8]) -> io::Result<()> {
        if self.table.is_some() || !self.can_be_table() || line.len() > MAX_HEADER_FRAME {
            return self.write(line);
        }
        self.table = Some(Box::default());
        self.tally().into_iter().for_each(|tally| tally.count(line, 0));
        let mut frames = Vec::new();
        frame::put(&mut frames, Kind::Text, FIRST | WHOLE | HEADER_LINE, |out| out.extend_from_slice(line));
        self.send_table_frames(&mut frames)
    }

    /// `style` is `None` if the library's options are beyond what a style can say.
    pub fn write_batch<B: Batch>(&mut self, batch: &mut B, style: Option<&TextStyle>) -> Result<(), B::Error> {
        let mut table = self.table.replace(Box::default()).unwrap_or_default();
        let written = self.write_batch_of(&mut table, batch, style);
        self.table = Some(table);
        written
    }

    fn write_batch_of<B: Batch>(
        &mut self,
        table: &mut TableExport,
        batch: &mut B,
        style: Option<&TextStyle>,
    ) -> Result<(), B::Error> {
        let name = self.link().name.clone();
        let mut buffer = std::mem::take(&mut table.buffer);
        start_message(&mut buffer);
        batch.encode(&mut buffer, table.schema.is_none())?;
        // Importers may join at any batch, so each change of a dictionary goes out with all the others.
        if Message::first(&buffer[HEADER..]).is_some_and(|first| first.kind == MessageKind::Dictionary) {
            buffer.truncate(HEADER);
            batch.encode(&mut buffer, true)?;
        }
        let unreadable = || name.error("the Arrow library wrote a message that is not standard IPC.");
        let preamble_len = preamble_len(&buffer[HEADER..]).ok_or_else(unreadable)?;
        if preamble_len > 0 {
            self.send_preamble(table, &buffer[HEADER..HEADER + preamble_len])?;
            buffer.drain(HEADER..HEADER + preamble_len);
        }
        let schema = table.schema.clone().ok_or_else(unreadable)?;
        let layout = BatchLayout::of(&buffer[HEADER..], &schema).ok_or_else(unreadable)?;
        if layout.rows == 0 {
            return Ok(());
        }
        let takes = self.link().state().takes;
        let checked_rows = if self.is_proxied { u64::MAX } else { CHECKED_ROWS.max(name.check) };
        let attached = match takes {
            Some(Takes::Table) => Attached::Nothing,
            _ => match table.text_for(batch, style, (&schema, &layout, &buffer[HEADER..]), checked_rows) {
                Ok(attached) => attached,
                // What text cannot hold is no fault if nobody wants text.
                Err(_) if self.link().await_takes()? == Takes::Table => Attached::Nothing,
                Err(error) => return Err(error),
            },
        };
        let (numbers, text, mut flags) = match &attached {
            Attached::Nothing => (layout.numbers(&schema, &[]), &[][..], NO_TEXT),
            Attached::Whole(text) => (0, &text[..], 0),
            Attached::Columns(_, written, text) => (layout.numbers(&schema, written), &text[..], 0),
        };
        self.tally().into_iter().for_each(|tally| tally.count_batch(layout.rows, numbers, text));
        self.link().rows.fetch_add(layout.rows as u64, Relaxed);
        attached.append_to(&mut buffer);
        if 10 * numbers > buffer.len() {
            flags |= NUMERIC;
        }
        self.send_message(&mut buffer, Kind::Table, flags)?;
        self.link().show_now();
        table.buffer = buffer;
        Ok(())
    }

    fn send_preamble(&mut self, table: &mut TableExport, preamble: &[u8]) -> io::Result<()> {
        if preamble == table.preamble {
            return Ok(());
        }
        if !table.schema.as_ref().is_some_and(|schema| preamble.starts_with(&schema.message)) {
            let name = &self.link().name;
            let schema = Schema::of(preamble).ok_or_else(|| name.error("the schema nests deeper than 64 levels."))?;
            let schema = Arc::new(schema);
            self.link().state().schema.get_or_insert(schema.clone());
            (table.schema, table.checked) = (Some(schema), None);
        }
        let mut buffer = Vec::new();
        start_message(&mut buffer);
        buffer.extend_from_slice(preamble);
        table.preamble = preamble.to_vec();
        self.send_message(&mut buffer, Kind::Schema, 0)
    }

    fn send_message(&mut self, buffer: &mut Vec<u8>, kind: Kind, flags: u8) -> io::Result<()> {
        if buffer.len() as u64 > MAX_MESSAGE {
            return Err(self.link().name.error("a record batch takes more than 8 GiB. Write smaller batches."));
        }
        finish_message(buffer, kind, flags);
        self.send_table_frames(buffer)
    }
}

/// The length of the messages that stand before the record batch.
fn preamble_len(messages: &[u8]) -> Option<usize> {
    let mut len = 0;
    loop {
        match Message::first(&messages[len..])? {
            Message { kind: MessageKind::Batch, .. } => return Some(len),
            other => len += other.body.end,
        }
    }
}

type Encoded<'a> = (&'a Schema, &'a BatchLayout, &'a [u8]);

impl TableExport {
    fn text_for<'s, B: Batch>(
        &mut self,
        batch: &B,
        style: Option<&'s TextStyle>,
        encoded @ (schema, layout, _): Encoded<'_>,
        checked_rows: u64,
    ) -> Result<Attached<'s>, B::Error> {
        let all: Vec<_> = (0..schema.fields.len()).collect();
        let whole = || batch.text(&all, layout.rows).map(Attached::Whole);
        let Some(style) = style.filter(|style| style.is_plain() && !self.has_strayed) else { return whole() };
        let Some((written, text)) = written_columns(batch, style, encoded) else { return whole() };
        let checked = match &mut self.checked {
            Some((known, checked)) if known == style => checked,
            other => &mut other.insert((style.clone(), 0)).1,
        };
        let rows = checked_rows.saturating_sub(*checked).min(layout.rows as u64) as usize;
        if rows > 0 {
            *checked += rows as u64;
            let block =
                Block::of_batch(schema, &encoded.2.to_vec().into(), style.clone(), &written, text.clone().into());
            self.has_strayed = block.map(|block| block.text(0..rows)) != Some(batch.text(&all, rows)?);
        }
        if self.has_strayed {
            return whole();
        }
        Ok(Attached::Columns(style, written, text))
    }
}

/// The columns that cannot be plain, and the library's text of them. `None` if the batch needs its whole text.
fn written_columns(batch: &impl Batch, style: &TextStyle, encoded: Encoded<'_>) -> Option<(Vec<usize>, Vec<u8>)> {
    let ((schema, layout, message), is_json) = (encoded, style.csv().is_none());
    let is_plain = |place: usize| {
        let can_be = |data_type| layout.columns[place].can_be_plain(data_type, message, is_json);
        schema.fields[place].plain.is_some_and(can_be) && batch.follows_style(place)
    };
    let written: Vec<_> = (0..schema.fields.len()).filter(|place| !is_plain(*place)).collect();
    let names = || schema.fields.iter().map(|field| &field.name).collect::<HashSet<_>>();
    if written.len() == schema.fields.len() || is_json && names().len() < schema.fields.len() {
        return None;
    }
    // An error comes again with the whole text, and then names the right column.
    let text = if written.is_empty() { Vec::new() } else { batch.text(&written, layout.rows).ok()? };
    Block::cut_written(schema, layout.rows, style, &written, &text).map(|_| (written, text))
}
