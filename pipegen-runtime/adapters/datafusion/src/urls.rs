//! A pipe's name as a table's, as in `SELECT * FROM 'db://orders.csv'`.

use crate::session::rebuild;
use crate::table::{PipeTable, Request};
use async_trait::async_trait;
use datafusion::catalog::{DynamicFileCatalog, TableProvider, UrlTableFactory};
use datafusion::common::{plan_err, DataFusionError, Result};
use datafusion::execution::SessionState;
use datafusion::prelude::SessionContext;
use pipegen::batch::{is_pipe, is_routed, Site};
use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

/// A catalog that asks again this soon after a failure is only retrying, as datafusion-cli's does.
const RETRY: Duration = Duration::from_millis(500);

/// As [`SessionContext::enable_url_table`].
#[track_caller]
pub fn enable_url_table(context: SessionContext) -> SessionContext {
    let factory = Arc::new(Factory { site: Site::here(), state: OnceLock::new(), failure: Mutex::new(None) });
    let catalogs = DynamicFileCatalog::new(context.state().catalog_list().clone(), factory.clone());
    rebuild(&context, |builder| builder.with_catalog_list(Arc::new(catalogs)));
    let context = context.enable_url_table();
    let state = context.state_weak_ref();
    let _ = factory.state.set(Box::new(move || Some(state.upgrade()?.read().clone())));
    context
}

struct Factory {
    site: Site,
    state: OnceLock<Box<dyn Fn() -> Option<SessionState> + Send + Sync>>,
    /// A retry must not wait for another exporter, and take its rows.
    failure: Mutex<Option<(String, Instant, Arc<DataFusionError>)>>,
}

impl Factory {
    async fn open(&self, name: &str) -> Result<Option<PipeTable>> {
        let Some(state) = self.state.get().and_then(|state| state()) else { return Ok(None) };
        let path = name.split_once('?').map_or(name, |(path, _options)| path);
        let factory = match path.rsplit_once('.').and_then(|(_, ending)| state.get_file_format_factory(ending)) {
            Some(factory) => factory,
            None if is_pipe(name) => {
                return plan_err!("{name}: the format is not known. End the name in .csv or .json.")
            }
            None => return Ok(None),
        };
        let format = factory.create(&state, &HashMap::new())?;
        PipeTable::open(self.site, &state, Request { name, format: &*format, schema: None, is_partitioned: false })
            .await
    }
}

#[async_trait]
impl UrlTableFactory for Factory {
    async fn try_new(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        if !is_routed(name, false) {
            return Ok(None);
        }
        if let Some((failed, at, error)) = self.failure.lock().ok().and_then(|mut failure| failure.take()) {
            if failed == name && at.elapsed() < RETRY {
                return Err(DataFusionError::Shared(error));
            }
        }
        match self.open(name).await.map_err(Arc::new) {
            Ok(None) => Ok(None),
            Ok(Some(mut table)) => {
                table.is_for_one_statement = true;
                Ok(Some(Arc::new(table)))
            }
            Err(error) => {
                if let Ok(mut failure) = self.failure.lock() {
                    *failure = Some((name.to_owned(), Instant::now(), error.clone()));
                }
                Err(DataFusionError::Shared(error))
            }
        }
    }
}

impl fmt::Debug for Factory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("pipes")
    }
}
