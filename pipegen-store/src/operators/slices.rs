//! The files of one column's order.

use crate::catalog::file_stem;
use crate::column::{Column, Kind, Value, Values};
use crate::order::{self, Order, Slice};
use crate::os;
use crate::table_folder::TableFolder;
use std::collections::HashSet;
use std::fs;

pub(super) const SLICE_ROWS: usize = 16 << 10;
const SLICE_TEXT: usize = 1 << 20;
const KEY_LEN: usize = 128;

pub(super) fn has_order(value: Value<'_>) -> bool {
    !matches!(value, Value::Null) && !matches!(value, Value::Float(value) if value.is_nan())
}

/// A number that rises as the value does.
fn rank(value: Value<'_>) -> u64 {
    match value {
        Value::Int(value) => value as u64 ^ 1 << 63,
        // Adding zero makes one value of the two zeros.
        Value::Float(value) => {
            Some((value + 0.0).to_bits()).map_or(0, |bits| bits ^ ((bits as i64 >> 63) as u64 | 1 << 63))
        }
        _ => 0,
    }
}

/// Bytes that never fall as the value rises.
pub(super) fn sort_key(value: Value<'_>) -> Vec<u8> {
    match value {
        Value::Text(text) => text.bytes().take(KEY_LEN).collect(),
        number => rank(number).to_be_bytes().into(),
    }
}

pub(super) fn address(split: usize, row: usize) -> i64 {
    (split << 32 | row) as i64
}

pub(super) fn split_and_row(address: i64) -> (usize, usize) {
    ((address >> 32) as usize, address as u32 as usize)
}

/// Values, and the address of each.
pub(super) struct Entries {
    pub keys: Column,
    pub addresses: Vec<i64>,
}

impl Entries {
    pub fn new(kind: Kind) -> Self {
        Self { keys: Column::of(kind), addresses: Vec::new() }
    }

    #[inline]
    pub fn push(&mut self, key: Value<'_>, address: i64) {
        self.keys.push(key);
        self.addresses.push(address);
    }

    /// Its rows by their values. Equal ones stay as they are.
    pub fn sorted_rows(&self) -> Vec<usize> {
        let mut rows: Vec<_> = self.keys.iter().map(rank).zip(0..).collect();
        if self.keys.kind() == Kind::Text {
            rows.sort_by(|a, b| self.keys.get(a.1).partial_cmp(&self.keys.get(b.1)).expect("text has an order"));
        } else {
            rows.sort_by_key(|(rank, _)| *rank);
        }
        rows.into_iter().map(|(_, row)| row).collect()
    }

    fn is_full(&self) -> bool {
        self.addresses.len() >= SLICE_ROWS
            || matches!(&self.keys.values, Values::Text(_, text) if text.len() >= SLICE_TEXT)
    }
}

pub(super) struct Slices<'a> {
    pub table_folder: &'a mut TableFolder,
    pub field: &'a str,
    pub kind: Kind,
}

impl Slices<'_> {
    fn folder(&self) -> String {
        format!("{}{}", order::FOLDER_PREFIX, file_stem(self.field))
    }

    fn file(&self, slice: u64, aligned: Option<&str>) -> String {
        format!(
            "{}/{slice}{}.arrow",
            self.folder(),
            aligned.map_or(String::new(), |field| format!("-{}", file_stem(field)))
        )
    }

    pub fn order(&mut self) -> Order {
        self.table_folder.get(&format!("{}/{}", self.folder(), order::FILE), Order::parse).unwrap_or_default()
    }

    /// `None` while another job is sorting this column.
    pub fn lock(&self) -> Option<fs::File> {
        let folder = self.table_folder.folder.join(self.folder());
        (self.table_folder.can_write && self.table_folder.has(""))
            .then(|| os::create_private_folders(&folder))?
            .ok()?;
        os::lock(&folder, 1)
    }

    /// Makes `order` the column's, and removes the files that it does not name. The caller holds the lock.
    pub fn publish(&mut self, order: &Order) {
        let list = format!("{}/{}", self.folder(), order::FILE);
        if !self.table_folder.put_regardless(&list, order.to_text().as_bytes()) {
            return;
        }
        let mut named = HashSet::from([list]);
        for slice in order.runs.iter().flatten() {
            named.extend(slice.aligned.iter().map(|field| self.file(slice.id, Some(field))));
            named.insert(self.file(slice.id, None));
        }
        for file in fs::read_dir(self.table_folder.folder.join(self.folder())).into_iter().flatten().flatten() {
            if !named.contains(&format!("{}/{}", self.folder(), file.file_name().to_string_lossy())) {
                let _ = fs::remove_file(file.path());
            }
        }
    }

    pub fn read(&mut self, slice: &Slice) -> Option<Entries> {
        let [keys, Column { values: Values::Int(addresses), .. }] =
            self.table_folder.get_arrow(&self.file(slice.id, None))?
        else {
            return None;
        };
        let fits = keys.kind() == self.kind && keys.len() == slice.rows.end && addresses.len() == keys.len();
        fits.then_some(Entries { keys, addresses })
    }

    pub fn read_aligned(&mut self, slice: &Slice, field: &str) -> Option<Column> {
        let [column] = self.table_folder.get_arrow(&self.file(slice.id, Some(field)))?;
        Some(column).filter(|column| column.len() == slice.rows.end)
    }

    pub fn write_aligned(&mut self, slice: &mut Slice, field: &str, column: &Column) -> Option<()> {
        self.table_folder
            .put_arrow(&self.file(slice.id, Some(field)), &[(field, column)])
            .then(|| slice.aligned.push(field.into()))
    }

    /// Adds `more` to `pending` in the order of their values, and writes each slice that this fills onto `run`.
    pub fn append(&mut self, more: &Entries, pending: &mut Entries, run: &mut Vec<Slice>) -> Option<()> {
        for row in more.sorted_rows() {
            pending.push(more.keys.get(row), more.addresses[row]);
            if pending.is_full() {
                self.flush(pending, run)?;
            }
        }
        Some(())
    }

    pub fn flush(&mut self, pending: &mut Entries, run: &mut Vec<Slice>) -> Option<()> {
        let Entries { keys, addresses } = std::mem::replace(pending, Entries::new(self.kind));
        let Some(last) = keys.len().checked_sub(1) else { return Some(()) };
        let (low, high) = (sort_key(keys.get(0)), sort_key(keys.get(last)));
        let slice = Slice { id: os::random(), rows: 0..keys.len(), low, high, aligned: Vec::new() };
        let columns = [(self.field, &keys), ("address", &Values::Int(addresses).into())];
        self.table_folder.put_arrow(&self.file(slice.id, None), &columns).then(|| run.push(slice))
    }
}
