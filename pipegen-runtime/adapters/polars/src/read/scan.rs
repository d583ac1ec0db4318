//! A lazy scan. Polars can scan only files and memory, so the pipe is read when the query is built.

use super::receive::{append, receive, Parser, Remainder};
use pipegen::batch::{self, is_routed, with_pipe, Reading, Site, Type};
use polars::io::ipc::BatchedWriter;
use polars::prelude::*;
use polars_buffer::Buffer;
use std::fs::File;
use std::io::BufWriter;

/// A larger table goes to a temporary file, so that a streaming query holds no more than it would with a file.
const MEMORY_LIMIT: usize = 32 << 20;

/// Takes the result of a lazy reader's `finish`.
#[track_caller]
pub fn scan(query: PolarsResult<LazyFrame>) -> PolarsResult<LazyFrame> {
    let query = query?;
    let DslPlan::Scan { sources: ScanSources::Paths(paths), unified_scan_args, scan_type, .. } = &query.logical_plan
    else {
        return Ok(query);
    };
    let [name] = &paths[..] else { return Ok(query) };
    let eager: Box<dyn Parser> = match &**scan_type {
        _ if !is_routed(name.as_str(), false) => return Ok(query),
        #[cfg(feature = "csv")]
        FileScanDsl::Csv { options } => Box::new(CsvReadOptions::clone(options)),
        #[cfg(feature = "json")]
        FileScanDsl::NDJson { options } => Box::new(super::json::Options {
            has_lines: true,
            rechunk: false,
            ignore_errors: options.ignore_errors,
            inferred: options.infer_schema_length,
            schema: options.schema.clone(),
            overwrite: options.schema_overwrite.as_deref(),
        }),
        _ => return Ok(query),
    };
    let UnifiedScanArgs { row_index, pre_slice, include_file_paths, .. } = &**unified_scan_args;
    let is_usual = row_index.is_none() && pre_slice.is_none() && include_file_paths.is_none();
    let (scan, mut kept) = (Scan { query: &query, eager, is_usual }, Kept::default());
    let mut pipe = Site::here().open(name.as_str())?;
    let Some(received) = with_pipe(&mut pipe, |port| receive(port, &scan, &mut |frame| kept.push(frame))) else {
        return Ok(query.clone());
    };
    let remainder = received?;
    let mut parts = Vec::from_iter(kept.finish()?);
    if let Some(Remainder { repeated }) = remainder {
        let rest = scan.of(ScanSources::Files([batch::spool(&pipe)?].into()));
        parts.push(if repeated > 0 { rest.slice(repeated as i64, IdxSize::MAX) } else { rest });
    }
    match parts.len() {
        1 => Ok(parts.remove(0)),
        _ => concat(parts, UnionArgs::default()),
    }
}

struct Scan<'a> {
    query: &'a LazyFrame,
    eager: Box<dyn Parser + 'a>,
    is_usual: bool,
}

impl Scan<'_> {
    /// The engine's scan, of other data.
    fn of(&self, data: ScanSources) -> LazyFrame {
        let mut query = self.query.clone();
        if let DslPlan::Scan { sources, cached_ir, .. } = &mut query.logical_plan {
            (*sources, *cached_ir) = (data, Default::default());
        }
        query
    }
}

impl Parser for Scan<'_> {
    fn reading(&self) -> Option<(Reading, usize)> {
        if self.is_usual {
            self.eager.reading()
        } else {
            None
        }
    }

    fn parse(&self, text: Vec<u8>) -> PolarsResult<DataFrame> {
        self.of(ScanSources::Buffers([Buffer::from_vec(text)].into())).collect()
    }

    fn places(&self, parsed: &Schema, text: &[u8], width: usize) -> PolarsResult<Option<Vec<usize>>> {
        self.eager.places(parsed, text, width)
    }

    fn parse_rest(&self, schema: Schema, text: Vec<u8>) -> PolarsResult<DataFrame> {
        self.eager.parse_rest(schema, text)
    }

    fn can_convert(&self, to: Type) -> bool {
        self.eager.can_convert(to)
    }
}

#[derive(Default)]
struct Kept {
    frame: Option<DataFrame>,
    bytes: usize,
    spool: Option<(File, BatchedWriter<BufWriter<File>>)>,
}

impl Kept {
    fn push(&mut self, frame: DataFrame) -> PolarsResult<()> {
        if let Some((_, writer)) = &mut self.spool {
            return writer.write_batch(&frame);
        }
        // Polars' estimate leaves out the views of strings.
        self.bytes += frame.estimated_size() + 8 * frame.height() * frame.width();
        // An IPC file can hold only one dictionary for a column.
        let has_dictionary = frame.schema().iter_values().any(DataType::contains_categoricals);
        append(&mut self.frame, frame)?;
        if self.bytes < MEMORY_LIMIT || has_dictionary {
            return Ok(());
        }
        let (Some(frame), file) = (self.frame.take(), batch::temporary_file()?) else { return Ok(()) };
        let fields = polars_arrow::io::ipc::write::default_ipc_fields(
            frame.schema().to_arrow(CompatLevel::newest()).iter_values(),
        );
        let mut writer = IpcWriter::new(BufWriter::new(file.try_clone()?)).batched(frame.schema(), fields)?;
        writer.write_batch(&frame)?;
        self.spool = Some((file, writer));
        Ok(())
    }

    fn finish(self) -> PolarsResult<Option<LazyFrame>> {
        let Some((file, mut writer)) = self.spool else { return Ok(self.frame.map(IntoLazy::lazy)) };
        writer.finish()?;
        let arguments = UnifiedScanArgs { hive_options: polars::io::HiveOptions::new_disabled(), ..Default::default() };
        LazyFrame::scan_ipc_sources(ScanSources::Files([file].into()), IpcScanOptions::default(), arguments).map(Some)
    }
}
