//! Names and values within SQL, where they stay names and values.

/// The server cuts a longer name short with no error, so that two names can become one.
const LONGEST_NAME: usize = 63;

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
    name.splitn(2, '.').map(quoted).collect::<Vec<_>>().join(".")
}

pub fn check_name(name: &str) -> Result<(), String> {
    if name.len() > LONGEST_NAME {
        return Err(format!("PostgreSQL would shorten the name {name} to {LONGEST_NAME} bytes. Choose a shorter one"));
    }
    Ok(())
}
