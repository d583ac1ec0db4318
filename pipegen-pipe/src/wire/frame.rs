//! Frames: a checked header and a payload. Those that carry no data hold `key=value` lines.

use super::Corrupt;
use std::fmt::Display;
use std::io::{self, Read};

pub const HEADER: usize = 16;
pub const MAX_PAYLOAD: usize = 16 << 20;
/// The most that a peer may send in one frame before it has shown who it is.
pub const MAX_GREETING: usize = 16 << 10;
/// The protocol versions that this runtime speaks are 1 up to this one.
pub const VERSION: u64 = 1;

/// The frame ends where a record does.
pub const WHOLE: u8 = 1;
/// The frame holds the first record or a part of it, and nothing else.
pub const FIRST: u8 = 2;
/// Most of the payload is eight-byte numbers.
pub const NUMERIC: u8 = 4;
/// The stream is not text.
pub const BINARY: u8 = 8;
/// The frame holds the header line of a table's text.
pub const HEADER_LINE: u8 = 16;
/// The batch comes without its text, so only an importer of tables can take it.
pub const NO_TEXT: u8 = 32;

macro_rules! kinds {
    ($($(#[$meta:meta])* $name:ident = $code:literal,)*) => {
        #[derive(Debug, Clone, Copy, PartialEq)]
        pub enum Kind {$($(#[$meta])* $name = $code,)*}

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
    /// The exporter's first frame.
    Hello = 1,
    /// The importer's answer. It comes again when the importer's wish for text changes.
    Welcome = 2,
    Template = 3,
    Batch = 4,
    Text = 5,
    /// The trailer.
    End = 6,
    /// The exporter gives up: `reason`.
    Abort = 7,
    Ack = 8,
    /// The importer or the directory gives up: `reason`.
    Refuse = 9,
    /// Asks the proxy for an `Ack` once the file shows all data so far.
    Sync = 10,
    /// Asks the proxy to stand in for a file.
    Request = 11,
    /// Tells the proxy how an importer used its numbers.
    Report = 12,
    /// The three steps of showing the token.
    Challenge = 13,
    Proof = 14,
    Admit = 15,
    /// From a worker to the directory, and back.
    Event = 16,
    Notice = 17,
    /// Between importers, while the directory is gone.
    Progress = 18,
    /// The text of the next frame, as the engine's own code formats it.
    Check = 19,
    /// Text with a mark for each number, and one column of their bits.
    Marked = 20,
    /// A table's schema and dictionaries, in place of any before.
    Schema = 21,
    /// A record batch of a table.
    Table = 22,
}

#[derive(Debug, Clone, Copy)]
pub struct Header {
    pub kind: Kind,
    pub flags: u8,
    pub codec: u8,
    pub len: usize,
    /// The payload's length before compression.
    pub plain_len: usize,
    pub checksum: u32,
}

impl Kind {
    pub fn is_of_table(self) -> bool {
        matches!(self, Self::Schema | Self::Table)
    }
}

impl Header {
    pub fn new(kind: Kind, flags: u8) -> Self {
        Self { kind, flags, codec: 0, len: 0, plain_len: 0, checksum: 0 }
    }

    /// One byte checks the header alone, so that a damaged length is not waited for.
    fn check_byte(bytes: &[u8]) -> u8 {
        bytes[..3].iter().chain(&bytes[4..12]).fold(0x5A, |sum: u8, byte| sum.rotate_left(1) ^ byte)
    }

    pub fn parse(bytes: &[u8; HEADER], limit: usize) -> Result<Self, Corrupt> {
        let word = |at: usize| u32::from_le_bytes([bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]]);
        let kind = match Kind::from_code(bytes[0]) {
            Some(kind) if bytes[3] == Self::check_byte(bytes) => kind,
            _ => return Err(Corrupt("bytes that are no frame")),
        };
        let (len, plain_len) = (word(4) as usize, word(8) as usize);
        if len.max(plain_len) > limit {
            return Err(Corrupt("a frame is beyond the limits"));
        }
        Ok(Self { kind, flags: bytes[1], codec: bytes[2], len, plain_len, checksum: word(12) })
    }

    fn describe(&self) -> [u8; HEADER] {
        let mut bytes = [self.kind as u8, self.flags, self.codec, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
        bytes[4..8].copy_from_slice(&(self.len as u32).to_le_bytes());
        bytes[8..12].copy_from_slice(&(self.plain_len as u32).to_le_bytes());
        bytes[3] = Self::check_byte(&bytes);
        bytes[12..].copy_from_slice(&self.checksum.to_le_bytes());
        bytes
    }

    fn checksum_of(&self, payload: &[u8]) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(&self.describe()[..12]);
        hasher.update(payload);
        hasher.finalize()
    }

    pub fn verify(&self, payload: &[u8]) -> Result<(), Corrupt> {
        (self.checksum_of(payload) == self.checksum).then_some(()).ok_or(Corrupt("a frame's checksum is wrong"))
    }
}

/// Appends a frame whose payload `fill` writes.
pub fn put(out: &mut Vec<u8>, kind: Kind, flags: u8, fill: impl FnOnce(&mut Vec<u8>)) {
    put_packed(out, Header::new(kind, flags), fill);
}

pub fn put_packed(out: &mut Vec<u8>, header: Header, fill: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.extend_from_slice(&[0; HEADER]);
    fill(out);
    seal(&mut out[start..], header);
}

/// Writes the header into the room that a frame has left for it.
pub fn seal(frame: &mut [u8], mut header: Header) {
    let (room, payload) = frame.split_at_mut(HEADER);
    header.len = payload.len();
    header.plain_len = if header.codec == 0 { header.len } else { header.plain_len };
    header.checksum = header.checksum_of(payload);
    room.copy_from_slice(&header.describe());
}

/// The whole frames at the start of `bytes`, each with all of its bytes. Their checksums are not verified.
pub fn split(mut bytes: &[u8]) -> impl Iterator<Item = (Header, &[u8])> {
    std::iter::from_fn(move || {
        let header = Header::parse(bytes.first_chunk()?, MAX_PAYLOAD).ok()?;
        let (frame, rest) = bytes.split_at_checked(HEADER + header.len)?;
        bytes = rest;
        Some((header, frame))
    })
}

/// A whole frame of `key=value` lines.
pub fn message(kind: Kind, fields: &[(&str, &dyn Display)]) -> Vec<u8> {
    let mut out = Vec::new();
    put(&mut out, kind, 0, |out| {
        for (key, value) in fields {
            let value = value.to_string().replace('\\', "\\\\").replace('\n', "\\n");
            out.extend_from_slice(format!("{key}={value}\n").as_bytes());
        }
    });
    out
}

/// Reads the next frame into `payload`, which may not grow beyond `limit`.
pub fn read(source: &mut impl Read, payload: &mut Vec<u8>, limit: usize) -> io::Result<Header> {
    let mut bytes = [0; HEADER];
    source.read_exact(&mut bytes)?;
    let header = Header::parse(&bytes, limit)?;
    if payload.capacity() == 0 {
        // Fresh memory is zero already.
        *payload = vec![0; header.len];
        crate::os::make_present(payload);
    }
    payload.resize(header.len, 0);
    source.read_exact(payload)?;
    Ok(header.verify(payload).map(|()| header)?)
}
