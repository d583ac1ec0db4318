//! `CREATE EXTERNAL TABLE` on a pipe.

use crate::session::rebuild;
use crate::store::WHAT_WORKS;
use crate::table::{PipeTable, Request};
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider, TableProviderFactory};
use datafusion::common::{plan_err, Result};
use datafusion::execution::SessionState;
use datafusion::logical_expr::CreateExternalTable;
use datafusion::prelude::SessionContext;
use pipegen::batch::{is_pipe, is_routed, Site};
use std::sync::Arc;

/// Lets `CREATE EXTERNAL TABLE` take a pipe as its location. The table can be queried any number of times.
#[track_caller]
pub fn imports(context: SessionContext) -> SessionContext {
    let site = Site::here();
    rebuild(&context, |mut builder| {
        for factory in builder.table_factories().iter_mut().flat_map(|factories| factories.values_mut()) {
            *factory = Arc::new(Factory { site, own: factory.clone() });
        }
        builder
    });
    context
}

#[derive(Debug)]
struct Factory {
    site: Site,
    own: Arc<dyn TableProviderFactory>,
}

impl Factory {
    async fn open(&self, state: &dyn Session, command: &CreateExternalTable) -> Result<Option<PipeTable>> {
        let session = state.as_any().downcast_ref::<SessionState>();
        let factory = session.and_then(|session| session.get_file_format_factory(&command.file_type));
        match (&command.locations[..], factory) {
            ([name], Some(factory)) if !command.unbounded && is_routed(name, false) => {
                let format = factory.create(state, &command.options)?;
                let schema = Some(command.schema.inner().clone()).filter(|schema| !schema.fields().is_empty());
                let is_partitioned = !command.table_partition_cols.is_empty();
                PipeTable::open(self.site, state, Request { name, format: &*format, schema, is_partitioned }).await
            }
            (names, _) => match names.iter().find(|name| is_pipe(name)) {
                Some(name) => plan_err!("{name}: {WHAT_WORKS}"),
                None => Ok(None),
            },
        }
    }
}

#[async_trait]
impl TableProviderFactory for Factory {
    async fn create(&self, state: &dyn Session, command: &CreateExternalTable) -> Result<Arc<dyn TableProvider>> {
        let Some(mut table) = self.open(state, command).await? else { return self.own.create(state, command).await };
        table.constraints = Some(command.constraints.clone());
        table.definition.clone_from(&command.definition);
        Ok(Arc::new(table))
    }
}
