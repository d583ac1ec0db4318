//! The standard buffers, except that they let typed calls through to a pipe.

use super::ends::ImportEnd;
use super::reach::{with_export, with_import};
use crate::rows::importing;
use pipegen_pipe::mode::capturing;
use pipegen_pipe::search::line_len;
use std::fmt;
use std::io::{self, BufRead, IntoInnerError, Read, Seek, SeekFrom, Write};

/// A [`std::io::BufWriter`] that steps aside for a pipe, which has a buffer of its own.
#[derive(Debug)]
pub struct BufWriter<W: Write> {
    buffered: io::BufWriter<W>,
    is_pipe: bool,
}

impl<W: Write> BufWriter<W> {
    pub fn new(inner: W) -> Self {
        Self::around(io::BufWriter::new(inner))
    }

    pub fn with_capacity(capacity: usize, inner: W) -> Self {
        Self::around(io::BufWriter::with_capacity(capacity, inner))
    }

    fn around(mut buffered: io::BufWriter<W>) -> Self {
        let is_pipe = capturing() && with_export(buffered.get_mut(), |end| end.export.is_buffered = true).is_some();
        Self {
            buffered: if is_pipe { io::BufWriter::with_capacity(0, buffered.into_parts().0) } else { buffered },
            is_pipe,
        }
    }

    pub fn get_ref(&self) -> &W {
        self.buffered.get_ref()
    }

    pub fn get_mut(&mut self) -> &mut W {
        self.buffered.get_mut()
    }

    /// As the standard one's. For a pipe it is empty.
    #[inline(always)]
    pub fn buffer(&self) -> &[u8] {
        self.buffered.buffer()
    }

    #[cfg(feature = "json")]
    #[inline(always)]
    pub(crate) fn as_standard(&mut self) -> Option<&mut io::BufWriter<W>> {
        (!self.is_pipe).then_some(&mut self.buffered)
    }

    #[inline(never)]
    fn write_past_buffer(&mut self, bytes: &[u8]) -> io::Result<()> {
        if self.is_pipe {
            self.get_mut().write_all(bytes)
        } else {
            self.buffered.write_all(bytes)
        }
    }

    /// Kept apart, so that the way to a pipe needs no stack frame.
    #[inline(never)]
    fn write_text(&mut self, arguments: fmt::Arguments<'_>) -> io::Result<()> {
        let mut text = Text { out: &mut self.buffered, failure: None };
        fmt::write(&mut text, arguments).map_err(|_| text.into_failure())
    }

    pub fn into_inner(self) -> Result<W, IntoInnerError<io::BufWriter<W>>> {
        self.buffered.into_inner()
    }
}

impl<W: Write> Write for BufWriter<W> {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.is_pipe {
            self.get_mut().write(bytes)
        } else {
            self.buffered.write(bytes)
        }
    }

    /// A pipe's buffer has no room, so a file pays for no test but the standard one.
    #[inline]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        if bytes.len() < self.buffered.capacity() - self.buffered.buffer().len() {
            self.buffered.write_all(bytes)
        } else {
            self.write_past_buffer(bytes)
        }
    }

    #[inline(always)]
    fn write_fmt(&mut self, arguments: fmt::Arguments<'_>) -> io::Result<()> {
        if self.is_pipe {
            self.get_mut().write_fmt(arguments)
        } else {
            self.write_text(arguments)
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.buffered.flush()
    }
}

/// What the standard `write_fmt` writes through, but with no call to copy a sign or the start of a fraction.
struct Text<'a, W: Write> {
    out: &'a mut io::BufWriter<W>,
    failure: Option<io::Error>,
}

impl<W: Write> Text<'_, W> {
    #[inline(never)]
    fn write_any(&mut self, bytes: &[u8]) -> fmt::Result {
        self.out.write_all(bytes).map_err(|error| self.failure = Some(error)).or(Err(fmt::Error))
    }

    #[cold]
    fn into_failure(self) -> io::Error {
        self.failure.expect("a formatting trait implementation returned an error when the underlying stream did not")
    }
}

impl<W: Write> fmt::Write for Text<'_, W> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let has_room = |len| len < self.out.capacity() - self.out.buffer().len();
        // Where there is room, a write cannot fail.
        match *text.as_bytes() {
            [only] if has_room(1) => self.out.write_all(&[only]).or(Ok(())),
            [first, second] if has_room(2) => self.out.write_all(&[first, second]).or(Ok(())),
            _ => self.write_any(text.as_bytes()),
        }
    }
}

impl<W: Write + Seek> Seek for BufWriter<W> {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        self.buffered.seek(position)
    }
}

/// A [`std::io::BufReader`] through which a pipe's lines can be read typed.
#[derive(Debug)]
pub struct BufReader<R>(io::BufReader<R>);

impl<R: Read> BufReader<R> {
    pub fn new(inner: R) -> Self {
        Self(io::BufReader::new(inner))
    }

    pub fn with_capacity(capacity: usize, inner: R) -> Self {
        let mut reader = Self(io::BufReader::with_capacity(capacity, inner));
        reader.past_buffer(|end| end.capacity = capacity);
        reader
    }
}

impl<R> BufReader<R> {
    pub fn get_ref(&self) -> &R {
        self.0.get_ref()
    }

    pub fn get_mut(&mut self) -> &mut R {
        self.0.get_mut()
    }

    #[inline(always)]
    pub fn buffer(&self) -> &[u8] {
        self.0.buffer()
    }

    /// Runs `act` on the import behind this buffer, unless bytes wait here.
    #[inline(always)]
    fn past_buffer<T>(&mut self, act: impl FnOnce(&mut ImportEnd) -> T) -> Option<T> {
        if importing() && self.0.buffer().is_empty() {
            with_import(self.0.get_mut(), act)
        } else {
            None
        }
    }

    pub fn into_inner(self) -> R {
        self.0.into_inner()
    }
}

impl<R: Read> Read for BufReader<R> {
    #[inline]
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // An adapter gives its library one record at a time, and no buffer may run ahead of that.
        if self.past_buffer(|end| end.hook.is_some()) == Some(true) {
            return self.get_mut().read(buffer);
        }
        self.0.read(buffer)
    }

    #[inline]
    fn read_exact(&mut self, buffer: &mut [u8]) -> io::Result<()> {
        self.0.read_exact(buffer)
    }

    fn read_to_end(&mut self, bytes: &mut Vec<u8>) -> io::Result<usize> {
        self.0.read_to_end(bytes)
    }

    fn read_to_string(&mut self, text: &mut String) -> io::Result<usize> {
        self.0.read_to_string(text)
    }
}

impl<R: Read> BufRead for BufReader<R> {
    #[inline]
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.0.fill_buf()
    }

    #[inline]
    fn consume(&mut self, count: usize) {
        self.0.consume(count);
    }

    #[inline]
    fn read_until(&mut self, end: u8, bytes: &mut Vec<u8>) -> io::Result<usize> {
        self.past_buffer(|import| import.read_until(end, bytes)).unwrap_or_else(|| self.0.read_until(end, bytes))
    }

    #[inline]
    fn read_line(&mut self, line: &mut String) -> io::Result<usize> {
        if let Some(read) = self.past_buffer(|import| import.read_line(line)) {
            return read;
        }
        // The standard search for a line's end is slower by more than the rewrite costs a file.
        let buffered = self.0.buffer();
        let Some(text) = line_len(buffered).and_then(|len| std::str::from_utf8(&buffered[..len]).ok()) else {
            return self.0.read_line(line);
        };
        let len = text.len();
        line.push_str(text);
        self.0.consume(len);
        Ok(len)
    }
}

impl<R: Seek> Seek for BufReader<R> {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        self.0.seek(position)
    }
}
