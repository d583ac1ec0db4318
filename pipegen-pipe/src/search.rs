//! Finding a byte in a field or a line.

/// Fields are short, and setting up a vector search costs more than scanning them.
#[inline(always)]
pub fn find_byte(wanted: u8, bytes: &[u8]) -> Option<usize> {
    const ONES: u64 = u64::from_ne_bytes([1; 8]);
    let in_word = |word: &[u8; 8]| {
        let difference = u64::from_le_bytes(*word) ^ (ONES * u64::from(wanted));
        let zeros = difference.wrapping_sub(ONES) & !difference & (ONES << 7);
        (zeros != 0).then(|| zeros.trailing_zeros() as usize / 8)
    };
    let Some(last) = bytes.last_chunk() else { return bytes.iter().position(|byte| *byte == wanted) };
    let mut at = 0;
    while let Some(word) = bytes[at..].first_chunk() {
        if let Some(found) = in_word(word) {
            return Some(at + found);
        }
        at += 8;
        if at == 64 {
            return memchr::memchr(wanted, &bytes[at..]).map(|found| at + found);
        }
    }
    in_word(last).map(|found| bytes.len() - 8 + found)
}

/// The length of the first line with its line feed, if it has one.
#[inline(always)]
pub fn line_len(bytes: &[u8]) -> Option<usize> {
    #[cfg(target_arch = "x86_64")]
    if let Some(start) = bytes.first_chunk::<64>() {
        return match crate::simd::wide(start, |part| crate::simd::equal(part, b'\n')) {
            0 => memchr::memchr(b'\n', &bytes[64..]).map(|at| at + 65),
            ends => Some(ends.trailing_zeros() as usize + 1),
        };
    }
    memchr::memchr(b'\n', bytes).map(|at| at + 1)
}
