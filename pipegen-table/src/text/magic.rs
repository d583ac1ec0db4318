//! What the first bytes of a file tell of one that is not plain text.

/// So many bytes tell each kind.
pub const LEN: usize = 8;

#[derive(Clone, Copy, PartialEq)]
pub enum Magic {
    Parquet,
    Arrow,
    Gzip,
    Zstd,
    /// Or an old workbook of Excel.
    Zip,
    Bzip2OrXz,
}

/// The endings of formats that nothing here writes.
const FOREIGN: [&str; 18] = [
    "xlsx", "xls", "xlsm", "ods", "zip", "bz2", "xz", "lz4", "br", "7z", "tar", "tgz", "avro", "orc", "xml", "html",
    "sqlite", "duckdb",
];

/// What follows the last dot of a file's name, in lower case.
pub fn ending(name: &str) -> String {
    std::path::Path::new(name).extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

pub fn is_foreign(ending: &str) -> bool {
    FOREIGN.contains(&ending)
}

impl Magic {
    /// What a file with this ending starts with.
    pub fn of_ending(ending: &str) -> Option<Self> {
        Some(match ending {
            "parquet" | "pq" => Self::Parquet,
            "arrow" | "arrows" | "feather" => Self::Arrow,
            "gz" | "gzip" => Self::Gzip,
            "zst" | "zstd" => Self::Zstd,
            "xlsx" | "xls" | "xlsm" | "ods" | "zip" => Self::Zip,
            "bz2" | "xz" => Self::Bzip2OrXz,
            _ => return None,
        })
    }

    pub fn of(start: &[u8]) -> Option<Self> {
        Some(match start {
            [b'P', b'A', b'R', b'1', ..=0x1F, ..] => Self::Parquet,
            [b'A', b'R', b'R', b'O', b'W', b'1', 0, 0, ..] | [0xFF, 0xFF, 0xFF, 0xFF, ..] => Self::Arrow,
            [0x1F, 0x8B, ..] => Self::Gzip,
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => Self::Zstd,
            [b'P', b'K', 3, 4, ..] | [0xD0, 0xCF, 0x11, 0xE0, ..] => Self::Zip,
            [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] | [0xFD, b'7', b'z', b'X', b'Z', ..] => Self::Bzip2OrXz,
            _ => return None,
        })
    }
}
