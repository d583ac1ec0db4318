//! Stand-ins for the session's methods that read a file. Those make their format themselves, so nothing else reaches them.

use crate::table::{PipeTable, Request};
use datafusion::arrow::datatypes::Schema;
use datafusion::common::{Result, TableReference};
use datafusion::datasource::file_format::options::ReadOptions;
use datafusion::execution::context::DataFilePaths;
use datafusion::prelude::{CsvReadOptions, DataFrame, JsonReadOptions, SessionContext};
use pipegen::batch::{is_routed, Site};
use std::future::Future;
use std::sync::Arc;

/// DataFusion's own trait gives only URLs, in which a pipe's name is no longer as it was written.
pub trait Paths: DataFilePaths {
    fn only_one(&self) -> Option<&str>;
}

macro_rules! single_paths {
    ($($path:ty),*) => {$(
        impl Paths for $path {
            fn only_one(&self) -> Option<&str> {
                Some(self)
            }
        }
    )*};
}

single_paths!(&str, String, &String);

impl<P: AsRef<str>> Paths for Vec<P> {
    fn only_one(&self) -> Option<&str> {
        match &self[..] {
            [path] => Some(path.as_ref()),
            _ => None,
        }
    }
}

async fn open<'a>(
    (site, context): (Site, &SessionContext),
    name: Option<&str>,
    options: &impl ReadOptions<'a>,
    schema: Option<&Schema>,
) -> Result<Option<Arc<PipeTable>>> {
    let Some(name) = name.filter(|name| is_routed(name, false)) else { return Ok(None) };
    let listing = options.to_listing_options(&context.copied_config(), context.copied_table_options());
    let (schema, is_partitioned) = (schema.cloned().map(Arc::new), !listing.table_partition_cols.is_empty());
    let request = Request { name, format: &*listing.format, schema, is_partitioned };
    Ok(PipeTable::open(site, &context.state(), request).await?.map(Arc::new))
}

macro_rules! stand_ins {
    ($read:ident, $register:ident, $options:ident) => {
        /// As the session's method of this name. The frame can be run any number of times.
        #[track_caller]
        pub fn $read<'a>(
            context: &'a SessionContext,
            paths: impl Paths + 'a,
            options: $options<'a>,
        ) -> impl Future<Output = Result<DataFrame>> + 'a {
            let site = Site::here();
            async move {
                match open((site, context), paths.only_one(), &options, options.schema).await? {
                    Some(table) => context.read_table(table),
                    None => context.$read(paths, options).await,
                }
            }
        }

        /// As the session's method of this name.
        #[track_caller]
        pub fn $register<'a>(
            context: &'a SessionContext,
            table: impl Into<TableReference> + 'a,
            path: impl AsRef<str> + 'a,
            options: $options<'a>,
        ) -> impl Future<Output = Result<()>> + 'a {
            let site = Site::here();
            async move {
                match open((site, context), Some(path.as_ref()), &options, options.schema).await? {
                    Some(provider) => context.register_table(table, provider).map(drop),
                    None => context.$register(table, path, options).await,
                }
            }
        }
    };
}

stand_ins!(read_csv, register_csv, CsvReadOptions);
stand_ins!(read_json, register_json, JsonReadOptions);
