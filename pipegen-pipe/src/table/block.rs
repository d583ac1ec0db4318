//! Some whole records, by column. They are either a batch with its text, or lines of text that have been cut.

use super::layout::BatchLayout;
use super::{cut_csv, cut_json, is_set, json_key, Bytes, Cut, Plain, Schema, TextFormat, TextSink, TextStyle, Values};
use crate::number::Number;
use crate::page::{Page, MARKER_LEAD};
use std::ops::Range;
use std::sync::Arc;

pub struct Block {
    pub rows: usize,
    pub columns: Vec<Column>,
    /// Each JSON column's key as it is written, with its quotes.
    pub keys: Vec<Vec<u8>>,
    pub source: Source,
    origin: Origin,
}

pub enum Column {
    Plain(Plain),
    /// The range of each cell in the block's source.
    Written(Vec<Range<usize>>),
}

/// The text in which written cells lie.
#[derive(Clone)]
pub enum Source {
    Text(Bytes),
    /// Text with typed numbers in it.
    Page(Arc<Page>),
}

enum Origin {
    Batch(TextStyle),
    /// Where the first line starts, and where each ends.
    Lines(usize, Vec<usize>),
}

impl Source {
    /// With a marker in place of each typed number.
    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Text(text) => text,
            Self::Page(page) => page.skeleton().as_bytes(),
        }
    }

    /// The typed number that is all of a cell.
    #[inline(always)]
    pub fn number(&self, cell: &Range<usize>) -> Option<Number> {
        let Self::Page(page) = self else { return None };
        match &page.skeleton().as_bytes()[cell.clone()] {
            marker @ [MARKER_LEAD, _, _, _] => Some(page.number(marker)),
            _ => None,
        }
    }

    pub fn spell(&self, range: Range<usize>, out: &mut Vec<u8>) {
        match self {
            Self::Text(text) => out.extend_from_slice(&text[range]),
            Self::Page(page) => page.spell(range, out),
        }
    }
}

/// A column, ready for a loop over its rows.
enum Cells<'a> {
    Plain(Values<'a>, Option<&'a [u8]>),
    Written(&'a [Range<usize>]),
}

impl Block {
    pub fn of_lines(source: Source, start: usize, Cut { columns, keys, ends }: Cut) -> Self {
        let columns = columns.into_iter().map(Column::Written).collect();
        Self { rows: ends.len(), columns, keys, source, origin: Origin::Lines(start, ends) }
    }

    /// `text` is what the exporter's library made of a table that has only the columns in `written`.
    pub fn of_batch(
        schema: &Schema,
        message: &Bytes,
        style: TextStyle,
        written: &[usize],
        text: Bytes,
    ) -> Option<Self> {
        let layout = BatchLayout::of(message, schema)?;
        let mut cells = written.iter().zip(Self::cut_written(schema, layout.rows, &style, written, &text)?).peekable();
        let mut columns = Vec::with_capacity(schema.fields.len());
        for (place, (field, column)) in schema.fields.iter().zip(&layout.columns).enumerate() {
            columns.push(match cells.next_if(|(own, _)| **own == place) {
                Some((_, cells)) => Column::Written(cells),
                None => Column::Plain(Plain::of(field.plain?, column, layout.rows, message)?),
            });
        }
        let keys = match style.format {
            TextFormat::Csv(_) => Vec::new(),
            TextFormat::JsonLines { .. } => schema.fields.iter().map(|field| json_key(&field.name)).collect(),
        };
        let block = Self { rows: layout.rows, columns, keys, source: Source::Text(text), origin: Origin::Batch(style) };
        (cells.next().is_none() && !block.columns.is_empty()).then_some(block)
    }

    /// The cells of each written column. `None` if the text is not one record of them for each row.
    pub fn cut_written(
        schema: &Schema,
        rows: usize,
        style: &TextStyle,
        written: &[usize],
        text: &[u8],
    ) -> Option<Vec<Vec<Range<usize>>>> {
        if written.is_empty() {
            return Some(Vec::new());
        }
        let mut cut = match style.csv() {
            Some(csv) => cut_csv(text, 0, (csv.delimiter, csv.quote), Some(written.len()), usize::MAX)?,
            None => cut_json(text)?,
        };
        if cut.ends.len() != rows || cut.ends.last() != Some(&text.len()) || std::str::from_utf8(text).is_err() {
            return None;
        }
        let Some(csv) = style.csv() else {
            let mut by_key: std::collections::HashMap<_, _> = cut.keys.into_iter().zip(cut.columns).collect();
            let mut take = |place: &usize| {
                let cells = by_key.remove(&json_key(&schema.fields.get(*place)?.name));
                Some(cells.unwrap_or_else(|| vec![0..0; rows]))
            };
            let columns = written.iter().map(&mut take).collect::<Option<_>>()?;
            return by_key.is_empty().then_some(columns);
        };
        // Among other columns, an empty field would have had no quotes.
        if csv.quotes_lone_empty && written.len() == 1 {
            let is_empty = |cell: &&mut Range<usize>| text[(**cell).clone()] == [csv.quote; 2];
            cut.columns[0].iter_mut().filter(is_empty).for_each(|cell| *cell = 0..0);
        }
        Some(cut.columns)
    }

    /// `None` for lines of text.
    pub fn style(&self) -> Option<&TextStyle> {
        match &self.origin {
            Origin::Batch(style) => Some(style),
            Origin::Lines(..) => None,
        }
    }

    /// The records as the exporter would have written them.
    pub fn text(&self, rows: Range<usize>) -> Vec<u8> {
        let mut text = Vec::new();
        match &self.origin {
            Origin::Batch(style) => self.write(rows, style, &mut text),
            Origin::Lines(start, ends) => {
                let start_of = |row: usize| row.checked_sub(1).map_or(*start, |before| ends[before]);
                self.source.spell(start_of(rows.start)..start_of(rows.end), &mut text);
            }
        }
        text
    }

    /// As `text`, for a batch, whose style this is.
    pub fn write(&self, rows: Range<usize>, style: &TextStyle, out: &mut impl TextSink) {
        let (columns, source): (Vec<_>, _) = (self.columns.iter().map(Cells::of).collect(), self.source.bytes());
        for row in rows {
            match &style.format {
                TextFormat::Csv(csv) => {
                    if csv.quotes_lone_empty && matches!(&columns[..], [lone] if lone.is_empty(row, style)) {
                        out.text(&[csv.quote; 2]);
                    }
                    for (place, column) in columns.iter().enumerate() {
                        if place > 0 {
                            out.text(&[csv.delimiter]);
                        }
                        column.write(row, source, style, out);
                    }
                    out.text(csv.line_end());
                }
                TextFormat::JsonLines { .. } => {
                    let mut sign: &[u8] = b"{";
                    for (key, column) in self.keys.iter().zip(&columns).filter(|(_, cells)| !cells.is_empty(row, style))
                    {
                        out.text(std::mem::replace(&mut sign, b","));
                        out.text(key);
                        out.text(b":");
                        column.write(row, source, style, out);
                    }
                    out.text(if sign == b"{" { b"{}\n" } else { b"}\n" });
                }
            }
            out.end_record();
        }
    }

    /// Calls `take` with the place and the text of each cell in these columns, row by row.
    pub fn for_each_cell(&self, places: &[usize], mut take: impl FnMut(usize, &[u8])) {
        let columns: Vec<_> = places.iter().map(|place| (*place, Cells::of(&self.columns[*place]))).collect();
        let mut text = Vec::new();
        for row in 0..self.rows {
            for (place, column) in &columns {
                text.clear();
                match (column, self.style()) {
                    (Cells::Written(cells), _) => self.source.spell(cells[row].clone(), &mut text),
                    (_, Some(style)) if !column.is_empty(row, style) => column.write(row, &[], style, &mut text),
                    _ => {}
                }
                take(*place, &text);
            }
        }
    }

    /// Whether a line is empty. Some readers pass over such a line, and others make a row of it.
    pub fn has_blank_line(&self) -> bool {
        let [column] = &self.columns[..] else { return false };
        let cells = Cells::of(column);
        self.keys.is_empty()
            && (0..self.rows).any(|row| match (&cells, self.style()) {
                (Cells::Written(cells), _) => cells[row].is_empty(),
                (_, style) => style.is_some_and(|style| cells.is_empty(row, style)),
            })
    }
}

impl<'a> Cells<'a> {
    fn of(column: &'a Column) -> Self {
        match column {
            Column::Plain(plain) => Self::Plain(plain.typed(), plain.validity.as_deref()),
            Column::Written(cells) => Self::Written(cells),
        }
    }

    /// Whether the cell has no text. In JSON, its key is then left out too.
    #[inline]
    fn is_empty(&self, row: usize, style: &TextStyle) -> bool {
        match (self, &style.format) {
            (Self::Written(cells), _) => cells[row].is_empty(),
            (Self::Plain(_, Some(validity)), format) if !is_set(validity, row) => match format {
                TextFormat::Csv(csv) => csv.null.is_empty(),
                TextFormat::JsonLines { writes_nulls } => !writes_nulls,
            },
            (Self::Plain(Values::Text(strings), _), TextFormat::Csv(csv)) => {
                strings.get(row).is_empty() && !csv.quoted.iter().any(String::is_empty)
            }
            _ => false,
        }
    }

    #[inline]
    fn write(&self, row: usize, source: &[u8], style: &TextStyle, out: &mut impl TextSink) {
        match self {
            Self::Written(cells) => out.text(&source[cells[row].clone()]),
            Self::Plain(_, Some(validity)) if !is_set(validity, row) => {
                out.text(style.csv().map_or("null", |csv| &csv.null).as_bytes())
            }
            Self::Plain(values, _) => values.write(row, style, out),
        }
    }
}
