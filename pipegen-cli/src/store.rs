//! `pipegen store`: what it holds, and emptying it.

use crate::terminal::{size, table};
use anyhow::{Context, Result};
use pipegen_analysis::Error;
use pipegen_store::Store;
use pipegen_store::internal::{self, ColumnState, TableState};
use serde_json::{Value, json};
use std::io::Write;

fn open() -> Result<(Store, String)> {
    let store = Store::from_env().map_err(|error| Error::Usage(error.to_string()))?;
    let folder = store.folder().display().to_string();
    Ok((store, folder))
}

pub fn list(json: bool) -> Result<()> {
    let (store, folder) = open()?;
    let tables = internal::list(&store).with_context(|| format!("cannot read the store in {folder}"))?;
    let bytes: u64 = tables.iter().map(|table| table.stored_bytes).sum();
    let text = match json {
        true => {
            let tables: Vec<_> = tables.iter().map(to_json).collect();
            format!("{:#}\n", json!({ "version": 1, "folder": folder, "bytes": bytes, "tables": tables }))
        }
        false if tables.is_empty() => format!("The store in {folder} is empty. Import load://FILE to fill it.\n"),
        false => {
            tables.iter().map(describe).collect::<String>() + &format!("The store in {folder} holds {}.\n", size(bytes))
        }
    };
    Ok(std::io::stdout().write_all(text.as_bytes())?)
}

pub fn clear(json: bool) -> Result<()> {
    let (store, folder) = open()?;
    let (tables, bytes) = internal::clear(&store).with_context(|| format!("cannot clear the store in {folder}"))?;
    let text = match json {
        true => format!(
            "{:#}\n",
            json!({ "version": 1, "folder": folder, "removed_tables": tables, "removed_bytes": bytes })
        ),
        false => format!("Removed {} from the store in {folder}.\n", size(bytes)),
    };
    Ok(std::io::stdout().write_all(text.as_bytes())?)
}

fn to_json(table: &TableState) -> Value {
    let column = |it: &ColumnState| json!({ "name": it.name, "loaded": it.loaded, "loaded_splits": it.loaded_splits, "sorted": it.sorted, "runs": it.runs });
    json!({
        "file": table.file,
        "parser": table.parser,
        "file_bytes": table.file_bytes,
        "bytes": table.stored_bytes,
        "columns": table.columns.iter().map(column).collect::<Vec<_>>(),
    })
}

fn describe(state: &TableState) -> String {
    if state.file.is_empty() {
        return format!("A table with no catalog, which its next job mends: {}\n\n", size(state.stored_bytes));
    }
    // Rounded down, so that 100% is all.
    let percent = |share: f64| format!("{}%", (100.0 * share) as u8);
    let columns = match state.columns.iter().any(|column| column.runs > 0) {
        false => table(["column", "loaded"], state.columns.iter().map(|it| [it.name.clone(), percent(it.loaded)])),
        true => {
            let row = |it: &ColumnState| [it.name.clone(), percent(it.loaded), percent(it.sorted), it.runs.to_string()];
            table(["column", "loaded", "sorted", "sorted runs"], state.columns.iter().map(row))
        }
    };
    let fate = if std::path::Path::new(&state.file).exists() { "" } else { ", and the file is gone" };
    format!("{} ({}): {} stored{fate}\n{columns}\n", state.file, state.parser, size(state.stored_bytes))
}
