//! Statements give the same with a pipe's name as with a file's.

#[path = "../../arrow/tests/random/mod.rs"]
mod random;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::util::pretty::pretty_format_batches;
use datafusion::datasource::MemTable;
use datafusion::error::Result;
use datafusion::prelude::{CsvReadOptions, SessionConfig, SessionContext};
use fastrand::Rng;
use random::pick;
use std::sync::Arc;
use std::time::Duration;

/// With one partition, so that rows keep their order.
fn stock() -> SessionContext {
    SessionContext::new_with_config(SessionConfig::new().with_target_partitions(1).with_batch_size(256))
}

fn piped() -> SessionContext {
    pipegen_datafusion::enable_url_table(pipegen_datafusion::imports(pipegen_datafusion::exports(stock())))
}

fn name(test: &str, ending: &str) -> String {
    format!("db://{test}-é-{}.{ending}", std::process::id())
}

/// The rows of the last statement.
async fn run(context: &SessionContext, statements: &str) -> Result<RecordBatch> {
    let mut last = None;
    for statement in statements.split(";\n") {
        let frame = context.sql(statement).await?;
        let schema = frame.schema().inner().clone();
        let batches = frame.collect().await?;
        last = Some(concat_batches(&batches.first().map_or(schema, RecordBatch::schema), &batches)?);
    }
    Ok(last.unwrap())
}

async fn shown(context: &SessionContext, statements: &str) -> String {
    let table = pretty_format_batches(&[run(context, statements).await.unwrap()]).unwrap().to_string();
    table
        .lines()
        .skip(3)
        .flat_map(|line| line.split(['|', ' ', '+', '-']))
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join(" ")
}

fn options(rng: &mut Rng, choices: &[&str]) -> String {
    match rng.u8(..3) {
        0 => format!("OPTIONS ({})", pick(rng, choices)),
        _ => String::new(),
    }
}

/// The statements of both sides, with `PLACE` for the file or the pipe.
fn statements(rng: &mut Rng, format: &str, columns: &[String]) -> (String, String) {
    const SHARED: [&str; 3] = ["'format.has_header' 'false'", "'format.delimiter' '|'", "'format.quote' ''''"];
    let (shared, mut writes, mut reads) = (options(rng, &SHARED), String::new(), String::new());
    if format == "csv" {
        writes =
            options(rng, &["'format.null_value' 'NA'", "'format.date_format' '%d/%m/%Y'", "'format.delimiter' ';'"]);
        reads =
            options(rng, &["'format.null_regex' '^NA$'", "'format.comment' '#'", "'format.schema_infer_max_rec' '2'"]);
        if !shared.is_empty() {
            (writes, reads) = (shared.clone(), shared);
        }
    }
    let declared: Vec<_> = columns
        .iter()
        .map(|name| {
            format!("\"{}\" {}", name.replace('"', "\"\""), pick(rng, &["VARCHAR", "VARCHAR", "DOUBLE", "BIGINT"]))
        })
        .collect();
    let declared = if rng.u8(..4) == 0 { format!("({})", declared.join(", ")) } else { String::new() };
    let query = pick(rng, &["SELECT * FROM t", "SELECT * FROM t", "SELECT count(*) FROM t;\nSELECT * FROM t"]);
    let import = match rng.u8(..3) {
        0 if reads.is_empty() => "SELECT * FROM 'PLACE'".to_owned(),
        _ => format!("CREATE EXTERNAL TABLE t {declared} STORED AS {format} LOCATION 'PLACE' {reads};\n{query}"),
    };
    (format!("COPY source TO 'PLACE' {writes}"), import)
}

#[tokio::test(flavor = "multi_thread")]
async fn random_tables_and_options_give_the_same_as_through_a_file() {
    let (folder, mut read) = (tempfile::tempdir().unwrap(), 0);
    let seeds = random::seeds(120);
    for seed in seeds.clone() {
        let rng = &mut Rng::with_seed(seed);
        let schema =
            random::schema(rng, |rng| if rng.u8(..8) == 0 { random::flat_type(rng) } else { random::usual_type(rng) });
        let source = Arc::new(MemTable::try_new(schema.clone(), vec![random::batches(rng, &schema)]).unwrap());
        let (format, columns) =
            (pick(rng, &["csv", "csv", "json"]), schema.fields().iter().map(|field| field.name().clone()));
        let (export, import) = statements(rng, format, &columns.collect::<Vec<_>>());
        let (file, pipe) = (format!("{}/{seed}.{format}", folder.path().display()), name(&seed.to_string(), format));
        let (own, exporter, importer) = (stock().enable_url_table(), piped(), piped());
        own.register_table("source", source.clone()).unwrap();
        exporter.register_table("source", source).unwrap();

        let filed = run(&own, &export.replace("PLACE", &file)).await;
        let expected = run(&own, &import.replace("PLACE", &file)).await;
        let (export_to_pipe, import_from_pipe) = (export.replace("PLACE", &pipe), import.replace("PLACE", &pipe));
        // The importer's session ends with its statements, as its process would.
        let importing = async move { run(&importer, &import_from_pipe).await };
        let (exported, imported) = tokio::join!(run(&exporter, &export_to_pipe), importing);
        let case = format!("seed {seed}: {export}; {import}");
        match (filed, expected) {
            (Err(_), _) => assert!(exported.is_err() && imported.is_err(), "{case}"),
            (Ok(_), Err(error)) => {
                let cause = |error: String| error.rsplit('\n').next().unwrap().to_owned();
                assert_eq!(cause(imported.expect_err(&case).to_string()), cause(error.to_string()), "{case}");
            }
            (Ok(count), Ok(expected)) => {
                assert_eq!(imported.expect(&case), expected, "{case}");
                assert_eq!(exported.expect(&case), count, "{case}");
                read += 1;
            }
        }
    }
    assert!(read > seeds.count() / 2, "{read}");
}

fn counting(rows: u64, pipe: &str) -> String {
    format!("COPY (SELECT value AS k, value / 2.0 AS x FROM range({rows})) TO '{pipe}'")
}

#[tokio::test]
async fn a_pipe_can_be_joined_with_itself_and_a_frame_run_twice() {
    let (context, pipe) = (piped(), name("twice", "csv"));
    let (export, join) =
        (counting(400_000, &pipe), format!("SELECT count(*), max(b.x) FROM '{pipe}' a JOIN '{pipe}' b USING (k)"));
    assert_eq!(
        tokio::join!(shown(&context, &export), shown(&context, &join)),
        ("400000".into(), "400000 199999.5".into())
    );

    let twice = async {
        let frame = pipegen_datafusion::read_csv(&context, &pipe, CsvReadOptions::new()).await.unwrap();
        let count = frame.clone().count().await.unwrap();
        (count, frame.collect().await.unwrap().iter().map(RecordBatch::num_rows).sum())
    };
    assert_eq!(tokio::join!(shown(&context, &export), twice).1, (400_000, 400_000));
}

#[tokio::test]
async fn a_view_of_a_pipe_is_never_empty_the_second_time() {
    let (context, pipe) = (piped(), name("view", "csv"));
    let (export, view) =
        (counting(50_000, &pipe), format!("CREATE VIEW v AS SELECT * FROM '{pipe}';\nSELECT count(*) FROM v"));
    assert_eq!(tokio::join!(shown(&context, &export), shown(&context, &view)).1, "50000");
    let again = run(&context, "SELECT count(*) FROM v").await.unwrap_err().to_string();
    assert!(again.contains("make it an external table"), "{again}");
}

#[tokio::test]
async fn a_query_that_fails_or_is_cancelled_fails_the_import() {
    let (context, pipe) = (piped(), name("failing", "csv"));
    let import = format!("SELECT count(*) FROM '{pipe}'");
    let failing = format!("COPY (SELECT 1 / (90000 - value) AS k FROM range(100000)) TO '{pipe}'");
    let (exported, imported) = tokio::join!(run(&context, &failing), run(&context, &import));
    assert!(exported.is_err() && imported.unwrap_err().to_string().contains("Divide by zero"));

    let (context, pipe) = (piped(), name("cancelled", "csv"));
    let (endless, import) = (counting(1 << 50, &pipe), format!("SELECT count(*) FROM '{pipe}'"));
    let cancelled = tokio::time::timeout(Duration::from_millis(700), run(&context, &endless));
    assert!(tokio::join!(cancelled, run(&context, &import)).1.unwrap_err().to_string().contains("cancelled"));
}

#[tokio::test]
async fn an_import_that_stops_early_fails_the_export() {
    let (context, pipe) = (piped(), name("limit", "csv"));
    let (export, import) = (counting(1 << 50, &pipe), format!("SELECT k FROM '{pipe}' LIMIT 2"));
    let (exported, imported) = tokio::join!(run(&context, &export), shown(&context, &import));
    assert_eq!(imported, "0 1");
    assert!(exported.unwrap_err().to_string().contains("stopped before the end"));
}

#[tokio::test]
async fn what_a_pipe_cannot_be_is_refused() {
    for statement in [
        "COPY (VALUES (1, 2)) TO 'db://refused' STORED AS CSV PARTITIONED BY (column1)",
        "COPY (VALUES (1)) TO 'db://refused' STORED AS CSV OPTIONS ('format.compression' 'gzip')",
        "COPY (VALUES (1)) TO 'db://refused.arrow'",
        "CREATE EXTERNAL TABLE t STORED AS ARROW LOCATION 'db://refused'",
    ] {
        let error = run(&piped(), statement).await.unwrap_err().to_string();
        assert!(error.contains("only as one uncompressed CSV or JSON Lines file"), "{statement}: {error}");
    }
}
