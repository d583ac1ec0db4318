//! Counting what crossed a pipe, for `PIPEGEN_STATS` and for the proxy. Nothing is counted unless one of them asks.

use crate::number::count_numbers;
use crate::transport::Channel;
use crate::wire::frame::Kind;
use std::io::Write;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

/// It reports when its last owner drops it, since an importer's lines can outlive the pipe.
#[derive(Default)]
pub(crate) struct Tally {
    name: String,
    direction: &'static str,
    proxy: Option<Mutex<Channel>>,
    reported: AtomicBool,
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
    pub fn if_wanted(name: &str, direction: &'static str) -> Option<Arc<Self>> {
        is_wanted().then(|| Self::start(name, direction, None))
    }

    pub fn start(name: &str, direction: &'static str, proxy: Option<Channel>) -> Arc<Self> {
        let mut tally = Self::default();
        (tally.name, tally.direction, tally.proxy) = (name.to_owned(), direction, proxy.map(Mutex::new));
        let tally = Arc::new(tally);
        crate::exit::register(crate::exit::Stage::Report, &tally);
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
        if self.reported.swap(true, Relaxed) {
            return;
        }
        let (typed, spelled) = (self.typed.load(Relaxed), self.spelled.load(Relaxed));
        let numbers = typed + self.in_text.load(Relaxed);
        let batched = self.batched.load(Relaxed).min(typed);
        let typed = if batched > 0 { batched } else { typed.saturating_sub(spelled) };
        if let Some(proxy) = &self.proxy {
            let (answered, bytes) = (self.answered.load(Relaxed).max(batched), self.wire_bytes.load(Relaxed));
            let fields: [(_, &dyn std::fmt::Display); 4] =
                [("bytes", &bytes), ("numbers", &numbers), ("typed", &typed), ("answered", &answered)];
            let _ = crate::lock(proxy).say(Kind::Report, &fields);
            return;
        }
        let line = format!(
            "{{\"pipe\":\"{}\",\"direction\":\"{}\",\"rows\":{},\"wire_bytes\":{},\"numbers\":{numbers},\"typed_share\":{:?}}}\n",
            self.name.chars().map(escape_for_json).collect::<String>(),
            self.direction,
            self.lines.load(Relaxed) + u64::from(self.ends_mid_line.load(Relaxed)),
            self.wire_bytes.load(Relaxed),
            typed as f64 / numbers.max(1) as f64,
        );
        let _ = std::io::stderr().write_all(line.as_bytes());
    }
}

fn escape_for_json(c: char) -> String {
    if matches!(c, '"' | '\\' | '\0'..='\x1F') {
        format!("\\u{:04x}", u32::from(c))
    } else {
        c.into()
    }
}

impl crate::exit::AtExit for Tally {
    fn at_exit(&self, _succeeded: bool) -> std::io::Result<()> {
        self.report();
        Ok(())
    }
}

impl Drop for Tally {
    fn drop(&mut self) {
        self.report();
    }
}
