//! Finding the messages of an Arrow IPC stream, and each column's buffers in a record batch.
//!
//! The places of fields are those of Arrow's `Message.fbs`.

use super::flatbuffer::Object;
use super::schema::Schema;
use std::ops::Range;

const CONTINUATION: [u8; 4] = [0xFF; 4];

#[derive(Clone, Copy, PartialEq)]
pub enum MessageKind {
    Schema,
    Dictionary,
    Batch,
}

pub struct Message<'a> {
    pub kind: MessageKind,
    pub(super) header: Object<'a>,
    /// Counted from the message's start, so its end is the message's length.
    pub body: Range<usize>,
}

impl<'a> Message<'a> {
    /// The message that `bytes` start with.
    pub fn first(bytes: &'a [u8]) -> Option<Self> {
        // Values are used as they lie in the message, and the wire is little-endian.
        if cfg!(target_endian = "big") {
            return None;
        }
        let (len, rest) = bytes.strip_prefix(&CONTINUATION)?.split_first_chunk()?;
        let metadata = rest.get(..u32::from_le_bytes(*len) as usize)?;
        let message = Object::root(metadata)?;
        let kind = match message.number(1, 0u8) {
            1 => MessageKind::Schema,
            2 => MessageKind::Dictionary,
            3 => MessageKind::Batch,
            _ => return None,
        };
        let start = 8 + metadata.len();
        let end = start.checked_add(message.number(3, 0i64).try_into().ok()?)?;
        (end <= bytes.len()).then_some(Self { kind, header: message.object(2)?, body: start..end })
    }
}

/// Where a record batch's columns lie.
pub struct BatchLayout {
    pub rows: usize,
    pub columns: Vec<ColumnLayout>,
}

pub struct ColumnLayout {
    pub nulls: usize,
    /// Counted from the message's start. Those of the column's children are among them.
    pub buffers: Vec<Range<usize>>,
}

impl BatchLayout {
    pub fn of(bytes: &[u8], schema: &Schema) -> Option<Self> {
        let Message { kind: MessageKind::Batch, header, body } = Message::first(bytes)? else { return None };
        let is_compressed = header.object(3).is_some();
        if is_compressed {
            return None;
        }
        let size = |value: i64| usize::try_from(value).ok();
        let range = |&[offset, len]: &[i64; 2]| {
            let start = body.start.checked_add(size(offset)?)?;
            let end = start.checked_add(size(len)?)?;
            (end <= body.end).then_some(start..end)
        };
        let rows = size(header.number(0, 0))?;
        let (nodes, buffers, counts) = (header.numbers::<[i64; 2]>(1), header.numbers(2), header.numbers::<i64>(4));
        let (mut nodes, mut buffers, mut counts) = (&nodes[..], &buffers[..], &counts[..]);
        let mut columns = Vec::with_capacity(schema.fields.len());
        for field in &schema.fields {
            let &[len, nulls] = nodes.split_off(..field.arrays)?.first()?;
            let mut own = field.buffers;
            for count in counts.split_off(..field.views)? {
                own = own.checked_add(size(*count)?)?;
            }
            if size(len)? != rows || size(nulls)? > rows {
                return None;
            }
            let buffers = buffers.split_off(..own)?.iter().map(range).collect::<Option<_>>()?;
            columns.push(ColumnLayout { nulls: nulls as usize, buffers });
        }
        Some(Self { rows, columns })
    }
}
