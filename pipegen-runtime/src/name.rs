//! Pipe names: `db://NAME?OPTIONS`, or a path under `PIPEGEN_PATH`.

use std::path::Path;
use std::time::Duration;
use std::{env, fmt, io};

const SCHEME: &str = "db://";
const DEFAULT_BATCH: usize = 32 << 10;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Name {
    pub name: String,
    pub query: String,
    /// How long to wait for a peer, and for data from one that is there.
    pub timeout: Duration,
    pub idle: Option<Duration>,
    /// How many bytes an exporter drafts before it sends them, counting two for a number.
    pub batch: usize,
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

pub(crate) fn is_pipe(path: &Path) -> bool {
    pipe_part(path).is_some()
}

impl Name {
    pub fn with_defaults(name: &str) -> Self {
        let timeout = Duration::from_secs(300);
        Self { name: name.to_owned(), query: String::new(), timeout, idle: None, batch: DEFAULT_BATCH }
    }

    /// `None` for an ordinary path.
    pub fn of(path: &Path) -> io::Result<Option<Self>> {
        let Some(text) = pipe_part(path) else { return Ok(None) };
        let variable = |name| env::var(name).unwrap_or_default();
        Self::parse(&text, &variable("PIPEGEN_TIMEOUT"), &variable("PIPEGEN_OPTIONS")).map(Some)
    }

    fn parse(text: &str, timeout: &str, defaults: &str) -> io::Result<Self> {
        let (name, options) = text.split_once('?').unwrap_or((text, ""));
        let mut parsed = Self::with_defaults(name);
        let invalid = |why: String| io::Error::new(io::ErrorKind::InvalidInput, format!("{SCHEME}{name}: {why}"));
        if name.is_empty() {
            return Err(invalid("the pipe has no name. Write one after the slashes, as in db://orders.".into()));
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
            // With one worker on each side, these change nothing.
            ("workers", "1") | ("header" | "spread", "true" | "false") => {}
            ("compress", "auto" | "none") | ("transport", "auto" | "socket") => {}
            _ => return Err(format!("the option `{option}` is not supported. Use query, timeout, idle or batch.")),
        }
        Ok(())
    }

    /// A failed transfer. Engines take `BrokenPipe` and `UnexpectedEof` for a normal end, so the kind is neither.
    pub fn error(&self, what: impl fmt::Display) -> io::Error {
        io::Error::other(format!("{self}: {what}"))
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
