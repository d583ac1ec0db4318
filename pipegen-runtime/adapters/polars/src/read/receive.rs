//! Making frames of a pipe's records, for as long as they are surely what Polars would have made of the text.

use super::columns::{column_of, plain_type};
use pipegen::batch::{convert_all, Next, Place, Port, Reading, Records, Scanner, Type};
use polars::prelude::*;
use std::io::Read;

/// At least so many of the first rows are also parsed by Polars, and compared.
const CHECKED_ROWS: usize = 64;
/// Shorter frames are joined, since each chunk costs every later step some time.
const FEW_ROWS: usize = 1024;
const JOINED_ROWS: usize = 16_384;

/// One of Polars' readers, with the engine's options.
pub trait Parser: Sync {
    /// How it cuts text, and how many rows it infers types from. `None` if it has options that only it can follow.
    fn reading(&self) -> Option<(Reading, usize)>;

    fn parse(&self, text: Vec<u8>) -> PolarsResult<DataFrame>;

    /// Where in a record the columns of `parsed` stand, which `text` gave. `None` for JSON, where they go by name.
    fn places(&self, _parsed: &Schema, _text: &[u8], _width: usize) -> PolarsResult<Option<Vec<usize>>> {
        Ok(None)
    }

    /// Parses the `rest` of a conversion, which has these columns.
    fn parse_rest(&self, schema: Schema, text: Vec<u8>) -> PolarsResult<DataFrame>;

    fn can_convert(&self, _to: Type) -> bool {
        true
    }
}

/// The pipe still has text for Polars to read. That starts with the first rows again, so that it infers the same types.
pub struct Remainder {
    /// How many of its rows have been taken already.
    pub repeated: usize,
}

/// Gives `take` the table's first frames, or all of them.
pub fn receive(
    pipe: &Port,
    parser: &dyn Parser,
    take: &mut dyn FnMut(DataFrame) -> PolarsResult<()>,
) -> PolarsResult<Option<Remainder>> {
    let usual = if crate::MOVES_BATCHES { parser.reading() } else { None };
    let Some((mut scanner, inferred)) = usual.and_then(|(reading, rows)| Some((Scanner::new(reading)?, rows))) else {
        return Ok(Some(Remainder { repeated: 0 }));
    };
    let (wanted, mut first, mut rows) = (inferred.max(CHECKED_ROWS), Vec::new(), 0);
    let mut next = scanner.next(pipe)?;
    while let Next::Records(records) = next {
        rows += records.rows();
        first.push(records);
        next = scanner.next(pipe)?;
        if rows >= wanted {
            break;
        }
    }
    let (head, repeated) = (text_of(scanner.header(), &first, wanted), rows.min(wanted));
    let started =
        if rows >= wanted || matches!(next, Next::End) { Converter::start(parser, &head, &first) } else { None };
    let Some((converter, frames)) = started else {
        first.extend(if let Next::Records(records) = next { Some(records) } else { None });
        let text = text_of(scanner.header(), &first, usize::MAX);
        scanner.give_back(pipe, text);
        return Ok(Some(Remainder { repeated: 0 }));
    };
    let mut short = Joiner { frame: None, take };
    frames.into_iter().try_for_each(|frame| short.push(frame))?;
    let mut next = Some(next);
    let receive = || next.take().map_or_else(|| scanner.next(pipe), Ok);
    let rest = convert_all(receive, |records| converter.convert(records), |_, frame| short.push(frame))?;
    short.flush()?;
    let Some(unconverted) = rest else {
        Scanner::finish(pipe);
        return Ok(None);
    };
    scanner.give_back(pipe, text_of(&head, &unconverted, usize::MAX));
    Ok(Some(Remainder { repeated }))
}

/// All of the pipe's rows as one frame.
pub fn read_whole(mut pipe: &Port, parser: &dyn Parser) -> PolarsResult<DataFrame> {
    let mut whole = None;
    let remainder = receive(pipe, parser, &mut |frame| append(&mut whole, frame))?;
    if let Some(Remainder { repeated }) = remainder {
        let mut text = Vec::new();
        pipe.read_to_end(&mut text)?;
        let rest = parser.parse(text)?;
        append(&mut whole, if repeated > 0 { rest.slice(repeated as i64, usize::MAX) } else { rest })?;
    }
    Ok(whole.unwrap_or_else(DataFrame::empty))
}

pub fn append(whole: &mut Option<DataFrame>, frame: DataFrame) -> PolarsResult<()> {
    match whole {
        Some(whole) => whole.vstack_mut_owned(frame).map(drop),
        None => {
            *whole = Some(frame);
            Ok(())
        }
    }
}

fn text_of(start: &[u8], all: &[Records], mut rows: usize) -> Vec<u8> {
    let mut text = start.to_vec();
    for records in all {
        let taken = rows.min(records.rows());
        text.append(&mut records.text(0..taken));
        rows -= taken;
    }
    text
}

struct Joiner<'a> {
    frame: Option<DataFrame>,
    take: &'a mut dyn FnMut(DataFrame) -> PolarsResult<()>,
}

impl Joiner<'_> {
    fn push(&mut self, frame: DataFrame) -> PolarsResult<()> {
        if frame.height() >= FEW_ROWS {
            return self.flush().and_then(|()| (self.take)(frame));
        }
        append(&mut self.frame, frame)?;
        if self.frame.as_ref().is_some_and(|joined| joined.height() >= JOINED_ROWS) {
            self.flush()?;
        }
        Ok(())
    }

    fn flush(&mut self) -> PolarsResult<()> {
        let Some(mut frame) = self.frame.take() else { return Ok(()) };
        frame.rechunk_mut();
        let columns = frame.columns().iter().map(with_own_strings).collect();
        (self.take)(DataFrame::new(frame.height(), columns)?)
    }
}

/// Joining copies all but the bytes of strings, and those would keep each message that they came in alive.
fn with_own_strings(column: &Column) -> Column {
    let Some(strings) = column.try_str() else { return column.clone() };
    let chunks = strings.downcast_iter().map(|chunk| chunk.clone().gc());
    StringChunked::from_chunk_iter(column.name().clone(), chunks).into_column()
}

struct Converter<'a> {
    parser: &'a dyn Parser,
    fields: Vec<(Field, Option<Type>)>,
    places: Option<Vec<usize>>,
}

impl<'a> Converter<'a> {
    /// Lets Polars choose the types, and gives the first frames if they start as its own does.
    fn start(parser: &'a dyn Parser, head: &[u8], first: &[Records]) -> Option<(Self, Vec<DataFrame>)> {
        let (width, expected) = (first.first()?.width(), parser.parse(head.to_vec()).ok()?);
        let with_type = |field: Field| (field.clone(), plain_type(&field.dtype).filter(|to| parser.can_convert(*to)));
        let fields = expected.schema().iter_fields().map(with_type).collect();
        let converter = Self { parser, fields, places: parser.places(expected.schema(), head, width).ok()? };
        let frames = first.iter().map(|records| converter.convert(records)).collect::<Option<Vec<_>>>()?;
        let mut joined = None;
        frames.iter().try_for_each(|frame| append(&mut joined, frame.clone())).ok()?;
        let is_same = expected.width() > 0 && joined?.head(Some(expected.height())).equals_missing(&expected);
        is_same.then_some((converter, frames))
    }

    fn convert(&self, records: &Records) -> Option<DataFrame> {
        let wanted = self.fields.iter().enumerate().map(|(at, (field, to))| match &self.places {
            Some(places) => (Place::Index(places[at]), *to),
            None => (Place::Key(&field.name), *to),
        });
        let (converted, rows) = (records.convert(&wanted.collect::<Vec<_>>())?, records.rows());
        let fields = || self.fields.iter().map(|(field, _)| field);
        let rest: Schema = fields()
            .zip(&converted.columns)
            .filter(|(_, plain)| plain.is_none())
            .map(|(field, _)| field.clone())
            .collect();
        let parsed = if rest.is_empty() {
            Vec::new()
        } else {
            self.parser.parse_rest(rest, converted.rest).ok()?.into_columns()
        };
        let mut parsed = parsed.into_iter();
        let columns = fields().zip(converted.columns).map(|(field, plain)| {
            let column = plain.map_or_else(|| parsed.next(), |plain| column_of(plain, field, rows))?;
            (*column.dtype() == field.dtype && column.len() == rows).then(|| column.with_name(field.name.clone()))
        });
        DataFrame::new(rows, columns.collect::<Option<_>>()?).ok()
    }
}
