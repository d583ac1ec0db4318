//! The text between JSON's values. Most objects have the same as the one before them, so it is compared, and not parsed.

use super::skip::Skipper;
use crate::text::simd;
use std::ops::Range;
use wide::u8x16;

/// The text before a value, or after the last.
pub struct Gap {
    /// Where it was first seen.
    text: Range<usize>,
    /// Its first 32 bytes, and a bit for each of them that it has.
    head: [u8x16; 2],
    mask: u32,
}

#[inline(always)]
fn head_at(text: &[u8], at: usize) -> [u8x16; 2] {
    let bytes: [u8; 32] = simd::load(text, at);
    let (lanes, _) = bytes.as_chunks();
    [u8x16::from_array(lanes[0]), u8x16::from_array(lanes[1])]
}

impl Gap {
    pub fn new(text: &[u8], range: Range<usize>) -> Self {
        let mask = !u32::MAX.unbounded_shl(range.len().min(32) as u32);
        Self { head: head_at(text, range.start), mask, text: range }
    }

    /// Its end, if it stands at `at` too. `text` is that in which it was first seen.
    #[inline(always)]
    pub fn skip(&self, text: &[u8], at: usize) -> Option<usize> {
        let (len, [low, high]) = (self.text.len(), head_at(text, at));
        let same = low.simd_eq(self.head[0]).to_bitmask() | high.simd_eq(self.head[1]).to_bitmask() << 16;
        let is_same = !same & self.mask == 0 && (len <= 32 || text.get(at..at + len)? == &text[self.text.clone()]);
        is_same.then_some(at + len)
    }
}

/// The gaps of the objects in the arrays that stand at one place in the records.
#[derive(Default)]
pub struct ItemGaps {
    gaps: Vec<Gap>,
    misses: usize,
}

impl ItemGaps {
    /// The end of the array at `at`, which is a value of a record, if it is well-formed.
    pub fn skip_array(&mut self, skipper: Skipper, text: &[u8], at: usize) -> Option<usize> {
        skipper.for_each(text, at, |_, at| match text.get(at)? {
            b'{' => self.follow(skipper, text, at).or_else(|| self.learn(skipper, text, at)),
            _ => skipper.value(text, at, 2),
        })
    }

    #[inline(always)]
    fn follow(&self, skipper: Skipper, text: &[u8], mut at: usize) -> Option<usize> {
        let (tail, gaps) = self.gaps.split_last()?;
        for gap in gaps {
            at = skipper.value(text, gap.skip(text, at)?, 3)?;
        }
        tail.skip(text, at)
    }

    /// Objects that all differ are learned ever more seldom.
    #[inline(never)]
    fn learn(&mut self, skipper: Skipper, text: &[u8], at: usize) -> Option<usize> {
        self.misses += 1;
        if !self.misses.is_power_of_two() {
            return skipper.value(text, at, 2);
        }
        let (mut gaps, mut gap_start) = (Vec::new(), at);
        let end = skipper.for_each(text, at, |_, value| {
            gaps.push(Gap::new(text, gap_start..value));
            gap_start = skipper.value(text, value, 3)?;
            Some(gap_start)
        })?;
        gaps.push(Gap::new(text, gap_start..end));
        self.gaps = gaps;
        Some(end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn known_gaps_take_just_the_arrays_that_are_well_formed() {
        const ARRAY: &str = r#"[{"a": 1, "a key of more than thirty-two bytes": [2]}, {"a": 3, "b": "x"}, 4, {}]"#;
        let (skipper, mut rng) = (Skipper { crosses_lines: false }, fastrand::Rng::with_seed(1));
        for _ in 0..20_000 {
            let mut text = ARRAY.repeat(2).into_bytes();
            let at = rng.usize(ARRAY.len() + 1..text.len());
            text.splice(at..at + rng.usize(..2), if rng.bool() { rng.choice(*b"\",:{}[] 1a\n\0") } else { None });
            let mut gaps = ItemGaps::default();
            gaps.learn(skipper, &text, 1);
            let found = gaps.skip_array(skipper, &text, ARRAY.len());
            assert_eq!(found, skipper.value(&text, ARRAY.len(), 1), "{}", text.escape_ascii());
        }
    }
}
