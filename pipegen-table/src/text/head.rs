//! What the start of a text tells: its format, its dialect, and where its rows begin.

use super::csv::{self, Csv, Doubts, Header};
use super::json::Json;
use super::options::{Kind, Options};
use super::{Format, limits};
use std::sync::Arc;

pub const DOUBTFUL_HEADER: &str = "its first line may be a header or a row. State header=true or header=false";
const BOM: &[u8] = "\u{feff}".as_bytes();
const LEAST_LEN: usize = 32 << 10;
const MOST_LEN: usize = 64 << 20;
const ROWS_FOR_STYLE: usize = 200;

/// Whether so much of the start will do.
pub fn is_enough(start: &[u8], options: &Options) -> bool {
    let is_array = start.strip_prefix(BOM).unwrap_or(start).trim_ascii_start().starts_with(b"[{");
    let has_lines = memchr::memchr_iter(b'\n', start).nth(options.skip.unwrap_or(0).saturating_add(3)).is_some();
    start.len() > LEAST_LEN && (is_array || has_lines || start.len() >= MOST_LEN)
}

enum Found {
    Csv(Csv, Doubts),
    Json(Json),
}

pub struct Head {
    found: Found,
    /// Where the rows start.
    pub start: usize,
    /// How many lines above the header were taken for titles.
    pub titles: usize,
    /// What the table's first line looks like, unless the user has said.
    pub evidence: Option<Header>,
    pub has_header: bool,
    /// Whether later rows could still settle how numbers or dates are spelled.
    pub is_in_doubt: bool,
}

impl Head {
    /// The ending of `name` may tell the format.
    pub fn of(text: &[u8], is_whole: bool, name: &str, options: &Options) -> Result<Self, String> {
        let rest = text.strip_prefix(BOM).unwrap_or(text);
        let (mark_len, name) = (text.len() - rest.len(), name.to_lowercase());
        let ends_with = |endings: &[&str]| endings.iter().any(|ending| name.ends_with(ending));
        let is_json = match options.kind {
            Some(kind) => kind != Kind::Csv,
            None => {
                options.delimiter.is_none() && (ends_with(&[".json", ".jsonl", ".ndjson"]) || Json::is_likely(rest))
            }
        };
        if is_json {
            options.check_for(Kind::Json).map_err(|refusal| refusal.trim_end_matches('.').to_owned())?;
            let (json, start) = Json::sniff(rest, options.kind.map(|kind| kind == Kind::JsonLines));
            let (found, start) = (Found::Json(json), mark_len + start);
            return Ok(Self { found, start, titles: 0, evidence: None, has_header: false, is_in_doubt: false });
        }
        let first_line = rest.split(|byte| *byte == b'\n').next().unwrap_or_default();
        let most_signs = b",;|\t".iter().map(|sign| memchr::memchr_iter(*sign, first_line).count()).max();
        if options.delimiter.is_none() && !first_line.contains(&b'"') {
            limits::check_columns(most_signs.unwrap_or(0), f64::INFINITY)?;
        }
        let csv::Sniffed { csv, start, titles, evidence, has_header } = csv::sniff(rest, is_whole, options);
        limits::check_columns(csv.names().len(), f64::INFINITY)?;
        let rows = &rest[start..];
        let rows = if is_whole { rows } else { &rows[..csv.whole_len(rows)] };
        let found = Found::Csv(csv, Doubts::default());
        let mut head = Self { found, start: mark_len + start, titles, evidence, has_header, is_in_doubt: false };
        head.weigh_rows(rows, ROWS_FOR_STYLE, options);
        Ok(head)
    }

    /// Looks for evidence in more records, while [`is_in_doubt`](Self::is_in_doubt).
    pub fn weigh(&mut self, records: &[u8], options: &Options) {
        self.weigh_rows(records, usize::MAX, options);
    }

    fn weigh_rows(&mut self, records: &[u8], most: usize, options: &Options) {
        if let Found::Csv(csv, doubts) = &mut self.found {
            doubts.see(csv, records, &*csv.cut(records).rows, most);
            self.is_in_doubt = !doubts.settle(csv, options);
        }
    }

    pub fn format(&self) -> Arc<dyn Format> {
        match &self.found {
            Found::Csv(csv, _) => Arc::new(csv.clone()),
            Found::Json(json) => Arc::new(json.clone()),
        }
    }

    pub fn delimiter(&self) -> Option<u8> {
        if let Found::Csv(csv, _) = &self.found { Some(csv.delimiter()) } else { None }
    }

    /// An array that was cut short between two records looks whole to each split. `end` is the last of the text.
    pub fn check_end(&self, end: &[u8]) -> Result<(), &'static str> {
        match &self.found {
            Found::Json(json) if json.is_array && !end.trim_ascii_end().ends_with(b"]") => {
                Err("the data ends inside its array. It may have been cut short")
            }
            _ => Ok(()),
        }
    }

    /// Tells the user of the lines that were passed over.
    pub fn tell_of_titles(&self, name: &str) {
        if self.titles > 0 {
            let lines = crate::wording::count(self.titles, "line");
            eprintln!("pipegen: {name}: took {lines} above the table for a title. skip= overrides that.");
        }
    }
}
