//! Where an Arrow file ends. Readers take a stream that stops after any batch for whole, and ignore what follows its end mark.

use crate::scan::bytes::Bytes;
use anyhow::{Result, bail};
use datafusion::arrow::ipc::root_as_message;
use std::fs::File;
use std::os::unix::fs::FileExt;

const MAGIC: &[u8] = b"ARROW1";
/// Each message of a stream starts with this, and the length of its metadata. The end mark has none.
const CONTINUATION: [u8; 4] = [0xFF; 4];
const PREFIX_LEN: u64 = 8;

pub fn check(file: &Bytes) -> Result<()> {
    let (name, start) = (&file.name, file.start(MAGIC.len())?);
    if start == MAGIC && file.end(MAGIC.len() as u64)?.1 != MAGIC {
        bail!("{name}: the Arrow file has no footer. It may have been cut short.");
    }
    if start.starts_with(&CONTINUATION) {
        let file = file.file()?;
        let len = file.metadata()?.len();
        match end_of_stream(&file, len) {
            None => bail!("{name}: the Arrow stream has no end mark. It may have been cut short."),
            Some(end) if end < len => {
                bail!("{name}: more follows the Arrow stream's end mark. Keep each stream in its own file.")
            }
            Some(_) => {}
        }
    }
    Ok(())
}

/// The place after the end mark.
fn end_of_stream(file: &File, len: u64) -> Option<u64> {
    let (mut place, mut prefix) = (0, [0; PREFIX_LEN as usize]);
    loop {
        file.read_exact_at(&mut prefix, place).ok()?;
        place += PREFIX_LEN;
        let metadata_len = u64::from(u32::from_le_bytes(prefix.strip_prefix(&CONTINUATION)?.try_into().ok()?));
        if metadata_len == 0 {
            return Some(place);
        }
        if place + metadata_len > len {
            return None;
        }
        let mut metadata = vec![0; metadata_len as usize];
        file.read_exact_at(&mut metadata, place).ok()?;
        let body_len = u64::try_from(root_as_message(&metadata).ok()?.bodyLength()).ok()?;
        place = (place + metadata_len).checked_add(body_len)?;
    }
}
