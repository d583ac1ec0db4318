//! The places of the values in a split's records, and the structural index that keeps them.
//!
//! A record's *bounds* are its start and the end of each leaf, which is a value that is no object. Its *layout* says
//! where each path stands, counted from a bound. The index is a list of LEB128 numbers: the paths, the layouts, and for
//! each record the distances between its bounds, after its layout's number unless there is only one.

use crate::text::{Misfit, Reach, Rows, Span};
use indexmap::IndexSet;
use std::ops::Range;

pub const ROOT: u32 = 0;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Place {
    pub bound: u32,
    pub offset: u32,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Entry {
    pub path: u32,
    pub start: Place,
    pub end: Place,
}

/// An object comes after its members, so the last entry is the record.
pub type KeyOrder = Vec<Entry>;

pub struct Objects {
    /// Each is its parent and its key.
    pub paths: IndexSet<(u32, String)>,
    pub layouts: Vec<KeyOrder>,
    /// Where each record's first bound is, and its layout.
    pub rows: Vec<[u32; 2]>,
    pub bounds: Vec<u32>,
}

impl Place {
    #[inline(always)]
    pub fn within(self, bounds: &[u32]) -> u32 {
        bounds[self.bound as usize] + self.offset
    }
}

impl Entry {
    pub fn is_leaf(&self) -> bool {
        self.end.offset == 0
    }

    #[inline(always)]
    fn span(&self, bounds: &[u32]) -> Span {
        Span { start: self.start.within(bounds), end: self.end.within(bounds) }
    }
}

#[inline(always)]
fn put(index: &mut Vec<u8>, mut number: u32) {
    while number >= 0x80 {
        index.push(number as u8 | 0x80);
        number >>= 7;
    }
    index.push(number as u8);
}

#[inline(always)]
fn take(index: &mut &[u8]) -> Option<u32> {
    let (mut number, mut shift) = (0, 0);
    loop {
        let byte = *index.split_off_first()?;
        number |= u32::from(byte & 0x7F).checked_shl(shift)?;
        if byte < 0x80 {
            return Some(number);
        }
        shift += 7;
    }
}

/// With no branch on a number's length, which cannot be foreseen.
fn take_all(index: &[u8]) -> Vec<u32> {
    let (mut numbers, mut count, mut number, mut shift) = (vec![0; index.len()], 0, 0, 0);
    for byte in index {
        number |= u32::from(byte & 0x7F).wrapping_shl(shift);
        numbers[count] = number;
        // All ones if the number goes on.
        let kept = (i32::from(*byte as i8) >> 7) as u32;
        (count, number, shift) = (count + usize::from(*byte < 0x80), number & kept, shift.wrapping_add(7) & kept);
    }
    numbers.truncate(count);
    numbers
}

fn leaves(layout: &KeyOrder) -> usize {
    layout.last().map_or(0, |record| record.end.bound as usize)
}

impl Objects {
    pub fn new() -> Self {
        Self { paths: [(u32::MAX, String::new())].into(), layouts: Vec::new(), rows: Vec::new(), bounds: Vec::new() }
    }

    pub fn top_keys(&self) -> Vec<String> {
        self.paths.iter().filter(|(parent, _)| *parent == ROOT).map(|(_, key)| key.clone()).collect()
    }

    pub fn restore(mut index: &[u8]) -> Option<Self> {
        let (mut objects, index) = (Self::new(), &mut index);
        for _ in 1..take(index)? {
            let (parent, len) = (take(index)?, take(index)? as usize);
            objects.paths.insert((parent, std::str::from_utf8(index.split_off(..len)?).ok()?.to_owned()));
        }
        for _ in 0..take(index)? {
            let (mut layout, mut bound) = (Vec::new(), 0);
            for _ in 0..take(index)? {
                let (tag, offset) = (take(index)?, take(index)?);
                let is_leaf = tag % 2 == 1;
                let (first, end) = if is_leaf { (bound, 0) } else { (take(index)?, take(index)?) };
                bound += u32::from(is_leaf);
                layout.push(Entry {
                    path: tag / 2,
                    start: Place { bound: first, offset },
                    end: Place { bound, offset: end },
                });
            }
            objects.layouts.push(layout);
        }
        // Each distance becomes a bound where it stands. A layout's number stays between them, unused.
        objects.bounds = take_all(index);
        let (mut first, mut at) = (0, 0u32);
        while first < objects.bounds.len() {
            let has_several = objects.layouts.len() > 1;
            let layout = if has_several { objects.bounds[first] } else { 0 };
            first += usize::from(has_several);
            objects.rows.push([first as u32, layout]);
            let end = first + 1 + leaves(objects.layouts.get(layout as usize)?);
            for bound in objects.bounds.get_mut(first..end)? {
                at = at.wrapping_add(*bound);
                *bound = at;
            }
            first = end;
        }
        Some(objects)
    }
}

impl Rows for Objects {
    fn len(&self) -> usize {
        self.rows.len()
    }

    fn record(&self, _: &[u8], row: usize) -> Range<usize> {
        let [first, layout] = self.rows[row];
        self.layouts[layout as usize].last().map_or(0..0, |record| record.span(&self.bounds[first as usize..]).range())
    }

    fn spans(&self, text: &[u8], path: &[String]) -> Result<Vec<Span>, Misfit> {
        let step = |parent: &mut u32, key: &String| {
            *parent = self.paths.get_index_of(&(*parent, key.clone()))? as u32;
            Some(*parent)
        };
        let ids: Vec<_> = path.iter().scan(ROOT, step).collect();
        let wanted = if ids.len() == path.len() { ids.last().copied() } else { None };
        // A leaf on the way to the value must be null.
        let find = |layout: &KeyOrder| {
            let own = layout.iter().find(|it| Some(it.path) == wanted || it.is_leaf() && ids.contains(&it.path));
            own.map(|entry| (*entry, Some(entry.path) == wanted))
        };
        let (entries, mut spans): (Vec<_>, _) =
            (self.layouts.iter().map(find).collect(), Vec::with_capacity(self.len()));
        for [first, layout] in &self.rows {
            spans.push(match &entries[*layout as usize] {
                Some((entry, true)) => entry.span(&self.bounds[*first as usize..]),
                Some((entry, false)) => match entry.span(&self.bounds[*first as usize..]).range() {
                    own if &text[own.clone()] == b"null" => Span::default(),
                    own => return Err(Misfit { at: own.start, cause: "this is no object".into(), can_widen: true }),
                },
                None => Span::default(),
            });
        }
        Ok(spans)
    }

    fn reach(&self, path: &[String]) -> Option<(Reach, &[u32], &[u32])> {
        let id =
            path.iter().try_fold(ROOT, |parent, key| Some(self.paths.get_index_of(&(parent, key.clone()))? as u32))?;
        let [only] = &self.layouts[..] else { return None };
        let [start, end] =
            only.iter().find(|it| it.path == id).map(|it| [it.start, it.end])?.map(|it| (it.bound, it.offset.into()));
        Some((Reach::Bounds { stride: 2, start, end }, self.rows.as_flattened(), &self.bounds))
    }

    fn index(&self, _: &[u8], most: usize) -> Option<Vec<u8>> {
        let (mut bytes, mut last) = (Vec::with_capacity(self.bounds.len() + 256), 0);
        let index = &mut bytes;
        put(index, self.paths.len() as u32);
        for (parent, key) in &self.paths[1..] {
            [*parent, key.len() as u32].into_iter().for_each(|number| put(index, number));
            index.extend_from_slice(key.as_bytes());
        }
        put(index, self.layouts.len() as u32);
        for layout in &self.layouts {
            put(index, layout.len() as u32);
            for entry in layout {
                let numbers = [
                    2 * entry.path + u32::from(entry.is_leaf()),
                    entry.start.offset,
                    entry.start.bound,
                    entry.end.offset,
                ];
                numbers[..if entry.is_leaf() { 2 } else { 4 }].iter().for_each(|number| put(index, *number));
            }
        }
        for [first, layout] in &self.rows {
            if self.layouts.len() > 1 {
                put(index, *layout);
            }
            for bound in &self.bounds[*first as usize..][..=leaves(&self.layouts[*layout as usize])] {
                put(index, bound - std::mem::replace(&mut last, *bound));
            }
        }
        Some(bytes).filter(|bytes| bytes.len() <= most)
    }
}
