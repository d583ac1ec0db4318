//! Parquet and Arrow IPC, which DataFusion reads itself. They cost too little to be cached.

use super::bytes::Bytes;
use super::{FILENAME, Input, Needs};
use crate::Usage;
use crate::options::{Kind, Options};
use anyhow::{Context, Result, anyhow};
use async_trait::async_trait;
use datafusion::arrow::datatypes::Schema;
use datafusion::catalog::TableProvider;
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::file_format::arrow::ArrowFormat;
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::listing::{ListingOptions, ListingTable, ListingTableConfig, ListingTableUrl};
use datafusion::datasource::{ViewTable, provider_as_source};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, Union, lit};
use std::sync::Arc;

pub struct Binary {
    files: Vec<Bytes>,
    listing: ListingOptions,
    has_filename: bool,
}

impl Binary {
    pub fn new(files: Vec<Bytes>, kind: Kind, options: &Options) -> Result<Self, Usage> {
        if !options.types.is_empty() || options.rejects.is_some() {
            return Err(Usage(format!(
                "{} has types of its own. Leave out types= and rejects=, and use CAST.",
                files[0].name
            )));
        }
        let format: Arc<dyn FileFormat> =
            if kind == Kind::Arrow { Arc::new(ArrowFormat::default()) } else { Arc::new(ParquetFormat::new()) };
        Ok(Self {
            files,
            listing: ListingOptions::new(format).with_file_extension(""),
            has_filename: options.has_filename,
        })
    }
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
        let (mut urls, mut schemas) = (Vec::new(), Vec::new());
        for file in &self.files {
            let cannot_read = || format!("cannot read {}", file.name);
            urls.push(url(file).with_context(cannot_read)?);
            let schema = self.listing.infer_schema(state, &urls[urls.len() - 1]).await.with_context(cannot_read)?;
            schemas.push(Schema::new(
                schema.fields().iter().map(|it| (**it).clone().with_nullable(true)).collect::<Vec<_>>(),
            ));
        }
        let schema = Schema::try_merge(schemas)
            .with_context(|| format!("the files beside {} differ in their types", self.files[0].name))?;
        let table = |urls: &[ListingTableUrl]| {
            let config =
                ListingTableConfig::new_with_multi_paths(urls.to_vec()).with_listing_options(self.listing.clone());
            ListingTable::try_new(config.with_schema(schema.clone().into())).map(Arc::new)
        };
        if !(needs.filename || self.has_filename) || schema.column_with_name(FILENAME).is_some() {
            return Ok(table(&urls)?);
        }
        let named = |(file, url): (&Bytes, &[ListingTableUrl])| {
            let scan = LogicalPlanBuilder::scan("file", provider_as_source(table(url)?), None)?;
            let columns: Vec<_> = scan.schema().columns().into_iter().map(Expr::Column).collect();
            scan.project(columns.into_iter().chain([lit(&file.name).alias(FILENAME)]))?.build().map(Arc::new)
        };
        let plans = self.files.iter().zip(urls.chunks(1)).map(named).collect::<Result<Vec<_>, _>>()?;
        let plan = if let [only] = &plans[..] { (**only).clone() } else { LogicalPlan::Union(Union::try_new(plans)?) };
        Ok(Arc::new(ViewTable::new(plan, None)))
    }
}
