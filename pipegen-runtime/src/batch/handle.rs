//! Finding the pipe behind a reader or a writer, through nothing but references, boxes and the standard buffers.
//!
//! It goes by types alone, and calls nothing on a handle that it does not know. So a wrapper that counts or changes
//! bytes is never passed over: behind one, there is no pipe to find, and the library reads or writes text.

use crate::cast::peel_mut;
use crate::DataPipe;
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::sync::{Arc, Mutex};

/// Runs `act` on the pipe behind `handle`. `None` if there is none, or if a buffer holds bytes of it.
pub fn with_pipe<T: ?Sized, R>(handle: &mut T, act: impl FnOnce(&DataPipe) -> R) -> Option<R> {
    let (mut act, mut result) = (Some(act), None);
    visit(handle, &mut |pipe| {
        if pipe.as_file().is_none() {
            result = act.take().map(|act| act(pipe));
        }
    });
    result
}

/// A second handle on the ordinary file behind `handle`, for a library that would map it.
pub fn file_behind<T: ?Sized>(handle: &mut T) -> Option<File> {
    let mut file = None;
    visit(handle, &mut |pipe| file = pipe.as_file().and_then(|file| file.try_clone().ok()));
    file.or_else(|| peel_mut::<T, File>(handle)?.try_clone().ok())
}

type Visitor<'a> = &'a mut dyn FnMut(&DataPipe);

fn visit<T: ?Sized>(handle: &mut T, visitor: Visitor<'_>) {
    macro_rules! readers {
        ($($inner:ty),*) => {$(
            if let Some(reader) = peel_mut::<T, BufReader<$inner>>(handle) {
                return if reader.buffer().is_empty() {
                    visit_bare(reader.get_mut(), visitor)
                };
            }
        )*};
    }
    macro_rules! writers {
        ($($inner:ty),*) => {$(
            if let Some(writer) = peel_mut::<T, BufWriter<$inner>>(handle) {
                // A failure comes again with the text that is written in place of the batch.
                return if writer.buffer().is_empty() || writer.flush().is_ok() {
                    visit_bare(writer.get_mut(), visitor)
                };
            }
        )*};
    }
    readers!(DataPipe, &DataPipe, &mut DataPipe, Box<dyn Read>, Box<dyn Read + Send>, Box<dyn Read + Send + Sync>);
    writers!(DataPipe, &DataPipe, &mut DataPipe, Box<dyn Write>, Box<dyn Write + Send>, Box<dyn Write + Send + Sync>);
    visit_bare(handle, visitor);
}

fn visit_bare<T: ?Sized>(handle: &mut T, visitor: Visitor<'_>) {
    macro_rules! boxes {
        ($($object:ty),*) => {$(
            if let Some(object) = peel_mut::<T, Box<$object>>(handle) {
                return visit_boxed(std::ptr::from_ref(&**object).addr(), visitor);
            }
            if let Some(object) = peel_mut::<T, &mut $object>(handle) {
                return visit_boxed(std::ptr::from_ref(&**object).addr(), visitor);
            }
        )*};
    }
    if let Some(pipe) = peel_mut::<T, DataPipe>(handle) {
        return visitor(pipe);
    }
    if let Some(pipe) = peel_mut::<T, &DataPipe>(handle) {
        return visitor(pipe);
    }
    boxes!(dyn Read, dyn Read + Send, dyn Read + Send + Sync, dyn Write, dyn Write + Send, dyn Write + Send + Sync);
}

trait Visit: Send + Sync {
    fn visit(&self, visitor: Visitor<'_>);
}

impl<T: Send> Visit for Mutex<T> {
    fn visit(&self, visitor: Visitor<'_>) {
        visit(&mut *crate::lock(self), visitor);
    }
}

/// What each box of [`boxed`] holds, by the box's address. A trait object tells nothing else of what it is.
static BOXES: Mutex<Vec<(usize, Arc<dyn Visit>)>> = Mutex::new(Vec::new());

fn visit_boxed(address: usize, visitor: Visitor<'_>) {
    let found = crate::lock(&BOXES).iter().find(|(known, _)| *known == address).map(|(_, held)| held.clone());
    if let Some(held) = found {
        held.visit(visitor);
    }
}

/// A handle whose pipe can be found behind `dyn Read` or `dyn Write`. It must stay in its box.
pub struct Boxed<T>(Held<T>);

enum Held<T> {
    File(T),
    Pipe(Arc<Mutex<T>>),
}

/// As [`Box::new`], for a handle that becomes a trait object.
pub fn boxed<T: Send + 'static>(mut handle: T) -> Box<Boxed<T>> {
    if with_pipe(&mut handle, |_| ()).is_none() {
        return Box::new(Boxed(Held::File(handle)));
    }
    let held = Arc::new(Mutex::new(handle));
    let boxed = Box::new(Boxed(Held::Pipe(held.clone())));
    crate::lock(&BOXES).push((std::ptr::from_ref(&*boxed).addr(), held));
    boxed
}

impl<T> Boxed<T> {
    #[inline]
    fn with<R>(&mut self, act: impl FnOnce(&mut T) -> R) -> R {
        match &mut self.0 {
            Held::File(handle) => act(handle),
            Held::Pipe(handle) => act(&mut crate::lock(handle)),
        }
    }
}

impl<T> Drop for Boxed<T> {
    fn drop(&mut self) {
        if let Held::Pipe(own) = &self.0 {
            crate::lock(&BOXES).retain(|(_, held)| !std::ptr::addr_eq(Arc::as_ptr(held), Arc::as_ptr(own)));
        }
    }
}

impl<T: Read> Read for Boxed<T> {
    #[inline]
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.with(|handle| handle.read(buffer))
    }

    fn read_to_end(&mut self, bytes: &mut Vec<u8>) -> io::Result<usize> {
        self.with(|handle| handle.read_to_end(bytes))
    }
}

impl<T: Write> Write for Boxed<T> {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.with(|handle| handle.write(bytes))
    }

    #[inline]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.with(|handle| handle.write_all(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.with(Write::flush)
    }
}
