//! What an exporter tells its importers of its text, so that they need not guess.

use crate::wire::Dialect;

#[derive(Debug, Default, Clone)]
pub struct Told {
    pub first_line: FirstLine,
    /// Of the text as it arrives, so after any translation.
    pub dialect: Dialect,
    /// Whether there are several exporters, so that the text can be theirs joined.
    pub is_merged: bool,
}

#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub enum FirstLine {
    /// A program that says nothing most often writes no header.
    #[default]
    Unknown,
    Header,
    Row,
    /// The text is a file's, and the exporter knows no more of it than its importer.
    OfAFile,
}

impl FirstLine {
    pub(crate) fn word(self) -> &'static str {
        match self {
            Self::Unknown => "unknown",
            Self::Header => "header",
            Self::Row => "row",
            Self::OfAFile => "file",
        }
    }

    pub(crate) fn named(word: &str) -> Self {
        [Self::Header, Self::Row, Self::OfAFile].into_iter().find(|known| known.word() == word).unwrap_or_default()
    }
}
