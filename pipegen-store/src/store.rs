//! A store's folder and settings.

use crate::os;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

const FORMAT_FILE: &str = "pipegen-format";
const FORMAT: u64 = 1;
const TABLE_PREFIX: &str = "table-";

/// A folder of columns that any number of processes can share. Nothing is written until a job has something to keep.
#[derive(Debug, Clone)]
pub struct Store {
    folder: PathBuf,
    pub(crate) limit: u64,
    pub(crate) share: f64,
}

impl Store {
    /// The store in `folder`. It holds up to 10 GB, and each job loads an eighth of its file.
    pub fn at(folder: impl Into<PathBuf>) -> Self {
        Self { folder: folder.into(), limit: 10_000_000_000, share: 0.125 }
    }

    /// The store that `PIPEGEN_STORE`, `PIPEGEN_STORE_LIMIT` and `PIPEGEN_LOAD_SHARE` describe.
    pub fn from_env() -> io::Result<Self> {
        let path = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
        let cache = path("XDG_CACHE_HOME").filter(|cache| cache.is_absolute());
        let cache = cache.or_else(|| Some(path("HOME")?.join(".cache")));
        let folder = path("PIPEGEN_STORE").or_else(|| Some(cache?.join("pipegen")));
        let usual =
            Self::at(folder.unwrap_or_else(|| env::temp_dir().join(format!("pipegen-store-{}", os::user_id()))));
        Ok(Self {
            limit: setting("PIPEGEN_STORE_LIMIT", size, "a size such as 500M or 20G")?.unwrap_or(usual.limit),
            share: setting("PIPEGEN_LOAD_SHARE", share, "a share from 0 to 1, such as 0.25 or 1/8")?
                .unwrap_or(usual.share),
            ..usual
        })
    }

    /// Sets the most bytes that the store holds. The tables that were used longest ago make room.
    #[must_use]
    pub fn with_limit(self, limit: u64) -> Self {
        Self { limit, ..self }
    }

    /// Sets how much of its file a job loads, from 0 to 1. It sorts up to twice that share of the rows.
    #[must_use]
    pub fn with_share(self, share: f64) -> Self {
        Self { share: share.clamp(0.0, 1.0), ..self }
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Returns whether the folder states our format. One that states none is new, or has lost the statement.
    pub(crate) fn check_format(&self) -> io::Result<bool> {
        let stated = fs::read_to_string(self.folder.join(FORMAT_FILE)).ok().and_then(|text| text.trim().parse().ok());
        match stated {
            Some(format) if format > FORMAT => Err(io::Error::other(format!(
                "it has format {format}, from a newer release. Upgrade, or set PIPEGEN_STORE to another folder"
            ))),
            _ => Ok(stated == Some(FORMAT)),
        }
    }

    pub(crate) fn create(&self) -> io::Result<()> {
        if self.check_format()? {
            return Ok(());
        }
        os::create_private_folders(&self.folder)?;
        os::publish(&self.folder, &self.folder.join(FORMAT_FILE), format!("{FORMAT}\n").as_bytes())
    }

    pub(crate) fn table_folder(&self, file: &Path, parser: &str) -> PathBuf {
        let identity = [file.as_os_str().as_encoded_bytes(), parser.as_bytes()].join(&0);
        self.folder.join(format!("{TABLE_PREFIX}{:032x}", crate::hash(os::user_id().into(), &identity)))
    }

    /// This user's tables. Whatever else the folder holds is left alone.
    pub(crate) fn table_folders(&self) -> io::Result<Vec<PathBuf>> {
        let is_table = |entry: &fs::DirEntry| {
            let id = entry.file_name().to_str().and_then(|name| crate::catalog::id(name.strip_prefix(TABLE_PREFIX)?));
            id.is_some() && entry.metadata().is_ok_and(|folder| os::is_private(&folder))
        };
        match fs::read_dir(&self.folder) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
            entries => Ok(entries?.flatten().filter(is_table).map(|entry| entry.path()).collect()),
        }
    }
}

fn setting<T>(name: &str, parse: fn(&str) -> Option<T>, advice: &str) -> io::Result<Option<T>> {
    let Some(value) = env::var_os(name).filter(|value| !value.is_empty()) else { return Ok(None) };
    let value = value.to_string_lossy();
    let refusal = || io::Error::new(io::ErrorKind::InvalidInput, format!("{name} is `{value}`. Give {advice}."));
    parse(value.trim()).map(Some).ok_or_else(refusal)
}

pub fn size(text: &str) -> Option<u64> {
    let text = text.to_ascii_uppercase();
    let (count, unit) = text.split_at(text.find(|c: char| c.is_ascii_alphabetic()).unwrap_or(text.len()));
    let (prefix, base) =
        unit.strip_suffix("IB").map_or((unit.strip_suffix('B').unwrap_or(unit), 1e3), |it| (it, 1024f64));
    let power = ["", "K", "M", "G", "T"].iter().position(|known| *known == prefix)?;
    let count = count.trim().parse::<f64>().ok().filter(|count| *count >= 0.0)?;
    Some((count * base.powi(power as i32)) as u64)
}

fn share(text: &str) -> Option<f64> {
    let (part, whole) = text.split_once('/').unwrap_or((text, "1"));
    Some(part.parse::<f64>().ok()? / whole.parse::<f64>().ok()?).filter(|share| (0.0..=1.0).contains(share))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_and_shares_are_read_as_people_write_them() {
        let sizes = ["12", "1.5k", "2 GB", "1MiB", "-1", "G", "1X"].map(size);
        assert_eq!(sizes, [Some(12), Some(1500), Some(2_000_000_000), Some(1 << 20), None, None, None]);
        assert_eq!(
            ["1/8", "0", "1", "2", "0/0", "half"].map(share),
            [Some(0.125), Some(0.0), Some(1.0), None, None, None]
        );
    }
}
