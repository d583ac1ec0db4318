//! Scans, filters and aggregates, which give the same answer wherever the data now lives.

mod align;
mod filter;
mod lookup;
mod merge;
mod scan;
mod slices;
mod sort;
mod sorted;
mod summary;

pub use filter::Filter;
pub use lookup::Found;
pub use sort::Columns;
pub use sorted::Sorted;
pub use summary::Summary;

use crate::{os, Column, Kind, Records, Store};
use std::io;
use std::path::PathBuf;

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

/// A raw file as one parser reads it. Each operator is a job: it also loads and sorts a share of what it used.
pub struct Table<P> {
    store: Store,
    path: PathBuf,
    parser: P,
    identity: String,
}

impl Store {
    pub fn table<P: Parser>(&self, path: impl Into<PathBuf>, parser: P) -> Table<P> {
        let identity = format!("{}; {}", parser.code(), parser.options());
        Table { store: self.clone(), path: path.into(), parser, identity }
    }
}

impl<P: Parser> Table<P> {
    /// Gives `take` the rows that `filter` keeps, in the file's order, as batches with a column for each of `fields`.
    pub fn scan(
        &self,
        fields: &[&str],
        filter: Option<&Filter<'_>>,
        mut take: impl FnMut(&[Column]) -> io::Result<()>,
    ) -> io::Result<()> {
        scan::Job::start(&self.store, &self.path, &self.parser, &self.identity)?.scan(fields, filter, &mut take)
    }

    /// Sums up one field over the rows that `filter` keeps.
    pub fn aggregate(&self, field: &str, filter: Option<&Filter<'_>>) -> io::Result<Summary> {
        let mut summary = Summary::new(scan::kind_of(&self.parser, field)?);
        self.scan(&[field], filter, |batch| {
            summary.add(&batch[0]);
            Ok(())
        })?;
        Ok(summary)
    }
}
