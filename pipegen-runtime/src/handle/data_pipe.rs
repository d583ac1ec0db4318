//! `DataPipe`, which stands where a `File` stood.

use super::ask::{self, Importing};
use super::{export_target, import_rows, visit, Target};
use crate::capture::{self, Piece};
use crate::guard::{self, Berth, Ward};
use crate::rows::Rows;
use crate::transfer::Export;
use std::fmt;
use std::fs::{File, OpenOptions};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

/// A file, or for a name such as `db://orders` one end of a pipe.
///
/// Opening a pipe does not wait for its peer. An export is complete once the function that holds it has succeeded
/// under [`guard`](crate::guard), or with no such function, once it is dropped without a panic.
pub struct DataPipe(Inner);

enum Inner {
    File(File),
    /// The export is taken out when the handle is dropped.
    Export(Mutex<Option<Box<Export>>>, Arc<Mutex<Berth>>),
    Import(Mutex<Box<Rows>>, #[allow(dead_code)] Importing),
}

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
        Ok(match export_target(path.as_ref(), options)? {
            Target::File(file) => file.into(),
            Target::Pipe(export) | Target::Proxied(_, export) => Self::exporting(export),
        })
    }

    pub(crate) fn exporting(export: Export) -> Self {
        let berth = Arc::<Mutex<Berth>>::default();
        guard::entrust(Ward::Open(export.link().clone(), berth.clone()));
        Self(Inner::Export(Mutex::new(Some(Box::new(export))), berth))
    }

    /// As [`File::open`], for a reader that looks at the start and then seeks back, once.
    #[track_caller]
    pub fn open_peeked<P: AsRef<Path>>(path: P) -> io::Result<Self> {
        let mut pipe = Self::open(path)?;
        pipe.as_import().into_iter().for_each(Rows::remember);
        Ok(pipe)
    }

    /// As [`OpenOptions::open`], for reading. The options mean nothing to a pipe.
    #[track_caller]
    pub fn open_with<P: AsRef<Path>>(options: &OpenOptions, path: P) -> io::Result<Self> {
        Ok(import_rows(path.as_ref(), |path| options.open(path))?.map_or_else(Self::from, Self::importing))
    }

    pub(crate) fn importing(rows: Rows) -> Self {
        Self(Inner::Import(Mutex::new(Box::new(rows)), Importing::start()))
    }

    /// For a reader that takes a short read for the end of the file.
    ///
    /// Otherwise a pipe holds back its last bytes until they are asked for, to know that no buffer has them unread.
    #[must_use]
    pub fn with_full_reads(mut self) -> Self {
        self.as_import().into_iter().for_each(|rows| rows.holds_back = false);
        self
    }

    /// For a reader of record batches. An exporter that has batches then sends those.
    #[must_use]
    pub fn with_batches(mut self) -> Self {
        self.as_import().into_iter().for_each(Rows::ask_for_batches);
        self
    }

    /// For a reader that drops read errors. Where no guard can return the pipe's failure, it is a panic.
    #[must_use]
    pub fn with_loud_errors(mut self) -> Self {
        self.as_import().into_iter().for_each(Rows::make_loud);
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
        self.as_file().map_or(Ok(()), |file| crate::os::flock(file, true))
    }

    /// As `File::unlock`.
    pub fn unlock(&self) -> io::Result<()> {
        self.as_file().map_or(Ok(()), |file| crate::os::flock(file, false))
    }

    #[inline(always)]
    pub(super) fn as_import(&mut self) -> Option<&mut Rows> {
        let Inner::Import(rows, _) = &mut self.0 else { return None };
        Some(rows.get_mut().unwrap_or_else(PoisonError::into_inner))
    }

    /// Leaves a handle that can only be dropped.
    pub(crate) fn take_export(&mut self) -> Option<Box<Export>> {
        let Inner::Export(export, _) = &self.0 else { return None };
        crate::lock(export).take()
    }

    pub(crate) fn with_rows<R>(&self, act: impl FnOnce(&mut Rows) -> R) -> Option<R> {
        self.shared_side(|side| if let Side::Import(rows) = side { Some(act(rows)) } else { None })
    }

    pub(crate) fn with_export<R>(&self, act: impl FnOnce(&mut Export) -> R) -> Option<R> {
        self.shared_side(|side| if let Side::Export(export) = side { Some(act(export)) } else { None })
    }

    /// The file, if the path was an ordinary one.
    pub fn as_file(&self) -> Option<&File> {
        if let Inner::File(file) = &self.0 {
            Some(file)
        } else {
            None
        }
    }

    #[inline(always)]
    pub(crate) fn as_export(&mut self) -> Option<&mut Export> {
        let Inner::Export(export, _) = &mut self.0 else { return None };
        export.get_mut().unwrap_or_else(PoisonError::into_inner).as_deref_mut()
    }

    #[inline(always)]
    fn side<R>(&mut self, act: impl FnOnce(Side<'_>) -> R) -> R {
        act(match &mut self.0 {
            Inner::File(file) => Side::File(file),
            Inner::Export(export, _) => Side::of(export.get_mut().unwrap_or_else(PoisonError::into_inner)),
            Inner::Import(rows, _) => Side::Import(rows.get_mut().unwrap_or_else(PoisonError::into_inner)),
        })
    }

    #[inline]
    fn shared_side<R>(&self, act: impl FnOnce(Side<'_>) -> R) -> R {
        match &self.0 {
            Inner::File(file) => act(Side::File(file)),
            Inner::Export(export, _) => act(Side::of(&mut crate::lock(export))),
            Inner::Import(rows, _) => act(Side::Import(&mut crate::lock(rows))),
        }
    }
}

enum Side<'a> {
    File(&'a File),
    Export(&'a mut Export),
    Import(&'a mut Rows),
}

impl<'a> Side<'a> {
    #[inline(always)]
    fn of(export: &'a mut Option<Box<Export>>) -> Self {
        Self::Export(export.as_mut().expect("a live handle has its export"))
    }
}

pub(crate) fn wrong_way() -> io::Error {
    io::Error::new(io::ErrorKind::Unsupported, "a pipe goes one way, and this one was opened for the other")
}

#[inline(never)]
fn write_fmt(side: Side<'_>, arguments: fmt::Arguments<'_>) -> io::Result<()> {
    let export = match side {
        Side::File(mut file) => return file.write_fmt(arguments),
        Side::Export(export) => export,
        Side::Import(_) => return Err(wrong_way()),
    };
    match arguments.as_str() {
        Some("") if visit::at_export(export) => Ok(()),
        Some(text) => export.write_pieces(&[Piece::Text(text)]),
        None => export.write_pieces(&[Piece::Other(&arguments)]),
    }
}

macro_rules! io_traits {
    ($handle:ty, $side:ident) => {
        impl Write for $handle {
            #[inline]
            fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
                self.$side(|side| match side {
                    Side::File(mut file) => file.write(bytes),
                    Side::Export(export) => export.write(bytes).map(|()| bytes.len()),
                    Side::Import(_) => Err(wrong_way()),
                })
            }

            #[inline]
            fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
                self.$side(|side| match side {
                    Side::File(mut file) => file.write_all(bytes),
                    Side::Export(export) => export.write(bytes),
                    Side::Import(_) => Err(wrong_way()),
                })
            }

            #[inline(always)]
            fn write_fmt(&mut self, arguments: fmt::Arguments<'_>) -> io::Result<()> {
                self.$side(
                    #[inline(always)]
                    |side| match side {
                        Side::Export(export) => match capture::accept(&arguments) {
                            Some(take) => take(export),
                            None => write_fmt(Side::Export(export), arguments),
                        },
                        other => write_fmt(other, arguments),
                    },
                )
            }

            #[inline]
            fn flush(&mut self) -> io::Result<()> {
                self.$side(|side| match side {
                    Side::Export(export) => {
                        if visit::at_export(export) {
                            Ok(())
                        } else {
                            export.flush()
                        }
                    }
                    _ => Ok(()),
                })
            }
        }

        impl Read for $handle {
            #[inline]
            fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
                self.$side(|side| match side {
                    Side::File(mut file) => file.read(buffer),
                    Side::Import(rows) => rows.read(buffer, ask::wants_one_line()),
                    Side::Export(_) => Err(wrong_way()),
                })
            }

            #[inline]
            fn read_exact(&mut self, buffer: &mut [u8]) -> io::Result<()> {
                self.$side(|side| match side {
                    Side::File(mut file) => file.read_exact(buffer),
                    Side::Import(rows) if buffer.is_empty() => {
                        visit::at_import(rows);
                        Ok(())
                    }
                    Side::Import(rows) => Bytes(rows).read_exact(buffer),
                    Side::Export(_) => Err(wrong_way()),
                })
            }

            fn read_to_end(&mut self, bytes: &mut Vec<u8>) -> io::Result<usize> {
                self.$side(|side| match side {
                    Side::File(mut file) => file.read_to_end(bytes),
                    Side::Import(rows) => Bytes(rows).read_to_end(bytes),
                    Side::Export(_) => Err(wrong_way()),
                })
            }

            fn read_to_string(&mut self, text: &mut String) -> io::Result<usize> {
                self.$side(|side| match side {
                    Side::File(mut file) => file.read_to_string(text),
                    Side::Import(rows) => Bytes(rows).read_to_string(text),
                    Side::Export(_) => Err(wrong_way()),
                })
            }
        }
    };
}

io_traits!(DataPipe, side);
io_traits!(&DataPipe, shared_side);

/// A pipe can seek only from its start, and only if [`DataPipe::open_peeked`] opened it.
impl Seek for DataPipe {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        self.side(|side| match (side, position) {
            (Side::File(mut file), _) => file.seek(position),
            (Side::Import(rows), SeekFrom::Start(offset)) => {
                rows.rewind()?;
                io::copy(&mut Bytes(rows).take(offset), &mut io::sink()).map(|_| offset)
            }
            _ => Err(io::Error::new(io::ErrorKind::Unsupported, "this pipe cannot seek")),
        })
    }
}

/// An import as plain bytes.
struct Bytes<'a>(&'a mut Rows);

impl Read for Bytes<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer, false)
    }
}

impl Drop for DataPipe {
    fn drop(&mut self) {
        if let Inner::Export(export, berth) = &self.0 {
            let export = crate::lock(export).take();
            export.into_iter().for_each(|export| guard::park(export, berth));
        }
    }
}

impl From<File> for DataPipe {
    fn from(file: File) -> Self {
        Self(Inner::File(file))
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
