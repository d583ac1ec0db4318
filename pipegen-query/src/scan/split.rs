//! Getting the columns of one split, each from the cheapest place that has it.

use super::direct::Field;
use super::file::RawFile;
use super::notes::{self, Note};
use super::stored::{self, Stored};
use anyhow::Result;
use datafusion::arrow::array::{Array, ArrayRef, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::DataType;
use pipegen_store::internal::{Split, TableFolder};
use pipegen_table::text::convert::{self, Conversion};
use pipegen_table::text::shape::Shape;
use pipegen_table::text::{Misfit, Rows, Span};
use std::collections::HashMap;
use std::sync::Arc;

pub struct Piece {
    pub file: usize,
    pub split: Split,
    pub text: Option<Vec<u8>>,
}

/// An index may take this share of its split.
const INDEX_SHARE: usize = 5;
/// If fewer rows than this share are wanted, the first query of a split converts only those.
const FEW: usize = 8;

/// Where a column's values came from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Way {
    File,
    Index,
    Cache,
    Sorted,
    Computed,
}

/// A value does not fit its column. The user sees this only if it still does not once the types are settled.
pub fn widening() -> anyhow::Error {
    anyhow::anyhow!("a file changed while it was read. Run the query again.")
}

pub struct Work<'a> {
    pub file: &'a RawFile,
    pub split: Split,
    pub table_folder: TableFolder,
    text: Option<Vec<u8>>,
    rows: Option<(Box<dyn Rows>, Way)>,
    note: Option<Arc<Note>>,
    has_learned: bool,
    /// What the store had under each key that was asked for.
    stored: HashMap<String, Option<ArrayRef>>,
}

impl<'a> Work<'a> {
    pub fn new(file: &'a RawFile, Piece { split, text, .. }: Piece) -> Self {
        Self {
            file,
            split,
            table_folder: file.table_folder.clone(),
            text,
            rows: None,
            note: file.notes().get(&split),
            has_learned: false,
            stored: HashMap::new(),
        }
    }

    fn load_text(&mut self) -> Result<()> {
        if self.text.is_none() {
            self.text = Some(self.file.read(&self.split)?);
        }
        Ok(())
    }

    fn text(&self) -> &[u8] {
        self.text.as_ref().map_or(&[], |text| &text[self.file.skipped(&self.split)..])
    }

    /// Only a split with no fault has an index or a note.
    pub fn load_rows(&mut self) -> Result<()> {
        self.load_text()?;
        if self.rows.is_none() && self.note.is_some() {
            self.rows = self
                .table_folder
                .layout(&self.split, |index| self.file.format.restore(index))
                .map(|rows| (rows, Way::Index));
        }
        if self.rows.is_some() {
            return Ok(());
        }
        let cut = self.file.cut_soundly(&self.split, self.text())?;
        if let Some(index) =
            self.table_folder.is_open().then(|| cut.rows.index(self.text(), self.text().len() / INDEX_SHARE)).flatten()
        {
            self.table_folder.put_layout(&self.split, &index);
        }
        if self.note.is_none() {
            self.note = Some(Arc::new(Note {
                bytes: self.split.len,
                rows: cut.rows.len(),
                blank: cut.blank,
                keys: cut.keys,
                ..Note::default()
            }));
            self.has_learned = true;
        }
        self.rows = Some((cut.rows, Way::File));
        Ok(())
    }

    pub fn note(&mut self) -> Result<&Arc<Note>> {
        if self.note.is_none() {
            self.load_rows()?;
        }
        Ok(self.note.get_or_insert_default())
    }

    fn learn(&mut self) -> &mut Note {
        self.has_learned = true;
        Arc::make_mut(self.note.get_or_insert_default())
    }

    pub fn survey(mut self) -> Result<Shape> {
        if let Some(shape) = &self.note()?.shape {
            return Ok(shape.clone());
        }
        self.load_rows()?;
        let mut shape = Shape::Null;
        self.rows.iter().for_each(|(rows, _)| self.file.format.survey(self.text(), &**rows, &mut shape));
        self.learn().shape = Some(shape.clone());
        Ok(shape)
    }

    fn complaint(&self, key: &str, misfit: Misfit) -> anyhow::Error {
        if misfit.can_widen {
            return widening();
        }
        let column = key.rsplit_once(" as ").map_or(key, |(path, _)| path);
        self.file.complaint_in(&self.split, misfit.at, &format!("in the column {column}, {}", misfit.cause))
    }

    fn convert(&self, key: &str, spans: &[Span], target: Conversion<'_>) -> Result<ArrayRef> {
        let has_text = *target.data_type == DataType::Utf8View || target.data_type.is_nested();
        let utf8 = has_text.then(|| simdutf8::basic::from_utf8(self.text()).ok()).flatten().unwrap_or_default();
        convert::convert(self.text(), utf8, spans, target).map_err(|misfit| self.complaint(key, misfit))
    }

    /// Whether to make a column of all rows and keep it, though only `wanted` are needed now.
    pub fn is_worth_keeping(&self, key: &str, wanted: Option<&UInt32Array>) -> bool {
        // Whoever comes back to a file comes back again, and reading it once more costs as much as converting the column.
        let is_revisited = matches!(self.rows, Some((_, Way::Index)));
        let is_worth = |note: &Note| {
            wanted.is_none_or(|it| it.len() > note.rows / FEW) || is_revisited || note.columns.contains_key(key)
        };
        self.table_folder.is_open() && self.note.as_deref().is_some_and(is_worth)
    }

    /// Notes that a column was asked for, and that all its values fit.
    pub fn mark(&mut self, key: &str, extent: Option<crate::compact::Extent>) {
        self.learn().columns.insert(key.into(), extent);
    }

    /// As `mark`, with the statistics of all of the column's values.
    fn measure(&mut self, key: &str, array: &ArrayRef) -> Option<crate::compact::Extent> {
        let extent = notes::extent(array);
        self.mark(key, extent);
        self.learn().full.extend((array.null_count() == 0).then(|| key.into()));
        extent
    }

    pub fn keep(&mut self, key: &str, array: &ArrayRef, spans: Option<&[Span]>) -> Result<()> {
        let extent = self.measure(key, array);
        self.table_folder.put_stream(&self.split, key, stored::encode(array, extent, spans)?);
        Ok(())
    }

    /// A cached column, in its stored form.
    pub fn stored(&mut self, key: &str) -> Option<ArrayRef> {
        if let Some(known) = self.stored.get(key) {
            return known.clone();
        }
        let memory =
            self.file.memory.as_ref().map(|(memory, reading)| (memory, format!("{reading} {:x} {key}", self.split.id)));
        let array = memory.as_ref().and_then(|(memory, name)| memory.get(name)).or_else(|| {
            let array = stored::decode(self.table_folder.stream(&self.split, key)?)?;
            memory.into_iter().for_each(|(memory, name)| memory.put(name, array.clone(), self.file.format.cost()));
            Some(array)
        });
        self.stored.insert(key.into(), array.clone());
        array
    }

    /// A field that is still text, and how it is reached. The rows must be loaded.
    pub fn field<'b>(&'b self, key: &str, path: &[String], target: Conversion<'b>) -> Option<(Field<'b>, Way)> {
        let ((rows, way), note) = self.rows.as_ref().zip(self.note.as_ref())?;
        Some((Field::new(self.text(), &**rows, path, target, note.columns.contains_key(key))?, *way))
    }

    pub fn cached(
        &mut self,
        key: &str,
        target: Conversion<'_>,
        wanted: Option<&UInt32Array>,
    ) -> Result<Option<ArrayRef>> {
        let array = match self.stored(key).and_then(|all| stored::expand(&all, target.data_type, wanted)) {
            None => return Ok(None),
            Some(Stored::Values(array)) => array,
            Some(Stored::Positions(spans)) => self.load_text().and_then(|()| self.convert(key, &spans, target))?,
        };
        // Another process may have stored it.
        match (self.note()?.columns.get(key), wanted) {
            (None, Some(_)) => self.mark(key, None),
            (None, None) => _ = self.measure(key, &array),
            (Some(None), None) if notes::extent(&array).is_some() => _ = self.measure(key, &array),
            _ => {}
        }
        Ok(Some(array))
    }

    /// The `wanted` rows of a field, or all. The others are checked, so that the column's type never depends on a filter.
    pub fn parse(
        &mut self,
        key: &str,
        path: &[String],
        target: Conversion<'_>,
        wanted: Option<&UInt32Array>,
    ) -> Result<(ArrayRef, Way)> {
        self.load_rows()?;
        let (rows, way) = self.rows.as_ref().map(|(rows, way)| (rows, *way)).expect("the rows were just loaded");
        let spans = rows.spans(self.text(), path).map_err(|misfit| self.complaint(key, misfit))?;
        let keeps = self.is_worth_keeping(key, wanted);
        if !keeps && let Some(wanted) = wanted {
            convert::check(self.text(), &spans, target).map_err(|misfit| self.complaint(key, misfit))?;
            self.mark(key, None);
            let spans: Vec<_> = wanted.values().iter().map(|row| spans[*row as usize]).collect();
            return Ok((self.convert(key, &spans, target)?, way));
        }
        let all = self.convert(key, &spans, target)?;
        if keeps {
            // Positions are of no use where the text has to be unpacked first.
            self.keep(key, &all, if self.file.bytes.is_spooled() { None } else { Some(&spans[..]) })?;
        }
        Ok((select(all, wanted)?, way))
    }
}

pub fn select(all: ArrayRef, wanted: Option<&UInt32Array>) -> Result<ArrayRef> {
    Ok(wanted.map(|rows| take(&all, rows, None)).transpose()?.unwrap_or(all))
}

impl Drop for Work<'_> {
    fn drop(&mut self) {
        if self.has_learned
            && let Some(note) = self.note.take()
        {
            self.file.notes().add(&self.split, Arc::unwrap_or_clone(note));
        }
    }
}
