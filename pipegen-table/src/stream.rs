//! An Arrow IPC stream that no reader takes for whole until it is finished.
//!
//! Readers accept a stream that stops after any message. Each message and the end mark start with the same four bytes,
//! so those are written ahead. However the writer then fails, its stream stops within a message.

use arrow_array::RecordBatch;
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{ArrowError, Schema};
use std::io::{self, Write};

const MESSAGE_START: [u8; 4] = [0xFF; 4];

pub struct ArrowStream<W: Write>(StreamWriter<Ahead<W>>);

/// With how many of the next bytes have been written already.
struct Ahead<W>(W, usize);

impl<W: Write> Write for Ahead<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let skipped = self.1.min(bytes.len());
        self.1 -= skipped;
        self.0.write_all(&bytes[skipped..]).map(|()| bytes.len())
    }

    /// The library flushes at the end of each message, which is just where the output must not rest.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl<W: Write> ArrowStream<W> {
    pub fn new(out: W, schema: &Schema) -> Result<Self, ArrowError> {
        let mut stream = Self(StreamWriter::try_new(Ahead(out, 0), schema)?);
        stream.start_next_message().map(|()| stream)
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<(), ArrowError> {
        self.0.write(batch)?;
        self.start_next_message()
    }

    fn start_next_message(&mut self) -> Result<(), ArrowError> {
        let Ahead(out, ahead) = self.0.get_mut();
        *ahead = MESSAGE_START.len();
        Ok(out.write_all(&MESSAGE_START).and_then(|()| out.flush())?)
    }

    pub fn finish(self) -> Result<(), ArrowError> {
        Ok(self.0.into_inner()?.0.flush()?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use arrow_array::{ArrayRef, DictionaryArray, types::Int8Type};
    use arrow_ipc::reader::StreamReader;
    use std::sync::Arc;

    #[test]
    fn only_a_finished_stream_can_be_read() {
        let column = |word| Arc::new(DictionaryArray::<Int8Type>::from_iter([word])) as ArrayRef;
        let batches = ["a", "b"].map(|word| RecordBatch::try_from_iter([("word", column(word))]).unwrap());
        for (count, is_finished) in [(0, false), (0, true), (2, false), (2, true)] {
            let mut bytes = Vec::new();
            let mut stream = ArrowStream::new(&mut bytes, &batches[0].schema()).unwrap();
            batches[..count].iter().for_each(|batch| stream.write(batch).unwrap());
            if is_finished {
                stream.finish().unwrap();
            } else {
                drop(stream);
            }
            let read: Result<Vec<_>, _> = StreamReader::try_new(&bytes[..], None).unwrap().collect();
            assert_eq!(read.ok(), is_finished.then(|| batches[..count].to_vec()));
        }
    }
}
