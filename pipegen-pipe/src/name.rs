//! Pipe names: `db://NAME?OPTIONS`, or a path under `PIPEGEN_PATH`.

use crate::fields::unhex;
use crate::table::Takes;
use crate::told::FirstLine;
use crate::wire::{Codec, Dialect};
use std::path::Path;
use std::time::Duration;
use std::{env, fmt, io};

const SCHEME: &str = "db://";
const OPTIONS: &str =
    "workers, query, header, spread, delimiter, quote, null, timeout, idle, compress, transport, encrypt, commit, check and batch";
const MAX_WORKERS: u64 = 1_000_000;
const MAX_LEN: usize = 4096;
const DEFAULT_BATCH: usize = 32 << 10;

/// A pipe's name, and the options that follow it or that the environment gives.
#[derive(Debug, Default, Clone, PartialEq)]
pub struct Name {
    /// Without `db://` and the options.
    pub name: String,
    pub query: String,
    /// How long to wait for a peer, and for data from one that is there.
    pub timeout: Duration,
    pub idle: Option<Duration>,
    /// How many bytes an exporter drafts before it sends them, counting two for a number.
    pub batch: usize,
    pub workers: u64,
    /// How many records to check.
    pub check: u64,
    pub first_line: FirstLine,
    pub spread: bool,
    pub dialect: Dialect,
    /// Whether this importer only asks for a copy of the first rows.
    pub peeks: bool,
    /// What this importer asks for, until it says more.
    pub takes: Takes,
    /// `None` stands for `auto` in these two.
    pub compress: Option<Codec>,
    pub shared_memory: Option<bool>,
    /// Whether plain text between hosts is refused.
    pub encrypt: bool,
    /// Whether an exporter commits as soon as its file is closed, whatever its callers or its process do then.
    pub commits_on_close: bool,
}

/// What follows `db://`, if the path means a pipe.
fn pipe_part(path: &Path) -> Option<String> {
    // An engine may have joined the name to a folder of its own.
    let bytes = path.as_os_str().as_encoded_bytes();
    if let Some(at) = memchr::memmem::find(bytes, SCHEME.as_bytes()).filter(|at| *at == 0 || bytes[at - 1] == b'/') {
        return Some(String::from_utf8_lossy(&bytes[at + SCHEME.len()..]).into_owned());
    }
    let folder = env::var_os("PIPEGEN_PATH").filter(|folder| !folder.is_empty())?;
    let (path, folder) = (std::path::absolute(path).ok()?, std::path::absolute(folder).ok()?);
    let inside = path.strip_prefix(folder).ok()?;
    Some(inside.to_string_lossy().into_owned()).filter(|name| !name.is_empty())
}

pub fn is_pipe(path: &Path) -> bool {
    pipe_part(path).is_some()
}

impl Name {
    pub fn with_defaults(name: &str) -> Self {
        let timeout = Duration::from_secs(300);
        Self { name: name.to_owned(), timeout, batch: DEFAULT_BATCH, workers: 1, encrypt: true, ..Self::default() }
    }

    pub fn has_header(&self) -> bool {
        self.first_line == FirstLine::Header
    }

    /// The options that the environment gives every name.
    pub fn defaults() -> io::Result<Self> {
        Self::of_pipe("db://PIPEGEN_OPTIONS")
    }

    /// `None` for an ordinary path.
    pub fn of(path: &Path) -> io::Result<Option<Self>> {
        let Some(text) = pipe_part(path) else { return Ok(None) };
        let variable = |name| env::var(name).unwrap_or_default();
        Self::parse(&text, &variable("PIPEGEN_TIMEOUT"), &variable("PIPEGEN_OPTIONS")).map(Some)
    }

    /// As [`of`](Self::of), where an ordinary path is an error.
    pub fn of_pipe(name: &str) -> io::Result<Self> {
        let not_a_pipe =
            || io::Error::new(io::ErrorKind::InvalidInput, format!("{name} is not a pipe. Write db://NAME."));
        Self::of(Path::new(name))?.ok_or_else(not_a_pipe)
    }

    pub fn parse(text: &str, timeout: &str, defaults: &str) -> io::Result<Self> {
        let (name, options) = text.split_once('?').unwrap_or((text, ""));
        let mut parsed = Self::with_defaults(name);
        let invalid = |why: String| io::Error::new(io::ErrorKind::InvalidInput, format!("{SCHEME}{name}: {why}"));
        if name.is_empty() {
            return Err(invalid("the pipe has no name. Write one after the slashes, as in db://orders.".into()));
        }
        if text.len() + defaults.len() > MAX_LEN {
            return Err(invalid(format!("the name and its options are longer than {MAX_LEN} bytes.")));
        }
        if !timeout.is_empty() {
            parsed.timeout = seconds("PIPEGEN_TIMEOUT", timeout).map_err(invalid)?;
        }
        for option in defaults.trim_start_matches('?').split('&').chain(options.split('&')) {
            if !option.is_empty() {
                parsed.set(option).map_err(invalid)?;
            }
        }
        Ok(parsed)
    }

    fn set(&mut self, option: &str) -> Result<(), String> {
        match option.split_once('=').unwrap_or((option, "")) {
            ("query", id) => self.query = id.to_owned(),
            ("timeout", value) => self.timeout = seconds("timeout", value)?,
            ("idle", value) => self.idle = Some(seconds("idle", value)?).filter(|idle| !idle.is_zero()),
            ("batch", value) => {
                let bytes = value.parse().ok().filter(|bytes| (1..=DEFAULT_BATCH).contains(bytes));
                self.batch =
                    bytes.ok_or(format!("batch is `{value}`. Give a count of bytes up to {DEFAULT_BATCH}."))?;
            }
            ("workers", value) => {
                let count = value.parse().ok().filter(|count| (1..=MAX_WORKERS).contains(count));
                self.workers = count.ok_or(format!("workers is `{value}`. Give a count from 1 to {MAX_WORKERS}."))?;
            }
            ("check", value) => {
                self.check = value.parse().map_err(|_| format!("check is `{value}`. Give a count of records."))?
            }
            ("header", value) => {
                self.first_line = choice(option, value, &[("true", FirstLine::Header), ("false", FirstLine::Row)])?
            }
            ("spread", value) => self.spread = choice(option, value, &[("true", true), ("false", false)])?,
            ("encrypt", value) => {
                self.encrypt = choice(option, value, &[("true", true), ("auto", true), ("false", false)])?
            }
            ("commit", value) => self.commits_on_close = choice(option, value, &[("auto", false), ("close", true)])?,
            ("transport", value) => {
                self.shared_memory =
                    choice(option, value, &[("auto", None), ("socket", Some(false)), ("shm", Some(true))])?
            }
            ("compress", "auto") => self.compress = None,
            ("compress", value) => {
                self.compress = Some(
                    Codec::named(value).ok_or(format!("`{option}` is not valid. Use auto, none, rle, lz4 or zstd."))?,
                )
            }
            ("delimiter", value) => self.dialect.delimiter = Some(character(option, value)?),
            ("quote", "none") => self.dialect.quote = Some(Dialect::NO_QUOTE),
            ("quote", value) => self.dialect.quote = Some(character(option, value)?),
            ("null", value) => self.dialect.null = Some(decoded(value)),
            _ => return Err(format!("the option `{option}` is not supported. The options are {OPTIONS}.")),
        }
        Ok(())
    }

    /// The error for a transfer that failed for `reason`, which may bring its own advice as a whole sentence.
    pub fn failure(&self, reason: &str, advice: &str) -> io::Error {
        if reason.ends_with('.') {
            self.error(reason)
        } else {
            self.error(format_args!("{reason}. {advice}"))
        }
    }

    /// A failed transfer. Engines take `BrokenPipe` and `UnexpectedEof` for a normal end, so the kind is neither.
    pub fn error(&self, what: impl fmt::Display) -> io::Error {
        io::Error::other(format!("{self}: {what}"))
    }
}

fn choice<T: Copy>(option: &str, value: &str, known: &[(&str, T)]) -> Result<T, String> {
    let words = || known.iter().map(|(word, _)| *word).collect::<Vec<_>>().join(" or ");
    let found = known.iter().find(|(word, _)| *word == value);
    found.map(|(_, meaning)| *meaning).ok_or_else(|| format!("`{option}` is not valid. Use {}.", words()))
}

/// A value in which `%` and two hex digits stand for a byte.
fn decoded(value: &str) -> Vec<u8> {
    let mut parts = value.split('%');
    let mut bytes = parts.next().unwrap_or_default().as_bytes().to_vec();
    for part in parts {
        match part.get(..2).and_then(unhex) {
            Some(byte) => bytes.extend(byte.into_iter().chain(part.bytes().skip(2))),
            None => bytes.extend(b"%".iter().copied().chain(part.bytes())),
        }
    }
    bytes
}

fn character(option: &str, value: &str) -> Result<u8, String> {
    match &decoded(value)[..] {
        b"\\t" | b"tab" => Ok(b'\t'),
        b"space" => Ok(b' '),
        &[byte] if byte.is_ascii() && !b"\r\n".contains(&byte) => Ok(byte),
        _ => Err(format!("`{option}` is not valid. Give one ASCII character, `tab`, `space`, or a code such as %3B.")),
    }
}

fn seconds(what: &str, value: &str) -> Result<Duration, String> {
    let seconds = value.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds.ok_or_else(|| format!("{what} is `{value}`. Give a number of seconds."))
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{SCHEME}{}", self.name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_s_options_win_over_the_environment_s() {
        let name = Name::parse("a/b.csv?timeout=1.5", "9", "query=q&timeout=4").unwrap();
        assert_eq!((&*name.name, &*name.query, name.timeout), ("a/b.csv", "q", Duration::from_millis(1500)));
    }

    #[test]
    fn a_bad_option_is_named() {
        let error = |text| Name::parse(text, "", "").unwrap_err().to_string();
        assert_eq!(error("t?timeout=-1"), "db://t: timeout is `-1`. Give a number of seconds.");
        assert!(error("t?colour=red").contains("`colour=red` is not supported"));
        assert!(error("?query=1").contains("has no name"));
    }
}
