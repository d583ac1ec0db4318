//! The splits that a table's file is known to have had.

use crate::{os, sheet};
use std::collections::BTreeMap;
use std::fs::File;
use std::io;

pub(crate) const FILE: &str = "catalog";

/// A stretch of whole records.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Split {
    pub start: u64,
    pub len: u64,
    /// The hash of its place and its bytes. What was made of it lies in a folder of this name, and so is never stale.
    pub id: u128,
    /// The file's stamp when it last had these bytes here, or 0.
    pub(crate) stamp: u64,
    /// Whether it holds only while the file ends with it.
    pub(crate) is_tail: bool,
}

impl Split {
    pub fn end(&self) -> u64 {
        self.start + self.len
    }

    /// Its bytes. `None` if the file no longer has them.
    pub fn read(&self, file: &File) -> io::Result<Option<Vec<u8>>> {
        let text = os::read_range(file, self.start, self.len)?;
        let is_trusted = self.stamp != 0 && self.stamp == os::trusted_stamp(&file.metadata()?);
        Ok(Some(text).filter(|text| is_trusted || crate::hash(self.start, text) == self.id))
    }

    /// Its name in the store.
    pub fn folder(&self) -> String {
        format!("{:032x}", self.id)
    }

    pub(crate) fn stream_file(&self, field: &str) -> String {
        self.column_file(field) + "s"
    }

    pub(crate) fn column_file(&self, field: &str) -> String {
        format!("{}/{}.arrow", self.folder(), file_stem(field))
    }
}

/// The field of a column's file.
pub(crate) fn stem_of(file: &str) -> Option<&str> {
    file.strip_suffix(".arrow").or(file.strip_suffix(".arrows"))
}

/// A long name is cut, and kept apart from others by its hash.
pub(crate) fn file_stem(field: &str) -> String {
    if field.len() <= 64 {
        return sheet::escape(field);
    }
    format!("{}-{:032x}", sheet::escape(&field.as_bytes()[..48]), crate::hash(0, field.as_bytes()))
}

pub(crate) fn id(word: &str) -> Option<u128> {
    if word.len() == 32 {
        u128::from_str_radix(word, 16).ok()
    } else {
        None
    }
}

#[derive(Default, Clone, PartialEq)]
pub(crate) struct Catalog {
    pub path: String,
    pub parser: String,
    pub file_len: u64,
    /// By their starts.
    pub splits: BTreeMap<u64, Split>,
}

impl Catalog {
    pub fn parse(text: &[u8]) -> Option<Self> {
        let mut catalog = Self::default();
        sheet::for_each_line(text, |words| {
            match *words {
                ["file", path, len] => (catalog.path, catalog.file_len) = (sheet::text(path)?, len.parse().ok()?),
                ["parser", parser] => catalog.parser = sheet::text(parser)?,
                ["split", start, len, hash, stamp, is_tail] => {
                    let (start, len, stamp) = (start.parse().ok()?, len.parse().ok()?, stamp.parse().ok()?);
                    let split = Split { start, len, id: id(hash)?, stamp, is_tail: is_tail.parse().ok()? };
                    catalog.splits.insert(start, split);
                }
                _ => return None,
            }
            Some(())
        })?;
        Some(catalog)
    }

    pub fn to_text(&self) -> String {
        let mut text = String::new();
        sheet::add_line(&mut text, &[&"file", &sheet::escape(&self.path), &self.file_len]);
        sheet::add_line(&mut text, &[&"parser", &sheet::escape(&self.parser)]);
        for split in self.splits.values() {
            let Split { start, len, stamp, is_tail, .. } = split;
            sheet::add_line(&mut text, &[&"split", start, len, &split.folder(), stamp, is_tail]);
        }
        text
    }
}
