use faucet_core::Sink;
use faucet_sink_jsonl::{JsonlSink, JsonlSinkConfig};

fn export(path: &str, rows: i32) -> Outcome<()> {
    let records: Vec<_> = (0..rows).map(|key| serde_json::json!({ "values": row(key) })).collect();
    let (runtime, sink) =
        (tokio::runtime::Builder::new_current_thread().build()?, JsonlSink::new(JsonlSinkConfig::new(path)));
    runtime.block_on(sink.write_batch(&records))?;
    Ok(runtime.block_on(sink.flush())?)
}

fn import(_: &str) -> Outcome<String> {
    Err("this crate only exports".into())
}
