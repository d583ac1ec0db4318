//! What a query asks of each kind of source.

use anyhow::Result;
use async_trait::async_trait;
use datafusion::catalog::TableProvider;
use datafusion::execution::SessionState;
use std::sync::Arc;

/// What a query asks of all its tables.
#[derive(Clone, Copy, Default)]
pub struct Needs {
    pub filename: bool,
    /// Whether it has a `*`, so that a key which no earlier row had is a new column.
    pub all_columns: bool,
    /// Whether a column with no values must be one of integers, as for `sum`.
    pub numbers: bool,
}

/// One source. It serves several statements only while its files stay as they are.
#[async_trait]
pub trait Input: Send + Sync {
    /// The table as far as its types are known.
    async fn table(&self, state: &SessionState, needs: Needs) -> Result<Arc<dyn TableProvider>>;

    /// A later statement is about to use it.
    fn reuse(&self) {}

    /// The time zone of its server, unless that is UTC.
    fn zone(&self) -> Option<&str> {
        None
    }

    /// Whether its rows can be read only once.
    fn is_fleeting(&self) -> bool {
        false
    }

    /// Whether [`settle`](Self::settle) would find most of its work done.
    fn was_settled(&self) -> bool {
        false
    }

    /// Finds the types that all rows have. Returns whether they differ from those of the last table.
    fn settle(&self) -> Result<bool> {
        Ok(false)
    }

    /// Why a column that a statement names is text, though most of its values are numbers.
    fn stray_word(&self, _is_named: &dyn Fn(&str) -> bool) -> Option<anyhow::Error> {
        None
    }

    /// Makes sure that the rows came whole, though the query may not have wanted them all.
    fn confirm(&self) -> Result<()> {
        Ok(())
    }

    /// The result is safe.
    fn acknowledge(&self) {}
}
