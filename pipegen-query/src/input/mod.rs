//! Sources, each behind one small trait.

mod arrow_end;
mod binary;
mod footer;
mod headers;
mod listing;
mod parquet;
mod partitions;
pub mod pipe;
pub mod raw;
mod rejects;
mod resident;
mod sent_file;
mod source;
mod strays;
mod views;

use crate::memory::Memory;
use crate::scan::bytes::Bytes;
use crate::usage::Usage;
use anyhow::{Result, bail};
use pipegen_store::Store;
use pipegen_table::text::options::{self, Kind, Options};
use pipegen_table::{Arrival, Source};
pub use source::{Input, Needs};
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// Each file, with what would show that it has changed.
type Stamps = Vec<(PathBuf, u64)>;

/// Opens sources.
pub struct Inputs {
    store: Option<Store>,
    /// Only where later statements can use it.
    memory: Option<Memory>,
    /// Standard input, once it was read.
    stdin: Option<Bytes>,
    kept: HashMap<String, (Stamps, Arc<dyn Input>)>,
}

fn stamps(paths: &[PathBuf]) -> Option<Stamps> {
    let stamp = |path: &Path| {
        let file = if path.is_file() && path != "-" { std::fs::File::open(path).ok() } else { None };
        pipegen_store::internal::settled_stamp(&file?)
    };
    paths.iter().map(|path| Some((path.clone(), stamp(path)?))).collect()
}

impl Inputs {
    pub fn new(store: Option<Store>, remembers: bool) -> Self {
        Self { store, memory: remembers.then(Memory::default), stdin: None, kept: HashMap::new() }
    }

    /// `source` is a path, a glob, a folder, `-` or a pipe, with its options.
    pub fn open(&mut self, source: &str) -> Result<Arc<dyn Input>> {
        if source.starts_with("db://") {
            return self.open_pipe(source);
        }
        let source = source.strip_prefix("load://").unwrap_or(source);
        let (pattern, options) = if Path::new(source).exists() { (source, "") } else { options::split(source) };
        let options = Options::parse(options).map_err(|refusal| Usage(format!("{pattern}: {refusal}")))?;
        let (listing, has_filename) = (listing::of(pattern)?, options.has_filename);
        let stamps = (self.memory.is_some() && options.rejects.is_none()).then(|| stamps(&listing.paths)).flatten();
        let input = match self.kept.remove(source).filter(|(old, _)| Some(old) == stamps.as_ref()) {
            Some((_, kept)) => {
                kept.reuse();
                kept
            }
            None => {
                let files = self.open_files(&listing.paths, options, format!("{stamps:?}"))?;
                partitions::Partitioned::around(files, &listing, has_filename)?
            }
        };
        self.kept.extend(stamps.map(|stamps| (source.to_owned(), (stamps, input.clone()))));
        Ok(input)
    }

    fn open_pipe(&self, source: &str) -> Result<Arc<dyn Input>> {
        let source = Source::new(source).map_err(|error| Usage(error.to_string()))?;
        let mut arrival = Arrival::of(source.open()?)?;
        if arrival.magic.is_none() {
            return Ok(Arc::new(pipe::Pipe::open(arrival, source)?));
        }
        let source = source.heeding(&arrival.importer.told());
        let file = self.read(vec![Bytes::of_stream(&source.name, arrival.bytes())?], source.options, None)?;
        Ok(Arc::new(sent_file::SentFile::new(file, arrival.importer)))
    }

    fn open_files(&mut self, paths: &[PathBuf], options: Options, identity: String) -> Result<Arc<dyn Input>> {
        let mut open = |path: &Path| match self.stdin.clone() {
            _ if path != "-" => Bytes::open(path),
            Some(read) => Ok(read),
            None => Ok(self.stdin.insert(Bytes::of_stream("standard input", std::io::stdin().lock())?).clone()),
        };
        let files = paths.iter().map(|path| open(path)).collect::<Result<Vec<_>>>()?;
        self.read(files, options, Some(identity))
    }

    /// `identity` names the files as they are now, if a later statement can have them again.
    fn read(&self, files: Vec<Bytes>, options: Options, identity: Option<String>) -> Result<Arc<dyn Input>> {
        let kinds = files.iter().map(|file| options.kind.map_or_else(|| file.binary_kind(), |kind| Ok(Some(kind))));
        let kinds = kinds.collect::<Result<Vec<_>>>()?;
        if let Some(other) = kinds.iter().position(|kind| *kind != kinds[0]) {
            bail!("{} and {} have different formats. Join them with UNION ALL.", files[0].name, files[other].name);
        }
        Ok(match kinds[0] {
            Some(kind @ (Kind::Parquet | Kind::Arrow)) => {
                Arc::new(binary::Binary::new(files, kind, &options, self.memory.clone().zip(identity))?)
            }
            _ => Arc::new(raw::Raw::open(files, options, self.store.as_ref(), self.memory.as_ref())?),
        })
    }
}
