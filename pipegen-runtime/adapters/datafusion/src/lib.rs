//! Lets a DataFusion session use a pipe where it would write or read a CSV or JSON Lines file.
//!
//! Ordinary paths go to DataFusion as before. With a pipe, record batches cross as they are, and a query still gets what
//! DataFusion would have made of their text.
//!
//! ```no_run
//! # use datafusion::prelude::SessionContext;
//! # async fn run() -> datafusion::error::Result<()> {
//! let context = pipegen_datafusion::imports(pipegen_datafusion::exports(SessionContext::new()));
//! context.sql("CREATE EXTERNAL TABLE orders STORED AS CSV LOCATION 'db://orders'").await?;
//! context.sql("COPY orders TO 'db://copy.json'").await?.collect().await?;
//! # Ok(())
//! # }
//! ```

mod external;
mod format;
mod read;
mod session;
mod sink;
mod store;
mod table;
mod thread;
mod urls;

pub use external::imports;
pub use read::{read_csv, read_json, register_csv, register_json, Paths};
pub use sink::exports;
pub use urls::enable_url_table;

/// The same calls, as they are made where no test of the engine reached them.
pub mod untested {
    pub use super::{enable_url_table, exports, imports, read_csv, read_json, register_csv, register_json};
}
