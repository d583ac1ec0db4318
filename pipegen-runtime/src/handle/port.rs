//! The object at the end of every handle: a file, or one end of a pipe.
//!
//! A port is made in a box and never leaves it, and no engine can own one by value. So nothing can wrap a port without
//! having an address of its own, and a trait object that stands at a port's address is that port.

use super::ends::{End, ExportEnd, ImportEnd};
use crate::rows::RowReader;
use crate::spin_lock::{Held, SpinLock};
use pipegen_pipe::transfer::Export;
use std::fs::File;
use std::io::{self, BufRead, Read, Write};
use std::ptr;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

const SLOTS: usize = 4096;
/// An address stands in one of so many slots in a row.
const WINDOW: usize = 8;

/// The addresses of the ports that have become trait objects. Each typed write looks here, so it has no lock.
static LISTED: [AtomicUsize; SLOTS + WINDOW] = [const { AtomicUsize::new(0) }; SLOTS + WINDOW];

#[inline(always)]
fn slots_for(address: usize) -> &'static [AtomicUsize] {
    let hash = (address as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (u64::BITS - SLOTS.ilog2());
    &LISTED[hash as usize..][..WINDOW]
}

#[inline(always)]
fn is_a_port<T: ?Sized>(object: &T) -> bool {
    let address = ptr::from_ref(object).addr();
    size_of_val(object) == size_of::<Port>() && slots_for(address).iter().any(|slot| slot.load(Relaxed) == address)
}

/// What a [`DataPipe`](crate::DataPipe) holds.
pub struct Port {
    file: Option<File>,
    end: SpinLock<End>,
    is_listed: bool,
    /// Set while an adapter empties its library's buffer, which it can only do by a flush.
    pub(crate) skips_flush: AtomicBool,
}

impl Port {
    pub(super) fn new(file: Option<File>, end: End) -> Box<Self> {
        Box::new(Self { file, end: SpinLock::new(end), is_listed: false, skips_flush: AtomicBool::new(false) })
    }

    /// Lets [`at`](Self::at) find this port. If all its slots are taken, its numbers just cross as text.
    #[inline]
    pub(super) fn list(&mut self) {
        if !self.is_listed {
            let address = ptr::from_mut(self).addr();
            self.is_listed =
                slots_for(address).iter().any(|slot| slot.compare_exchange(0, address, Relaxed, Relaxed).is_ok());
        }
    }

    /// The port that a trait object is, if it is one.
    #[inline(always)]
    pub(crate) fn at<T: ?Sized>(object: &T) -> Option<&Self> {
        // SAFETY: a listed address is that of a live port, which fills its box. An object of the same size at the same
        // place is neither a part of it nor a wrapper around it.
        is_a_port(object).then(|| unsafe { &*ptr::from_ref(object).cast() })
    }

    #[inline(always)]
    pub(super) fn at_mut<T: ?Sized>(object: &mut T) -> Option<&mut Self> {
        // SAFETY: as above.
        is_a_port(object).then(|| unsafe { &mut *ptr::from_mut(object).cast() })
    }

    /// The file, if the path was an ordinary one.
    #[inline(always)]
    pub fn as_file(&self) -> Option<&File> {
        self.file.as_ref()
    }

    #[inline(always)]
    pub(crate) fn end_mut(&mut self) -> &mut End {
        self.end.get_mut()
    }

    #[inline(always)]
    pub(crate) fn lock(&self) -> Held<'_, End> {
        self.end.lock()
    }

    /// # Safety
    /// Nothing else may use the port until the result is dropped.
    #[inline(always)]
    #[cfg(feature = "csv")]
    pub(crate) unsafe fn lock_unshared(&self) -> Held<'_, End> {
        self.end.lock_unshared()
    }

    /// Leaves a port that can only be dropped.
    pub(crate) fn take_end(&self) -> End {
        std::mem::replace(&mut self.lock(), End::None)
    }

    pub(crate) fn with_rows<R>(&self, act: impl FnOnce(&mut RowReader) -> R) -> Option<R> {
        self.lock().as_import().map(|end| act(&mut end.rows))
    }

    pub(crate) fn with_export<R>(&self, act: impl FnOnce(&mut Export) -> R) -> Option<R> {
        self.lock().as_export().map(|end| act(&mut end.export))
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        let address = ptr::from_mut(self).addr();
        if let Some(slot) = slots_for(address).iter().find(|slot| slot.load(Relaxed) == address) {
            slot.store(0, Relaxed);
        }
        if let End::Export(end) = self.take_end() {
            end.close();
        }
    }
}

pub(crate) fn wrong_way() -> io::Error {
    io::Error::new(io::ErrorKind::Unsupported, "a pipe goes one way, and this one was opened for the other")
}

#[inline(always)]
fn importing(end: &mut End) -> io::Result<&mut ImportEnd> {
    end.as_import().ok_or_else(wrong_way)
}

/// `$end` is the method that gives the pipe's end: with no lock for a port, and with one for a shared reference to it.
macro_rules! read_and_write {
    ($handle:ty, $end:ident) => {
        impl Write for $handle {
            #[inline]
            fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
                match self.as_file() {
                    Some(mut file) => file.write(bytes),
                    None => self.write_all(bytes).map(|()| bytes.len()),
                }
            }

            #[inline]
            fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
                if let End::Export(end) = &mut *self.$end() {
                    return end.write(bytes);
                }
                self.as_file().ok_or_else(wrong_way)?.write_all(bytes)
            }

            #[inline]
            fn flush(&mut self) -> io::Result<()> {
                if self.skips_flush.load(Relaxed) {
                    return Ok(());
                }
                self.$end().as_export().map_or(Ok(()), ExportEnd::flush)
            }
        }

        impl Read for $handle {
            #[inline]
            fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
                match self.as_file() {
                    Some(mut file) => file.read(buffer),
                    None => importing(&mut *self.$end())?.read(buffer),
                }
            }

            fn read_to_end(&mut self, bytes: &mut Vec<u8>) -> io::Result<usize> {
                match self.as_file() {
                    Some(mut file) => file.read_to_end(bytes),
                    None => importing(&mut *self.$end())?.read_to_end(bytes),
                }
            }

            fn read_to_string(&mut self, text: &mut String) -> io::Result<usize> {
                match self.as_file() {
                    Some(mut file) => file.read_to_string(text),
                    None => importing(&mut *self.$end())?.read_to_string(text),
                }
            }
        }
    };
}

read_and_write!(Port, end_mut);
read_and_write!(&Port, lock);

/// Only a pipe's port stands in for a buffered reader. A file keeps its own.
impl BufRead for Port {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        importing(self.end_mut())?.fill_buf()
    }

    fn consume(&mut self, count: usize) {
        if let Some(end) = self.end_mut().as_import() {
            end.consume(count);
        }
    }

    fn read_until(&mut self, end: u8, bytes: &mut Vec<u8>) -> io::Result<usize> {
        importing(self.end_mut())?.read_until(end, bytes)
    }

    fn read_line(&mut self, line: &mut String) -> io::Result<usize> {
        importing(self.end_mut())?.read_line(line)
    }
}
