//! A skeleton with its numbers: what a batch is decoded into, and what a long string is built in.

use crate::number::Number;
use crate::search::{find_byte, line_len};
use crate::stats::Tally;
use crate::threads::lock;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};

/// The first byte of every marker. Text that holds it (Unicode planes 12 to 15) never enters a page.
pub const MARKER_LEAD: u8 = 0xF3;
pub const MARKER_LEN: usize = 4;
const MARKER_BITS: u32 = 16;

/// The UTF-8 of the plane 15 character that holds the low bits of `index`.
#[inline(always)]
pub fn marker(index: usize) -> [u8; MARKER_LEN] {
    let code = index as u32;
    (0x8080_B0F3 | (code >> 4 & 0x0F00) | (code << 10 & 0x3F_0000) | (code << 24 & 0x3F00_0000)).to_le_bytes()
}

/// As [`marker`].
#[inline(always)]
fn marker_char(index: usize) -> char {
    char::from_u32(0xF0000 | u32::from(index as u16)).expect("all of plane 15 is characters")
}

/// The markers from the first on. It counts in their own bits, with the gaps filled so that a carry crosses them.
pub(crate) struct Markers(u32);

impl Markers {
    const GAPS: u32 = 0xFFF0_C0C0;

    pub fn new() -> Self {
        Self(Self::GAPS)
    }

    #[inline(always)]
    pub fn next(&mut self) -> [u8; MARKER_LEN] {
        let marker = (self.0 ^ Self::GAPS ^ 0xF3B0_8080).to_be_bytes();
        self.0 = self.0.wrapping_add(1) | Self::GAPS;
        marker
    }
}

/// The index in the marker that `at` starts with.
#[inline(always)]
pub fn marker_code(at: &[u8]) -> usize {
    let code = u32::from_le_bytes([at[0], at[1], at[2], at[3]]);
    ((code & 0x0F00) << 4 | (code >> 10 & 0xFC0) | (code >> 24 & 0x3F)) as usize
}

#[inline]
pub fn holds_reserved(text: &[u8]) -> bool {
    next_marker(text).is_some()
}

#[inline]
pub fn next_marker(text: &[u8]) -> Option<usize> {
    find_byte(MARKER_LEAD, text)
}

/// The default fits no line.
#[derive(Default)]
struct Row {
    shape: usize,
    width: usize,
}

impl Row {
    fn of(line: &[u8]) -> Self {
        let (cells, between) = (line.chunks(MARKER_LEN + 1), line.get(MARKER_LEN).copied().filter(u8::is_ascii));
        let is_cell =
            |cell: &[u8]| matches!(*cell, [MARKER_LEAD, _, _, _, end] if Some(end) == between || end == b'\n');
        match between {
            Some(sign) if cells.clone().all(is_cell) => {
                Self { shape: Self::shape(line.len() - 1, sign), width: cells.len() }
            }
            _ => Self::default(),
        }
    }

    /// The length without the line feed and the sign, in one word that is never zero.
    #[inline(always)]
    fn shape(len: usize, between: u8) -> usize {
        len << 9 | 1 << 8 | usize::from(between)
    }
}

#[derive(Default)]
pub struct Page {
    skeleton: String,
    numbers: Vec<Number>,
    /// The offsets at which the markers' codes start again from zero.
    wraps: Vec<usize>,
    lent: OnceLock<Box<Mutex<Lent>>>,
    watch: Option<Watch>,
    has_only_digits: OnceLock<bool>,
    /// The length of each line, if they differ in nothing but their numbers. Otherwise zero.
    stride: usize,
    /// Set if such lines are nothing but numbers with one sign between them, unless the page is watched.
    row: Row,
    /// The words in each of such lines and where they end, once a reader has found them.
    pub words: OnceLock<Vec<(Box<str>, usize)>>,
    /// In a page from the store, how much longer each line is in the file.
    pub surplus: Vec<i16>,
}

/// Text that was lent out, by its range of the skeleton. Boxed so that it stays put as the map grows.
type Lent = HashMap<Range<usize>, Box<String>>;

/// What became of each number, kept only for statistics and for the page on which a loading job is watched.
struct Watch {
    tally: Option<Arc<Tally>>,
    spelled: Vec<AtomicBool>,
    parsed: Vec<AtomicBool>,
}

impl Page {
    pub const MAX_DECODED_NUMBERS: usize = 1 << MARKER_BITS;

    /// `text` must hold no reserved character.
    pub fn starting_with(text: String) -> Self {
        Self { skeleton: text, numbers: Vec::with_capacity(8), ..Self::default() }
    }

    #[inline]
    pub fn with_capacity(bytes: usize, numbers: usize) -> Self {
        Self { skeleton: String::with_capacity(bytes), numbers: Vec::with_capacity(numbers), ..Self::default() }
    }

    /// Numbers with one ASCII byte between each two. There must be no more of them than a decoded page has.
    #[inline]
    pub fn of_row(numbers: Vec<Number>, between: u8) -> Self {
        assert!(between.is_ascii() && numbers.len() <= Self::MAX_DECODED_NUMBERS);
        let mut skeleton = String::with_capacity(numbers.len() * (MARKER_LEN + 1));
        for index in 0..numbers.len() {
            skeleton.push(marker_char(index));
            skeleton.push(char::from(between & 0x7F));
        }
        skeleton.pop();
        Self::decoded(skeleton, numbers)
    }

    /// The skeleton must hold the markers of `numbers` in order, and no other reserved character.
    pub fn decoded(skeleton: String, numbers: Vec<Number>) -> Self {
        debug_assert!(numbers.len() <= Self::MAX_DECODED_NUMBERS);
        Self { skeleton, numbers, ..Self::default() }
    }

    /// As `decoded`, for a skeleton that is one template over and over, with `len` bytes each time.
    pub fn repeated(skeleton: String, numbers: Vec<Number>, len: usize) -> Self {
        let stride = line_len(skeleton.as_bytes()).filter(|first| *first == len).unwrap_or(0);
        Self { stride, row: Row::of(&skeleton.as_bytes()[..stride]), ..Self::decoded(skeleton, numbers) }
    }

    pub fn with_only_digits(self, has_only_digits: bool) -> Self {
        Self { has_only_digits: has_only_digits.into(), ..self }
    }

    pub fn into_parts(self) -> (String, Vec<Number>) {
        (self.skeleton, self.numbers)
    }

    /// How many numbers `range` of the skeleton holds, if it is a whole line of them with `between` between each two.
    #[inline(always)]
    pub fn row_width(&self, range: Range<usize>, between: u8) -> Option<usize> {
        let fits = Row::shape(range.end - range.start, between) == self.row.shape;
        (fits && self.skeleton.as_bytes().get(range.end) == Some(&b'\n')).then_some(self.row.width)
    }

    #[inline(always)]
    pub fn stride(&self) -> usize {
        self.stride
    }

    /// Where the line that `start` lies in ends, if it has a line feed.
    #[inline(always)]
    pub fn line_end(&self, start: usize) -> Option<usize> {
        let (text, guess) = (self.skeleton.as_bytes(), start + self.stride);
        if self.stride > 0 && text.get(guess - 1) == Some(&b'\n') {
            return Some(guess);
        }
        line_len(text.get(start..)?).map(|len| start + len)
    }

    /// Whether [`decoded`](Self::decoded) would give the same page again from its skeleton and its numbers.
    pub fn is_as_decoded(&self) -> bool {
        self.surplus.is_empty() && self.wraps.is_empty()
    }

    #[inline(always)]
    pub fn numbers(&self) -> &[Number] {
        &self.numbers
    }

    /// The same numbers in other text, which must hold their markers in order, up to any one of them.
    pub fn with_skeleton(&self, skeleton: String) -> Self {
        let count = memchr::memchr_iter(MARKER_LEAD, skeleton.as_bytes()).count();
        Self::decoded(skeleton, self.numbers[..count].to_vec())
    }

    pub fn watch(&mut self, tally: Option<&Arc<Tally>>) {
        let flags = || self.numbers.iter().map(|_| AtomicBool::new(false)).collect();
        self.row = Row::default();
        self.watch = Some(Watch { tally: tally.cloned(), spelled: flags(), parsed: flags() });
    }

    /// A page that its decoder keeps too is copied.
    pub fn watch_shared(page: &mut Arc<Self>, tally: &Arc<Tally>) {
        if page.watch.is_none() && Arc::get_mut(page).is_none() {
            *page = Self::repeated(page.skeleton.clone(), page.numbers.clone(), page.stride).into();
        }
        Arc::get_mut(page).into_iter().for_each(|page| page.watch(Some(tally)));
    }

    /// For each number of a watched page, whether it was parsed.
    pub fn parsed(&self) -> impl Iterator<Item = bool> + '_ {
        self.watch.iter().flat_map(|watch| &watch.parsed).map(|flag| flag.load(Relaxed))
    }

    /// Whether each marker holds its number's whole index, and nobody asks what becomes of that number.
    #[inline(always)]
    pub fn is_direct(&self) -> bool {
        self.wraps.is_empty() && self.watch.is_none()
    }

    #[inline(always)]
    pub fn nth(&self, index: usize) -> Number {
        self.numbers[index]
    }

    #[inline]
    pub fn skeleton(&self) -> &str {
        &self.skeleton
    }

    #[inline]
    pub fn number_count(&self) -> usize {
        self.numbers.len()
    }

    /// Whether each number is nothing but digits. The page must be shared, so that it never changes.
    #[inline(always)]
    pub fn has_only_digits(&self) -> bool {
        *self.has_only_digits.get_or_init(|| Number::are_plain_integers(&self.numbers))
    }

    /// The numbers in `part`, which is a slice of the skeleton.
    #[inline]
    pub fn numbers_in(&self, part: &[u8]) -> &[Number] {
        match next_marker(part).zip(memchr::memrchr(MARKER_LEAD, part)) {
            Some((first, last)) => &self.numbers[self.index(&part[first..])..=self.index(&part[last..])],
            None => &[],
        }
    }

    /// `at` is a slice of the skeleton that starts with a marker.
    #[inline(always)]
    fn index(&self, at: &[u8]) -> usize {
        let low = marker_code(at);
        if self.wraps.is_empty() {
            return low;
        }
        let offset = self.offset_of(at);
        self.wraps.partition_point(|wrap| *wrap <= offset) << MARKER_BITS | low
    }

    #[inline(always)]
    pub fn offset_of(&self, part: &[u8]) -> usize {
        part.as_ptr() as usize - self.skeleton.as_ptr() as usize
    }

    #[inline(always)]
    pub fn number(&self, at: &[u8]) -> Number {
        self.numbers[self.index(at)]
    }

    /// Counts the number at `at` as one that existed as text.
    pub fn note_spelled(&self, at: &[u8]) {
        let Some(watch) = &self.watch else { return };
        if watch.spelled.get(self.index(at)).is_some_and(|flag| !flag.swap(true, Relaxed)) {
            watch.tally.iter().for_each(|tally| _ = tally.spelled.fetch_add(1, Relaxed));
        }
    }

    #[cold]
    pub fn note_answered(&self, at: &[u8]) {
        self.note_parsed(at);
        self.watch.iter().flat_map(|watch| &watch.tally).for_each(|tally| _ = tally.answered.fetch_add(1, Relaxed));
    }

    /// A number that is copied out of sight counts as parsed too.
    #[inline]
    pub fn note_parsed(&self, at: &[u8]) {
        self.watch
            .iter()
            .filter_map(|watch| watch.parsed.get(self.index(at)))
            .for_each(|flag| flag.store(true, Relaxed));
    }

    /// Appends the text of a range of the skeleton.
    pub fn spell(&self, range: Range<usize>, out: &mut Vec<u8>) {
        let mut rest = &self.skeleton.as_bytes()[range];
        while let Some(at) = find_byte(MARKER_LEAD, rest) {
            out.extend_from_slice(&rest[..at]);
            self.note_spelled(&rest[at..]);
            self.number(&rest[at..]).push_to_bytes(out);
            rest = &rest[at + MARKER_LEN..];
        }
        out.extend_from_slice(rest);
    }

    #[inline]
    pub fn is_watched(&self) -> bool {
        self.watch.is_some()
    }

    #[inline]
    pub fn has_lent_text(&self) -> bool {
        self.lent.get().is_some()
    }

    /// The text of a part of the skeleton, made once and kept for as long as the page is unchanged.
    pub fn lend(&self, part: &str, make: impl FnOnce() -> String) -> &String {
        let start = self.offset_of(part.as_bytes());
        let mut lent = lock(self.lent.get_or_init(Box::default));
        let entry = lent.entry(start..start + part.len());
        let text: *const String = &**entry.or_insert_with(|| Box::new(make()));
        // SAFETY: the box is never moved out of, and is dropped only through `&mut self`.
        unsafe { &*text }
    }

    /// `text` must hold no reserved character.
    #[inline]
    pub fn push_text(&mut self, text: &str) {
        match text.as_bytes() {
            // A string of one byte is ASCII, and is not worth a call to copy it.
            [byte] => self.skeleton.push(char::from(byte & 0x7F)),
            _ => self.skeleton.push_str(text),
        }
    }

    #[inline]
    pub fn push_number(&mut self, number: Number) {
        let index = self.numbers.len();
        if index > 0 && index.is_multiple_of(Self::MAX_DECODED_NUMBERS) {
            self.wraps.push(self.skeleton.len());
        }
        self.skeleton.push(marker_char(index));
        self.numbers.push(number);
    }

    /// Cuts the skeleton to `len` bytes, with the numbers behind that point.
    pub fn truncate(&mut self, len: usize) {
        let tail = &self.skeleton.as_bytes()[len..];
        if let Some(at) = next_marker(tail) {
            let first_cut = self.index(&tail[at..]);
            self.numbers.truncate(first_cut);
        }
        self.wraps.retain(|wrap| *wrap < len);
        self.skeleton.truncate(len);
        self.lent = OnceLock::new();
    }
}
