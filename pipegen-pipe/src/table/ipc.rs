//! Finding the messages of an Arrow IPC stream, and each column's buffers in a record batch.
//!
//! The places of fields are those of Arrow's `Message.fbs`.

use super::flatbuffer::Object;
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
