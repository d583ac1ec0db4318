//! A table's folder. Whatever goes wrong in it, a job only loses speed, and says so once.

use crate::catalog::Split;
use crate::checksum::{checksum, verified};
use crate::{arrow, os, room, Column, Store};
use std::fmt::Display;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::{fs, time::SystemTime};

/// Other processes take room too, so a job measures it again after it has written this share of the limit.
const UNMEASURED_SHARE: u64 = 16;

/// Each thread of a job has a clone.
pub struct TableFolder {
    store: Store,
    /// The raw file.
    pub(crate) file: PathBuf,
    pub(crate) folder: PathBuf,
    can_read: bool,
    pub(crate) can_write: bool,
    /// How many bytes can be written before the room is measured again.
    allowance: Arc<Mutex<u64>>,
    buffer: Vec<u8>,
}

impl Clone for TableFolder {
    /// Leaves the buffer behind.
    fn clone(&self) -> Self {
        let (store, file, folder, allowance) =
            (self.store.clone(), self.file.clone(), self.folder.clone(), self.allowance.clone());
        Self { store, file, folder, allowance, buffer: Vec::new(), ..*self }
    }
}

impl TableFolder {
    /// One that holds nothing and takes nothing.
    pub fn none() -> Self {
        let (store, file, folder) = (Store::at("").with_share(0.0), PathBuf::new(), PathBuf::new());
        Self { store, file, folder, can_read: false, can_write: false, allowance: Arc::default(), buffer: Vec::new() }
    }

    /// `parser` names all that bears on the values.
    pub fn open(store: &Store, file: &Path, parser: &str) -> io::Result<Self> {
        let file = fs::canonicalize(file).or_else(|_| std::path::absolute(file))?;
        let (store, folder) = (store.clone(), store.table_folder(&file, parser));
        let mut table_folder = Self { store, file, folder, can_read: true, can_write: true, ..Self::none() };
        match table_folder.store.check_format().and_then(|_| table_folder.check_owner()) {
            Ok(()) => {
                drop(fs::File::open(&table_folder.folder).and_then(|folder| folder.set_modified(SystemTime::now())))
            }
            Err(error) => {
                table_folder.note(format_args!("cannot be used: {error}"));
                (table_folder.can_read, table_folder.can_write) = (false, false);
            }
        }
        Ok(table_folder)
    }

    /// Whether it takes anything.
    pub fn is_open(&self) -> bool {
        self.can_write && self.store.share > 0.0
    }

    pub fn share(&self) -> f64 {
        self.store.share
    }

    /// Makes the table, and states how costly its file is to parse. A costlier table is evicted later.
    pub fn create(&mut self, cost: u32) {
        if self.is_open() && !self.has(room::COST_FILE) {
            self.put(room::COST_FILE, cost.to_string().as_bytes());
        }
    }

    fn check_owner(&self) -> io::Result<()> {
        match fs::symlink_metadata(&self.folder) {
            Ok(found) if !os::is_private(&found) => {
                Err(io::Error::other(format!("{} is not this user's own folder. Remove it", self.folder.display())))
            }
            _ => Ok(()),
        }
    }

    fn note(&self, what: impl Display) {
        static HAS_NOTED: AtomicBool = AtomicBool::new(false);
        if !HAS_NOTED.swap(true, Relaxed) {
            let folder = self.store.folder().display();
            let _ = writeln!(io::stderr(), "pipegen: reading the raw file, since the store in {folder} {what}.");
        }
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.can_read && self.folder.join(name).exists()
    }

    fn read<T>(&mut self, name: &str, tail: usize, parse: impl FnOnce(&[u8]) -> Option<T>) -> Option<T> {
        let path = self.can_read.then(|| self.folder.join(name))?;
        self.buffer.clear();
        match fs::File::open(&path).and_then(|mut file| io::Read::read_to_end(&mut file, &mut self.buffer)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            Err(error) => {
                self.note(format_args!("cannot be read: {error}"));
                None
            }
            Ok(_) => verified(name, &self.buffer, tail).and_then(parse).or_else(|| {
                self.note("is damaged. What it lost is loaded again");
                let _ = fs::remove_file(path);
                None
            }),
        }
    }

    /// Returns whether it was written. After one failure nothing more is tried.
    fn write(&mut self, name: &str, file: &[u8]) -> bool {
        match self.can_write.then(|| self.try_write(name, file)) {
            // Somebody has just cleared the store.
            Some(Err(error)) if error.kind() == io::ErrorKind::NotFound && self.store.create().is_ok() => {
                self.can_write = false
            }
            Some(Err(error)) => {
                self.note(format_args!("cannot be written: {error}"));
                self.can_write = false;
            }
            _ => {}
        }
        self.can_write
    }

    fn try_write(&mut self, name: &str, file: &[u8]) -> io::Result<()> {
        let (path, len) = (self.folder.join(name), file.len() as u64);
        let mut allowance = self.allowance.lock().unwrap_or_else(PoisonError::into_inner);
        if *allowance < len {
            self.store.create()?;
            let free = room::make(&self.store, &self.folder, len)?;
            *allowance = free.min(self.store.limit / UNMEASURED_SHARE).max(len);
        }
        *allowance -= len;
        drop(allowance);
        os::create_private_folders(path.parent().unwrap_or(&self.folder))?;
        self.check_owner()?;
        os::publish(&self.folder, &path, file)
    }

    pub fn get<T>(&mut self, name: &str, parse: impl FnOnce(&[u8]) -> Option<T>) -> Option<T> {
        self.read(name, 0, parse)
    }

    pub fn put(&mut self, name: &str, bytes: &[u8]) -> bool {
        self.write(name, &[bytes, &checksum(name, bytes)].concat())
    }

    /// A full store still takes the few bytes that say what it holds.
    pub(crate) fn put_regardless(&mut self, name: &str, bytes: &[u8]) -> bool {
        os::publish(&self.folder, &self.folder.join(name), &[bytes, &checksum(name, bytes)].concat()).is_ok()
    }

    pub(crate) fn get_arrow<const N: usize>(&mut self, name: &str) -> Option<[Column; N]> {
        self.read(name, arrow::TAIL_LEN, |file| arrow::read(file)?.try_into().ok())
    }

    pub(crate) fn put_arrow(&mut self, name: &str, columns: &[(&str, &Column)]) -> bool {
        let mut file = std::mem::take(&mut self.buffer);
        arrow::write(columns, &mut file, |bytes| checksum(name, bytes));
        let is_written = self.write(name, &file);
        self.buffer = file;
        is_written
    }

    /// The arrays that were kept for one field of a split.
    pub fn column<const N: usize>(&mut self, split: &Split, field: &str) -> Option<[Column; N]> {
        self.get_arrow(&split.column_file(field))
    }

    pub fn has_column(&self, split: &Split, field: &str) -> bool {
        self.has(&split.column_file(field))
    }

    pub fn put_column(&mut self, split: &Split, field: &str, arrays: &[(&str, &Column)]) -> bool {
        self.put_arrow(&split.column_file(field), arrays)
    }

    /// A field of a split as an Arrow IPC stream, which the caller encodes.
    pub fn stream(&mut self, split: &Split, field: &str) -> Option<Vec<u8>> {
        let len = self.get(&split.stream_file(field), |stream| Some(stream.len()))?;
        self.buffer.truncate(len);
        Some(std::mem::take(&mut self.buffer))
    }

    pub fn has_stream(&self, split: &Split, field: &str) -> bool {
        self.has(&split.stream_file(field))
    }

    pub fn put_stream(&mut self, split: &Split, field: &str, mut stream: Vec<u8>) -> bool {
        let name = split.stream_file(field);
        stream.extend(checksum(&name, &stream));
        self.write(&name, &stream)
    }

    /// What the parser has kept about where a split's fields stand in its text.
    pub fn layout<T>(&mut self, split: &Split, parse: impl FnOnce(&[u8]) -> Option<T>) -> Option<T> {
        self.get(&(split.folder() + "/layout"), parse)
    }

    pub fn put_layout(&mut self, split: &Split, layout: &[u8]) -> bool {
        self.put(&(split.folder() + "/layout"), layout)
    }
}
