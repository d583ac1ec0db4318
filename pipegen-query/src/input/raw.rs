//! CSV and JSON files as a table. Its types are those of the files' starts, until it is settled.

use super::rejects;
use super::source::{Input, Needs};
use crate::memory::Memory;
use crate::scan::bytes::Bytes;
use crate::scan::file::RawFile;
use crate::scan::table::{FILENAME, RawTable};
use crate::scan::{Scan, survey};
use crate::text::options::Options;
use crate::text::shape::Shape;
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
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

pub struct Raw {
    files: Arc<[RawFile]>,
    options: Options,
    shape: Mutex<Shape>,
    is_settled: AtomicBool,
}

impl Raw {
    pub fn open(files: Vec<Bytes>, options: Options, store: Option<&Store>, memory: Option<&Memory>) -> Result<Self> {
        let mut files = files.into_iter().map(|bytes| RawFile::open(bytes, &options)).collect::<Result<Vec<_>>>()?;
        if let Some(rejects) = &options.rejects {
            rejects::sift(&mut files, &options.types, rejects)?;
        }
        let mut shape = Shape::Null;
        for file in &mut files {
            store.map(|store| file.shelve(store, memory)).transpose()?;
            shape.merge(&file.sample);
        }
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
        let is_settled = AtomicBool::new(files.iter().all(|file| file.is_sampled_whole));
        let raw = Self { files: files.into(), options, shape: shape.into(), is_settled };
        if is_open || columns.is_empty() {
            raw.settle()?;
        }
        Ok(raw)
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
            files: self.files.clone(),
            schema: Schema::new(fields).into(),
            given: self.options.types.iter().map(|field| field.name().clone()).collect(),
            has_filename,
            wants_all: needs.all_columns,
        }))
    }

    fn was_settled(&self) -> bool {
        self.files.iter().any(|file| file.notes().has_shapes())
    }

    fn settle(&self) -> Result<bool> {
        if self.is_settled.load(Relaxed) {
            return Ok(false);
        }
        let before = self.fields();
        *self.shape.lock().expect("no panic") = survey(&self.files)?;
        self.is_settled.store(true, Relaxed);
        Ok(self.fields() != before)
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
