//! What the fuzzer runs: one check for each adapter that parses, and for `load://`. Each panics if it finds a fault.

use crate::handle::DataPipe;
use crate::rows::{RowReader, RowSource};
use pipegen_pipe::chunk::{Chunk, Demand};
use pipegen_pipe::fuzz::{decode, encode, Check};
use std::io::{self, BufRead};

pub const TARGETS: [(&str, Check); 3] = [("csv", csv), ("json", json), ("load", crate::load::fuzz::check)];

struct Decoded(std::vec::IntoIter<Chunk>);

impl RowSource for Decoded {
    fn next_chunk(&mut self, _: Demand) -> io::Result<Option<Chunk>> {
        Ok(self.0.next())
    }

    fn acknowledge(&mut self) {}

    fn close(&mut self, _: bool) {}
}

fn pipe_of(text: &[u8], batch: u8) -> DataPipe {
    DataPipe::importing(RowReader::new(Box::new(Decoded(decode(&encode(text, batch.into())).into_iter())), None))
}

/// The adapter gives the library's records, errors and positions.
fn csv(data: &[u8]) {
    let Some(([options, batch], text)) = data.split_first_chunk() else { return };
    let (mut builder, has) = (csv::ReaderBuilder::new(), |bit: u8| options >> bit & 1 == 1);
    builder.has_headers(has(0)).flexible(has(1)).comment(has(2).then_some(b'#')).escape(has(3).then_some(b'\\'));
    builder.trim(if has(4) { csv::Trim::All } else { csv::Trim::None }).delimiter(if has(5) { b' ' } else { b',' });
    let seen = |read: csv::Result<csv::ByteRecord>| {
        read.map(|record| (record.position().cloned(), record)).map_err(|error| error.to_string())
    };
    let own: Vec<_> = builder.from_reader(text).into_byte_records().map(seen).collect();
    let reader = builder.from_reader(crate::adapters::csv::typed(pipe_of(text, *batch)));
    assert_eq!(
        crate::adapters::csv::RecordSource::pipegen_into_byte_records(reader)
            .map(crate::string::plain)
            .map(seen)
            .collect::<Vec<_>>(),
        own
    );
}

/// The adapter gives the library's values and errors.
fn json(text: &[u8]) {
    let seen = |line: serde_json::Result<serde_json::Value>| format!("{line:?}");
    let own = text.lines().map(|line| line.map(|line| seen(serde_json::from_str(&line))).ok());
    let lines = crate::handle::LineSource::pipegen_lines(crate::handle::BufReader::new(pipe_of(text, 40)));
    assert_eq!(
        lines
            .map(|line| line.map(|line| seen(crate::adapters::json::from_str(line.as_str()))).ok())
            .collect::<Vec<_>>(),
        own.collect::<Vec<_>>()
    );
}
