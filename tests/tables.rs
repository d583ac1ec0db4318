//! `recv --as arrow`.

use crate::cluster::Directory;
use crate::workbench::*;
use arrow_cast::display::{ArrayFormatter, FormatOptions};

/// Each column as `name type: values`, or the errors of both sides.
fn table(test: &str, options: &str, schema: &[&str], text: &str) -> Result<Vec<String>, String> {
    let (directory, file) = (Directory::folder(test), format!("{test}.arrows"));
    let line = [&["recv", &*format!("db://t?{options}"), &file, "--as", "arrow"], schema].concat().join("\0");
    let importer = directory.command(PIPEGEN, &line.split('\0').collect::<Vec<_>>()).spawn().unwrap();
    let (sent, received) = (directory.send("t", text), wait(importer));
    if received.code != Some(0) {
        assert_eq!(sent.code, Some(1));
        return Err(received.err + &sent.err);
    }
    let batch = arrow_ipc::reader::StreamReader::try_new(std::fs::File::open(scratch(&file)).unwrap(), None);
    let (batch, options) = (batch.unwrap().next().unwrap().unwrap(), FormatOptions::new().with_null("NULL"));
    let column = |(field, array): (&arrow_schema::FieldRef, &arrow_array::ArrayRef)| {
        let naive = arrow_schema::DataType::Timestamp(arrow_schema::TimeUnit::Microsecond, None);
        let is_zoned = matches!(field.data_type(), arrow_schema::DataType::Timestamp(_, Some(_)));
        let array = if is_zoned { arrow_cast::cast(array, &naive).unwrap() } else { array.clone() };
        let formatter = ArrayFormatter::try_new(&array, &options).unwrap();
        let values: Vec<_> = (0..array.len()).map(|row| formatter.value(row).to_string()).collect();
        format!("{} {}: {}", field.name(), field.data_type(), values.join(" | "))
    };
    Ok(batch.schema().fields().iter().zip(batch.columns()).map(column).collect())
}

#[test]
fn each_column_gets_a_type_that_loses_nothing() {
    let text = "\u{feff}id;zip;x;ok;big;long;day;at;note\r\n\
                1;0870;2;true;18446744073709551615;0.12345678901234567891;2024-02-29;2024-01-01 12:00:00+02;\"a;\"\"b\"\"\n\"\r\n\r\n\
                2;1000;0.5;;1;-5;;2024-01-01T00:00:00.5Z;\"\"";
    let expected = [
        "id Int64: 1 | 2",
        "zip Utf8: 0870 | 1000",
        "x Float64: 2.0 | 0.5",
        "ok Boolean: true | NULL",
        "big Decimal128(38, 0): 18446744073709551615 | 1",
        "long Decimal128(38, 20): 0.12345678901234567891 | -5.00000000000000000000",
        "day Date32: 2024-02-29 | NULL",
        "at Timestamp(µs, \"UTC\"): 2024-01-01T10:00:00 | 2024-01-01T00:00:00.500",
        "note Utf8: a;\"b\"\n | ",
    ];
    assert_eq!(table("types", "header=true", &[], text).unwrap(), expected);
}

#[test]
fn json_gives_structs_and_lists_as_lines_or_as_an_array() {
    let rows = [r#"{"a":1,"p":{"x":0.5},"t":["7","é\n"]}"#, r#"{"t":[],"a":null,"late":true}"#];
    let expected = [
        "a Int64: 1 | NULL",
        "p Struct(\"x\": Float64): {x: 0.5} | NULL",
        "t List(Utf8): [7, é\n] | []",
        "late Boolean: NULL | true",
    ];
    for text in [rows.join("\n"), format!("[{}]", rows.join(",\n"))] {
        assert_eq!(table("json", "", &[], &text).unwrap(), expected);
    }
}

#[test]
fn a_late_value_that_does_not_fit_names_its_place_and_a_schema_cures_it() {
    let text = "k,v\n".to_owned() + &"1,2\n".repeat(150_000) + "1,2.5\n";
    let errors = table("late", "header=true", &[], &text).unwrap_err();
    assert!(errors.contains("line 150002"), "{errors}");
    assert_eq!(errors.matches("in the column v, `2.5` does not fit Int64").count(), 2, "{errors}");
    assert!(
        table("late", "header=true", &["--schema", "v:decimal(5,1)"], &text).unwrap()[1]
            .starts_with("v Decimal128(5, 1): 2.0")
    );
}

#[test]
fn a_lone_carriage_return_can_end_lines_and_a_line_of_spaces_is_no_row() {
    assert_eq!(
        table("returns", "header=true", &[], "k,v\r1,2\r  \r3,4\r").unwrap(),
        ["k Int64: 1 | 3", "v Int64: 2 | 4"]
    );
}
