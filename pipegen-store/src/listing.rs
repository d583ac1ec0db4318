//! How far each column of a store is loaded and sorted.

use crate::catalog::{self, Catalog};
use crate::order::{self, Order};
use crate::{room, sheet, Store};
use std::collections::{BTreeMap, HashSet};
use std::path::Path;
use std::{fs, io};

pub struct TableState {
    /// Both are empty if the table's catalog is damaged or not yet written.
    pub file: String,
    pub parser: String,
    pub file_bytes: u64,
    pub stored_bytes: u64,
    pub columns: Vec<ColumnState>,
}

/// The shares are those of the file's bytes, as it was when a job last read it.
#[derive(Default)]
pub struct ColumnState {
    pub name: String,
    pub loaded_splits: usize,
    pub loaded: f64,
    pub sorted: f64,
    /// How many sorted runs the sorted share is in. Merging brings this down.
    pub runs: usize,
}

pub fn list(store: &Store) -> io::Result<Vec<TableState>> {
    store.check_format()?;
    let mut tables: Vec<_> = store.table_folders()?.iter().map(|folder| table(folder)).collect();
    tables.sort_by(|a, b| (&a.file, &a.parser).cmp(&(&b.file, &b.parser)));
    Ok(tables)
}

fn table(folder: &Path) -> TableState {
    let catalog = crate::checksum::peek(folder, catalog::FILE, Catalog::parse).unwrap_or_default();
    let share = |bytes: u64| (bytes as f64 / catalog.file_len.max(1) as f64).min(1.0);
    let mut loaded = BTreeMap::<_, Vec<u64>>::new();
    for split in catalog.splits.values() {
        let files = fs::read_dir(folder.join(split.folder())).into_iter().flatten().flatten();
        for stem in files.filter_map(|file| Some(catalog::stem_of(file.file_name().to_str()?)?.to_owned())) {
            // Fields that are numbered come in the order of their numbers.
            loaded.entry((stem.parse::<u64>().ok(), stem)).or_default().push(split.len);
        }
    }
    let column = |((_, stem), lens): ((_, String), Vec<u64>)| {
        let order =
            crate::checksum::peek(folder, &format!("{}{stem}/{}", order::FOLDER_PREFIX, order::FILE), Order::parse);
        let order = order.unwrap_or_default();
        let covered: HashSet<_> = order.splits.iter().map(|(id, _)| id).collect();
        ColumnState {
            name: sheet::text(&stem).unwrap_or_default(),
            loaded_splits: lens.len(),
            loaded: share(lens.iter().sum()),
            sorted: share(catalog.splits.values().filter(|split| covered.contains(&split.id)).map(|it| it.len).sum()),
            runs: order.runs.iter().filter(|run| !run.is_empty()).count(),
        }
    };
    let columns = loaded.into_iter().map(column).collect();
    let Catalog { path: file, parser, file_len: file_bytes, .. } = catalog;
    TableState { file, parser, file_bytes, stored_bytes: room::size_of(folder), columns }
}
