//! Scans, filters and aggregates, which give the same answer wherever the data now lives.

mod align;
mod filter;
mod lookup;
mod merge;
mod parser;
mod scan;
mod slices;
mod sort;
mod sorted;
mod summary;
mod task;

pub use filter::Filter;
pub use lookup::Found;
pub use sorted::Sorted;
pub use summary::Summary;

use crate::{Column, Store};
pub use parser::Parser;
use std::io;
use std::path::PathBuf;
pub use task::Columns;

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
