//! A file's bytes, where they can be read at any place and as often as needed.

use crate::spool::{self, Spool};
use crate::text::options::Kind;
use anyhow::{Context, Result};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

#[derive(Debug, Clone)]
pub struct Bytes {
    /// As the user wrote it.
    pub name: String,
    /// The file, unless the bytes will never come again.
    pub origin: Option<PathBuf>,
    /// What was made of the file, if it is no plain UTF-8 on a disk.
    spool: Option<Arc<Spool>>,
}

/// Makes line feeds of carriage returns outside quotes.
struct Returns<R>(R, bool);

impl<R: Read> Read for Returns<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        for byte in &mut buffer[..count] {
            self.1 ^= *byte == b'"';
            *byte = if *byte == b'\r' && !self.1 { b'\n' } else { *byte };
        }
        Ok(count)
    }
}

/// UTF-16 with no mark shows in the zero beside each ASCII character.
fn wide_encoding(start: &[u8]) -> Option<&'static Encoding> {
    let zeros = |side: usize| start.iter().skip(side).step_by(2).filter(|byte| **byte == 0).count();
    let unmarked = [(1, UTF_16LE), (0, UTF_16BE)]
        .into_iter()
        .find(|(side, _)| zeros(*side) > start.len() / 8 + 4 * zeros(1 - side));
    Encoding::for_bom(start).map(|(marked, _)| marked).or(unmarked.map(|(_, encoding)| encoding))
}

impl Bytes {
    pub fn open(path: &Path) -> Result<Self> {
        let own = Self { name: path.display().to_string(), origin: Some(path.into()), spool: None };
        let file = own.file()?;
        if file.metadata()?.is_file() { Ok(own) } else { Self { origin: None, ..own }.spooled(file) }
    }

    pub fn of_stdin() -> Result<Self> {
        Self { name: "standard input".into(), origin: None, spool: None }.spooled(io::stdin().lock())
    }

    pub fn with_spool(&self, spool: Spool) -> Self {
        Self { spool: Some(spool.into()), ..self.clone() }
    }

    fn spooled(&self, content: impl Read) -> Result<Self> {
        let (mut spool, mut content) = (Spool::new()?, BufReader::with_capacity(256 << 10, content));
        loop {
            let part = content.fill_buf().with_context(|| format!("cannot read {}", self.name))?;
            spool.0.write_all(part).with_context(spool::advice)?;
            match part.len() {
                0 => return Ok(self.with_spool(spool)),
                len => content.consume(len),
            }
        }
    }

    pub fn path(&self) -> PathBuf {
        self.spool.as_ref().map_or_else(|| self.origin.clone().unwrap_or_default(), |spool| spool.path())
    }

    pub fn is_spooled(&self) -> bool {
        self.spool.is_some()
    }

    pub fn file(&self) -> Result<File> {
        File::open(self.path()).with_context(|| format!("cannot read {}", self.name))
    }

    pub fn start(&self, len: usize) -> Result<Vec<u8>> {
        let mut start = Vec::with_capacity(len);
        self.file()?.take(len as u64).read_to_end(&mut start).with_context(|| format!("cannot read {}", self.name))?;
        Ok(start)
    }

    pub fn binary_kind(&self) -> Result<Option<Kind>> {
        Ok(match &self.start(8)?[..] {
            [b'P', b'A', b'R', b'1', ..=0x1F, ..] => Some(Kind::Parquet),
            b"ARROW1\0\0" | [0xFF, 0xFF, 0xFF, 0xFF, ..] => Some(Kind::Arrow),
            [b'P', b'K', 3, 4, ..] | [0xD0, 0xCF, 0x11, 0xE0, ..] => {
                anyhow::bail!("{} is a workbook or a zip archive. Save it as CSV, or unpack it.", self.name)
            }
            [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] | [0xFD, b'7', b'z', b'X', b'Z', ..] => {
                anyhow::bail!("{} is compressed with neither gzip nor zstd. Unpack it into standard input.", self.name)
            }
            _ => None,
        })
    }

    /// The text, unpacked and with line feeds. It is UTF-8 unless it has no mark and no encoding is stated.
    pub fn into_text(mut self, stated: Option<&'static Encoding>) -> Result<Self> {
        match self.start(4)?[..] {
            [0x1F, 0x8B, ..] => self = self.spooled(flate2::read::MultiGzDecoder::new(self.file()?))?,
            [0x28, 0xB5, 0x2F, 0xFD] | [0x50..=0x5F, 0x2A, 0x4D, 0x18] => {
                self = self.spooled(zstd::Decoder::new(self.file()?)?)?
            }
            _ => {}
        }
        let encoding = stated.or(wide_encoding(&self.start(512)?)).filter(|encoding| *encoding != UTF_8);
        if encoding.is_some() {
            let mut decoding = encoding_rs_io::DecodeReaderBytesBuilder::new();
            self = self.spooled(decoding.encoding(encoding).bom_override(true).strip_bom(true).build(self.file()?))?;
        }
        let start = self.start(16 << 10)?;
        let has = |sign: u8| start.split(|byte| *byte == b'"').step_by(2).any(|outside| outside.contains(&sign));
        if has(b'\r') && !has(b'\n') && start.iter().position(|byte| *byte == b'\r') != Some((16 << 10) - 1) {
            self = self.spooled(Returns(self.file()?, false))?;
        }
        Ok(self)
    }

    /// The number of the line that the byte at `offset` is in.
    pub fn line_at(&self, offset: u64) -> Result<usize> {
        let (mut before, mut line) = (BufReader::with_capacity(1 << 20, self.file()?.take(offset)), 1);
        while let part @ [_, ..] = before.fill_buf()? {
            let len = part.len();
            line += memchr::memchr_iter(b'\n', part).count();
            before.consume(len);
        }
        Ok(line)
    }
}
