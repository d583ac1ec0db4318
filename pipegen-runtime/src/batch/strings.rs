//! Building columns of strings, with offsets or with views.

use pipegen_pipe::table::{date_text, Bytes, Type};
use std::ops::Range;

/// A view holds a string of up to this many bytes itself.
const INLINE: usize = 12;

/// The view of a string that starts at `start` of the column's one buffer.
#[inline(always)]
fn view_of(text: &[u8], start: u32) -> u128 {
    let mut view = [0; 16];
    view[..4].copy_from_slice(&(text.len() as u32).to_le_bytes());
    if text.len() <= INLINE {
        view[4..4 + text.len()].copy_from_slice(text);
    } else {
        view[4..8].copy_from_slice(&text[..4]);
        view[12..].copy_from_slice(&start.to_le_bytes());
    }
    u128::from_le_bytes(view)
}

/// The view of a part of the buffer. A load of fixed size and a mask are faster than a copy of the string's length.
#[inline(always)]
pub(super) fn view_within(buffer: &[u8], string: Range<usize>) -> u128 {
    let Some(ahead) = buffer[string.start..].first_chunk() else {
        return view_of(&buffer[string.clone()], string.start as u32);
    };
    let (ahead, len) = (u128::from_le_bytes(*ahead), string.len());
    if len <= INLINE {
        (ahead & ((1 << (8 * len)) - 1)) << 32 | len as u128
    } else {
        (string.start as u128) << 96 | u128::from(ahead as u32) << 32 | len as u128
    }
}

/// The text of each date, as a view.
pub(super) fn date_views(days: &[i32]) -> Vec<u128> {
    let view = |day: i32| view_of(&date_text(day), 0);
    let (first, last) = days.iter().fold((i32::MAX, i32::MIN), |(min, max), day| (min.min(*day), max.max(*day)));
    if first.abs_diff(last) as usize >= days.len() {
        return days.iter().map(|day| view(*day)).collect();
    }
    // There are more rows than days between them, so each day is spelled once.
    let calendar: Vec<u128> = (first..=last).map(view).collect();
    days.iter().map(|day| calendar[(day - first) as usize]).collect()
}

/// Strings on their way into a column.
pub(super) enum Gathered {
    Offsets(Vec<i32>, Vec<u8>),
    Views(Vec<u128>, Vec<u8>),
}

impl Gathered {
    pub fn new(rows: usize, target: Type) -> Option<Self> {
        match target {
            Type::Text => {
                let mut ends = Vec::with_capacity(rows + 1);
                ends.push(0);
                Some(Self::Offsets(ends, Vec::with_capacity(8 * rows)))
            }
            Type::TextView => Some(Self::Views(Vec::with_capacity(rows), Vec::new())),
            _ => None,
        }
    }

    /// `None` once the strings are too long for one column.
    #[inline(always)]
    pub fn push(&mut self, text: &[u8]) -> Option<()> {
        match self {
            Self::Offsets(ends, all) => {
                all.extend_from_slice(text);
                ends.push(all.len().try_into().ok()?);
            }
            Self::Views(views, all) => {
                i32::try_from(all.len() + text.len()).ok()?;
                views.push(view_of(text, all.len() as u32));
                if text.len() > INLINE {
                    all.extend_from_slice(text);
                }
            }
        }
        Some(())
    }

    pub fn finish(self) -> (Bytes, Vec<Bytes>) {
        match self {
            Self::Offsets(ends, all) => (ends.into(), vec![all.into()]),
            Self::Views(views, all) => (views.into(), vec![all.into()]),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_view_is_the_same_wherever_its_string_lies_in_the_buffer() {
        let buffer: Vec<u8> = (200..=240).collect();
        for start in 0..=buffer.len() {
            for end in start..=buffer.len() {
                assert_eq!(view_within(&buffer, start..end), view_of(&buffer[start..end], start as u32));
            }
        }
    }

    #[test]
    fn dates_are_spelled_alike_whether_near_or_far_apart() {
        let texts = |days: &[i32]| -> Vec<_> {
            date_views(days).iter().map(|view| view.to_le_bytes()[4..14].to_vec()).collect()
        };
        assert_eq!(texts(&[0, -1, 0, 1]), [b"1970-01-01", b"1969-12-31", b"1970-01-01", b"1970-01-02"]);
        assert_eq!(texts(&[11_016, -1]), [b"2000-02-29", b"1969-12-31"]);
        assert!(texts(&[]).is_empty());
    }
}
