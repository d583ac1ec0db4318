//! The files that a path, a glob or a folder stands for.

use crate::usage::Usage;
use anyhow::{Context, Result, bail};
use std::path::{Path, PathBuf};

/// Spark and Hadoop leave these beside their data. Their checksums are hidden files.
const MARKERS: [&str; 5] = ["_SUCCESS", "_metadata", "_common_metadata", "_started_", "_committed_"];
/// Beside these, some files are not part of the table: they are being written, or a log says that they are outdated.
const UNFINISHED_OR_LOGGED: [&str; 4] = ["_temporary", "_delta_log", "_spark_metadata", ".hoodie"];
const WILDCARDS: [char; 3] = ['*', '?', '['];

pub struct Listing {
    pub paths: Vec<PathBuf>,
    /// The folder that the user named, or the one in which a glob begins to choose.
    pub base: PathBuf,
}

fn is_data(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let is_marker = |marker: &&str| if marker.ends_with('_') { name.starts_with(marker) } else { name == *marker };
    !path.is_dir() && !MARKERS.iter().any(is_marker)
}

fn matches(pattern: &str, shown: &str) -> Result<Vec<PathBuf>> {
    let matching = glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
    let found = glob::glob_with(pattern, matching).map_err(|error| Usage(format!("{shown}: {error}")))?;
    let mut found = found.collect::<Result<Vec<_>, _>>()?;
    found.retain(|path| is_data(path));
    Ok(found)
}

fn of_folder(folder: PathBuf, shown: &str) -> Result<Listing> {
    let paths = matches(&format!("{}/**/*", glob::Pattern::escape(&folder.to_string_lossy())), shown)?;
    let is_iceberg = paths.iter().any(|path| path.to_string_lossy().ends_with(".metadata.json"));
    let sign = UNFINISHED_OR_LOGGED.into_iter().find(|name| folder.join(name).exists());
    if let Some(sign) = sign.or(is_iceberg.then_some("Iceberg's metadata")) {
        bail!("{shown} holds {sign}, so not all of its files are part of the table. Name those that are with a glob.");
    }
    if paths.is_empty() {
        bail!("{shown} is a folder with no data in it.");
    }
    Ok(Listing { paths, base: folder })
}

pub fn of(pattern: &str) -> Result<Listing> {
    let home = pattern.strip_prefix("~/").zip(std::env::home_dir()).map(|(rest, home)| home.join(rest));
    let path = home.unwrap_or_else(|| pattern.into());
    if pattern != "-" && path.is_dir() {
        return of_folder(path, pattern);
    }
    if pattern == "-" || path.exists() || !pattern.contains(WILDCARDS) {
        return Ok(Listing { paths: vec![path.clone()], base: path });
    }
    let paths = Some(matches(&path.to_string_lossy(), pattern)?).filter(|found| !found.is_empty());
    let base = path.iter().take_while(|part| !part.to_string_lossy().contains(WILDCARDS)).collect();
    Ok(Listing { paths: paths.with_context(|| format!("no file matches {pattern}"))?, base })
}
