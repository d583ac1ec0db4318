//! The writing end of a pipe, for programs that open one by hand.

use crate::chunk::Chunk;
use crate::importer::TypedText;
use crate::name::Name;
use crate::number::{Number, Spelling};
use crate::page::{next_marker, MARKER_LEN};
use crate::table::TextStyle;
use crate::told::FirstLine;
use crate::transfer::{copy_typed, write_typed, Batch, Export, Stopper};
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;

/// The writing end of a pipe. The export fails unless it is [committed](Self::commit).
pub struct Exporter(pub(crate) Export);

/// A value in a row.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Field<'a> {
    Null,
    Int(i64),
    Float(f64),
    Text(&'a str),
}

impl Exporter {
    /// Does not wait for an importer. `name` is `db://NAME`, with any options.
    pub fn open(name: &str) -> io::Result<Self> {
        Self::of(Name::of_pipe(name)?)
    }

    /// As [`open`](Self::open), for CSV in just the dialect that the name gives, so that no importer guesses at it.
    pub fn of_csv(name: &str) -> io::Result<Self> {
        let mut name = Name::of_pipe(name)?;
        name.dialect.delimiter.get_or_insert(b',');
        Self::of(name)
    }

    /// As [`open`](Self::open), for the bytes of a file. A reader of tables then judges its first line as it would in the file.
    pub fn of_file(name: &str) -> io::Result<Self> {
        let mut name = Name::of_pipe(name)?;
        if name.first_line == FirstLine::Unknown {
            name.first_line = FirstLine::OfAFile;
        }
        Self::of(name)
    }

    fn of(name: Name) -> io::Result<Self> {
        let export = Export::open(name)?;
        export.link().settle()?;
        Ok(Self(export))
    }

    /// Writes one line of CSV, in the dialect of the pipe's name. Its numbers cross as they are.
    pub fn write_row(&mut self, row: &[Field<'_>]) -> io::Result<()> {
        let link = self.0.link().clone();
        let dialect = &link.name.dialect;
        let (delimiter, quote) = (dialect.delimiter.unwrap_or(b','), dialect.quote.unwrap_or(b'"'));
        let null = dialect.null.as_deref().unwrap_or_default();
        let needs_quotes = |text: &str| {
            text.as_bytes() == null || text.bytes().any(|byte| [delimiter, quote, b'\r', b'\n'].contains(&byte))
        };
        let has_no_quotes = quote == crate::wire::Dialect::NO_QUOTE;
        if has_no_quotes && row.iter().any(|field| matches!(field, Field::Text(text) if needs_quotes(text))) {
            return Err(link.name.error("a field needs quotes, and the name says quote=none."));
        }
        for (place, field) in row.iter().enumerate() {
            if place > 0 {
                self.0.write(&[delimiter])?;
            }
            match *field {
                Field::Null => self.0.write(null)?,
                Field::Int(value) => self.0.push_number(Number::int(value)),
                Field::Float(value) => match Number::float(value, Spelling::F64_DEBUG) {
                    Some(number) => self.0.push_number(number),
                    None => write!(self, "{value}")?,
                },
                Field::Text(text) if needs_quotes(text) => {
                    let quote = char::from(quote).to_string();
                    write!(self, "{quote}{}{quote}", text.replace(&quote, &quote.repeat(2)))?;
                }
                Field::Text(text) => self.0.write(text.as_bytes())?,
            }
        }
        self.0.write(b"\n")
    }

    /// Writes all of `source`. Each number whose text can be given back exactly crosses typed.
    ///
    /// While `may_come` is true, what a slow source has given so far is sent on. After that it is read with no wait.
    /// If the source fails, so does the export.
    pub fn write_from(&mut self, source: &mut (impl Read + AsRawFd), may_come: &dyn Fn() -> bool) -> io::Result<()> {
        let copied = copy_typed(source, &mut self.0, may_come);
        copied.inspect_err(|error| self.0.link().abort(&format!("lost its input ({error})")))
    }

    /// Passes on what an importer got. Numbers that crossed typed stay so.
    pub fn write_text(&mut self, text: &TypedText) -> io::Result<()> {
        let Chunk::Rows(page) = &text.0 else { return self.0.write(text.bytes()) };
        let mut rest = page.skeleton().as_bytes();
        while let Some(at) = next_marker(rest) {
            self.0.push_text(&rest[..at]);
            self.0.push_number(page.number(&rest[at..]));
            rest = &rest[at + MARKER_LEN..];
        }
        self.0.push_text(rest);
        self.0.end_write()
    }

    /// Writes text, and types each number in it that can be given back exactly.
    pub fn write_recognizing(&mut self, text: &[u8]) -> io::Result<()> {
        write_typed(text, &mut self.0, &mut String::new())
    }

    /// Writes the line of column names that a table's text starts with. An importer of tables passes it over.
    pub fn write_header_line(&mut self, line: &[u8]) -> io::Result<()> {
        self.0.write_header_line(line)
    }

    /// Writes a record batch. With a `style`, its text is made only if some importer needs it.
    pub fn write_batch<B: Batch>(&mut self, batch: &mut B, style: Option<&TextStyle>) -> Result<(), B::Error> {
        self.0.write_batch(batch, style)
    }

    /// Ends the export, and returns once the importer has acknowledged it.
    pub fn commit(self) -> io::Result<()> {
        self.0.commit()
    }

    /// Fails the import. `reason` ends the sentence "the exporter ...".
    pub fn abort(self, reason: &str) {
        self.0.link().abort(reason);
    }

    pub fn stopper(&self) -> Stopper {
        let link = self.0.link().clone();
        Box::new(move || link.abort("was interrupted"))
    }

    /// A whole export of `source`: [`open`](Self::open), [`write_from`](Self::write_from) and [`commit`](Self::commit).
    pub fn send(source: &mut (impl Read + AsRawFd), name: &str) -> io::Result<()> {
        let mut exporter = Self::open(name)?;
        exporter.write_from(source, &|| true)?;
        exporter.commit()
    }
}

impl Write for Exporter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

impl From<i64> for Field<'_> {
    fn from(value: i64) -> Self {
        Self::Int(value)
    }
}

impl From<f64> for Field<'_> {
    fn from(value: f64) -> Self {
        Self::Float(value)
    }
}

impl<'a> From<&'a str> for Field<'a> {
    fn from(text: &'a str) -> Self {
        Self::Text(text)
    }
}
