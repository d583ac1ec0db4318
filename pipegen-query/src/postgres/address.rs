//! A `postgres://` URL of a source or a target: the server's part, and the options that are ours.

use super::connect::{Server, parse_url};
use super::sql::{check_name, table_name};
use crate::usage::Usage;

/// What a load does with the rows that its table has.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Mode {
    Append,
    Replace,
    Upsert,
}

#[derive(Clone)]
pub struct Address {
    pub server: Server,
    /// As the user wrote it. It is empty for a query.
    pub table: String,
    /// In the server's own SQL.
    pub query: Option<String>,
    pub mode: Mode,
    /// Of an upsert. If it is empty, the primary key is meant.
    pub key: Vec<String>,
    /// Whether a load may store a value that would not read back as it was.
    pub rounds: bool,
}

pub fn is_url(source: &str) -> bool {
    source.starts_with("postgres://") || source.starts_with("postgresql://")
}

/// Hides the passwords of all URLs in a text.
pub fn without_passwords(text: &str) -> String {
    let hide = |word: &str| {
        let Some(start) = word.find("postgres").and_then(|at| Some(at + word[at..].find("://")? + 3)) else {
            return word.to_owned();
        };
        let mut word = word.to_owned();
        let places: Vec<_> = word.rmatch_indices("password=").map(|(at, name)| at + name.len()).collect();
        for at in places {
            word.replace_range(at..word[at..].find('&').map_or(word.trim_end().len(), |len| at + len), "***");
        }
        if let Some((colon, end)) =
            word[start..].find(':').zip(word[start..].rfind('@')).filter(|(colon, end)| colon < end)
        {
            word.replace_range(start + colon + 1..start + end, "***");
        }
        word
    };
    text.split_inclusive(char::is_whitespace).map(hide).collect()
}

impl Address {
    pub fn of_source(url: &str) -> Result<Self, Usage> {
        Self::new(url, false)
    }

    pub fn of_target(url: &str) -> Result<Self, Usage> {
        Self::new(url, true)
    }

    fn new(url: &str, is_target: bool) -> Result<Self, Usage> {
        // SQL is full of signs that a URL gives a meaning, so a query is taken as it stands, up to the end.
        let start = ["?query=", "&query="].iter().filter_map(|mark| url.find(mark)).min();
        let query = start.map(|at| url[at + "?query=".len()..].trim_end().trim_end_matches(';').to_owned());
        let mut settings = parse_url(&url[..start.unwrap_or(url.len())]).map_err(Usage)?;
        let [table, mode, key, round] = ["table", "mode", "key", "round"].map(|name| settings.remove(name));
        let server = Server::of_settings(settings)?;
        let refusal = |what: &str| Usage(format!("{}: {what}.", server.name));
        match (&table, &query) {
            (Some(table), None) if !table.is_empty() => table.splitn(2, '.').try_for_each(check_name),
            (None, Some(_)) if !is_target => Ok(()),
            _ if is_target => Err("add ?table=NAME to the URL".into()),
            _ => Err("add either ?table=NAME or ?query=SQL to the URL".into()),
        }
        .map_err(|what| refusal(&what))?;
        if !is_target && (mode.is_some() || key.is_some() || round.is_some()) {
            return Err(refusal("mode=, key= and round= apply only to a target. Leave them out"));
        }
        let mode = match (mode.as_deref(), &key) {
            (None | Some("append"), None) => Mode::Append,
            (Some("replace"), None) => Mode::Replace,
            (Some("upsert"), _) => Mode::Upsert,
            _ => return Err(refusal("mode= is append, replace or upsert, and only the last takes key=")),
        };
        let rounds = round.map_or(Ok(false), |word| word.parse()).map_err(|_| refusal("round= is true or false"))?;
        let key = key.iter().flat_map(|key| key.split(',')).map(String::from).collect();
        Ok(Self { table: table.unwrap_or_default(), server, query, mode, key, rounds })
    }

    pub fn quoted_table(&self) -> String {
        table_name(&self.table)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn no_password_is_shown() {
        let text = "in 'postgres://me:s3@cret@db/app?table=t' and postgresql://db:5/app?password=x&table=t or a:b@c";
        let shown = "in 'postgres://me:***@db/app?table=t' and postgresql://db:5/app?password=***&table=t or a:b@c";
        assert_eq!(super::without_passwords(text), shown);
    }
}
