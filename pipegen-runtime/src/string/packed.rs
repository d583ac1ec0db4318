//! How an `AStr` is laid out. It has two words, as a `&str` does, so that it travels in registers: with three, copies
//! through memory took a third of an importer's time.

use pipegen_pipe::hint::usually;
use pipegen_pipe::number::Number;
use pipegen_pipe::page::{marker_code, Page, MARKER_LEN};
use std::marker::PhantomData;
use std::ops::Range;
use std::ptr::NonNull;
use std::sync::{Arc, OnceLock};

const IN_PAGE: u64 = 1 << 63;
const SHARED: u64 = 1 << 62;
const LONE: u64 = 1 << 61;
/// The view is one number of a page, and has that number's index among the page's in place of its length.
const NUMBER: u64 = 1 << 60;
const RANGE_BITS: u32 = 30;
/// From one number of a row to the next.
const STEP: u64 = (MARKER_LEN as u64 + 1) << RANGE_BITS | 1;
/// The longest skeleton that a view can lie in.
pub(super) const MAX_SKELETON: usize = (1 << RANGE_BITS) - 1;

/// A `&str` whose numbers may be unformatted. Its methods give what those of `str` give for its [`text`](Self::text).
#[derive(Clone, Copy)]
pub struct AStr<'a> {
    /// Ordinary text, a `Page`, or a `Lone`.
    base: NonNull<u8>,
    /// The text's length, or flags with a start and a length in the page's skeleton.
    extent: u64,
    life: PhantomData<&'a Page>,
}

// SAFETY: it stands for a shared reference to a `str`, a `Page` or a `Lone`, which are all `Sync`.
unsafe impl Send for AStr<'_> {}
// SAFETY: as above.
unsafe impl Sync for AStr<'_> {}

/// The extent of the view that would follow the last number of a row.
#[derive(Clone, Copy)]
pub(super) struct RowEnd(u64);

impl RowEnd {
    pub const NONE: Self = Self(0);
}

/// A string that is one number, and its text once that has been asked for.
pub(super) struct Lone(pub Number, pub OnceLock<String>);

#[derive(Clone, Copy)]
pub(super) enum Owner<'a> {
    Page(&'a Page),
    Lone(&'a Lone),
}

impl<'a> AStr<'a> {
    #[inline(always)]
    pub const fn new(text: &'a str) -> Self {
        let base = NonNull::new(text.as_ptr().cast_mut()).expect("a reference is not null");
        Self { base, extent: text.len() as u64, life: PhantomData }
    }

    /// As `new`, in a way that shows the compiler that no flag is set.
    #[inline(always)]
    pub(super) fn surely_plain(text: &'a str) -> Self {
        Self { extent: text.len() as u64 & (NUMBER - 1), ..Self::new(text) }
    }

    #[inline(always)]
    pub(super) fn of_lone(lone: &'a Lone) -> Self {
        Self { base: NonNull::from(lone).cast(), extent: LONE, life: PhantomData }
    }

    #[inline(always)]
    pub(super) fn of_page(page: &'a Page) -> Self {
        assert!(page.skeleton().len() <= MAX_SKELETON);
        Self { base: NonNull::from(page).cast(), extent: IN_PAGE, life: PhantomData }.narrow(page.skeleton())
    }

    /// `range` must be that of a slice of the page's skeleton.
    #[inline(always)]
    pub(super) fn of_shared(page: &'a Arc<Page>, range: Range<usize>) -> Self {
        // Unlike a reference, the `Arc`'s own pointer also reaches the counts, which `shared_page` needs.
        let base = NonNull::new(Arc::as_ptr(page).cast_mut()).expect("an Arc is not null").cast();
        let extent = IN_PAGE | SHARED | (range.start as u64) << RANGE_BITS | (range.end - range.start) as u64;
        Self { base, extent, life: PhantomData }
    }

    /// `None` for ordinary text.
    #[inline(always)]
    pub(super) fn owner(self) -> Option<Owner<'a>> {
        // SAFETY: the flags say what `base` was made from, and that is borrowed for `'a`.
        unsafe {
            if self.extent & IN_PAGE != 0 {
                Some(Owner::Page(self.base.cast().as_ref()))
            } else {
                (self.extent & LONE != 0).then(|| Owner::Lone(self.base.cast().as_ref()))
            }
        }
    }

    #[inline(always)]
    pub(super) fn is_plain(self) -> bool {
        self.extent < LONE
    }

    pub(super) fn is_shared(self) -> bool {
        self.extent & SHARED != 0
    }

    /// The page of an import that this lies in, and where.
    pub(super) fn shared_page(self) -> Option<(Arc<Page>, Range<usize>)> {
        let page = self.is_shared().then_some(self.base.as_ptr().cast_const().cast::<Page>())?;
        // SAFETY: the pointer came from an `Arc` that is still borrowed.
        let page = unsafe {
            Arc::increment_strong_count(page);
            Arc::from_raw(page)
        };
        Some((page, self.range()))
    }

    #[inline(always)]
    pub(crate) fn range(self) -> Range<usize> {
        let start = (self.extent >> RANGE_BITS) as usize & MAX_SKELETON;
        start..start + if self.is_indexed() { MARKER_LEN } else { self.extent as usize & MAX_SKELETON }
    }

    #[inline(always)]
    pub(crate) fn skeleton(self) -> &'a str {
        match self.owner() {
            Some(Owner::Page(page)) => &page.skeleton()[self.range()],
            Some(Owner::Lone(_)) => "\u{F0000}",
            // SAFETY: a view with no owner is made only of a `str`, which is borrowed for `'a`.
            None => unsafe {
                std::str::from_utf8_unchecked(std::slice::from_raw_parts(self.base.as_ptr(), self.extent as usize))
            },
        }
    }

    /// The skeleton's bytes, which need no look at where characters start.
    #[inline(always)]
    pub(super) fn skeleton_bytes(self) -> &'a [u8] {
        match self.owner() {
            Some(Owner::Page(page)) => &page.skeleton().as_bytes()[self.range()],
            _ => self.skeleton().as_bytes(),
        }
    }

    /// Without its last byte, which must be ASCII.
    #[inline(always)]
    pub(super) fn without_last_byte(self) -> Self {
        assert!(self.skeleton_bytes().last().is_some_and(u8::is_ascii) && !self.is_indexed());
        Self { extent: self.extent - 1, ..self }
    }

    /// Whether parts of this view can be made by [`index`](Self::index).
    #[inline(always)]
    pub(crate) fn can_index(self) -> bool {
        matches!(self.owner(), Some(Owner::Page(page)) if page.is_direct())
    }

    /// The view of the marker that `at`, a slice of this one's skeleton, starts with. Its number is found without a
    /// look at the skeleton, which takes most of the work out of `trim` and `parse`.
    /// `None` unless [`can_index`](Self::can_index) holds.
    #[inline(always)]
    pub(crate) fn index(self, at: &[u8]) -> Option<Self> {
        let start = self.page().filter(|page| page.is_direct())?.offset_of(at) & MAX_SKELETON;
        let place = (start as u64) << RANGE_BITS | marker_code(at) as u64;
        Some(Self { extent: self.extent & (IN_PAGE | SHARED) | NUMBER | place, ..self })
    }

    /// Whether this is a stretch of a page's skeleton, and not an indexed number.
    #[inline(always)]
    fn is_stretch(self) -> bool {
        (self.extent as i64) < 0 && !self.is_indexed()
    }

    /// If this is a line of numbers with `between` between each two: the view of the first, and where they end.
    #[inline(always)]
    pub(super) fn as_row(self, between: u8) -> Option<(Self, RowEnd)> {
        let range = self.is_stretch().then(|| self.range())?;
        let width = self.page()?.row_width(range.clone(), between)? as u64;
        let index = u64::from(range.start as u32 / (MARKER_LEN as u32 + 1));
        let extent = (self.extent ^ range.len() as u64) + NUMBER + index;
        Some((Self { extent, ..self }, RowEnd(extent + width * STEP)))
    }

    /// Gives this view and becomes the next one in its row, unless the row has ended.
    /// `end` is [`RowEnd::NONE`], or has come from [`as_row`](Self::as_row) with this view.
    #[inline(always)]
    pub(super) fn advance(&mut self, end: RowEnd) -> Option<Self> {
        // The second test is for the compiler, which then spares `parse` its own.
        if !usually(self.extent < end.0) || !usually(self.is_indexed()) {
            return None;
        }
        let this = *self;
        self.extent += STEP;
        Some(this)
    }

    /// Takes the last number off the row that goes on from this view.
    #[inline(always)]
    pub(super) fn retreat(self, end: &mut RowEnd) -> Option<Self> {
        end.0 = (self.extent < end.0).then(|| end.0 - STEP)?;
        Some(Self { extent: end.0, ..self })
    }

    /// This stretch of a page without its last byte, if that is the ASCII `sign` and the one before it is not.
    #[inline(always)]
    pub(super) fn without_single(self, sign: u8) -> Option<Self> {
        let text = self.is_stretch().then(|| self.skeleton())?;
        let is_single = matches!(*text.as_bytes(), [.., kept, last] if last == sign && kept != sign);
        is_single.then_some(Self { extent: self.extent - 1, ..self })
    }

    /// All of the skeleton that this one's is a part of.
    #[cfg(feature = "json")]
    #[inline(always)]
    pub(crate) fn surroundings(self) -> &'a [u8] {
        self.page().map_or_else(|| self.skeleton(), Page::skeleton).as_bytes()
    }

    /// The view of the number `count` places on, in a row of numbers with one byte between each two.
    /// The result is of no use unless this view is indexed and the row goes on that far.
    #[inline(always)]
    pub(crate) fn step(self, count: usize) -> Self {
        if self.extent & IN_PAGE == 0 {
            return self;
        }
        let place = self.extent.wrapping_add(count as u64 * STEP) & (NUMBER - 1);
        Self { extent: self.extent & (IN_PAGE | SHARED) | NUMBER | place, ..self }
    }

    #[inline(always)]
    pub(super) fn is_indexed(self) -> bool {
        self.extent & NUMBER != 0
    }

    #[inline(always)]
    pub(super) fn indexed_number(self) -> Option<Number> {
        if !usually(self.is_indexed()) {
            return None;
        }
        // SAFETY: only a view of a page is ever indexed, and the page is borrowed for `'a`.
        let page = unsafe { self.base.cast::<Page>().as_ref() };
        Some(page.nth(self.extent as usize & MAX_SKELETON))
    }

    /// The view of `part`, which must be a slice of this one's skeleton.
    #[inline(always)]
    pub(crate) fn narrow(self, part: &'a str) -> Self {
        match self.owner() {
            Some(Owner::Page(page)) => {
                let range = (page.offset_of(part.as_bytes()) as u64) << RANGE_BITS | part.len() as u64;
                Self { extent: self.extent & (IN_PAGE | SHARED) | range, ..self }
            }
            Some(Owner::Lone(_)) if part.len() == MARKER_LEN => self,
            _ => Self::new(part),
        }
    }
}

impl Default for AStr<'_> {
    #[inline]
    fn default() -> Self {
        Self::new("")
    }
}
