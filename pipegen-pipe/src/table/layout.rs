//! Each column's buffers in a record batch.

use super::ipc::{Message, MessageKind};
use super::schema::Schema;
use std::ops::Range;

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
