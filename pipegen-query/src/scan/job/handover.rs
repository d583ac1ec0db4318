//! Giving a split to generated code as it is stored, with no batch in between.

use super::Job;
use crate::compact;
use crate::scan::direct::{Held, Taker};
use crate::scan::extent_of;
use crate::scan::notes::Note;
use crate::scan::slots::{Origin, Slot};
use crate::scan::split::{Way, Work, select};
use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::DataType;
use pipegen_table::text::convert::Conversion;

/// For fewer rows, a function of their own takes longer to compile than it saves.
const FEW_ROWS: usize = 200_000;

/// Who tests the rows, if statistics can show that all of some splits pass.
#[derive(Clone, Copy, PartialEq)]
pub enum Filtering {
    /// The code, in every split.
    Code,
    /// The code where it has to, so that there are two functions.
    Both,
    /// The scan, where it has to.
    Scan,
}

impl Job {
    fn filtering(&self) -> Filtering {
        let rows = || self.rows_to_read(true).zip(self.rows_to_read(false));
        *self.filtering.get_or_init(|| match rows().map(|(tested, all)| (tested, all.saturating_sub(tested))) {
            Some((tested, spared)) if tested < FEW_ROWS && tested < spared => Filtering::Scan,
            Some((_, spared)) if spared < FEW_ROWS => Filtering::Code,
            _ => Filtering::Both,
        })
    }

    /// Only where each slot is cached, or is a number that the store would not take. Returns how many rows passed.
    pub(super) fn hand_over(&self, work: &mut Work<'_>, note: &Note, taker: &mut Taker<'_>) -> Option<usize> {
        let mut unfiltered = match &self.unfiltered {
            Some(unfiltered) if self.filtering() != Filtering::Code => Some(unfiltered),
            _ => None,
        };
        let mut wanted = None;
        if unfiltered.is_some() && !self.all_pass(note) {
            if self.filtering() == Filtering::Scan && work.table_folder.is_open() {
                wanted = self.passing(self.program(), work, &mut self.all_rows(note.rows)).ok()?;
            } else {
                unfiltered = None;
            }
        }
        let width = |slot: &Slot| match slot.data_type {
            DataType::Int64 => extent_of(&self.table.files, &slot.key).map(compact::narrowest),
            _ => None,
        };
        let widths = self.widths.get_or_init(|| self.slots.0.iter().map(width).collect());
        let (mut slots, mut texts, mut ways) =
            (Vec::from_iter(self.slots.0.iter().map(|_| Held::Unused)), Vec::new(), Vec::new());
        for &place in unfiltered.map_or(&self.used, |(_, places)| places) {
            let slot = &self.slots.0[place];
            match (work.stored(&slot.key), &slot.origin, &slot.data_type) {
                // Another process has stored it. The scan takes its statistics first.
                (Some(_), ..) if !note.columns.contains_key(&slot.key) => return None,
                (Some(array), _, DataType::Utf8View) if array.as_any_dictionary_opt().is_none() => return None,
                (Some(array), ..) => {
                    let array = select(array, wanted.as_ref()).ok()?;
                    // One width for all splits needs one function.
                    let wider = widths[place]
                        .as_ref()
                        .filter(|own| own.primitive_width() > array.data_type().primitive_width());
                    slots[place] =
                        Held::Array(wider.map(|own| compact::widen(&array, own)).transpose().ok()?.unwrap_or(array));
                    ways.push((place, Way::Cache));
                }
                (None, Origin::Field(path, is_given), DataType::Int64 | DataType::Float64)
                    if !work.table_folder.is_open() && wanted.is_none() =>
                {
                    texts.push((place, path, *is_given))
                }
                _ => return None,
            }
        }
        texts.first().map_or(Some(()), |_| work.load_rows().ok())?;
        for (place, path, is_given) in texts {
            let Slot { key, data_type, .. } = &self.slots.0[place];
            let (field, way) = work.field(
                key,
                path,
                Conversion { data_type, is_given, syntax: work.file.format.syntax_of(&path[0]) },
            )?;
            slots[place] = Held::Text(field);
            ways.push((place, way));
        }
        taker(wanted.map_or(note.rows, |rows| rows.len()), &slots, unfiltered.is_some())
            .inspect(|_| self.tally(|tally| ways.into_iter().for_each(|way| *tally.ways.entry(way).or_default() += 1)))
    }
}
