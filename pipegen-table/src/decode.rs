//! The record batches of one or several exporters, out of their IPC messages.

use arrow_array::RecordBatch;
use arrow_buffer::Buffer;
use arrow_ipc::reader::StreamDecoder;
use arrow_schema::{ArrowError, SchemaRef};
use pipegen_pipe::Part;
use pipegen_pipe::table::Bytes;
use std::collections::HashMap;
use std::sync::Arc;

#[derive(Default)]
pub struct Decoder {
    /// The first part, whose schema all others must have.
    first: Option<Arc<Part>>,
    /// Each exporter has dictionaries of its own. The part keeps the stream's id from being used again.
    streams: HashMap<usize, (Arc<Part>, StreamDecoder)>,
}

impl Decoder {
    /// Gives the part's batch, or one with no rows if it has only a schema.
    pub fn decode(&mut self, part: &Arc<Part>) -> Result<RecordBatch, String> {
        if let Some(conflict) = self.first.get_or_insert_with(|| part.clone()).conflict(part) {
            return Err(conflict);
        }
        let decoded = match (part.batch(), self.streams.get_mut(&part.stream_id())) {
            (Some(batch), Some((_, stream))) => feed(stream, batch),
            _ => self.start(part).map(|schema| schema.map(RecordBatch::new_empty)),
        };
        let batch = decoded.map_err(|error| format!("the exporter's table cannot be read ({error})."))?;
        batch.ok_or_else(|| "the exporter's table cannot be read.".to_owned())
    }

    fn start(&mut self, part: &Arc<Part>) -> Result<Option<SchemaRef>, ArrowError> {
        let mut stream = StreamDecoder::new();
        feed(&mut stream, part.preamble().clone())?;
        let schema = if part.batch().is_none() { stream.schema() } else { None };
        self.streams.insert(part.stream_id(), (part.clone(), stream));
        Ok(schema)
    }
}

/// The arrays keep the bytes that they came in.
fn feed(stream: &mut StreamDecoder, messages: Bytes) -> Result<Option<RecordBatch>, ArrowError> {
    stream.decode(&mut Buffer::from(bytes::Bytes::from_owner(messages)))
}
