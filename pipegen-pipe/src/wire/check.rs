//! `check=N`: the first records are also formatted by the engine's own code, and the importer compares.
//!
//! Wherever a number is caught, that code's text for it is noted. The exporter puts those texts in the numbers' places.

use super::draft::Draft;
use crate::mode::{checking, Checking};
use crate::number::Number;
use crate::threads::lock;
use std::collections::BTreeMap;
use std::sync::Mutex;

const MAX_NOTED: usize = 1 << 18;

static NOTED: Mutex<BTreeMap<(u64, u8), String>> = Mutex::new(BTreeMap::new());

/// Notes the text that the engine's own code makes of a number.
pub fn note(number: Number, own: String) {
    let (mut noted, mut ours) = (lock(&NOTED), String::new());
    number.push_to(&mut ours);
    let key = (number.bits, number.spelling.0);
    // Of two texts for one number, the one that differs from ours must not be lost.
    if own != ours || noted.len() < MAX_NOTED && !noted.contains_key(&key) {
        noted.insert(key, own);
    }
}

/// How many more records are to be checked.
pub struct Check(u64, Option<Checking>);

impl Check {
    pub fn start(records: u64) -> Option<Self> {
        (records > 0).then(|| Self(records, Some(Checking::start())))
    }

    pub fn is_done(&self) -> bool {
        self.0 == 0
    }

    /// The engine's own text for the records that are still to be checked in the draft's first `len` bytes.
    pub fn own_text(&mut self, draft: &Draft, len: usize) -> Vec<u8> {
        let (noted, mut text) = (lock(&NOTED), Vec::new());
        for part in draft.parts(len) {
            match part {
                _ if self.is_done() => break,
                Ok(number) => match noted.get(&(number.bits, number.spelling.0)) {
                    Some(own) => text.extend(own.bytes()),
                    None => number.push_to_bytes(&mut text),
                },
                Err(byte) => {
                    text.push(byte);
                    self.0 -= u64::from(byte == b'\n');
                }
            }
        }
        text
    }
}

impl Drop for Check {
    fn drop(&mut self) {
        self.1.take();
        if !checking() {
            lock(&NOTED).clear();
        }
    }
}

/// Says where what crossed differs from the engine's own text. `records` came before both.
pub fn difference(own: &[u8], crossed: &[u8], records: u64) -> Option<String> {
    let at = (0..own.len()).find(|at| crossed.get(*at) != Some(&own[*at]))?;
    let separates = |byte: &u8| b",;|\t \n:{}[]\"".contains(byte);
    let start = own[..at].iter().rposition(separates).map_or(0, |before| before + 1);
    let value =
        |text: &[u8]| String::from_utf8_lossy(text[start..].split(separates).next().unwrap_or_default()).into_owned();
    let line = own[..start].rsplit(|byte| *byte == b'\n').next().unwrap_or_default();
    let unquoted = line.split(|byte| *byte == b'"').step_by(2).collect::<Vec<_>>().concat();
    let count = |delimiter: &u8| unquoted.iter().filter(|byte| *byte == delimiter).count();
    let column = b",;|\t".iter().map(count).max().filter(|count| *count > 0).unwrap_or_else(|| count(&b' ')) + 1;
    let record = records + memchr::memchr_iter(b'\n', &own[..start]).count() as u64 + 1;
    let (own, crossed) = (value(own), value(crossed));
    let advice = "Generate the exporter with --max-level redirect, and report this as a fault of PipeGen.";
    Some(format!("the check failed in record {record}, column {column}: the engine formats `{own}`, and the pipe carries `{crossed}`. {advice}"))
}
