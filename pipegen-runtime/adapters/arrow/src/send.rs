//! Record batches on their way into a pipe.

use arrow_array::cast::AsArray;
use arrow_array::types::ByteViewType;
use arrow_array::{Array, ArrayRef, GenericByteViewArray, GenericListArray, OffsetSizeTrait};
use arrow_array::{RecordBatch, RecordBatchOptions};
use arrow_buffer::OffsetBuffer;
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{ArrowError, DataType, SchemaRef};
use pipegen::batch::{rows_per_piece, Batch};
use std::sync::Arc;

/// What makes a table's text, for importers that need it.
pub trait TextWriter {
    /// With no header.
    fn text(&self, batch: &RecordBatch) -> Result<Vec<u8>, ArrowError>;

    /// Whether the writer's style holds for this column.
    fn follows_style(&self, column: &ArrayRef) -> bool;
}

/// The IPC stream of one export.
#[derive(Default)]
pub struct Encoder(Option<(SchemaRef, StreamWriter<Vec<u8>>)>);

/// A part of a batch, as the runtime takes it.
pub struct Piece<'a> {
    encoder: &'a mut Encoder,
    batch: RecordBatch,
    writer: &'a dyn TextWriter,
}

impl Encoder {
    /// Gives `send` the batch in pieces of a good size. One with no rows is a piece too, since it brings the schema.
    pub fn send(
        &mut self,
        batch: &RecordBatch,
        writer: &dyn TextWriter,
        mut send: impl FnMut(&mut Piece<'_>) -> Result<(), ArrowError>,
    ) -> Result<(), ArrowError> {
        let rows = batch.num_rows();
        if rows == 0 {
            // The library miscounts the buffers of some empty slices.
            return send(&mut Piece { encoder: self, batch: RecordBatch::new_empty(batch.schema()), writer });
        }
        let bytes = batch.columns().iter().map(|column| sliced_len(column, true)).sum::<Option<usize>>();
        let step = rows_per_piece(rows, bytes.unwrap_or(0));
        for start in (0..rows).step_by(step) {
            let piece = if step < rows { batch.slice(start, step.min(rows - start)) } else { batch.clone() };
            let columns = piece.columns().iter().map(compact).collect();
            let options = RecordBatchOptions::new().with_row_count(Some(piece.num_rows()));
            let batch = RecordBatch::try_new_with_options(piece.schema(), columns, &options).unwrap_or(piece);
            send(&mut Piece { encoder: self, batch, writer })?;
        }
        Ok(())
    }
}

impl Batch for Piece<'_> {
    type Error = ArrowError;

    fn encode(&mut self, out: &mut Vec<u8>, afresh: bool) -> Result<(), ArrowError> {
        let (schema, buffer) = (self.batch.schema(), std::mem::take(out));
        let mut stream = match self.encoder.0.take() {
            Some((known, mut stream)) if !afresh && known == schema => {
                *stream.get_mut() = buffer;
                stream
            }
            _ => StreamWriter::try_new(buffer, &schema)?,
        };
        stream.write(&self.batch)?;
        *out = std::mem::take(stream.get_mut());
        self.encoder.0 = Some((schema, stream));
        Ok(())
    }

    fn text(&self, columns: &[usize], rows: usize) -> Result<Vec<u8>, ArrowError> {
        self.writer.text(&self.batch.project(columns)?.slice(0, rows))
    }

    fn follows_style(&self, column: usize) -> bool {
        self.writer.follows_style(self.batch.column(column))
    }
}

/// About how many bytes an array takes in a message. `None` if each slice of it would bring all of its data along.
fn sliced_len(array: &dyn Array, is_column: bool) -> Option<usize> {
    fn bytes<O: OffsetSizeTrait>(ends: &OffsetBuffer<O>) -> usize {
        size_of_val(&ends[..]) + (ends[ends.len() - 1] - ends[0]).as_usize()
    }
    fn list<O: OffsetSizeTrait>(list: &GenericListArray<O>) -> Option<usize> {
        let (start, end) = (list.offsets()[0].as_usize(), list.offsets()[list.len()].as_usize());
        Some(size_of::<O>() * list.len() + sliced_len(&list.values().slice(start, end - start), false)?)
    }
    Some(match array.data_type() {
        DataType::Null => 0,
        DataType::Boolean => array.len() / 8,
        DataType::Utf8 => bytes(array.as_string::<i32>().offsets()),
        DataType::LargeUtf8 => bytes(array.as_string::<i64>().offsets()),
        DataType::Binary => bytes(array.as_binary::<i32>().offsets()),
        DataType::LargeBinary => bytes(array.as_binary::<i64>().offsets()),
        DataType::Utf8View if is_column => 16 * array.len() + viewed_len(array.as_string_view()),
        DataType::BinaryView if is_column => 16 * array.len() + viewed_len(array.as_binary_view()),
        DataType::FixedSizeBinary(width) => array.len() * *width as usize,
        DataType::List(_) => list(array.as_list::<i32>())?,
        DataType::LargeList(_) => list(array.as_list::<i64>())?,
        DataType::FixedSizeList(..) => sliced_len(array.as_fixed_size_list().values(), false)?,
        DataType::Struct(_) => {
            array.as_struct().columns().iter().map(|member| sliced_len(member, false)).sum::<Option<usize>>()?
        }
        DataType::Map(..) => {
            let map = array.as_map();
            let (start, end) = (map.offsets()[0] as usize, map.offsets()[map.len()] as usize);
            4 * map.len() + sliced_len(&map.entries().slice(start, end - start), false)?
        }
        DataType::Dictionary(keys, _) => array.len() * keys.primitive_width()?,
        other => array.len() * other.primitive_width()?,
    })
}

/// How many bytes of its buffers an array's views show.
fn viewed_len<T: ByteViewType + ?Sized>(array: &GenericByteViewArray<T>) -> usize {
    const INLINE: u32 = 12;
    if array.data_buffers().is_empty() {
        return 0;
    }
    array.views().iter().map(|view| *view as u32).map(|len| if len > INLINE { len as usize } else { 0 }).sum()
}

/// A slice of views shares the buffers of the whole array, and IPC would send them all, with rows that were filtered out.
fn compact(column: &ArrayRef) -> ArrayRef {
    fn views<T: ByteViewType + ?Sized>(array: &GenericByteViewArray<T>) -> Option<ArrayRef> {
        let held: usize = array.data_buffers().iter().map(|buffer| buffer.len()).sum();
        (held > viewed_len(array)).then(|| Arc::new(array.gc()) as ArrayRef)
    }
    let compacted = match column.data_type() {
        DataType::Utf8View => views(column.as_string_view()),
        DataType::BinaryView => views(column.as_binary_view()),
        _ => None,
    };
    compacted.unwrap_or_else(|| column.clone())
}
