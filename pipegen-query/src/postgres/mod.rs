//! One PostgreSQL server: reaching it, its types, and binary `COPY`.

pub mod copy;
pub mod target;
pub mod types;

use crate::usage::Usage;
use anyhow::{Result, anyhow};
use sqlx::postgres::{PgConnectOptions, PgConnection};
use sqlx::{AssertSqlSafe, ConnectOptions, Executor, Row};
use std::time::Duration;
use url::Url;

const PATIENCE: Duration = Duration::from_secs(10);
/// The second setting ends a statement whose client has gone. Older servers lack it.
const SETTINGS: &str = "SET standard_conforming_strings = on; SET extra_float_digits = 3; \
    SET join_collapse_limit = 16; SET from_collapse_limit = 16; \
    SELECT set_config(name, '500', false) FROM pg_settings WHERE name = 'client_connection_check_interval'";

#[derive(Clone)]
pub struct Server {
    options: PgConnectOptions,
    /// With no password.
    pub name: String,
}

pub fn is_url(source: &str) -> bool {
    source.starts_with("postgres://") || source.starts_with("postgresql://")
}

pub fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// It means the same whatever the session's settings are.
pub fn literal(text: &str) -> String {
    let inside = text.replace('\'', "''");
    if text.contains('\\') { format!("E'{}'", inside.replace('\\', "\\\\")) } else { format!("'{inside}'") }
}

/// `table` or `schema.table`.
pub fn table_name(name: &str) -> String {
    name.split_once('.').map_or_else(|| quoted(name), |(schema, table)| format!("{}.{}", quoted(schema), quoted(table)))
}

/// Hides the passwords of all URLs in a text.
pub fn without_passwords(text: &str) -> String {
    let hide = |word: &str| {
        let Some(start) = word.find("postgres").and_then(|at| Some(at + word[at..].find("://")? + 3)) else {
            return word.to_owned();
        };
        let mut word = word.to_owned();
        if let Some(at) = word.find("password=").map(|at| at + "password=".len()) {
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

/// Each row's values as text, with an empty one for NULL.
pub async fn ask(connection: &mut PgConnection, sql: impl Into<String>) -> sqlx::Result<Vec<Vec<String>>> {
    let rows = connection.fetch_all(AssertSqlSafe(sql.into())).await?;
    let value =
        |row: &sqlx::postgres::PgRow, place| Ok(row.try_get_unchecked::<Option<String>, _>(place)?.unwrap_or_default());
    rows.iter().map(|row| (0..row.len()).map(|place| value(row, place)).collect()).collect()
}

/// Returns how many rows it wrote.
pub async fn tell(connection: &mut PgConnection, sql: impl Into<String>) -> sqlx::Result<u64> {
    Ok(connection.execute(AssertSqlSafe(sql.into())).await?.rows_affected())
}

impl Server {
    /// What the URL leaves out comes from the `PG*` variables and the password file.
    pub fn new(url: &str) -> Result<Self, Usage> {
        let options = Some(url).filter(|url| is_url(url)).and_then(|url| url.parse::<PgConnectOptions>().ok());
        let options = options.ok_or_else(|| {
            Usage("a server's URL is not understood. Write postgres://USER@HOST:PORT/DATABASE.".into())
        })?;
        let host = options.get_socket().map_or(options.get_host().into(), |folder| folder.display().to_string());
        let name =
            format!("{host}:{}/{}", options.get_port(), options.get_database().unwrap_or(options.get_username()));
        Ok(Self { options, name })
    }

    /// Returns it with the value of `table=`.
    pub fn with_table(url: &str) -> Result<(Self, String), Usage> {
        let server = Self::new(url)?;
        let table = Url::parse(url)
            .ok()
            .and_then(|url| Some(url.query_pairs().find(|(name, _)| name == "table")?.1.into_owned()));
        let table = table.ok_or_else(|| Usage(format!("{}: add ?table=NAME to the URL.", server.name)))?;
        Ok((server, table))
    }

    /// The server lists the session under `application`.
    pub async fn connect(&self, application: &str) -> sqlx::Result<PgConnection> {
        let options = self.options.clone().application_name(application);
        let connecting = tokio::time::timeout(PATIENCE, options.connect()).await;
        let mut connection = connecting.map_err(|_| std::io::Error::from(std::io::ErrorKind::TimedOut))??;
        tell(&mut connection, SETTINGS).await.map(|_| connection)
    }

    /// For another server to reach this one with. It holds the password.
    pub fn link(&self, application: &str) -> String {
        let (options, url) = (&self.options, self.options.to_url_lossy());
        let decoded = |text| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
        let host = options
            .get_socket()
            .map_or(options.get_host().trim_matches(['[', ']']).into(), |folder| folder.display().to_string());
        let mut pairs =
            vec![("host", host), ("port", options.get_port().to_string()), ("user", options.get_username().into())];
        pairs.extend([
            ("application_name", application.into()),
            ("connect_timeout", PATIENCE.as_secs().to_string()),
            ("keepalives_idle", "10".into()),
        ]);
        pairs.extend(options.get_database().map(|name| ("dbname", name.into())));
        pairs.extend(url.password().map(|password| ("password", decoded(password))));
        pairs.extend(
            url.query_pairs().find(|(name, _)| name == "sslmode").map(|(_, mode)| ("sslmode", mode.into_owned())),
        );
        pairs
            .iter()
            .map(|(name, value)| format!("{name}='{}' ", value.replace('\\', "\\\\").replace('\'', "\\'")))
            .collect()
    }

    pub fn complaint(&self, error: sqlx::Error) -> anyhow::Error {
        let Some(own) =
            error.as_database_error().and_then(|it| it.try_downcast_ref::<sqlx::postgres::PgDatabaseError>())
        else {
            return anyhow!("{}: {error}", self.name);
        };
        anyhow!(
            "{}: {}{}",
            self.name,
            own.message(),
            own.detail().map(|detail| format!(" ({})", detail.trim())).unwrap_or_default()
        )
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
