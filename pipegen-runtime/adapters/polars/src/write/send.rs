//! Cutting a frame into record batches, and encoding those.

use pipegen::batch::{self, rows_per_piece, Batch, Port, TextStyle};
use polars::prelude::*;
use polars_arrow::io::ipc::write::common_sync::write_message;
use polars_arrow::io::ipc::write::{self as ipc, DictionaryTracker, EncodedData, WriteOptions};
use polars_arrow::record_batch::RecordBatch;

/// Chunks that have fewer rows than this on average are joined.
const FEW_ROWS: usize = 4096;

/// What makes a frame's text, for importers that need it.
pub trait TextWriter {
    /// With no header.
    fn text(&self, frame: &mut DataFrame) -> PolarsResult<Vec<u8>>;

    /// `None` if the options are beyond what a style can say.
    fn style(&self) -> Option<TextStyle>;

    fn follows_style(&self, data_type: &DataType) -> bool;
}

/// Whether a frame can cross as a table. Arrow has no integers of 128 bits and no objects.
pub fn can_send(pipe: &Port, frame: &DataFrame) -> bool {
    // Those types exist only with some of Polars' features, so they cannot be named here.
    let is_standard =
        |data_type: &DataType| !["Int128", "Object"].iter().any(|name| format!("{data_type:?}").contains(name));
    crate::MOVES_BATCHES
        && frame.width() > 0
        && frame.schema().iter_values().all(is_standard)
        && batch::takes_batches(pipe)
}

/// The IPC stream of one export.
#[derive(Default)]
pub struct Encoder {
    started: Option<(ArrowSchema, DictionaryTracker)>,
    /// The length of the last batch's header, which the next one most often has too.
    header_len: usize,
    /// Polars takes only the length of a body from this.
    stand_in: EncodedData,
}

struct Piece<'a> {
    encoder: &'a mut Encoder,
    frame: DataFrame,
    writer: &'a dyn TextWriter,
    follows_style: &'a [bool],
}

impl Encoder {
    pub fn send(&mut self, pipe: &Port, frame: &DataFrame, writer: &dyn TextWriter) -> PolarsResult<()> {
        let (style, mut frame) = (writer.style(), frame.clone());
        let follows_style: &Vec<_> =
            &frame.schema().iter_values().map(|data_type| writer.follows_style(data_type)).collect();
        let step = rows_per_piece(frame.height(), frame.columns().iter().map(estimated_size).sum());
        let has_long_chunks = !frame.should_rechunk() && frame.height() > FEW_ROWS * frame.max_n_chunks();
        let parts = if has_long_chunks { frame.split_chunks().collect() } else { vec![frame] };
        for part in parts {
            // A piece with no rows brings the schema.
            for start in (0..part.height().max(1)).step_by(step) {
                let mut frame = part.slice(start as i64, step);
                frame.rechunk_mut();
                batch::write_batch(pipe, &mut Piece { encoder: self, frame, writer, follows_style }, style.as_ref())?;
            }
        }
        Ok(())
    }

    /// Polars would encode the body apart, and copy it behind the header. Here it goes straight to its place.
    fn append_batch(&mut self, batch: &RecordBatch, out: &mut Vec<u8>) -> PolarsResult<()> {
        let (options, header) = (&WriteOptions::default(), out.len()..out.len() + self.header_len);
        let (mut counts, mut buffers, mut nodes, mut offset) = Default::default();
        out.resize(header.end, 0);
        for array in batch.arrays() {
            ipc::encode_array(array, options, &mut counts, &mut buffers, out, &mut nodes, &mut offset);
        }
        self.stand_in.arrow_data.resize(out.len() - header.end, 0);
        ipc::commit_encoded_arrays(batch.len(), options, counts, buffers, nodes, None, &mut self.stand_in);
        let (ipc_message, mut written) = (std::mem::take(&mut self.stand_in.ipc_message), Vec::new());
        write_message(&mut written, &EncodedData { ipc_message, arrow_data: Vec::new() })?;
        self.header_len = written.len();
        out.splice(header, written);
        Ok(())
    }
}

/// For strings, Polars' own estimate reads every view before the first row can leave, and then leaves the views out.
fn estimated_size(column: &Column) -> usize {
    const SAMPLES: usize = 1024;
    const VIEW: usize = 16;
    let series = column.as_materialized_series();
    let Some(strings) = series.try_str() else { return series.estimated_size() };
    let step = strings.len().div_ceil(SAMPLES).max(1);
    let sample = (0..strings.len()).step_by(step).map(|row| strings.get(row).map_or(0, str::len));
    VIEW * strings.len() + step * sample.sum::<usize>()
}

impl Batch for Piece<'_> {
    type Error = PolarsError;

    fn encode(&mut self, out: &mut Vec<u8>, afresh: bool) -> PolarsResult<()> {
        let batch = self.frame.iter_chunks(CompatLevel::newest(), false).next();
        let batch = batch.ok_or_else(|| polars_err!(ComputeError: "a frame has no chunk"))?;
        let (schema, options) = (batch.schema(), &WriteOptions::default());
        let fields = ipc::default_ipc_fields(schema.iter_values());
        let mut dictionaries = match self.encoder.started.take() {
            Some((known, dictionaries)) if !afresh && known == *schema => dictionaries,
            _ => {
                let ipc_message = ipc::schema_to_bytes(schema, &fields, None);
                write_message(out, &EncodedData { ipc_message, arrow_data: Vec::new() })?;
                DictionaryTracker { dictionaries: Default::default(), cannot_replace: false }
            }
        };
        let mut changed = Vec::new();
        for (field, array) in fields.iter().zip(batch.arrays()) {
            ipc::encode_new_dictionaries(field, &**array, options, &mut dictionaries, &mut changed)?;
        }
        for message in &changed {
            write_message(out, message)?;
        }
        self.encoder.append_batch(&batch, out)?;
        self.encoder.started = Some((schema.clone(), dictionaries));
        Ok(())
    }

    fn text(&self, columns: &[usize], rows: usize) -> PolarsResult<Vec<u8>> {
        let columns = columns.iter().map(|place| self.frame.columns()[*place].slice(0, rows)).collect();
        self.writer.text(&mut DataFrame::new(rows, columns)?)
    }

    fn follows_style(&self, column: usize) -> bool {
        self.follows_style[column]
    }
}
