//! A file's bytes, where they can be read at any place and as often as needed.

use crate::spool::{self, Spool};
use anyhow::{Context, Result, anyhow};
use pipegen_table::text::encoding::Transcoder;
use pipegen_table::text::magic::{self, Magic};
use pipegen_table::text::options::{Kind, Options};
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, Write};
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

/// So much of the start tells whether a file can be read as it lies.
const JUDGED_BYTES: usize = 128 << 10;

impl Bytes {
    pub fn open(path: &Path) -> Result<Self> {
        let own = Self { name: path.display().to_string(), origin: Some(path.into()), spool: None };
        let file = own.file()?;
        if file.metadata()?.is_file() { Ok(own) } else { Self { origin: None, ..own }.spooled(file) }
    }

    pub fn of_stream(name: &str, stream: impl Read) -> Result<Self> {
        Self { name: name.into(), origin: None, spool: None }.spooled(stream)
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
        Ok(match Magic::of(&self.start(magic::LEN)?) {
            Some(Magic::Parquet) => Some(Kind::Parquet),
            Some(Magic::Arrow) => Some(Kind::Arrow),
            Some(Magic::Zip) => {
                anyhow::bail!("{} is a workbook or a zip archive. Save it as CSV, or unpack it.", self.name)
            }
            Some(Magic::Bzip2OrXz) => {
                anyhow::bail!("{} is compressed with neither gzip nor zstd. Unpack it into standard input.", self.name)
            }
            _ => None,
        })
    }

    /// The text, unpacked and in UTF-8 with line feeds. A file that starts as ASCII is taken for UTF-8, unless `looks_further`.
    pub fn into_text(mut self, options: &Options, looks_further: bool) -> Result<Self> {
        match Magic::of(&self.start(magic::LEN)?) {
            Some(Magic::Gzip) => self = self.spooled(flate2::read::MultiGzDecoder::new(self.file()?))?,
            Some(Magic::Zstd) => self = self.spooled(zstd::Decoder::new(self.file()?)?)?,
            _ => {}
        }
        let (start, refusal) = (self.start(JUDGED_BYTES)?, |cause| anyhow!("{}: {cause}.", self.name));
        let mut trial = Transcoder::new(&start, options.encoding).map_err(refusal)?;
        trial.push(&start, false, &mut Vec::new()).map_err(refusal)?;
        if trial.changes_nothing() && !(looks_further && trial.is_open()) {
            return Ok(self);
        }
        let mut transcoder = Transcoder::new(&start, options.encoding).map_err(refusal)?;
        let (mut spool, mut content, mut text) =
            (Spool::new()?, BufReader::with_capacity(256 << 10, self.file()?), Vec::new());
        loop {
            let part = content.fill_buf().with_context(|| format!("cannot read {}", self.name))?;
            text.clear();
            transcoder.push(part, part.is_empty(), &mut text).map_err(refusal)?;
            spool.0.write_all(&text).with_context(spool::advice)?;
            match part.len() {
                0 if transcoder.changes_nothing() => return Ok(self),
                0 => return Ok(self.with_spool(spool)),
                len => content.consume(len),
            }
        }
    }

    /// A copy of the first `len` bytes.
    pub fn truncated(&self, len: u64) -> Result<Self> {
        self.spooled(self.file()?.take(len))
    }

    /// Up to `len` bytes of the end, and where they start.
    pub fn end(&self, len: u64) -> Result<(u64, Vec<u8>)> {
        let (mut file, mut end) = (self.file()?, Vec::new());
        let start = file.seek(io::SeekFrom::Start(file.metadata()?.len().saturating_sub(len)))?;
        file.read_to_end(&mut end).with_context(|| format!("cannot read {}", self.name))?;
        Ok((start, end))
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
