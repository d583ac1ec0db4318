//! A file, a parser for it, and the answers that it must give.

use pipegen_store::internal::{list, ColumnState};
use pipegen_store::{Column, Filter, Kind, Parser, Records, Store, Value};
use std::cell::Cell;
use std::io;
use std::ops::Bound;
use std::path::{Path, PathBuf};

pub const FIELDS: [(&str, Kind); 4] = [("a", Kind::Int), ("b", Kind::Float), ("c", Kind::Text), ("d", Kind::Int)];

/// CSV with a header, in which only `c` has quotes. It counts the bytes that it parses.
pub struct Csv<'a>(pub &'a Cell<usize>);

fn place(field: &str) -> Option<usize> {
    FIELDS.iter().position(|(name, _)| *name == field)
}

fn records(text: &str) -> impl Iterator<Item = Vec<&str>> {
    let outside_quotes = |sign: char| {
        let mut is_quoted = false;
        move |c: char| {
            is_quoted ^= c == '"';
            c == sign && !is_quoted
        }
    };
    text.split_terminator(outside_quotes('\n')).map(move |record| record.split(outside_quotes(',')).collect())
}

fn value<'a>(record: &[&'a str], field: &str) -> io::Result<Value<'a>> {
    let place = place(field).unwrap();
    let bad = || io::Error::other(format!("bad {field}"));
    Ok(match (record.get(place).copied().unwrap_or(""), FIELDS[place].1) {
        ("", _) => Value::Null,
        (text, Kind::Int) => Value::Int(text.parse().map_err(|_| bad())?),
        (text, Kind::Float) => Value::Float(text.parse().map_err(|_| bad())?),
        (text, _) => Value::Text(text.trim_matches('"')),
    })
}

impl Parser for Csv<'_> {
    fn options(&self) -> String {
        String::new()
    }

    fn records(&self) -> Records {
        Records::Quoted { delimiter: b',', quote: b'"' }
    }

    fn kind(&self, field: &str) -> Option<Kind> {
        Some(FIELDS[place(field)?].1)
    }

    fn parse(&self, text: &[u8], offset: u64, fields: &[&str], columns: &mut [Column]) -> io::Result<()> {
        self.0.set(self.0.get() + text.len());
        for record in records(std::str::from_utf8(text).unwrap()).skip(usize::from(offset == 0)) {
            for (field, column) in fields.iter().zip(&mut *columns) {
                column.push(value(&record, field)?);
            }
        }
        Ok(())
    }
}

/// `a` is skewed, and the values of `c` differ only far from their start.
pub fn rows(rng: &mut fastrand::Rng, count: usize) -> String {
    let mut row = || {
        let a = if rng.u8(..10) < 8 { 7 } else { rng.i64(-1000..1000) };
        let odd = ["", "NaN", "-0.0", "0.0", "inf"].get(rng.usize(..50)).map(|odd| odd.to_string());
        let b = odd.unwrap_or_else(|| (2.0 * rng.f64() - 1.0).to_string());
        let c = match rng.u8(..20) {
            0 => String::new(),
            1 => format!("\"two,\nlines {}\"", rng.u8(..)),
            2 => format!("{}{}", "é".repeat(70), rng.u8(..)),
            _ => format!("k{}", rng.u8(..)),
        };
        format!("{a},{b},{c},{}\n", rng.i64(..))
    };
    (0..count).map(|_| row()).collect()
}

#[derive(Debug, Clone)]
pub struct Job {
    pub fields: Vec<&'static str>,
    pub filter: Option<(&'static str, Bound<Value<'static>>, Bound<Value<'static>>)>,
}

impl Job {
    pub fn new(
        fields: &[&'static str],
        key: &'static str,
        low: impl Into<Value<'static>>,
        high: impl Into<Value<'static>>,
    ) -> Self {
        Self { fields: fields.into(), filter: Some((key, Bound::Included(low.into()), Bound::Excluded(high.into()))) }
    }

    pub fn random(rng: &mut fastrand::Rng) -> Self {
        let fields = (0..rng.usize(1..4)).map(|_| FIELDS[rng.usize(..4)].0).collect();
        let (key, kind) = FIELDS[rng.usize(..3)];
        let mut bound = || {
            let value = match kind {
                Kind::Int => Value::Int([7, 8, rng.i64(-1000..1000)][rng.usize(..3)]),
                Kind::Float => {
                    Value::Float([0.0, -0.0, f64::NAN, rng.f64(), -rng.f64(), f64::INFINITY][rng.usize(..6)])
                }
                _ => Value::Text(["", "k1", "k25", "k7", "two", ("é".repeat(70) + "3").leak()][rng.usize(..6)]),
            };
            [Bound::Included(value), Bound::Excluded(value), Bound::Unbounded][rng.usize(..3)]
        };
        let filter = (key, bound(), bound());
        Self { fields, filter: (rng.u8(..8) > 0).then_some(filter) }
    }

    pub fn filter(&self) -> Option<Filter<'static>> {
        self.filter.map(|(field, low, high)| Filter::new::<Value<'_>>(field, (low, high)))
    }

    /// Each value of each row, and how many bytes were parsed for them.
    pub fn run(&self, store: &Store, path: &Path) -> (Result<Vec<String>, String>, usize) {
        let (mut found, parsed) = (Vec::new(), Cell::new(0));
        let scanned = store.table(path, Csv(&parsed)).scan(&self.fields, self.filter().as_ref(), |batch| {
            (0..batch[0].len())
                .for_each(|row| found.extend(batch.iter().map(|column| format!("{:?}", column.get(row)))));
            Ok(())
        });
        (scanned.map(|()| found).map_err(|error| error.to_string()), parsed.get())
    }

    pub fn expected(&self, text: &str) -> Result<Vec<String>, String> {
        use std::ops::RangeBounds;
        let (mut found, shown) = (Vec::new(), |error: io::Error| error.to_string());
        for record in records(text).skip(1) {
            let row: Vec<_> =
                self.fields.iter().map(|field| value(&record, field)).collect::<Result<_, _>>().map_err(shown)?;
            let is_kept = match self.filter.map(|(field, low, high)| (value(&record, field).unwrap(), (low, high))) {
                Some((Value::Null, _)) => false,
                Some((key, range)) => key.partial_cmp(&key).is_some() && range.contains(&key),
                None => true,
            };
            if is_kept {
                found.extend(row.iter().map(|value| format!("{value:?}")));
            }
        }
        Ok(found)
    }
}

pub struct World {
    pub folder: tempfile::TempDir,
    pub store: Store,
    pub path: PathBuf,
    pub text: String,
}

impl World {
    pub fn new(seed: u64, count: usize) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (store, path) = (Store::at(folder.path().join("store")), folder.path().join("t.csv"));
        let world = Self {
            folder,
            store,
            path,
            text: "a,b,c,d\n".to_owned() + &rows(&mut fastrand::Rng::with_seed(seed), count),
        };
        world.save();
        world
    }

    /// Writes the text in place, and leaves the modification time as it was.
    pub fn save(&self) {
        let before = self.path.metadata().and_then(|file| file.modified());
        std::fs::write(&self.path, &self.text).unwrap();
        before.into_iter().for_each(|time| std::fs::File::open(&self.path).unwrap().set_modified(time).unwrap());
    }

    /// Returns how many bytes the job parsed.
    #[track_caller]
    pub fn check(&self, job: &Job) -> usize {
        let (answer, parsed) = job.run(&self.store, &self.path);
        assert!(answer == job.expected(&self.text), "{job:?} gave {:?}", answer.map(|values| values.len()));
        parsed
    }

    pub fn column(&self, name: &str) -> ColumnState {
        let columns = list(&self.store).unwrap().into_iter().flat_map(|table| table.columns);
        columns.into_iter().find(|column| column.name == name).unwrap_or_default()
    }

    pub fn stored_files(&self) -> Vec<PathBuf> {
        let (mut files, mut folders) = (Vec::new(), vec![self.store.folder().to_owned()]);
        while let Some(folder) = folders.pop() {
            for path in std::fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path()) {
                if path.is_dir() { &mut folders } else { &mut files }.push(path);
            }
        }
        files.sort();
        files
    }
}
