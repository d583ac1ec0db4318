//! Exporting text that someone else has formatted.

use super::export::Export;
use crate::number::{recognize, tokens};
use crate::os;
use std::io::{self, Read};
use std::os::fd::AsRawFd;
use std::time::Duration;

/// No word that is longer than this is a number.
const LONGEST_NUMBER: usize = 1024;

/// Writes all of `source` to `export`, and types each number whose text can be given back exactly.
pub fn copy_typed(
    source: &mut (impl Read + AsRawFd),
    export: &mut Export,
    may_come: &dyn Fn() -> bool,
) -> io::Result<()> {
    let (mut buffer, mut held, mut scratch) = (vec![0; 128 << 10], 0, String::new());
    loop {
        // What a slow source has given does not wait for more, and neither does the news of a failure.
        while may_come() && !os::wait(&[source.as_raw_fd()], false, Duration::from_millis(50))[0] {
            export.flush()?;
        }
        let count = match source.read(&mut buffer[held..]) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            count => count?,
        };
        held += count;
        if count == 0 {
            return write_typed(&buffer[..held], export, &mut scratch);
        }
        let ready = held - unfinished_len(&buffer[..held]);
        write_typed(&buffer[..ready], export, &mut scratch)?;
        buffer.copy_within(ready..held, 0);
        held -= ready;
    }
}

/// The length of a last word that may be the start of a number, and so has to wait for the next read.
fn unfinished_len(text: &[u8]) -> usize {
    match text.iter().rev().take(LONGEST_NUMBER).position(|byte| b",;|\t\n ".contains(byte)) {
        Some(len) => len,
        None if text.len() < LONGEST_NUMBER => text.len(),
        None => 0,
    }
}

/// As [`copy_typed`], for text that is at hand.
pub fn write_typed(text: &[u8], export: &mut Export, scratch: &mut String) -> io::Result<()> {
    let mut done = 0;
    if export.wants_numbers() {
        for word in tokens(text) {
            if let Some(number) = recognize(&text[word.clone()], scratch) {
                export.write(&text[done..word.start])?;
                export.push_number(number);
                done = word.end;
            }
        }
    }
    export.write(&text[done..])
}
