//! Sources before and after.

use crate::graph::Graph;
use crate::rewrite::{Exclusions, Site, batch, plan};
use crate::terms::{Format, Level};
use crate::workspace::lock::Lock;

/// Rewrites every open at its best rung. `library` is a name and a version.
fn rewritten((name, version): (&str, &str), source: &str) -> (String, Vec<Level>) {
    let text = format!(
        "[[package]]\nname = 'own'\ndependencies = ['{name}']\n[[package]]\nname = '{name}'\nversion = '{version}'"
    );
    let (graph, lock) = (&Graph::of_source(source), &Lock::parse(&text, vec!["own".into()]));
    let by_handle = graph.opens().into_iter().map(|open| Site::new(graph, open, Format::Csv));
    let by_handle = by_handle.map(|site| Site { batches: batch::library_at(graph, lock, &site), ..site });
    let mut sites: Vec<_> = by_handle.chain(batch::named_sites(graph, lock)).collect();
    Site::sort(graph, &mut sites);
    let choices: Vec<_> = sites.iter().map(|site| site.rungs(graph, Level::Batch).0.first().copied()).collect();
    let rewrite = plan(graph, &sites, &[], &choices, &Exclusions::default()).unwrap();
    (rewrite.files.into_values().next().map_or(source.to_owned(), |(text, _)| text), rewrite.levels)
}

#[track_caller]
fn check(library: (&str, &str), before: &str, after: &str) {
    assert_eq!(rewritten(library, before).0, after);
}

const ARROW: (&str, &str) = ("arrow-csv", "57.1.0");
const POLARS: (&str, &str) = ("polars", "0.55.2");

#[test]
fn an_arrow_reader_is_followed_through_a_helper_a_rewind_and_a_box() {
    check(
        ARROW,
        "use arrow_csv::{ReaderBuilder as B, reader::Format};
         fn builder(s: S) -> B { B::new(s) }
         fn load(p: &str) { let mut f = std::fs::File::open(p)?;
             let s = Format::default().infer_schema(&mut f, None)?; f.rewind()?;
             builder(s).build(Box::new(f) as Box<dyn Read>); }",
        "         fn builder(s: S) -> pipegen_arrow::csv::ReaderBuilder { pipegen_arrow::csv::ReaderBuilder::new(s) }
         #[pipegen::guard]
         fn load(p: &str) { let mut f = pipegen::DataPipe::open_peeked(p).map(pipegen::DataPipe::with_batches)?;
             let s = pipegen_arrow::csv::Format::default().infer_schema(&mut f, None)?; f.rewind()?;
             builder(s).build(pipegen::boxed::<_, Box<dyn Read>>(f)); }",
    );
}

#[test]
fn an_arrow_writer_keeps_its_builder_and_its_type_arguments() {
    check(
        ARROW,
        "fn save(p: &str) { let w: arrow::json::Writer<_, L> = arrow::json::WriterBuilder::new().build::<_, L>(std::fs::File::create(p)?); }",
        "#[pipegen::guard]\nfn save(p: &str) { let w: pipegen_arrow::json::Writer<_, L> = pipegen_arrow::json::build::<_, L>(arrow::json::WriterBuilder::new(), pipegen::DataPipe::create(p)?); }",
    );
}

#[test]
fn a_type_in_the_public_interface_and_the_csv_crate_s_namesakes_stay() {
    for source in [
        "pub fn load(p: &str, b: arrow_csv::ReaderBuilder) { b.build(std::fs::File::open(p)?); }",
        "fn save(p: &str) { csv::Writer::new(std::fs::File::create(p)?); }",
    ] {
        assert!(!rewritten(ARROW, source).0.contains("pipegen_arrow"));
    }
}

#[test]
fn a_session_is_wrapped_where_it_is_made() {
    check(
        ("datafusion", "56.0.0"),
        "async fn f(c: &SessionContext) { let own = SessionContext::new().enable_url_table(); own.read_csv(p, o).await; c.register_json(n, p, o).await; }",
        "async fn f(c: &SessionContext) { let own = pipegen_datafusion::enable_url_table(pipegen_datafusion::imports(pipegen_datafusion::exports(SessionContext::new()))); \
         pipegen_datafusion::read_csv(&own, p, o).await; pipegen_datafusion::register_json(c, n, p, o).await; }",
    );
}

#[test]
fn polars_shares_an_open_between_text_and_parquet() {
    check(
        POLARS,
        "fn load(p: &str) { let f = std::fs::File::open(p)?; if t { CsvReader::new(f).finish() } else { ParquetReader::new(f).finish() }; }",
        "#[pipegen::guard]\nfn load(p: &str) { let f = pipegen::DataPipe::open(p).map(pipegen::DataPipe::with_batches)?; \
         if t { pipegen_polars::CsvReader::new(f).finish() } else { ParquetReader::new(pipegen::batch::into_file(f)).finish() }; }",
    );
    check(
        POLARS,
        "fn f(p: P) { let r = LazyCsvReader::new(p).with_has_header(true); r.finish()?.sink(d, f, a)?.collect(); }",
        "fn f(p: P) { let r = LazyCsvReader::new(p).with_has_header(true); pipegen_polars::sink(pipegen_polars::scan(r.finish())?.sink(d, f, a))?.collect(); }",
    );
}

#[test]
fn an_unknown_release_falls_to_a_lower_level() {
    let source = "fn f(p: P) { CsvReadOptions::default().try_into_reader_with_file_path(Some(p))?.finish(); }";
    let spooled = "fn f(p: P) { pipegen::batch::with_spooled(Some(p), |path| CsvReadOptions::default().try_into_reader_with_file_path(path))?.finish(); }";
    assert_eq!(rewritten(("polars", "0.46.0"), source), (spooled.to_owned(), vec![Level::Redirect]));
    assert_eq!(rewritten(POLARS, source).1, [Level::Batch]);
}
