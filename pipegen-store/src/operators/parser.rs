//! What the operators ask of the reader of a raw file.

use crate::{os, Column, Kind, Records};
use std::io;

/// A job's own way to make values of a file's text.
pub trait Parser {
    /// Everything but the code that bears on the values, such as a delimiter. Other options mean another table.
    fn options(&self) -> String;

    /// Names the parser's code. By default each build of a program has tables of its own, which is always safe.
    /// To share them among builds or programs, give a version, and change it whenever the values could change.
    fn code(&self) -> String {
        let program = std::env::current_exe().and_then(|program| program.metadata());
        let build = program.map_or_else(|_| os::random(), |program| os::stamp(&program));
        format!("{} {build:016x}", std::any::type_name::<Self>())
    }

    /// Where the file can be cut.
    fn records(&self) -> Records;

    /// `None` if there is no such field.
    fn kind(&self, field: &str) -> Option<Kind>;

    /// Pushes one value for each record of `text` onto the column of each of `fields`. `offset` is where the text starts
    /// in the file, so a header stands where it is 0. Which records there are must not depend on `fields`.
    fn parse(&self, text: &[u8], offset: u64, fields: &[&str], columns: &mut [Column]) -> io::Result<()>;
}
