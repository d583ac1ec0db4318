//! `DataPipe`, which stands where a `File` stood.

use super::ends::{End, ExportEnd, ImportEnd};
use super::open::{self, Opened};
use super::port::Port;
use crate::rows::RowReader;
use pipegen_pipe::os;
use pipegen_pipe::transfer::Export;
use std::fmt;
use std::fs::{File, OpenOptions};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;

/// A file, or for a name such as `db://orders` one end of a pipe.
///
/// Opening a pipe does not wait for its peer. An export is complete once the function that holds it has succeeded
/// under [`guard`](crate::guard), or with no such function, once it is dropped without a panic.
pub struct DataPipe(pub(crate) Box<Port>);

impl DataPipe {
    /// As [`File::create`].
    #[track_caller]
    pub fn create<P: AsRef<Path>>(path: P) -> io::Result<Self> {
        Self::create_with(File::options().write(true).create(true).truncate(true), path)
    }

    /// As [`File::open`].
    #[track_caller]
    pub fn open<P: AsRef<Path>>(path: P) -> io::Result<Self> {
        Self::open_with(File::options().read(true), path)
    }

    /// As [`OpenOptions::open`], for writing. To append is to go on with an export of this name that is not yet
    /// committed. The other options mean nothing to a pipe.
    #[track_caller]
    pub fn create_with<P: AsRef<Path>>(options: &OpenOptions, path: P) -> io::Result<Self> {
        Ok(match open::export(path.as_ref(), options)? {
            Opened::File(file) => file.into(),
            Opened::Pipe(export) | Opened::Proxied(_, export) => Self::exporting(export),
        })
    }

    pub(crate) fn exporting(export: Export) -> Self {
        Self(Port::new(None, End::Export(ExportEnd::new(export))))
    }

    /// As [`File::open`], for a reader that looks at the start and then seeks back, once.
    #[track_caller]
    pub fn open_peeked<P: AsRef<Path>>(path: P) -> io::Result<Self> {
        let pipe = Self::open(path)?;
        pipe.0.with_rows(RowReader::remember);
        Ok(pipe)
    }

    /// As [`OpenOptions::open`], for reading. The options mean nothing to a pipe.
    #[track_caller]
    pub fn open_with<P: AsRef<Path>>(options: &OpenOptions, path: P) -> io::Result<Self> {
        Ok(open::rows(path.as_ref(), |path| options.open(path))?.map_or_else(Self::from, Self::importing))
    }

    pub(crate) fn importing(rows: RowReader) -> Self {
        Self(Port::new(None, End::Import(ImportEnd::new(rows))))
    }

    /// For a reader that takes a short read for the end of the file.
    ///
    /// Otherwise a pipe holds back its last bytes until they are asked for, to know that no buffer has them unread.
    #[must_use]
    pub fn with_full_reads(self) -> Self {
        self.0.with_rows(|rows| rows.holds_back = false);
        self
    }

    /// For a reader of record batches. An exporter that has batches then sends those.
    #[must_use]
    pub fn with_batches(self) -> Self {
        self.0.with_rows(RowReader::ask_for_batches);
        self
    }

    /// For a reader that drops read errors. Where no guard can return the pipe's failure, it is a panic.
    #[must_use]
    pub fn with_loud_errors(self) -> Self {
        self.0.with_rows(RowReader::make_loud);
        self
    }

    /// For a writer that may be dropped where no guard sees why. The exit status of the process then ends its export.
    #[must_use]
    pub fn with_late_commit(self) -> Self {
        self.0.with_export(|export| export.commits_late = true);
        self
    }

    /// As [`File::sync_all`]. On a pipe it is a flush.
    pub fn sync_all(&self) -> io::Result<()> {
        self.as_file().map_or_else(|| { self }.flush(), File::sync_all)
    }

    /// As [`File::sync_data`]. On a pipe it is a flush.
    pub fn sync_data(&self) -> io::Result<()> {
        self.as_file().map_or_else(|| { self }.flush(), File::sync_data)
    }

    /// As `File::lock`. A pipe has nothing to lock.
    pub fn lock(&self) -> io::Result<()> {
        self.as_file().map_or(Ok(()), |file| os::lock_file(file, true).map(drop))
    }

    /// As `File::unlock`.
    pub fn unlock(&self) -> io::Result<()> {
        self.as_file().map_or(Ok(()), os::unlock_file)
    }

    /// The file, if the path was an ordinary one.
    pub fn as_file(&self) -> Option<&File> {
        self.0.as_file()
    }
}

/// `$port` makes the port of the handle: a unique one, or a shared one that takes a lock.
macro_rules! read_and_write {
    ($handle:ty, $this:ident => $port:expr) => {
        impl Write for $handle {
            #[inline]
            fn write(&mut $this, bytes: &[u8]) -> io::Result<usize> {
                $port.write(bytes)
            }

            #[inline]
            fn write_all(&mut $this, bytes: &[u8]) -> io::Result<()> {
                $port.write_all(bytes)
            }

            #[inline]
            fn flush(&mut $this) -> io::Result<()> {
                $port.flush()
            }
        }

        impl Read for $handle {
            #[inline]
            fn read(&mut $this, buffer: &mut [u8]) -> io::Result<usize> {
                $port.read(buffer)
            }

            fn read_to_end(&mut $this, bytes: &mut Vec<u8>) -> io::Result<usize> {
                $port.read_to_end(bytes)
            }

            fn read_to_string(&mut $this, text: &mut String) -> io::Result<usize> {
                $port.read_to_string(text)
            }
        }
    };
}

read_and_write!(DataPipe, self => self.0);
read_and_write!(&DataPipe, self => &*self.0);

/// A pipe can seek only from its start, and only if [`DataPipe::open_peeked`] opened it.
impl Seek for DataPipe {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        if let Some(mut file) = self.as_file() {
            return file.seek(position);
        }
        let (Some(end), SeekFrom::Start(offset)) = (self.0.end_mut().as_import(), position) else {
            return Err(io::Error::new(io::ErrorKind::Unsupported, "this pipe cannot seek"));
        };
        end.rows.rewind()?;
        io::copy(&mut end.take(offset), &mut io::sink()).map(|_| offset)
    }
}

impl From<File> for DataPipe {
    fn from(file: File) -> Self {
        Self(Port::new(Some(file), End::None))
    }
}

impl fmt::Debug for DataPipe {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.as_file() {
            Some(file) => file.fmt(f),
            None => f.write_str("DataPipe"),
        }
    }
}
