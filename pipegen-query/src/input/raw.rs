//! CSV and JSON files as a table. Its types are those of the files' starts, until it is settled.

use super::source::{Input, Needs};
use super::{headers, rejects, strays};
use crate::memory::Memory;
use crate::scan::bytes::Bytes;
use crate::scan::file::{NotUtf8, RawFile};
use crate::scan::table::{FILENAME, RawTable};
use crate::scan::{Scan, survey};
use crate::usage::Usage;
use anyhow::Result;
use async_trait::async_trait;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::datasource::source::DataSourceExec;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use pipegen_store::Store;
use pipegen_table::text::options::Options;
use pipegen_table::text::shape::Shape;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

pub struct Raw {
    files: Mutex<Arc<[RawFile]>>,
    /// What it takes to open them again.
    sources: Vec<Bytes>,
    store: Option<Store>,
    memory: Option<Memory>,
    options: Options,
    shape: Mutex<Shape>,
    is_settled: AtomicBool,
}

impl Raw {
    pub fn open(sources: Vec<Bytes>, options: Options, store: Option<&Store>, memory: Option<&Memory>) -> Result<Self> {
        let (store, memory) = (store.cloned(), memory.cloned());
        let (files, shape, is_settled) = (Mutex::new([].into()), Mutex::default(), false.into());
        let raw = Self { files, sources, store, memory, options, shape, is_settled };
        // Records are set aside before any other step could find their encoding.
        raw.open_files(raw.options.rejects.is_some())?;
        let (files, options, mut shape) = (raw.files(), &raw.options, Shape::Null);
        files.iter().for_each(|file| shape.merge(&file.sample));
        let (is_open, columns) = (shape.is_open(), shape.fields());
        let has_keys = files.iter().any(|file| file.format.syntax().is_json);
        if let Some(own) =
            options.types.iter().find(|own| !has_keys && columns.iter().all(|it| it.name() != own.name()))
        {
            let names: Vec<_> = columns.iter().map(|column| column.name().as_str()).collect();
            return Err(Usage(format!(
                "{}: types= has `{}`, and the columns are {}.",
                files[0].bytes.name,
                own.name(),
                names.join(", ")
            ))
            .into());
        }
        raw.is_settled.store(files.iter().all(|file| file.is_sampled_whole), Relaxed);
        *raw.shape.lock().expect("no panic") = shape;
        if is_open || columns.is_empty() {
            raw.settle()?;
        }
        Ok(raw)
    }

    /// With `looks_further`, the encoding is not judged by the files' starts alone.
    fn open_files(&self, looks_further: bool) -> Result<()> {
        let (options, is_first) = (&self.options, self.files().is_empty());
        let texts = self.sources.iter().map(|bytes| bytes.clone().into_text(options, looks_further));
        let texts = texts.collect::<Result<Vec<_>>>()?;
        let mut files = Vec::new();
        for (head, text) in headers::heads(&texts, options)?.into_iter().zip(texts) {
            if is_first {
                head.tell_of_titles(&text.name);
            }
            files.push(RawFile::open(text, head, options)?);
        }
        if let Some(rejects) = &options.rejects {
            rejects::sift(&mut files, &options.types, rejects)?;
        }
        if let Some(store) = &self.store {
            files.iter_mut().try_for_each(|file| file.shelve(store, self.memory.as_ref()))?;
        }
        *self.files.lock().expect("no panic") = files.into();
        Ok(())
    }

    fn files(&self) -> Arc<[RawFile]> {
        self.files.lock().expect("no panic").clone()
    }

    fn fields(&self) -> Vec<Field> {
        let mut fields = self.shape.lock().expect("no panic").fields();
        for given in &self.options.types {
            match fields.iter_mut().find(|field| field.name() == given.name()) {
                Some(field) => *field = given.clone(),
                None => fields.push(given.clone()),
            }
        }
        fields
    }
}

#[async_trait]
impl Input for Raw {
    async fn table(&self, _: &SessionState, needs: Needs) -> Result<Arc<dyn TableProvider>> {
        let mut fields = self.fields();
        fields
            .iter_mut()
            .filter(|it| needs.numbers && it.data_type().is_null())
            .for_each(|it| it.set_data_type(DataType::Int64));
        let has_filename =
            (needs.filename || self.options.has_filename) && fields.iter().all(|it| it.name() != FILENAME);
        fields.extend(has_filename.then(|| Field::new(FILENAME, DataType::Utf8View, true)));
        Ok(Arc::new(RawTable {
            files: self.files(),
            schema: Schema::new(fields).into(),
            given: self.options.types.iter().map(|field| field.name().clone()).collect(),
            has_filename,
            wants_all: needs.all_columns,
        }))
    }

    fn was_settled(&self) -> bool {
        self.files().iter().any(|file| file.notes().has_shapes())
    }

    fn settle(&self) -> Result<bool> {
        if self.is_settled.load(Relaxed) {
            return Ok(false);
        }
        let (before, mut shape) = (self.fields(), survey(&self.files()));
        let is_reopened = shape.as_ref().is_err_and(|error| error.is::<NotUtf8>());
        if is_reopened {
            self.open_files(true)?;
            shape = survey(&self.files());
        }
        let shape = shape?;
        self.files()[0].check_columns(&shape)?;
        *self.shape.lock().expect("no panic") = shape;
        self.is_settled.store(true, Relaxed);
        Ok(is_reopened || self.fields() != before)
    }

    fn stray_word(&self, is_named: &dyn Fn(&str) -> bool) -> Option<anyhow::Error> {
        let is_given = |field: &Field| self.options.types.contains(field);
        let mut texts =
            self.fields().into_iter().filter(|it| it.data_type().is_string() && !is_given(it) && is_named(it.name()));
        texts.find_map(|field| strays::find(&self.files(), field.name()).ok()?)
    }
}

#[async_trait]
impl TableProvider for RawTable {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&[usize]>,
        _: &[Expr],
        _: Option<usize>,
    ) -> datafusion::error::Result<Arc<dyn ExecutionPlan>> {
        let all: Vec<_> = (0..self.schema.fields().len()).collect();
        let scan = Scan::new(self.clone(), projection.unwrap_or(&all), state.config().target_partitions())?;
        Ok(DataSourceExec::from_data_source(scan))
    }
}
