//! The library's `Format` does not tell what it has been given, so this one keeps note.

use arrow_schema::{ArrowError, Schema};
use pipegen::batch::Reading;
use std::fmt;
use std::io::Read;

/// As [`arrow_csv::reader::Format`].
#[derive(Clone, Default)]
pub struct Format {
    pub(super) library: arrow_csv::reader::Format,
    pub(super) has_header: bool,
    delimiter: Option<u8>,
    quote: Option<u8>,
    /// Whether an option is set that only the library's parser can follow.
    is_unusual: bool,
}

impl Format {
    pub fn with_header(self, has_header: bool) -> Self {
        Self { library: self.library.with_header(has_header), has_header, ..self }
    }

    pub fn with_delimiter(self, delimiter: u8) -> Self {
        Self { library: self.library.with_delimiter(delimiter), delimiter: Some(delimiter), ..self }
    }

    pub fn with_quote(self, quote: u8) -> Self {
        Self { library: self.library.with_quote(quote), quote: Some(quote), ..self }
    }

    /// A short row is left to the library in any case.
    pub fn with_truncated_rows(self, allow: bool) -> Self {
        Self { library: self.library.with_truncated_rows(allow), ..self }
    }

    pub fn with_escape(self, escape: u8) -> Self {
        Self { library: self.library.with_escape(escape), is_unusual: true, ..self }
    }

    pub fn with_terminator(self, terminator: u8) -> Self {
        Self { library: self.library.with_terminator(terminator), is_unusual: true, ..self }
    }

    pub fn with_comment(self, comment: u8) -> Self {
        Self { library: self.library.with_comment(comment), is_unusual: true, ..self }
    }

    pub fn with_null_regex(self, null_regex: regex::Regex) -> Self {
        Self { library: self.library.with_null_regex(null_regex), is_unusual: true, ..self }
    }

    #[cfg(feature = "with_header_validation")]
    pub fn with_header_validation(self, validates: bool) -> Self {
        Self {
            library: self.library.with_header_validation(validates),
            is_unusual: self.is_unusual || validates,
            ..self
        }
    }

    /// The library does not say whether it found a header, so the reader gets text.
    #[cfg(feature = "infer_format")]
    pub fn infer_format<R: Read>(self, reader: R, max_records: Option<usize>) -> Result<(Self, usize), ArrowError> {
        let (library, records) = self.library.infer_format(reader, max_records)?;
        Ok((Self { library, is_unusual: true, ..self }, records))
    }

    pub fn infer_schema<R: Read>(&self, reader: R, max_records: Option<usize>) -> Result<(Schema, usize), ArrowError> {
        self.library.infer_schema(reader, max_records)
    }

    pub(super) fn delimiter(&self) -> u8 {
        self.delimiter.unwrap_or(b',')
    }

    pub(super) fn reading(&self) -> Option<Reading> {
        (!self.is_unusual).then_some(Reading::Csv {
            delimiter: self.delimiter(),
            quote: self.quote.unwrap_or(b'"'),
            has_header: self.has_header,
            quoted_empty_is_null: true,
            drops_zones: true,
        })
    }
}

impl fmt::Debug for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.library.fmt(f)
    }
}
