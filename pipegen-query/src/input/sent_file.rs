//! A Parquet, Arrow or packed file whose bytes came through a pipe. It is spooled, and then read as any other file.

use super::source::{Input, Needs};
use anyhow::Result;
use async_trait::async_trait;
use datafusion::catalog::TableProvider;
use datafusion::execution::SessionState;
use pipegen_pipe::Importer;
use std::sync::{Arc, Mutex};

pub struct SentFile {
    file: Arc<dyn Input>,
    /// Its exporter hears of success only once the query's result is safe.
    importer: Mutex<Option<Importer>>,
}

impl SentFile {
    pub fn new(file: Arc<dyn Input>, importer: Importer) -> Self {
        Self { file, importer: Mutex::new(Some(importer)) }
    }
}

#[async_trait]
impl Input for SentFile {
    async fn table(&self, state: &SessionState, needs: Needs) -> Result<Arc<dyn TableProvider>> {
        self.file.table(state, needs).await
    }

    fn settle(&self) -> Result<bool> {
        self.file.settle()
    }

    fn stray_word(&self, is_named: &dyn Fn(&str) -> bool) -> Option<anyhow::Error> {
        self.file.stray_word(is_named)
    }

    fn acknowledge(&self) {
        if let Some(importer) = self.importer.lock().expect("no panic").take() {
            importer.acknowledge();
        }
    }
}
