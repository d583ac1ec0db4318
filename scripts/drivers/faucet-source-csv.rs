use faucet_core::Source;
use faucet_source_csv::{CsvSource, CsvSourceConfig};

fn export(_: &str, _: i32) -> Outcome<()> {
    Err("this crate only imports".into())
}

fn import(path: &str) -> Outcome<String> {
    let runtime = tokio::runtime::Builder::new_current_thread().build()?;
    Ok(digest(&runtime.block_on(CsvSource::new(CsvSourceConfig::new(path)).fetch_all())?))
}
