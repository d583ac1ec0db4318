//! From a pipe's blocks to record batches: finding the types, and converting.

use super::block::Block;
use super::columns::{self, Column, Naming, TEXT_OF};
use super::queue::Queue;
use crate::text::convert::Conversion;
use crate::text::head::Head;
use crate::text::rejects::{self, Sifted};
use crate::text::shape::Shape;
use crate::text::totals::{self, Sums};
use crate::text::{Format, limits};
use crate::{Draft, Error, Result, Source};
use arrow_array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use std::borrow::Cow;
use std::collections::HashSet;
use std::io::Write;
use std::sync::Arc;

/// A stream's types are those of its rows up to either limit.
const SURVEYED_LINES: usize = 100_000;
const SURVEYED_BYTES: usize = 8 << 20;
/// So much is surveyed value by value. For the rest it is enough that they fit.
const SAMPLE_BYTES: usize = 16 << 10;
const BATCH_ROWS: usize = 32 << 10;
const BATCH_BYTES: usize = 8 << 20;

/// How much of a pipe's text is seen before its types are fixed.
#[derive(Clone, Copy, PartialEq)]
pub enum Lookahead {
    /// A later value that does not fit is an error.
    FirstRows,
    /// The types are those of a file. What memory should not hold is spooled, unless all types are given.
    All,
}

pub struct Rows {
    source: Source,
    head: Head,
    format: Arc<dyn Format>,
    given: Vec<Field>,
    lookahead: Lookahead,
    queue: Queue,
    /// How much has come.
    bytes: usize,
    lines: usize,
    /// The last line that is not blank, with its number, and the last byte that is no space.
    last_line: Option<(Vec<u8>, usize)>,
    last_byte: u8,
    has_ended: bool,
    settled: Option<(Vec<Column>, SchemaRef)>,
    /// What has been converted for the next batch, and how many rows and bytes it has.
    gathered: (Vec<RecordBatch>, usize, usize),
    sums: Sums,
    rejects: Option<(Draft, usize)>,
}

impl Rows {
    pub fn new(source: Source, head: Head, given: &[Field], lookahead: Lookahead) -> Result<Self> {
        let rejects = source.options.rejects.as_deref().map(Draft::new).transpose()?.map(|draft| (draft, 0));
        Ok(Self {
            format: head.format(),
            given: [&source.options.types[..], given].concat(),
            source,
            head,
            lookahead,
            queue: Queue::default(),
            bytes: 0,
            lines: 0,
            last_line: None,
            last_byte: b' ',
            has_ended: false,
            settled: None,
            gathered: Default::default(),
            sums: Sums::default(),
            rejects,
        })
    }

    pub fn complaint(&self, line: usize, cause: impl std::fmt::Display) -> Error {
        Error::Data(format!("{}, line {line}: {cause}.", self.source.name))
    }

    pub fn push(&mut self, block: Block) -> Result<()> {
        let text = block.skeleton();
        (self.bytes, self.lines) = (self.bytes + text.len(), block.line);
        if let Some(last) = text.trim_ascii_end().last() {
            let start = totals::last_line_start(text);
            let is_total =
                self.source.options.keeps_totals.is_none() && totals::is_labelled(&*self.format, &text[start..]);
            self.last_line = is_total.then(|| (block.text(start..text.len()).into_owned(), block.line_at(start)));
            self.last_byte = *last;
        }
        Ok(self.queue.push(block)?)
    }

    pub fn end(&mut self, line: usize) -> Result<()> {
        self.has_ended = true;
        self.head.check_end(&[self.last_byte]).map_err(|cause| self.complaint(line, cause))
    }

    pub fn is_settled(&self) -> bool {
        self.settled.is_some()
    }

    pub fn has_any(&self) -> bool {
        self.bytes > 0
    }

    pub fn has_enough(&self) -> bool {
        if self.lookahead == Lookahead::All && self.given.is_empty() {
            return self.has_ended;
        }
        let has_first_rows = self.lines > SURVEYED_LINES || self.bytes >= SURVEYED_BYTES;
        let are_all_given = || self.head.delimiter().is_some() && self.given.len() >= self.format.names().len();
        self.has_ended || has_first_rows && (self.lookahead == Lookahead::FirstRows || are_all_given())
    }

    fn columns(&self, shape: &Shape) -> Result<Vec<Column>> {
        let naming = match (self.head.delimiter(), self.head.has_header) {
            (None, _) => Naming::Keys,
            (_, true) => Naming::Header,
            (_, false) => Naming::Places,
        };
        columns::of(shape, &self.given, naming).map_err(|cause| super::refusal(&self.source, cause))
    }

    /// The shape of no rows.
    fn empty_shape(&self) -> Shape {
        let mut shape = Shape::Null;
        self.format.names().iter().for_each(|name| _ = shape.member(name));
        shape
    }

    /// A block without the records that `rejects=` sets aside, and those.
    fn sifted<'a>(&self, block: Cow<'a, Block>) -> Result<(Cow<'a, Block>, Sifted)> {
        if self.rejects.is_none() {
            return Ok((block, Sifted::default()));
        }
        let given = self.columns(&self.empty_shape())?.into_iter().filter(|column| column.is_given);
        let types: Vec<_> = given.map(|column| column.field.with_name(column.key)).collect();
        let mut sifted = rejects::sift(&*self.format, &block.whole_text(), &types);
        Ok((Cow::Owned(Block::of_text(std::mem::take(&mut sifted.kept), block.line)), sifted))
    }

    /// The shape of the first `most` bytes of the queue, or a little more.
    fn survey(&self, most: usize) -> Result<Shape> {
        let (mut shape, mut bytes, mut rows) = (self.empty_shape(), 0, 0);
        for block in self.queue.iter() {
            let (block, _) = self.sifted(block?)?;
            let text = block.whole_text();
            let cut = self.format.cut(&text);
            self.format.survey(&text, &*cut.rows, &mut shape);
            (bytes, rows) = (bytes + text.len(), rows + cut.rows.len());
            limits::check_columns(shape.width(), bytes as f64 / rows.max(1) as f64)
                .map_err(|cause| super::refusal(&self.source, cause))?;
            if bytes >= most {
                break;
            }
        }
        Ok(shape)
    }

    fn all_fit(&self, columns: &[Column]) -> Result<bool> {
        for block in self.queue.iter() {
            // Any other error shows when the rows are read.
            if let Err((true, _)) = self.convert(&self.sifted(block?)?.0, columns, true) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub fn schema(&mut self) -> Result<SchemaRef> {
        if let Some((_, schema)) = &self.settled {
            return Ok(schema.clone());
        }
        for block in self.queue.iter() {
            if !self.head.is_in_doubt {
                break;
            }
            self.head.weigh(&block?.whole_text(), &self.source.options);
        }
        self.format = self.head.format();
        let sample = self.survey(SAMPLE_BYTES)?;
        let mut columns = self.columns(&sample)?;
        if sample.is_open() || !self.all_fit(&columns)? {
            columns = self.columns(&self.survey(usize::MAX)?)?;
        }
        if self.lookahead == Lookahead::FirstRows {
            for column in &mut columns {
                if !column.is_given || self.source.options.types.contains(&column.field) {
                    column.field.set_data_type(columns::for_streams(column.field.data_type()));
                }
            }
        }
        let schema = Arc::new(Schema::new(columns.iter().map(|column| column.field.clone()).collect::<Vec<_>>()));
        self.settled = Some((columns, schema.clone()));
        Ok(schema)
    }

    pub fn is_json(&self) -> bool {
        self.format.syntax().is_json
    }

    /// Adds the text of some of the columns whose types were guessed. No batch may have been taken.
    pub fn add_texts(&mut self, names: &[&str]) -> Option<SchemaRef> {
        let (columns, schema) = self.settled.as_mut()?;
        for name in names {
            let field = Field::new(format!("{TEXT_OF}{name}"), DataType::Utf8View, true);
            let guessed = columns.iter().find(|column| column.field.name() == name && !column.is_given);
            if let Some(key) = guessed.map(|column| column.key.clone())
                && columns.iter().all(|column| column.field != field)
            {
                columns.push(Column { key, field, is_given: true });
            }
        }
        *schema = Arc::new(Schema::new(columns.iter().map(|column| column.field.clone()).collect::<Vec<_>>()));
        Some(schema.clone())
    }

    /// Returns the count of rows, and their columns unless it `only_checks`. An error says whether wider types would mend it.
    fn convert(
        &self,
        block: &Block,
        columns: &[Column],
        only_checks: bool,
    ) -> std::result::Result<(usize, Vec<ArrayRef>), (bool, Error)> {
        let cut = self.format.cut_checked(block.skeleton());
        if let Some((at, cause)) = cut.first_fault() {
            return Err((false, self.complaint(block.line_at(at), cause)));
        }
        if !cut.keys.is_empty() {
            let known: HashSet<_> = columns.iter().map(|column| &column.key).collect();
            if let Some(key) = cut.keys.iter().find(|key| !known.contains(key)) {
                let cause = format!("the first rows have no key `{key}`. Give a schema that has it");
                return Err((true, super::refusal(&self.source, format_args!("from line {} on: {cause}", block.line))));
            }
        }
        let (mut arrays, mut lasting) = (Vec::new(), None);
        for Column { key, field, is_given } in columns {
            if only_checks && (*is_given || field.data_type().is_string()) {
                continue;
            }
            let misfit = |row: usize, cause: &str| {
                let line = block.line_at(cut.rows.record(block.skeleton(), row).start);
                self.complaint(line, format_args!("in the column {}, {cause}", field.name()))
            };
            let spans = cut.rows.spans(block.skeleton(), std::slice::from_ref(key)).unwrap_or_default();
            let target =
                Conversion { data_type: field.data_type(), is_given: *is_given, syntax: self.format.syntax_of(key) };
            match block.column(&spans, target) {
                Ok(array) if field.is_nullable() || array.null_count() == 0 => arrays.push(array),
                Ok(array) => {
                    let row = (0..array.len()).find(|row| array.is_null(*row)).unwrap_or(0);
                    lasting.get_or_insert(misfit(row, "it is NULL. Let the schema allow that"));
                }
                Err((row, refused)) if refused.can_widen => return Err((true, misfit(row, &refused.cause))),
                Err((row, refused)) => _ = lasting.get_or_insert(misfit(row, &refused.cause)),
            }
        }
        lasting.map_or(Ok((cut.rows.len(), arrays)), |error| Err((false, error)))
    }

    pub fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        let schema = self.schema()?;
        while self.gathered.1 < BATCH_ROWS && self.gathered.2 < BATCH_BYTES {
            match self.queue.pop()? {
                Some(block) => self.read(block, &schema)?,
                None if !self.has_ended => return Ok(None),
                None => {
                    self.finish()?;
                    break;
                }
            }
        }
        let (parts, rows, _) = std::mem::take(&mut self.gathered);
        Ok(if rows > 0 { Some(arrow_select::concat::concat_batches(&schema, &parts)?) } else { None })
    }

    fn read(&mut self, block: Block, schema: &SchemaRef) -> Result<()> {
        let (block, sifted) = self.sifted(Cow::Owned(block))?;
        if let Some((draft, count)) = &mut self.rejects {
            draft.file().write_all(&sifted.rejected)?;
            *count += sifted.count;
        }
        let columns = self.settled.as_ref().map_or(&[][..], |(columns, _)| columns);
        let (rows, arrays) = self.convert(&block, columns, false).map_err(|(_, error)| error)?;
        if self.head.delimiter().is_some() && self.source.options.keeps_totals.is_none() {
            let own = columns.iter().zip(&arrays).filter(|(column, _)| !column.field.name().starts_with(TEXT_OF));
            own.for_each(|(column, array)| self.sums.add(&column.key, array));
        }
        if rows > 0 {
            let options = RecordBatchOptions::new().with_row_count(Some(rows));
            self.gathered.0.push(RecordBatch::try_new_with_options(schema.clone(), arrays, &options)?);
            (self.gathered.1, self.gathered.2) = (self.gathered.1 + rows, self.gathered.2 + block.range.len());
        }
        Ok(())
    }

    /// All rows have been converted.
    fn finish(&mut self) -> Result<()> {
        if let Some((line, number)) = self.last_line.take()
            && self.sums.end_with_their_total(&*self.format, &line)
        {
            return Err(self.complaint(number, totals::REFUSAL));
        }
        if let (Some((draft, count)), Some(path)) = (self.rejects.take(), &self.source.options.rejects) {
            draft.publish()?;
            rejects::tell(&self.source.name, count, path);
        }
        Ok(())
    }
}
