//! The writer's methods in their typed form.
//!
//! A record that needs no quoting passes the library by. Any other goes through it, with a placeholder for each number.

use super::dialect::has_odd_dialect;
use super::direct::{flatten, Cells, FormatProbe, Line};
use super::library::{Csv, SPELLS_AS_WE_DO};
use crate::adapters::packing::Packing;
use crate::adapters::placeholder::{pack, Unpacker};
use crate::handle::reach::{with_export, writer_route, Route};
use crate::handle::{ExportEnd, WriteHook};
use crate::string::{AStr, AString, Part};
use pipegen_pipe::mode::{capturing, checking};
use pipegen_pipe::transfer::Export;
use serde::Serialize;
use std::any::Any;
use std::io::{self, Write};
use std::sync::atomic::Ordering::Relaxed;

/// One of our strings, or a reference to one.
pub trait Field {
    fn view(&self) -> AStr<'_>;
}

impl Field for AString {
    fn view(&self) -> AStr<'_> {
        self.as_str()
    }
}

impl Field for AStr<'_> {
    fn view(&self) -> AStr<'_> {
        *self
    }
}

impl<F: Field> Field for &F {
    fn view(&self) -> AStr<'_> {
        (**self).view()
    }
}

/// What stands between the library and an export.
#[derive(Default)]
struct Hook {
    unpacker: Unpacker,
    probe: FormatProbe,
    /// The first `serialize` that succeeds may write a header, whatever was written before.
    has_serialized: bool,
    /// A record that the library refuses is left without its end, and the next one is joined to it.
    is_in_record: bool,
}

impl WriteHook for Hook {
    fn write(&mut self, bytes: &[u8], export: &mut Export) -> io::Result<()> {
        self.probe.observe(bytes);
        self.is_in_record = bytes.last().map_or(self.is_in_record, |last| *last != b'\n');
        self.unpacker.write(bytes, export)
    }

    fn release(&mut self, export: &mut Export) {
        self.unpacker.release(export);
    }
}

/// Puts our hook in place, if need be. `None` if another library's is there.
#[inline(always)]
fn hooked(end: &mut ExportEnd) -> Option<(&mut Hook, &mut Export)> {
    let hook: &mut dyn Any = &mut **end.hook.get_or_insert_with(|| Box::new(Hook::default()));
    Some((hook.downcast_mut()?, &mut end.export))
}

/// Lets records pass the library by, for a `csv::Writer` that is given only whole records.
pub fn typed_sink<W: Write>(mut out: W) -> W {
    if capturing() {
        with_export(&mut out, |end| hooked(end).map(|(hook, _)| hook.probe = FormatProbe::begin()));
    }
    out
}

/// Whether nothing but buffers stands between the writer and a pipe.
#[inline(always)]
fn is_piped<W: Write>(writer: &csv::Writer<W>) -> bool {
    capturing()
        && !has_odd_dialect()
        && writer_route(writer.get_ref()).is_some_and(|route| route.port.as_file().is_none())
}

/// Whether placeholders that are given to the writer will be taken out again.
fn takes_placeholders<W: Write>(writer: &csv::Writer<W>) -> bool {
    writer_route(writer.get_ref()).is_some_and(|route| route.port.lock().as_export().and_then(hooked).is_some())
}

/// Empties the writer's buffer, and runs `act` on its export. The writer must be [piped](is_piped).
#[inline(always)]
fn behind<W: Write, R>(writer: &mut csv::Writer<W>, act: impl FnOnce(&mut Hook, &mut Export) -> R) -> Option<R> {
    writer_route(writer.get_ref())?.port.skips_flush.store(true, Relaxed);
    let flushed = writer.flush();
    let Route { port, is_owned, .. } = writer_route(writer.get_ref())?;
    port.skips_flush.store(false, Relaxed);
    // A failure comes again when the library writes the record.
    flushed.ok()?;
    // SAFETY: the writer is ours alone, and so is a port that it owns. csv just has no `get_mut` to say so.
    let mut end = if is_owned { unsafe { port.lock_unshared() } } else { port.lock() };
    let (hook, export) = hooked(end.as_export()?)?;
    Some(act(hook, export))
}

/// `None` if the record has to go through the library.
#[inline(always)]
fn pass_by<W: Write>(
    writer: &mut csv::Writer<W>,
    is_serialized: bool,
    fill: impl FnOnce(&mut Line<'_>) -> bool,
) -> Option<csv::Result<()>> {
    let written = behind(writer, |hook, export| {
        if hook.is_in_record || is_serialized && !hook.has_serialized {
            return None;
        }
        export.try_draft(|draft| Line::write(draft, &hook.probe, fill))
    })??;
    Some(written.map_err(Into::into))
}

/// Has the library write a record, and learns from the first few. `fields` gives what it will be given.
#[inline(never)]
fn through_library<W: Write>(
    writer: &mut csv::Writer<W>,
    fields: impl FnOnce(&mut Vec<Vec<u8>>) -> bool,
    write: impl FnOnce(&mut csv::Writer<W>) -> csv::Result<()>,
) -> csv::Result<()> {
    let is_watched = behind(writer, |hook, _| hook.probe.watch()) == Some(true);
    let (written, mut given) = (write(writer), Vec::new());
    if is_watched {
        let is_known = written.is_ok() && fields(&mut given);
        behind(writer, |hook, _| hook.probe.conclude(if is_known { &given } else { &[] }));
    } else if written.is_err() {
        // The library is left in the middle of a record.
        behind(writer, |hook, _| hook.probe = FormatProbe::default());
    }
    written
}

#[inline(always)]
fn put(field: AStr<'_>, cells: &mut impl Cells) -> bool {
    match (field.number(), field.as_plain()) {
        (Some(number), _) => cells.number(number),
        (_, Some(text)) => cells.text(text.as_bytes()),
        _ => false,
    }
}

fn write_packed<W: Write>(writer: &mut csv::Writer<W>, field: AStr<'_>) -> csv::Result<()> {
    if let Some(text) = field.as_plain() {
        return writer.write_field(text);
    }
    if let Some(number) = field.number() {
        return writer.write_field(pack(number));
    }
    let mut bytes = Vec::new();
    field.parts().for_each(|part| match part {
        Part::Text(text) => bytes.extend_from_slice(text.as_bytes()),
        Part::Number(number, _) => bytes.extend_from_slice(&pack(number)),
    });
    writer.write_field(bytes)
}

/// A field as the library takes it when there is no pipe.
struct Spelled<F>(F);

impl<F: Field> AsRef<[u8]> for Spelled<F> {
    #[inline(always)]
    fn as_ref(&self) -> &[u8] {
        self.0.view().text().as_bytes()
    }
}

pub trait RecordSink {
    fn pipegen_write_field(&mut self, field: impl Field) -> csv::Result<()>;

    fn pipegen_write_record(&mut self, fields: impl IntoIterator<Item = impl Field>) -> csv::Result<()>;

    fn pipegen_serialize(&mut self, record: impl Serialize) -> csv::Result<()>;
}

impl<W: Write> RecordSink for csv::Writer<W> {
    #[inline]
    fn pipegen_write_field(&mut self, field: impl Field) -> csv::Result<()> {
        if is_piped(self) && takes_placeholders(self) {
            write_packed(self, field.view())
        } else {
            self.write_field(Spelled(field))
        }
    }

    #[inline]
    fn pipegen_write_record(&mut self, fields: impl IntoIterator<Item = impl Field>) -> csv::Result<()> {
        if !is_piped(self) {
            return self.write_record(fields.into_iter().map(Spelled));
        }
        let fields: Vec<_> = fields.into_iter().collect();
        pass_by(self, false, |line| fields.iter().all(|field| put(field.view(), line))).unwrap_or_else(|| {
            if !takes_placeholders(self) {
                return self.write_record(fields.iter().map(Spelled));
            }
            let write = |writer: &mut Self| {
                fields.iter().try_for_each(|field| write_packed(writer, field.view()))?;
                writer.write_record(None::<&[u8]>)
            };
            through_library(self, |given| fields.iter().all(|field| put(field.view(), given)), write)
        })
    }

    #[inline]
    fn pipegen_serialize(&mut self, record: impl Serialize) -> csv::Result<()> {
        if !(is_piped(self) && *SPELLS_AS_WE_DO) {
            return self.serialize(record);
        }
        pass_by(self, true, |line| !checking() && flatten(&record, line)).unwrap_or_else(|| {
            if !takes_placeholders(self) {
                return self.serialize(&record);
            }
            let packed = Packing::<_, Csv>::new(&record);
            through_library(self, |given| flatten(&record, given), |writer| writer.serialize(packed))?;
            behind(self, |hook, _| hook.has_serialized = true);
            Ok(())
        })
    }
}
