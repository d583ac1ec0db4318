//! `send` and `recv`.

use crate::workbench::*;
use arrow_schema::DataType;
use std::fs;

/// Sends `content` to `recv`, and returns the sender's run and what was written.
fn through(name: &str, content: &[u8], flags: &[&str]) -> (Ran, Vec<u8>) {
    let (pipe, input, output) = (format!("db://{name}?header=true"), format!("{name}.in"), format!("{name}.out"));
    fs::write(scratch(&input), content).unwrap();
    let receiver = start(PIPEGEN, &[&["recv", &pipe, &output], flags].concat());
    let sent = run(PIPEGEN, &["send", &input, &pipe]).ok();
    wait(receiver).ok();
    (sent, fs::read(scratch(&output)).unwrap())
}

#[test]
fn any_file_comes_back_byte_for_byte() {
    let long_line = "1.5,".repeat(100_000);
    let odd: [&[u8]; 5] = [
        b"",
        b"007,+1,1.50,1e5,-0,-0.0,.5,5.\r\n\"1,\n2\"",
        b"\xEF\xBB\xBF1\xFF\xFE,\x002\n",
        b"{\"a\":[1,2.0]}",
        long_line.as_bytes(),
    ];
    for content in odd {
        assert!(through("odd", content, &[]).1 == content);
    }
}

#[test]
fn send_types_the_numbers_of_a_table() {
    let table: String =
        (0..30_000).map(|row| format!("{row};{:.2};n {}\n", f64::from(row) / 7.0, f64::from(row) / 3.0)).collect();
    let (sent, received) = through("table", table.as_bytes(), &[]);
    assert!(received == table.as_bytes());
    assert_eq!(sent.typed_share(), 1.0);
}

#[test]
fn recv_as_arrow_gives_each_column_a_type_that_loses_nothing() {
    let (_, received) = through("arrow", b"id,zip,x,ok\n1,0870,2,true\n2,1000,0.5,\n", &["--as", "arrow"]);
    let batch = arrow_ipc::reader::StreamReader::try_new(&received[..], None).unwrap().next().unwrap().unwrap();
    let columns: Vec<_> =
        batch.schema().fields().iter().map(|field| (field.name().clone(), field.data_type().clone())).collect();
    let expected =
        [("id", DataType::Int64), ("zip", DataType::Utf8), ("x", DataType::Float64), ("ok", DataType::Boolean)];
    assert_eq!(columns, expected.map(|(name, kind)| (name.to_owned(), kind)));
    assert_eq!((batch.num_rows(), batch.column(3).null_count()), (2, 1));
}

#[test]
fn a_failed_recv_leaves_the_old_file() {
    fs::write(scratch("kept.csv"), "old").unwrap();
    run(PIPEGEN, &["recv", "db://nobody?timeout=0.1", "kept.csv"]).fails(1, "no exporter arrived in 0.1 s");
    assert_eq!(fs::read(scratch("kept.csv")).unwrap(), b"old");
}

#[test]
fn a_name_that_is_no_pipe_is_wrong_usage() {
    run(PIPEGEN, &["send", "-", "orders.csv"]).fails(2, "Write db://NAME");
}
