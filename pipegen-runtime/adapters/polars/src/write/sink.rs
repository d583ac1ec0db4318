//! A lazy frame's sink.

use pipegen::batch::{is_pipe, is_routed, Exporter, Port, Site};
use polars::prelude::*;
use std::sync::{Arc, Mutex, PoisonError};

/// Writes a frame, and is told whether that is the first.
type Writer = Box<dyn FnMut(&Port, &DataFrame, bool) -> PolarsResult<()> + Send>;

/// A query that ends in a sink. It is no `LazyFrame`, since only who runs it can tell that an export is complete.
#[must_use]
pub struct Sink {
    query: LazyFrame,
    pipe: Option<(Site, String, Writer)>,
}

/// Takes the result of [`LazyFrame::sink`].
#[track_caller]
pub fn sink(query: PolarsResult<LazyFrame>) -> PolarsResult<Sink> {
    let (site, mut query) = (Site::here(), query?);
    let DslPlan::Sink { input, payload: SinkType::File(file) } = &query.logical_plan else {
        return Ok(Sink { query, pipe: None });
    };
    let name = match &file.target {
        SinkTarget::Path(path) if is_routed(path.as_str(), true) => path.as_str().to_owned(),
        _ => return Ok(Sink { query, pipe: None }),
    };
    let Some(writer) = writer_for(&file.file_format) else {
        polars_ensure!(!is_pipe(&name), InvalidOperation: "{}: a sink can write only uncompressed CSV or JSON Lines to a pipe.", name);
        return Ok(Sink { query, pipe: None });
    };
    query.logical_plan = DslPlan::clone(input);
    Ok(Sink { query, pipe: Some((site, name, writer)) })
}

fn writer_for(format: &FileWriteFormat) -> Option<Writer> {
    match format {
        #[cfg(feature = "csv")]
        FileWriteFormat::Csv(options) if options.compression == ExternalCompression::Uncompressed => {
            let mut frames = super::csv::Frames::new(options.clone());
            Some(Box::new(move |pipe, frame, is_first| frames.write(pipe, frame, is_first)))
        }
        #[cfg(feature = "json")]
        FileWriteFormat::NDJson(options) if options.compression == ExternalCompression::Uncompressed => {
            let mut frames = super::json::Frames::default();
            Some(Box::new(move |pipe, frame, _| frames.write(pipe, frame)))
        }
        _ => None,
    }
}

struct Export {
    exporter: Option<Exporter>,
    writer: Writer,
    is_at_start: bool,
}

impl Export {
    fn write(&mut self, frame: &DataFrame) -> PolarsResult<()> {
        let exporter = self.exporter.as_ref().ok_or_else(|| polars_err!(ComputeError: "the export has ended"))?;
        (self.writer)(exporter.pipe(), frame, std::mem::take(&mut self.is_at_start))
    }
}

impl Sink {
    /// As [`LazyFrame::collect`].
    pub fn collect(self) -> PolarsResult<DataFrame> {
        self.run(LazyFrame::collect)
    }

    /// As [`LazyFrame::collect_with_engine`].
    pub fn collect_with_engine(self, engine: Engine) -> PolarsResult<polars_core::query_result::QueryResult> {
        self.run(|query| query.collect_with_engine(engine))
    }

    fn run<T>(self, collect: impl FnOnce(LazyFrame) -> PolarsResult<T>) -> PolarsResult<T> {
        let Self { mut query, pipe } = self;
        let Some((site, name, writer)) = pipe else { return collect(query) };
        let (schema, exporter) = (query.collect_schema()?, site.create(name)?);
        let stop = exporter.stopper();
        let export = Arc::new(Mutex::new(Export { exporter: Some(exporter), writer, is_at_start: true }));
        let shared = export.clone();
        let write = move |frame| shared.lock().unwrap_or_else(PoisonError::into_inner).write(&frame).map(|()| false);
        let outcome = query.sink_batches(PlanCallback::new(write), true, None).and_then(collect).and_then(|result| {
            let mut export = export.lock().unwrap_or_else(PoisonError::into_inner);
            // A query with no rows still has a header, and a schema.
            if export.is_at_start {
                export.write(&DataFrame::empty_with_schema(&schema))?;
            }
            export.exporter.take().map_or(Ok(()), Exporter::commit)?;
            Ok(result)
        });
        outcome.inspect_err(|error| {
            stop(&format!("failed part-way ({})", error.to_string().lines().next().unwrap_or_default()))
        })
    }
}
