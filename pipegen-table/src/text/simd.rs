//! Looking at many bytes at once. Beyond the end of the text stand zeros.

use wide::u8x16;

#[inline(always)]
pub fn load<const N: usize>(text: &[u8], at: usize) -> [u8; N] {
    #[cold]
    fn padded<const N: usize>(rest: &[u8]) -> [u8; N] {
        let mut bytes = [0; N];
        bytes[..rest.len()].copy_from_slice(rest);
        bytes
    }
    let rest = text.get(at..).unwrap_or_default();
    rest.first_chunk().map_or_else(|| padded(rest), |bytes| *bytes)
}

/// Sixty-four bytes.
pub struct Block([u8x16; 4]);

impl Block {
    #[inline(always)]
    pub fn at(text: &[u8], at: usize) -> Self {
        let bytes: [u8; 64] = load(text, at);
        let (lanes, _) = bytes.as_chunks();
        Self([
            u8x16::from_array(lanes[0]),
            u8x16::from_array(lanes[1]),
            u8x16::from_array(lanes[2]),
            u8x16::from_array(lanes[3]),
        ])
    }

    /// A bit for each place that has `byte`.
    #[inline(always)]
    pub fn find(&self, byte: u8) -> u64 {
        let bits = |lane: usize| u64::from(self.0[lane].simd_eq(u8x16::splat(byte)).to_bitmask()) << (16 * lane);
        bits(0) | bits(1) | bits(2) | bits(3)
    }
}

#[inline(always)]
fn at_most(bytes: u8x16, most: u8) -> u8x16 {
    bytes.min(u8x16::splat(most)).simd_eq(bytes)
}

/// The first place from `at` on that `ends` marks. It must mark a zero, or a byte that is known to come.
#[inline(always)]
fn run_end(text: &[u8], mut at: usize, ends: impl Fn(u8x16) -> u32) -> usize {
    loop {
        match ends(u8x16::from_array(load(text, at))) {
            0 => at += 16,
            bits => return at + bits.trailing_zeros() as usize,
        }
    }
}

#[inline(always)]
pub fn digits_end(text: &[u8], at: usize) -> usize {
    run_end(text, at, |bytes| at_most(bytes - u8x16::splat(b'0'), 9).to_bitmask() ^ 0xFFFF)
}

/// The next quote, backslash or control character.
#[inline(always)]
pub fn string_run_end(text: &[u8], at: usize) -> usize {
    let is = |bytes: u8x16, sign| bytes.simd_eq(u8x16::splat(sign));
    run_end(text, at, |bytes| (is(bytes, b'"') | is(bytes, b'\\') | at_most(bytes, 0x1F)).to_bitmask())
}

/// The next backslash or `quote`, of which there must be one.
#[inline(always)]
pub fn quoted_run_end(text: &[u8], at: usize, quote: u8) -> usize {
    run_end(text, at, |bytes| (bytes.simd_eq(u8x16::splat(quote)) | bytes.simd_eq(u8x16::splat(b'\\'))).to_bitmask())
}
