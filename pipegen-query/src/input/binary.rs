//! Parquet and Arrow IPC, which DataFusion reads itself. They cost too little to be kept in the store.

use super::parquet::Parquet;
use super::resident::Resident;
use super::source::{Input, Needs};
use super::{arrow_end, footer};
use crate::exact::nan;
use crate::memory::Memory;
use crate::scan::bytes::Bytes;
use crate::scan::table::FILENAME;
use crate::usage::Usage;
use anyhow::{Context, Result, anyhow};
use async_trait::async_trait;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::TableProvider;
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::file_format::arrow::ArrowFormat;
use datafusion::datasource::listing::{ListingOptions, ListingTable, ListingTableConfig, ListingTableUrl};
use datafusion::datasource::{ViewTable, provider_as_source};
use datafusion::execution::SessionState;
use datafusion::logical_expr::type_coercion::binary::binary_numeric_coercion;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, Union, lit};
use indexmap::IndexMap;
use pipegen_table::text::options::{Kind, Options};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use tokio::sync::OnceCell;

pub struct Binary {
    files: Vec<Bytes>,
    listing: ListingOptions,
    has_filename: bool,
    whole: OnceCell<Arc<dyn TableProvider>>,
    /// With a name for the files as they are now.
    memory: Option<(Memory, String)>,
    is_reused: AtomicBool,
}

impl Binary {
    pub fn new(files: Vec<Bytes>, kind: Kind, options: &Options, memory: Option<(Memory, String)>) -> Result<Self> {
        options.check_for(kind).map_err(|refusal| Usage(format!("{}: {refusal}", files[0].name)))?;
        let (files, format): (_, Arc<dyn FileFormat>) = if kind == Kind::Arrow {
            files.iter().try_for_each(arrow_end::check)?;
            (files, Arc::new(ArrowFormat::default()))
        } else {
            (files.into_iter().map(footer::mended).collect::<Result<_>>()?, Arc::new(Parquet::new()))
        };
        Ok(Self {
            files,
            listing: ListingOptions::new(format).with_file_extension(""),
            has_filename: options.has_filename,
            whole: OnceCell::new(),
            memory,
            is_reused: false.into(),
        })
    }

    fn listed(&self, files: &[Bytes], schema: SchemaRef) -> Result<Arc<dyn TableProvider>> {
        let config = ListingTableConfig::new_with_multi_paths(files.iter().map(url).collect::<Result<_>>()?);
        let table = ListingTable::try_new(config.with_listing_options(self.listing.clone()).with_schema(schema))?;
        // This also keeps a filter from skipping the rows of a NaN by the least and greatest of the other values.
        super::views::with_columns(
            Arc::new(table),
            |column, data_type| {
                if data_type.is_floating() { nan::one_nan(column) } else { column }
            },
        )
    }

    async fn schema(&self, state: &SessionState) -> Result<Schema> {
        let (mut schemas, mut widest) = (Vec::new(), IndexMap::<String, DataType>::new());
        for file in &self.files {
            let cannot_read = || format!("cannot read {}", file.name);
            let schema = self
                .listing
                .infer_schema(state, &url(file).with_context(cannot_read)?)
                .await
                .with_context(cannot_read)?;
            for field in schema.fields() {
                let known = widest.entry(field.name().clone()).or_insert_with(|| field.data_type().clone());
                *known = wider(known, field.data_type()).unwrap_or(known.clone());
            }
            schemas.push(schema);
        }
        let widened = |field: &Arc<Field>| {
            let data_type = wider(field.data_type(), &widest[field.name()]).unwrap_or(field.data_type().clone());
            Field::clone(field).with_data_type(data_type).with_nullable(true)
        };
        Schema::try_merge(schemas.iter().map(|it| Schema::new(it.fields().iter().map(widened).collect::<Vec<_>>())))
            .with_context(|| format!("the files beside {} differ in their types", self.files[0].name))
    }
}

/// A type that holds every value of two integer types, or of two float types.
fn wider(one: &DataType, other: &DataType) -> Option<DataType> {
    let is_whole = |it: &DataType| it.is_integer() || *it == DataType::Decimal128(20, 0);
    let are_alike = is_whole(one) && is_whole(other) || one.is_floating() && other.is_floating();
    if are_alike { binary_numeric_coercion(one, other) } else { None }
}

fn url(file: &Bytes) -> Result<ListingTableUrl> {
    let path = if file.is_spooled() { file.path() } else { file.path().canonicalize()? };
    Ok(ListingTableUrl::try_new(
        url::Url::from_file_path(path).map_err(|()| anyhow!("its path is not absolute"))?,
        None,
    )?)
}

#[async_trait]
impl Input for Binary {
    async fn table(&self, state: &SessionState, needs: Needs) -> Result<Arc<dyn TableProvider>> {
        let whole = self
            .whole
            .get_or_try_init(async || self.listed(&self.files, self.schema(state).await?.into()))
            .await?
            .clone();
        if !(needs.filename || self.has_filename) || whole.schema().column_with_name(FILENAME).is_some() {
            return Ok(match self.memory.clone() {
                Some((memory, identity)) if self.is_reused.load(Relaxed) => {
                    Arc::new(Resident { files: whole, memory, identity })
                }
                _ => whole,
            });
        }
        let named = |file: &Bytes| {
            let scan = LogicalPlanBuilder::scan(
                "file",
                provider_as_source(self.listed(std::slice::from_ref(file), whole.schema())?),
                None,
            )?;
            let columns: Vec<_> = scan.schema().columns().into_iter().map(Expr::Column).collect();
            Ok(Arc::new(scan.project(columns.into_iter().chain([lit(&file.name).alias(FILENAME)]))?.build()?))
        };
        let plans = self.files.iter().map(named).collect::<Result<Vec<_>>>()?;
        let plan = if let [only] = &plans[..] { (**only).clone() } else { LogicalPlan::Union(Union::try_new(plans)?) };
        Ok(Arc::new(ViewTable::new(plan, None)))
    }

    fn reuse(&self) {
        self.is_reused.store(true, Relaxed);
    }
}
