//! Counting what crossed a pipe, for `PIPEGEN_STATS` and for the proxy. Nothing is counted unless one of them asks.

use crate::exit::{self, AtExit, Stage};
use crate::number::count_numbers;
use crate::threads::lock;
use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

/// What a [`Tally`] comes to.
pub struct Counts {
    pub rows: u64,
    pub wire_bytes: u64,
    pub numbers: u64,
    /// The numbers that this side never had as text, and those that it parsed with none.
    pub typed: u64,
    pub answered: u64,
}

type Reporter = Box<dyn FnOnce(Counts) + Send>;

/// It reports when its last owner drops it, since an importer's lines can outlive the pipe.
#[derive(Default)]
pub struct Tally {
    /// It is taken out by the one report.
    reporter: Mutex<Option<Reporter>>,
    lines: AtomicU64,
    ends_mid_line: AtomicBool,
    pub wire_bytes: AtomicU64,
    /// Numbers that crossed typed, and those that crossed inside text.
    typed: AtomicU64,
    in_text: AtomicU64,
    /// Typed numbers that this side turned into text, and calls of `parse` that needed none.
    pub spelled: AtomicU64,
    pub answered: AtomicU64,
    /// Typed numbers that went into an engine's batches. Its look at the text of the first rows does not count.
    pub batched: AtomicU64,
}

fn is_wanted() -> bool {
    std::env::var_os("PIPEGEN_STATS").is_some_and(|value| !value.is_empty() && value != "0")
}

impl Tally {
    /// One that prints a line of JSON, if `PIPEGEN_STATS` asks for that.
    pub fn if_wanted(name: &str, direction: &'static str) -> Option<Arc<Self>> {
        if !is_wanted() {
            return None;
        }
        let name: String = name.chars().map(escape_for_json).collect();
        Some(Self::reporting_to(move |Counts { rows, wire_bytes, numbers, typed, .. }| {
            let share = typed as f64 / numbers.max(1) as f64;
            let line = format!(
                "{{\"pipe\":\"{name}\",\"direction\":\"{direction}\",\"rows\":{rows},\"wire_bytes\":{wire_bytes},\"numbers\":{numbers},\"typed_share\":{share:?}}}\n"
            );
            let _ = io::stderr().write_all(line.as_bytes());
        }))
    }

    pub fn reporting_to(reporter: impl FnOnce(Counts) + Send + 'static) -> Arc<Self> {
        let tally = Arc::new(Self::default());
        *lock(&tally.reporter) = Some(Box::new(reporter));
        exit::register(Stage::Report, &tally);
        tally
    }

    /// `text` stands for each of its `typed` numbers by bytes that are no digits.
    pub fn count(&self, text: &[u8], typed: usize) {
        self.lines.fetch_add(memchr::memchr_iter(b'\n', text).count() as u64, Relaxed);
        text.last().into_iter().for_each(|last| self.ends_mid_line.store(*last != b'\n', Relaxed));
        self.typed.fetch_add(typed as u64, Relaxed);
        self.in_text.fetch_add(count_numbers(text), Relaxed);
    }

    /// `text` is what travels with the batch.
    pub fn count_batch(&self, rows: usize, typed: usize, text: &[u8]) {
        self.lines.fetch_add(rows as u64, Relaxed);
        self.typed.fetch_add(typed as u64, Relaxed);
        self.in_text.fetch_add(count_numbers(text), Relaxed);
    }

    fn report(&self) {
        let Some(reporter) = lock(&self.reporter).take() else { return };
        let typed = self.typed.load(Relaxed);
        let batched = self.batched.load(Relaxed).min(typed);
        reporter(Counts {
            rows: self.lines.load(Relaxed) + u64::from(self.ends_mid_line.load(Relaxed)),
            wire_bytes: self.wire_bytes.load(Relaxed),
            numbers: typed + self.in_text.load(Relaxed),
            typed: if batched > 0 { batched } else { typed.saturating_sub(self.spelled.load(Relaxed)) },
            answered: self.answered.load(Relaxed).max(batched),
        });
    }
}

fn escape_for_json(c: char) -> String {
    if matches!(c, '"' | '\\' | '\0'..='\x1F') {
        format!("\\u{:04x}", u32::from(c))
    } else {
        c.into()
    }
}

impl AtExit for Tally {
    fn at_exit(&self, _succeeded: bool) -> io::Result<()> {
        self.report();
        Ok(())
    }
}

impl Drop for Tally {
    fn drop(&mut self) {
        self.report();
    }
}
