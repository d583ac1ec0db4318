//! What one message of a table holds: a record batch, and how its text is had.
//!
//! The batch comes first, so that its buffers are aligned. The text and its description follow, and then their lengths.

use super::{BatchLayout, Block, Bytes, Schema, TextStyle};
use crate::fields::field;
use std::sync::Arc;

/// The text that an exporter sends with a batch.
pub enum Attached<'a> {
    /// All importers take the table itself.
    Nothing,
    /// The whole text.
    Whole(Vec<u8>),
    /// How the plain columns are written, which the other columns are, and their text.
    Columns(&'a TextStyle, Vec<usize>, Vec<u8>),
}

impl Attached<'_> {
    /// Completes a message that holds the batch.
    pub fn append_to(&self, message: &mut Vec<u8>) {
        let (text, description) = match self {
            Self::Nothing => (&[][..], "text=none\n".to_owned()),
            Self::Whole(text) => (&text[..], "text=whole\n".to_owned()),
            Self::Columns(style, written, text) => {
                let places: String = written.iter().map(|place| format!("{place},")).collect();
                (&text[..], format!("text=columns\nwritten={places}\n{}", style.describe()))
            }
        };
        let lengths = [text.len(), description.len()].map(|len| (len as u64).to_le_bytes());
        for bytes in [text, description.as_bytes(), lengths.as_flattened()] {
            message.extend_from_slice(bytes);
        }
    }
}

/// A record batch that has arrived, or only a schema.
pub struct Part {
    pub schema: Arc<Schema>,
    preamble: Bytes,
    pub message: Bytes,
    batch_len: usize,
    pub rows: usize,
    /// How many values of plain columns are numbers.
    pub numbers: usize,
    pub text: PartText,
}

pub enum PartText {
    Whole(Bytes),
    Columns(Arc<Block>),
}

impl Part {
    pub fn of_schema(schema: Arc<Schema>, preamble: Bytes) -> Self {
        let (message, text) = (Bytes::default(), PartText::Whole(Bytes::default()));
        Self { schema, preamble, message, batch_len: 0, rows: 0, numbers: 0, text }
    }

    /// Unless it `needs_text`, the part's text is empty.
    pub fn decode(schema: Arc<Schema>, preamble: Bytes, message: Bytes, needs_text: bool) -> Option<Self> {
        let (rest, lengths) = message.split_last_chunk::<16>()?;
        let [text_len, description_len] = bytemuck::pod_read_unaligned::<[u64; 2]>(lengths).map(usize::try_from);
        let (rest, description) = rest.split_at(rest.len().checked_sub(description_len.ok()?)?);
        let batch_len = rest.len().checked_sub(text_len.ok()?)?;
        let (batch, text) = (message.slice(0..batch_len), message.slice(batch_len..rest.len()));
        let layout = BatchLayout::of(&batch, &schema)?;
        let places = field::<String>(description, "written").unwrap_or_default();
        let written: Vec<usize> =
            places.split_terminator(',').map(|place| place.parse().ok()).collect::<Option<_>>()?;
        let (text, numbers) = match field::<String>(description, "text")?.as_str() {
            _ if !needs_text => (PartText::Whole(Bytes::default()), layout.numbers(&schema, &[])),
            "whole" => (PartText::Whole(text), 0),
            "columns" => {
                let block = Block::of_batch(&schema, &batch, TextStyle::described(description)?, &written, text)?;
                (PartText::Columns(block.into()), layout.numbers(&schema, &written))
            }
            _ => return None,
        };
        Some(Self { schema, preamble, message, batch_len, rows: layout.rows, numbers, text })
    }

    /// The start of an Arrow IPC stream: the schema, and the dictionaries that the batch uses. Parts that follow one
    /// another share it until it changes.
    pub fn preamble(&self) -> &Bytes {
        &self.preamble
    }

    /// The IPC message that follows the preamble, unless there is only a schema.
    pub fn batch(&self) -> Option<Bytes> {
        (self.batch_len > 0).then(|| self.message.slice(0..self.batch_len))
    }

    /// The same for all parts that one exporter sends under one schema, for as long as one of them lives.
    pub fn stream_id(&self) -> usize {
        Arc::as_ptr(&self.schema).addr()
    }

    /// Why this part's rows and the other's cannot be one table.
    pub fn conflict(&self, other: &Self) -> Option<String> {
        if Arc::ptr_eq(&self.schema, &other.schema) {
            return None;
        }
        self.schema.conflict(&other.schema)
    }

    /// The text that came with the batch.
    pub fn attached_text(&self) -> &[u8] {
        match &self.text {
            PartText::Whole(text) => text,
            PartText::Columns(block) => block.source.bytes(),
        }
    }

    /// What the exporter would have written to a file.
    pub fn to_text(&self) -> Vec<u8> {
        match &self.text {
            PartText::Whole(text) => text.to_vec(),
            PartText::Columns(block) => block.text(0..block.rows),
        }
    }
}

impl BatchLayout {
    /// How many numbers the plain columns hold. `written` is in order.
    pub fn numbers(&self, schema: &Schema, written: &[usize]) -> usize {
        let is_numeric = |place: &usize| {
            schema.fields[*place].plain.is_some_and(|plain| plain.is_number()) && written.binary_search(place).is_err()
        };
        let counts = (0..self.columns.len()).filter(is_numeric).map(|place| self.rows - self.columns[place].nulls);
        counts.fold(0, usize::saturating_add)
    }
}
