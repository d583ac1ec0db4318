//! The name of a pipe that is read as a table. Its options are the pipe's own, and the reader's.

use crate::text::options::{self, Kind, Options};
use pipegen_pipe::{Dialect, FirstLine, Importer, Name, Told};
use std::io;

/// The pipe needs these too, to translate a dialect and to merge the streams of several exporters.
const SHARED: [&str; 4] = ["delimiter", "quote", "null", "header"];

#[derive(Clone)]
pub struct Source {
    /// Without the options.
    pub name: String,
    /// With the pipe's own options.
    pub(crate) pipe: String,
    pub options: Options,
    /// Whether the exporter sends a file.
    pub(crate) is_a_file: bool,
    /// Whether the text can be that of several exporters, joined.
    pub(crate) is_merged: bool,
}

/// Gives the options that are not set the dialect's values.
fn fill_in(options: &mut Options, dialect: &Dialect) {
    options.delimiter = options.delimiter.or(dialect.delimiter);
    options.quote = options.quote.or(dialect.quote.map(|quote| quote.is_ascii().then_some(quote)));
    if options.null.is_none() {
        options.null = dialect.null.as_ref().map(|null| String::from_utf8_lossy(null).into());
    }
}

impl Source {
    pub fn new(source: &str) -> io::Result<Self> {
        let (bare, all) = source.split_once('?').unwrap_or((source, ""));
        let (mut of_pipe, mut of_reader) = (Vec::new(), Vec::new());
        for pair in all.split('&').filter(|pair| !pair.is_empty()) {
            let name = pair.split('=').next().unwrap_or_default();
            if options::is_option(name) {
                of_reader.push(pair);
            }
            match pair {
                "delimiter=none" => {}
                _ if SHARED.contains(&name) || !options::is_option(name) => of_pipe.push(pair),
                _ => {}
            }
        }
        let pipe = format!("{bare}?{}", of_pipe.join("&"));
        let name = Name::of_pipe(&pipe)?;
        let invalid = |why: &str| io::Error::new(io::ErrorKind::InvalidInput, format!("{name}: {why}"));
        let mut options = Options::parse(&of_reader.join("&")).map_err(|why| invalid(&why))?;
        if options.has_filename || matches!(options.kind, Some(Kind::Parquet | Kind::Arrow)) {
            return Err(invalid("a pipe carries a table, CSV or JSON, and has no file name. Leave that option out."));
        }
        // These may come from `PIPEGEN_OPTIONS`.
        options.header = options.header.or(name.has_header().then_some(true));
        fill_in(&mut options, &name.dialect);
        Ok(Self { name: name.to_string(), pipe, options, is_a_file: false, is_merged: false })
    }

    /// Takes the exporter's word on the header and the dialect, where the importer's name has none of its own.
    pub fn heeding(mut self, told: &Told) -> Self {
        fill_in(&mut self.options, &told.dialect);
        self.is_merged = told.is_merged;
        if told.is_merged {
            // One guess would hold for all exporters, and garble the letters of any that differs.
            self.options.encoding.get_or_insert(encoding_rs::UTF_8);
        }
        match told.first_line {
            FirstLine::Header => self.options.header = self.options.header.or(Some(true)),
            FirstLine::Row => self.options.header = self.options.header.or(Some(false)),
            FirstLine::OfAFile => self.is_a_file = true,
            FirstLine::Unknown => {}
        }
        self
    }

    pub fn pipe(&self) -> io::Result<Name> {
        Name::of_pipe(&self.pipe)
    }

    /// Does not wait for an exporter.
    pub fn open(&self) -> io::Result<Importer> {
        Importer::of_tables(&self.pipe)
    }

    /// Refuses the options that only text has a use for. `types=` casts a table too.
    pub(crate) fn check_for_a_table(&self) -> Result<(), String> {
        let mut options = self.options.clone();
        options.stated.retain(|name| !SHARED.contains(&name.as_str()) && name != "types");
        options.check_for(Kind::Arrow)
    }
}
