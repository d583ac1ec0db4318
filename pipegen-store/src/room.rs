//! Keeping a store within its size.

use crate::Store;
use std::cmp::Reverse;
use std::path::Path;
use std::{fs, io};

pub(crate) const COST_FILE: &str = "cost";
/// That of CSV.
const USUAL_COST: u32 = 2;

/// The bytes in all files below `folder`.
pub(crate) fn size_of(folder: &Path) -> u64 {
    let size = |entry: fs::DirEntry| match entry.metadata() {
        Ok(found) if found.is_dir() => size_of(&entry.path()),
        found => found.map_or(0, |file| file.len()),
    };
    fs::read_dir(folder).into_iter().flatten().flatten().map(size).sum()
}

/// How long a table has been unused, divided by the square of its cost: JSON stays four times as long as CSV.
fn staleness(table: &Path) -> std::time::Duration {
    let cost = crate::checksum::peek(table, COST_FILE, |cost| std::str::from_utf8(cost).ok()?.parse().ok())
        .unwrap_or(USUAL_COST);
    let unused = table.metadata().and_then(|folder| folder.modified()).ok().and_then(|used| used.elapsed().ok());
    unused.unwrap_or_default() / cost.saturating_mul(cost).max(1)
}

/// Evicts tables other than `own` until `needed` bytes are free, the stalest first. Returns the free bytes.
pub(crate) fn make(store: &Store, own: &Path, needed: u64) -> io::Result<u64> {
    let others = store.table_folders()?.into_iter().filter(|table| table != own);
    let mut others: Vec<_> = others.map(|table| (Reverse(staleness(&table)), size_of(&table), table)).collect();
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

#[cfg(test)]
mod tests {
    use crate::table_folder::TableFolder;
    use crate::Store;
    use std::time::{Duration, SystemTime};

    #[test]
    fn a_costly_table_outlasts_a_cheap_one_that_was_used_later() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::at(folder.path()).with_limit(2500);
        let add = |name: &str, cost, age| {
            let mut table_folder = TableFolder::open(&store, name.as_ref(), "").unwrap();
            table_folder.create(cost);
            assert!(table_folder.put("data", &[0; 1000]));
            let used = SystemTime::now() - Duration::from_secs(age);
            std::fs::File::open(&table_folder.folder).unwrap().set_modified(used).unwrap();
            table_folder
        };
        let tables = [add("json", 4, 300), add("csv", 2, 100), add("new", 2, 0)];
        assert_eq!(tables.map(|table| table.has("data")), [true, false, true]);
    }
}
