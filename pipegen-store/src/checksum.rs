//! The checksum at the end of each of the store's files.

use std::fs;
use std::path::Path;

const CHECKSUM_LEN: usize = 16;

/// It covers the name, since a file under another name is as damaged as one with other bytes.
pub(crate) fn checksum(name: &str, bytes: &[u8]) -> [u8; CHECKSUM_LEN] {
    crate::hash(crate::hash(0, name.as_bytes()) as u64, bytes).to_le_bytes()
}

/// The bytes before the checksum, which stands `tail` bytes from the end.
pub(crate) fn verified<'a>(name: &str, file: &'a [u8], tail: usize) -> Option<&'a [u8]> {
    let (bytes, stated) = file.split_at(file.len().checked_sub(CHECKSUM_LEN + tail)?);
    stated.starts_with(&checksum(name, bytes)).then_some(bytes)
}

/// Reads a file of a table's folder, with no note and no repair.
pub(crate) fn peek<T>(table: &Path, name: &str, parse: impl FnOnce(&[u8]) -> Option<T>) -> Option<T> {
    parse(verified(name, &fs::read(table.join(name)).ok()?, 0)?)
}
