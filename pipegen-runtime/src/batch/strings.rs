//! Building columns of strings, with offsets or with views.

use pipegen_pipe::table::{date_text, Bytes, Strings, Type};
use std::ops::Range;
use std::sync::LazyLock;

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

/// The ends and the text of strings that are given as views. `None` if they are too long for one column.
pub(super) fn offsets_of(views: &[[u32; 4]], strings: &Strings<'_>) -> Option<(Vec<i32>, Vec<u8>)> {
    let total: usize = views.iter().map(|[len, ..]| *len as usize).sum();
    i32::try_from(total).ok()?;
    let (mut ends, mut text, mut end) = (vec![0; views.len() + 1], vec![0; total + INLINE], 0);
    for (row, view) in views.iter().enumerate() {
        let len = view[0] as usize;
        if len <= INLINE {
            // A copy of fixed size is faster. The next string overwrites what is too much.
            text[end..end + INLINE].copy_from_slice(bytemuck::cast_slice(&view[1..]));
        } else {
            text[end..end + len].copy_from_slice(strings.get(row));
        }
        end += len;
        ends[row + 1] = end as i32;
    }
    text.truncate(total);
    Some((ends, text))
}

/// The text of each date, as a view.
pub(super) fn date_views(days: &[i32]) -> Vec<u128> {
    /// The years 1900 to 2099.
    const USUAL_DAYS: Range<i32> = -25_567..47_482;
    /// A small table is not worth the calendar's megabyte.
    const FEW_ROWS: usize = 256;
    fn view(day: i32) -> u128 {
        view_of(&date_text(day), 0)
    }
    static CALENDAR: LazyLock<Vec<u128>> = LazyLock::new(|| USUAL_DAYS.map(view).collect());
    let calendar = if days.len() < FEW_ROWS { &[] } else { &CALENDAR[..] };
    let look_up = |day: i32| calendar.get(day.wrapping_sub(USUAL_DAYS.start) as usize).copied();
    days.iter().map(|day| look_up(*day).unwrap_or_else(|| view(*day))).collect()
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
    fn views_give_their_strings_one_after_another() {
        let buffer = b"a string that no view can hold";
        let ranges = [0..1, 2..14, 5..5, 0..30, 3..16, 26..30];
        let views: Vec<[u32; 4]> =
            ranges.iter().map(|range| bytemuck::cast(view_within(buffer, range.clone()))).collect();
        let (ends, text) = offsets_of(&views, &Strings::Views(&views, vec![buffer])).unwrap();
        assert_eq!(ends, [0, 1, 13, 13, 43, 56, 60]);
        assert_eq!(text, ranges.map(|range| &buffer[range]).concat());
    }

    #[test]
    fn dates_are_spelled_alike_in_the_calendar_and_beyond_it() {
        let texts = |days: &[i32]| -> Vec<_> {
            date_views(days).iter().map(|view| view.to_le_bytes()[4..14].to_vec()).collect()
        };
        assert_eq!(texts(&[0, -1, 0, 1]), [b"1970-01-01", b"1969-12-31", b"1970-01-01", b"1970-01-02"]);
        assert_eq!(texts(&[11_016, -1]), [b"2000-02-29", b"1969-12-31"]);
        let years: Vec<i32> = (-30_000..50_000).collect();
        assert_eq!(texts(&years), years.iter().map(|day| date_text(*day)).collect::<Vec<_>>());
        assert!(texts(&[]).is_empty());
    }
}
