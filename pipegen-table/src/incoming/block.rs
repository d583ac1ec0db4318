//! Whole records of a pipe, whose numbers may still be unformatted.

use crate::text::convert::{self, Conversion};
use crate::text::{Mark, Misfit, Span};
use arrow_array::{ArrayRef, Float64Array, Int64Array};
use arrow_buffer::{NullBuffer, NullBufferBuilder};
use arrow_schema::DataType;
use pipegen_pipe::chunk::Chunk;
use pipegen_pipe::number::{Class, Number, Spelling};
use pipegen_pipe::page::{MARKER_LEAD, Page};
use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

/// A double gives back any number with fewer digits.
const FEW_DIGITS: u64 = 10u64.pow(15);

#[derive(Clone)]
pub struct Block {
    pub chunk: Chunk,
    pub range: Range<usize>,
    /// The number of its first line.
    pub line: usize,
}

fn as_int(number: Number) -> Option<i64> {
    (number.spelling == Spelling::INT).then_some(number.bits as i64)
}

/// What the number's text would be read as, if it is sure to lose no digit.
fn as_float(number: Number) -> Option<f64> {
    match number.spelling.class()? {
        Class::F64 => Some(f64::from_bits(number.bits)),
        Class::Int | Class::Decimal(_) if (number.bits as i64).unsigned_abs() < FEW_DIGITS => number.to_f64(),
        _ => None,
    }
}

/// `None` unless each field is empty, or is one typed number that `value` takes.
fn typed<T: Default>(
    page: &Page,
    text: &[u8],
    spans: &[Span],
    value: impl Fn(Number) -> Option<T>,
) -> Option<(Vec<T>, Option<NullBuffer>)> {
    let (mut values, mut nulls) = (Vec::with_capacity(spans.len()), NullBufferBuilder::new(spans.len()));
    for span in spans {
        let field = &text[span.range()];
        values.push(match field {
            [MARKER_LEAD, _, _, _] => value(page.number(field))?,
            [] => T::default(),
            _ => return None,
        });
        nulls.append(!field.is_empty());
    }
    Some((values, nulls.finish()))
}

impl Block {
    pub fn of_text(text: Vec<u8>, line: usize) -> Self {
        Self { range: 0..text.len(), chunk: Chunk::Text(text), line }
    }

    /// The text, with a marker in place of each typed number. A marker holds no sign of any dialect.
    pub fn skeleton(&self) -> &[u8] {
        &self.chunk.skeleton()[self.range.clone()]
    }

    /// The text of a range of the skeleton.
    pub fn text(&self, range: Range<usize>) -> Cow<'_, [u8]> {
        let Chunk::Rows(page) = &self.chunk else { return self.skeleton()[range].into() };
        let mut text = Vec::new();
        page.spell(self.range.start + range.start..self.range.start + range.end, &mut text);
        text.into()
    }

    pub fn whole_text(&self) -> Cow<'_, [u8]> {
        self.text(0..self.range.len())
    }

    /// The number of the line that a byte of the skeleton is in.
    pub fn line_at(&self, at: usize) -> usize {
        self.line + memchr::memchr_iter(b'\n', &self.skeleton()[..at]).count()
    }

    /// What [`convert::convert`] makes of these fields' text. An error has the row within the block.
    pub fn column(&self, spans: &[Span], target: Conversion<'_>) -> Result<ArrayRef, (usize, Misfit)> {
        let convert = |text: &[u8], spans: &[Span]| {
            let has_text = !target.data_type.is_primitive();
            let utf8 = if has_text { simdutf8::basic::from_utf8(text).unwrap_or_default() } else { "" };
            let row = |misfit: &Misfit| spans.iter().position(|span| span.range().contains(&misfit.at)).unwrap_or(0);
            convert::convert(text, utf8, spans, target).map_err(|misfit| (row(&misfit), misfit))
        };
        let Chunk::Rows(page) = &self.chunk else { return convert(self.skeleton(), spans) };
        if let Some(column) = self.typed_column(page, spans, target) {
            return Ok(column);
        }
        let mut text = Vec::new();
        let mut spell = |span: &Span| {
            let start = text.len() as u32;
            page.spell(self.range.start + span.start as usize..self.range.start + span.end as usize, &mut text);
            let end = text.len() as u32;
            // The parsers of numbers look for the first byte that is no digit.
            text.push(b'\n');
            Span { start, end }
        };
        let spans: Vec<_> = spans.iter().map(&mut spell).collect();
        convert(&text, &spans)
    }

    fn typed_column(&self, page: &Page, spans: &[Span], target: Conversion<'_>) -> Option<ArrayRef> {
        match target.data_type {
            DataType::Int64 => {
                let (values, nulls) = typed(page, self.skeleton(), spans, as_int)?;
                Some(Arc::new(Int64Array::new(values.into(), nulls)))
            }
            DataType::Float64 if target.syntax.mark == Mark::Point => {
                let (values, nulls) = typed(page, self.skeleton(), spans, as_float)?;
                Some(Arc::new(Float64Array::new(values.into(), nulls)))
            }
            _ => None,
        }
    }
}
