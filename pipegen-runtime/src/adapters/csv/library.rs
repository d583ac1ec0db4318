//! How the engine's release of the csv crate spells numbers.

use crate::adapters::packing::Library;
use pipegen_pipe::number::spells_as_expected;
use serde::Serialize;
use std::sync::LazyLock;

pub(super) struct Csv;

pub(super) static SPELLS_AS_WE_DO: LazyLock<bool> = LazyLock::new(|| spells_as_expected(Csv::written, Csv::written));

impl Library for Csv {
    #[cold]
    fn written(value: impl Serialize) -> Option<String> {
        let mut writer = csv::WriterBuilder::new().buffer_capacity(64).from_writer(Vec::new());
        writer.serialize([value]).ok()?;
        Some(String::from_utf8(writer.into_inner().ok()?).ok()?.trim_end().to_owned())
    }
}
