//! A table that one end writes is the table that the other reads.

#[path = "../../pipegen-runtime/adapters/arrow/tests/random/mod.rs"]
mod random;

use arrow_array::builder::UnionBuilder;
use arrow_array::types::{Int32Type, Int64Type};
use arrow_array::{ArrayRef, BinaryArray, Int64Array, ListArray, ListViewArray, RecordBatch, StringArray};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use fastrand::Rng;
use pipegen_pipe::Importer;
use pipegen_table::{Lookahead, Reader, Result, Source, Writer};
use random::pick;
use std::collections::HashMap;
use std::sync::Arc;
use std::thread;

fn name(test: &str, options: &str) -> String {
    format!("db://{test}-{}?timeout=60&{options}", std::process::id())
}

fn write(name: &str, schema: &SchemaRef, batches: &[RecordBatch]) -> Result<()> {
    let mut writer = Writer::open(name, None, schema)?;
    match batches.iter().try_for_each(|batch| writer.write(batch)) {
        Ok(()) => writer.commit(),
        Err(error) => {
            writer.abort(&error);
            Err(error)
        }
    }
}

fn read(name: &str) -> Result<(SchemaRef, Vec<RecordBatch>)> {
    let source = Source::new(name)?;
    let mut reader = Reader::new(source.open()?, source, &[], Lookahead::FirstRows)?;
    let batches = std::iter::from_fn(|| reader.next_batch().transpose()).collect::<Result<_>>()?;
    let schema = reader.schema();
    reader.into_importer().acknowledge();
    Ok((schema, batches))
}

#[track_caller]
fn cross(name: &str, schema: &SchemaRef, batches: &[RecordBatch]) -> Vec<RecordBatch> {
    let (written, read) = thread::scope(|scope| {
        let writer = scope.spawn(|| write(name, schema, batches));
        let read = read(name);
        (writer.join().unwrap(), read)
    });
    written.unwrap_or_else(|error| panic!("{error}\n{schema:#?}"));
    let (own_schema, batches) = read.unwrap_or_else(|error| panic!("{error}\n{schema:#?}"));
    assert_eq!(own_schema, *schema, "{name}");
    batches
}

/// Each row as text. The library's `==` is not implemented for all types, or for all of their slices.
fn rows(batches: &[RecordBatch]) -> Vec<String> {
    let options = arrow_cast::display::FormatOptions::new().with_null("NULL").with_display_error(true);
    let mut rows = Vec::new();
    for batch in batches {
        let format = |column| arrow_cast::display::ArrayFormatter::try_new(column, &options).unwrap();
        let columns: Vec<_> = batch.columns().iter().map(|column| format(column.as_ref())).collect();
        let row = |row| columns.iter().map(|column| format!("{:?}", column.value(row).to_string())).collect();
        rows.extend((0..batch.num_rows()).map(row));
    }
    rows
}

fn schema_with_metadata(rng: &mut Rng) -> SchemaRef {
    let pairs = |key: &str, value: &str| HashMap::from([(key.to_owned(), value.to_owned())]);
    let bare = random::schema(rng, |rng| random::any_type(rng, 3));
    let extended = bare.fields().iter().map(|field| match rng.u8(..5) {
        0 => Field::clone(field).with_metadata(pairs("ARROW:extension:name", "geo.point")),
        _ => Field::clone(field),
    });
    Schema::new(extended.collect::<Vec<_>>()).with_metadata(pairs("made by", "a test\né")).into()
}

#[test]
fn random_tables_of_every_type_come_back_equal() {
    for seed in random::seeds(300) {
        let rng = &mut Rng::with_seed(seed);
        let schema = schema_with_metadata(rng);
        let batches = random::batches(rng, &schema);
        let options = pick(rng, &["", "", "transport=socket", "compress=lz4", "compress=zstd", "header=true"]);
        let received = cross(&name(&format!("random-{seed}"), options), &schema, &batches);
        assert_eq!(rows(&received), rows(&batches), "seed {seed}");
    }
}

fn table(columns: impl IntoIterator<Item = (&'static str, ArrayRef)>) -> RecordBatch {
    RecordBatch::try_from_iter(columns).unwrap()
}

fn counting(range: std::ops::Range<i64>) -> RecordBatch {
    table([("k", Arc::new(Int64Array::from_iter_values(range)) as _)])
}

#[test]
fn a_value_and_a_batch_can_be_larger_than_a_frame() {
    let huge: Vec<u8> = (0..70 << 20).map(|at: u32| (at % 251) as u8).collect();
    for batch in [table([("blob", Arc::new(BinaryArray::from(vec![&b"a"[..], &huge])) as _)]), counting(0..9_000_000)] {
        let received = cross(&name("large", ""), &batch.schema(), std::slice::from_ref(&batch));
        assert!(arrow_select::concat::concat_batches(&batch.schema(), &received).unwrap() == batch);
    }
}

#[test]
fn dictionaries_stay_with_their_rows_among_many_workers() {
    let part = |worker: usize, batch: usize| {
        let words = StringArray::from_iter_values((0..50).map(|row| format!("{worker}-{batch}-{}", row % 7)));
        let keyed = DataType::Dictionary(DataType::Int16.into(), DataType::Utf8.into());
        table([("word", arrow_cast::cast(&words, &keyed).unwrap())])
    };
    for (exporters, importers, spread) in [(3, 1, false), (2, 2, false), (1, 3, true), (3, 2, true), (1, 2, false)] {
        let side =
            |workers| name("workers", &format!("query={exporters}-{importers}&workers={workers}&spread={spread}"));
        let parts: Vec<Vec<_>> = (0..exporters).map(|worker| (0..20).map(|at| part(worker, at)).collect()).collect();
        let schema = &parts[0][0].schema();
        let mut received = thread::scope(|scope| {
            for part in &parts {
                scope.spawn(|| write(&side(exporters), schema, part).unwrap());
            }
            let readers: Vec<_> = (0..importers).map(|_| scope.spawn(|| read(&side(importers)).unwrap())).collect();
            let tables: Vec<_> = readers.into_iter().map(|reader| reader.join().unwrap()).collect();
            assert!(tables.iter().all(|(own, _)| own == schema), "an importer with no rows still gets the schema");
            tables.iter().flat_map(|(_, batches)| rows(batches)).collect::<Vec<_>>()
        });
        let mut sent = rows(&parts.concat());
        sent.sort();
        received.sort();
        assert_eq!(received, sent);
    }
}

#[test]
fn workers_whose_schemas_differ_fail_and_name_the_column() {
    let words = table([("k", Arc::new(StringArray::from(vec!["1"])) as _)]);
    for importers in [1, 2] {
        let side = |workers| name("differ", &format!("query={importers}&workers={workers}"));
        let outcomes = thread::scope(|scope| {
            let writers = [counting(0..5), words.clone()]
                .map(|batch| scope.spawn(move || write(&side(2), &batch.schema(), &[batch]).is_err()));
            let readers: Vec<_> = (0..importers).map(|_| scope.spawn(|| read(&side(importers)))).collect();
            // A writer whose own importer has read all is done, and may be gone before the schemas are compared.
            let a_writer_failed = writers.into_iter().any(|writer| writer.join().unwrap());
            assert!(a_writer_failed || importers == 2);
            readers.into_iter().map(|reader| reader.join().unwrap()).collect::<Vec<_>>()
        });
        for outcome in outcomes {
            let message = outcome.unwrap_err().to_string();
            assert!(message.contains("the column `k` is") && message.contains("int64"), "{message}");
        }
    }
}

fn text_of(name: &str, batch: &RecordBatch) -> (Result<()>, std::io::Result<String>) {
    thread::scope(|scope| {
        let writer = scope.spawn(|| write(name, &batch.schema(), std::slice::from_ref(batch)));
        let text = Importer::open(name)
            .and_then(|mut importer| std::io::read_to_string(&mut importer).inspect(|_| importer.acknowledge()));
        (writer.join().unwrap(), text)
    })
}

#[test]
fn an_importer_of_text_gets_the_table_s_text_or_an_error() {
    let words = table([("a;b", Arc::new(StringArray::from(vec![Some("1.10"), Some(""), None, Some("x,\"y\"")])) as _)]);
    assert_eq!(text_of(&name("text", "header=true&null="), &words).1.unwrap(), "a;b\n1.10\n\"\"\n\n\"x,\"\"y\"\"\"\n");

    let bytes = table([("raw", Arc::new(BinaryArray::from(vec![&b"\\.\n\xFF"[..]])) as _)]);
    let (written, text) = text_of(&name("bytes", ""), &bytes);
    assert!(written.unwrap_err().to_string().contains("`raw`") && text.is_err());
}

#[test]
fn text_refuses_what_a_reader_would_lose_and_keeps_list_views_as_lists() {
    let mut union = UnionBuilder::new_dense();
    union.append::<Int32Type>("n", 2).unwrap();
    let mut late_null = vec![Some(1); 1000];
    late_null.push(None);
    let refused: [ArrayRef; 2] = [Arc::new(union.build().unwrap()), Arc::new(Int64Array::from(late_null))];
    for (place, column) in refused.into_iter().enumerate() {
        let (written, text) = text_of(&name(&format!("lost{place}"), ""), &table([("v", column)]));
        assert!(written.unwrap_err().to_string().contains("`v`") && text.is_err());
    }

    let lists = ListArray::from_iter_primitive::<Int64Type, _, _>([Some([Some(1), None])]);
    let views = table([("v", Arc::new(ListViewArray::from(lists)) as _)]);
    assert_eq!(text_of(&name("views", ""), &views).1.unwrap(), "\"[1,null]\"\n");
}
