//! Reading a pipe as DataFusion reads a file of some format.

use crate::store::Store;
use crate::thread::on_thread;
use bytes::Bytes;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::Session;
use datafusion::config::CsvOptions;
use datafusion::datasource::file_format::csv::CsvFormat;
use datafusion::datasource::file_format::json::JsonFormat;
use datafusion::datasource::file_format::{FileFormat, DEFAULT_SCHEMA_INFER_MAX_RECORD};
use datafusion::error::{DataFusionError, Result};
use datafusion::object_store::{self, ObjectMeta, ObjectStore};
use futures::stream::{self, BoxStream, StreamExt, TryStreamExt};
use pipegen::DataPipe;
use pipegen_arrow::Take;
use std::io::{BufRead, BufReader, Read};
use std::sync::{Arc, Mutex};

/// A local file reaches inference in pieces of this size. Each is judged alone, so the size can decide a type.
const PIECE: u64 = 8 << 10;

#[derive(Debug, Clone)]
pub enum Format {
    Csv(Box<CsvOptions>),
    /// With how many records the schema is inferred from.
    JsonLines(usize),
}

impl Format {
    /// `None` if a pipe cannot stand in for such a file.
    pub fn of(format: &dyn FileFormat) -> Option<Self> {
        if format.compression_type().is_some_and(|compression| compression.is_compressed()) {
            return None;
        }
        if let Some(csv) = format.downcast_ref::<CsvFormat>() {
            return Some(Self::Csv(csv.options().clone().into()));
        }
        let json = format.downcast_ref::<JsonFormat>()?.options();
        json.newline_delimited
            .then(|| Self::JsonLines(json.schema_infer_max_rec.unwrap_or(DEFAULT_SCHEMA_INFER_MAX_RECORD)))
    }

    /// Runs `own`'s inference, which this format was made of, on the start of the pipe's text.
    pub async fn infer(
        &self,
        own: &dyn FileFormat,
        state: &dyn Session,
        name: &str,
        pipe: DataPipe,
    ) -> Result<SchemaRef> {
        let text = match *self {
            Self::Csv(_) => pieces(pipe),
            Self::JsonLines(records) => stream::once(on_thread(move || first_lines(pipe, records))).boxed(),
        };
        let text = text.map_err(|error| object_store::Error::Generic { store: "db://", source: error.into() });
        let store: Arc<dyn ObjectStore> = Arc::new(Store(Mutex::new(Some(text.boxed()))));
        let location = name.trim_start_matches("db://").into();
        let object = ObjectMeta { location, last_modified: Default::default(), size: 1, e_tag: None, version: None };
        own.infer_schema(state, &store, &[object]).await
    }

    /// Fills in the options that a scan takes from the session.
    pub fn for_scan(&self, state: &dyn Session) -> Self {
        let mut format = self.clone();
        if let Self::Csv(options) = &mut format {
            options.has_header.get_or_insert(state.config_options().catalog.has_header);
        }
        format
    }

    /// Reads with the options that DataFusion would for a file.
    pub fn read(
        &self,
        pipe: DataPipe,
        schema: &SchemaRef,
        projection: Vec<usize>,
        batch_size: usize,
        take: Take<'_>,
    ) -> Result<()> {
        let Self::Csv(options) = self else {
            let builder = pipegen_arrow::json::ReaderBuilder::new(schema.project(&projection)?.into());
            let reader = builder.with_batch_size(batch_size).build(BufReader::new(pipe))?;
            return Ok(reader.read_all(take)?);
        };
        let mut builder = pipegen_arrow::csv::ReaderBuilder::new(schema.clone())
            .with_delimiter(options.delimiter)
            .with_quote(options.quote)
            .with_header(options.has_header.unwrap_or(true))
            .with_truncated_rows(options.truncated_rows.unwrap_or(false))
            .with_batch_size(batch_size)
            .with_projection(projection);
        if let Some(terminator) = options.terminator {
            builder = builder.with_terminator(terminator);
        }
        if let Some(escape) = options.escape {
            builder = builder.with_escape(escape);
        }
        if let Some(comment) = options.comment {
            builder = builder.with_comment(comment);
        }
        // Release 55 uses the pattern only to infer types.
        if let (Some(pattern), false) = (&options.null_regex, cfg!(feature = "release-55")) {
            let regex = regex::Regex::new(pattern).map_err(|error| DataFusionError::Execution(error.to_string()))?;
            builder = builder.with_null_regex(regex);
        }
        Ok(builder.build(pipe)?.read_all(take)?)
    }
}

/// Reads nothing ahead of what is asked for.
fn pieces(pipe: DataPipe) -> BoxStream<'static, Result<Bytes>> {
    let next = |mut pipe: DataPipe| {
        on_thread(move || {
            let mut piece = Vec::new();
            Read::by_ref(&mut pipe).take(PIECE).read_to_end(&mut piece)?;
            Ok((!piece.is_empty()).then(|| (piece.into(), pipe)))
        })
    };
    stream::try_unfold(pipe, next).boxed()
}

/// Inference would otherwise take all of a stream into memory.
fn first_lines(pipe: DataPipe, records: usize) -> Result<Bytes> {
    let (mut reader, mut text, mut found) = (BufReader::new(pipe), Vec::new(), 0);
    while found < records {
        let start = text.len();
        if reader.read_until(b'\n', &mut text)? == 0 {
            break;
        }
        found += usize::from(!String::from_utf8_lossy(&text[start..]).trim().is_empty());
    }
    Ok(text.into())
}
