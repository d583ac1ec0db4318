//! Where a field stands in a text.

use std::ops::Range;

/// Where a field's text stands in its split. It is empty if the row lacks the field.
#[derive(Clone, Copy, Default)]
pub struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    #[inline(always)]
    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}
