//! DataFusion with its own readers, for the benchmark. It runs its argument and prints CSV.

use datafusion::arrow::csv::Writer;
use datafusion::error::Result;
use datafusion::prelude::SessionContext;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[tokio::main]
async fn main() -> Result<()> {
    let (query, mut out) = (std::env::args().nth(1).unwrap_or_default(), Writer::new(std::io::stdout()));
    let batches = SessionContext::new().enable_url_table().sql(&query).await?.collect().await?;
    Ok(batches.iter().try_for_each(|batch| out.write(batch))?)
}
