//! Frames: a kind, a length and a payload. Those that carry no data hold `key=value` lines.

use std::io::{self, Read};

pub(crate) const HEADER: usize = 8;
pub(crate) const MAX_PAYLOAD: usize = 16 << 20;
/// The protocol versions that this runtime speaks are 1 up to this one.
pub(crate) const VERSION: u64 = 1;

macro_rules! kinds {
    ($($(#[$meta:meta])* $name:ident = $code:literal,)*) => {
        #[derive(Debug, Clone, Copy, PartialEq)]
        pub(crate) enum Kind {$($(#[$meta])* $name = $code,)*}

        impl Kind {
            fn from_code(code: u8) -> Option<Self> {
                match code {
                    $($code => Some(Self::$name),)*
                    _ => None,
                }
            }
        }
    };
}

kinds! {
    /// The exporter's first frame: `version`, `name`.
    Hello = 1,
    /// The importer's answer: `version`, `text`. It comes again when the importer's wish for text changes.
    Welcome = 2,
    Template = 3,
    Batch = 4,
    Text = 5,
    /// The trailer: `bytes`, the size of all data frames.
    End = 6,
    /// The exporter gives up: `reason`.
    Abort = 7,
    Ack = 8,
    /// The importer gives up: `reason`.
    Refuse = 9,
    /// Asks the proxy for an `Ack` once the file shows all data so far.
    Sync = 10,
    /// Asks the proxy to stand in for a file.
    Request = 11,
    /// Tells the proxy how an importer used its numbers.
    Report = 12,
}

/// Appends a frame whose payload `fill` writes.
pub(crate) fn put(out: &mut Vec<u8>, kind: Kind, fill: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.extend_from_slice(&[kind as u8, 0, 0, 0, 0, 0, 0, 0]);
    fill(out);
    let len = (out.len() - start - HEADER) as u32;
    out[start + 4..start + HEADER].copy_from_slice(&len.to_le_bytes());
}

/// A whole frame of `key=value` lines.
pub(crate) fn message(kind: Kind, fields: &[(&str, &dyn std::fmt::Display)]) -> Vec<u8> {
    let mut out = Vec::new();
    put(&mut out, kind, |out| {
        for (key, value) in fields {
            out.extend_from_slice(format!("{key}={}\n", value.to_string().replace('\n', " ")).as_bytes());
        }
    });
    out
}

/// A value in a frame of `key=value` lines. Keys that a reader does not know are passed over.
pub(crate) fn field<T: std::str::FromStr>(payload: &[u8], key: &str) -> Option<T> {
    let lines = std::str::from_utf8(payload).ok()?.split('\n');
    lines.filter_map(|line| line.split_once('=')).find(|(found, _)| *found == key)?.1.parse().ok()
}

/// Reads the next frame into `payload`.
pub(crate) fn read(source: &mut impl Read, payload: &mut Vec<u8>) -> io::Result<Kind> {
    let mut header = [0; HEADER];
    source.read_exact(&mut header)?;
    let len = u32::from_le_bytes([header[4], header[5], header[6], header[7]]) as usize;
    let kind = Kind::from_code(header[0]).filter(|_| header[1..4] == [0; 3] && len <= MAX_PAYLOAD);
    let kind = kind.ok_or_else(|| io::Error::new(io::ErrorKind::InvalidData, "it sent bytes that are no frame"))?;
    payload.resize(len, 0);
    source.read_exact(payload)?;
    Ok(kind)
}
