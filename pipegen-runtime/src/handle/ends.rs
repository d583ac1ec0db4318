//! The two ends of a pipe as an engine's handle holds them, each with a place for a library's adapter to hook in.

use crate::guard::{self, DropSlot, Guarded};
use crate::rows::{Importing, RowReader};
use pipegen_pipe::transfer::Export;
use std::any::Any;
use std::io::{self, BufRead, Read};
use std::sync::{Arc, Mutex};

/// A port is on the heap, so a large variant costs nothing.
#[allow(clippy::large_enum_variant)]
pub(crate) enum End {
    Export(ExportEnd),
    Import(ImportEnd),
    /// The port is a file's, or its end has been taken out.
    None,
}

impl End {
    #[inline(always)]
    pub fn as_export(&mut self) -> Option<&mut ExportEnd> {
        match self {
            Self::Export(end) => Some(end),
            _ => None,
        }
    }

    #[inline(always)]
    pub fn as_import(&mut self) -> Option<&mut ImportEnd> {
        match self {
            Self::Import(end) => Some(end),
            _ => None,
        }
    }
}

/// Stands between an export and the bytes that a library writes to it.
pub(crate) trait WriteHook: Any + Send {
    fn write(&mut self, bytes: &[u8], export: &mut Export) -> io::Result<()>;

    /// Passes on any bytes that it has held back.
    fn release(&mut self, export: &mut Export);
}

/// Stands between an import and the library that reads its bytes.
pub(crate) trait ReadHook: Any + Send {
    fn read(&mut self, rows: &mut RowReader, buffer: &mut [u8]) -> io::Result<usize>;
}

pub(crate) struct ExportEnd {
    pub export: Export,
    pub hook: Option<Box<dyn WriteHook>>,
    owner: Owner,
}

/// Who ends an export once its handle is gone.
enum Owner {
    Guard(Arc<Mutex<DropSlot>>),
    /// Nobody: it is a stretch of standard output, and `pipegen exec` decides on the whole.
    Standard,
}

impl ExportEnd {
    /// Puts the export in the care of the guard around its open.
    pub fn new(export: Export) -> Self {
        let drop_slot = Arc::<Mutex<DropSlot>>::default();
        guard::note_open(export.link(), &drop_slot);
        guard::register(Guarded::Open(export.link().clone(), drop_slot.clone()));
        Self { export, hook: None, owner: Owner::Guard(drop_slot) }
    }

    pub fn standard(export: Export) -> Self {
        Self { export, hook: None, owner: Owner::Standard }
    }

    #[inline(always)]
    pub fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        match &mut self.hook {
            // csv's flush writes even an empty buffer, and it is flushed for each record.
            Some(_) if bytes.is_empty() => Ok(()),
            Some(hook) => hook.write(bytes, &mut self.export),
            None => self.export.write_short(bytes),
        }
    }

    fn release_hook(&mut self) {
        if let Some(hook) = &mut self.hook {
            hook.release(&mut self.export);
        }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.release_hook();
        self.export.flush()
    }

    /// Hands the export to its guard, or commits it if it has none.
    pub fn close(mut self) {
        self.release_hook();
        match self.owner {
            Owner::Guard(drop_slot) => guard::park(Box::new(self.export), &drop_slot),
            Owner::Standard if std::thread::panicking() => {}
            Owner::Standard => {
                // `exec` has to see what the program has printed in the meantime.
                _ = io::Write::flush(&mut io::stdout());
                self.export.commit().err().iter().for_each(pipegen_pipe::exit::fail_later);
            }
        }
    }
}

pub(crate) struct ImportEnd {
    pub rows: RowReader,
    pub hook: Option<Box<dyn ReadHook>>,
    /// How much the engine's own buffer would show in `fill_buf`.
    pub capacity: usize,
    _importing: Importing,
}

impl ImportEnd {
    pub fn new(rows: RowReader) -> Self {
        Self { rows, hook: None, capacity: 8 << 10, _importing: Importing::start() }
    }
}

impl Read for ImportEnd {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match &mut self.hook {
            Some(hook) => hook.read(&mut self.rows, buffer),
            None => self.rows.read(buffer),
        }
    }
}

/// A read of a line stops at its end, so that the numbers of the next one stay unformatted.
impl BufRead for ImportEnd {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.rows.fill_buf(self.capacity)
    }

    fn consume(&mut self, count: usize) {
        self.rows.consume(count);
    }

    fn read_until(&mut self, end: u8, bytes: &mut Vec<u8>) -> io::Result<usize> {
        self.rows.read_until(end, bytes)
    }

    fn read_line(&mut self, line: &mut String) -> io::Result<usize> {
        let mut bytes = Vec::new();
        self.rows.read_until(b'\n', &mut bytes)?;
        bytes.as_slice().read_line(line)
    }
}
