//! The limit: a pipe written by hand for the paper's schema, with the rows and the checksum of the slate engine.

use anyhow::Result;
use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};
use arrow_array::{ArrayRef, Float64Array, Int64Array, RecordBatch};
use arrow_ipc::reader::StreamReader;
use arrow_ipc::writer::StreamWriter;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::Arc;
use std::time::Duration;

const BATCH_ROWS: u64 = 2048;

fn split_mix(state: &mut u64) -> u64 {
    *state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let first = (*state ^ (*state >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let second = (first ^ (first >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    second ^ (second >> 31)
}

fn batch(keys: std::ops::Range<u64>, rows: u64, state: &mut u64) -> Result<RecordBatch> {
    let capacity = BATCH_ROWS as usize;
    let mut pairs: [_; 3] = std::array::from_fn(|_| (Vec::with_capacity(capacity), Vec::with_capacity(capacity)));
    for _ in keys.clone() {
        for (integers, floats) in &mut pairs {
            integers.push(((u128::from(split_mix(state)) * u128::from(rows)) >> 64) as i64);
            floats.push(split_mix(state) as i64 as f64 / i64::MAX as f64);
        }
    }
    let mut columns: Vec<ArrayRef> = vec![Arc::new(Int64Array::from_iter_values(keys.map(|key| key as i64)))];
    for (integers, floats) in pairs {
        columns.push(Arc::new(Int64Array::from(integers)));
        columns.push(Arc::new(Float64Array::from(floats)));
    }
    Ok(RecordBatch::try_from_iter(["k", "a", "x", "b", "y", "c", "z"].into_iter().zip(columns))?)
}

pub fn export(rows: u64, socket: &str) -> Result<()> {
    let stream = loop {
        match UnixStream::connect(socket) {
            Ok(stream) => break stream,
            Err(_) => std::thread::sleep(Duration::from_micros(200)),
        }
    };
    let mut state = 42;
    let mut writer = StreamWriter::try_new_buffered(stream, &batch(0..0, rows, &mut state)?.schema())?;
    for first in (0..rows).step_by(BATCH_ROWS as usize) {
        writer.write(&batch(first..rows.min(first + BATCH_ROWS), rows, &mut state)?)?;
    }
    Ok(writer.finish()?)
}

pub fn import(socket: &str) -> Result<()> {
    let (stream, _) = UnixListener::bind(socket)?.accept()?;
    let (mut rows, mut hash) = (0, 0xcbf2_9ce4_8422_2325u64);
    let mut absorb = |word: u64| hash = (hash.rotate_left(5) ^ word).wrapping_mul(0x0100_0000_01b3);
    for batch in StreamReader::try_new_buffered(stream, None)? {
        let batch = batch?;
        let integers = |column: usize| batch.column(column).as_primitive::<Int64Type>().values();
        let pairs = [1, 3, 5].map(|at| (integers(at), batch.column(at + 1).as_primitive::<Float64Type>().values()));
        for (row, key) in integers(0).iter().enumerate() {
            absorb(*key as u64);
            for (integers, floats) in pairs {
                absorb(integers[row] as u64);
                absorb(floats[row].to_bits());
            }
        }
        rows += batch.num_rows();
    }
    println!("rows={rows} checksum={hash:016x}");
    Ok(())
}
