//! Keeping a store within its size.

use crate::Store;
use std::path::Path;
use std::{fs, io};

/// The bytes in all files below `folder`.
pub(crate) fn size_of(folder: &Path) -> u64 {
    let size = |entry: fs::DirEntry| match entry.metadata() {
        Ok(found) if found.is_dir() => size_of(&entry.path()),
        found => found.map_or(0, |file| file.len()),
    };
    fs::read_dir(folder).into_iter().flatten().flatten().map(size).sum()
}

/// Evicts tables other than `own` until `needed` bytes are free, the least recently used first. Returns the free bytes.
pub(crate) fn make(store: &Store, own: &Path, needed: u64) -> io::Result<u64> {
    let used_at = |table: &Path| table.metadata().and_then(|folder| folder.modified()).ok();
    let others = store.table_folders()?.into_iter().filter(|table| table != own);
    let mut others: Vec<_> = others.map(|table| (used_at(&table), size_of(&table), table)).collect();
    others.sort();
    let full = || io::Error::other(format!("it is at its limit of {} bytes. Raise PIPEGEN_STORE_LIMIT", store.limit));
    let room = store.limit.checked_sub(size_of(own)).filter(|room| *room >= needed).ok_or_else(full)?;
    let mut taken: u64 = others.iter().map(|(_, size, _)| size).sum();
    for (_, size, table) in others {
        if taken + needed > room {
            remove(&table)?;
            taken -= size;
        }
    }
    Ok(room - taken)
}

/// Another process may be removing the table too, or adding to it.
fn remove(table: &Path) -> io::Result<()> {
    match fs::remove_dir_all(table) {
        Err(error) if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::DirectoryNotEmpty) => Ok(()),
        done => done,
    }
}

/// Removes all tables. Returns their count and their bytes.
pub fn clear(store: &Store) -> io::Result<(usize, u64)> {
    store.check_format()?;
    let tables = store.table_folders()?;
    let bytes = tables.iter().map(|table| size_of(table)).sum();
    tables.iter().try_for_each(|table| remove(table)).map(|()| (tables.len(), bytes))
}
