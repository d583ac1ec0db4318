//! Tests of sixteen bytes at once. Each gives one bit for each byte.

#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::{_mm_cmpeq_epi8, _mm_cmplt_epi8, _mm_loadu_si128, _mm_movemask_epi8, _mm_set1_epi8};

#[cfg(not(target_arch = "x86_64"))]
#[inline(always)]
fn each(bytes: &[u8; 16], test: impl Fn(u8) -> bool) -> u16 {
    bytes.iter().rev().fold(0, |bits, byte| bits << 1 | u16::from(test(*byte)))
}

#[inline(always)]
pub fn equal(bytes: &[u8; 16], wanted: u8) -> u16 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has SSE2.
    return unsafe {
        _mm_movemask_epi8(_mm_cmpeq_epi8(_mm_loadu_si128(bytes.as_ptr().cast()), _mm_set1_epi8(wanted as i8))) as u16
    };
    #[cfg(not(target_arch = "x86_64"))]
    each(bytes, |byte| byte == wanted)
}

/// One of these tests on four times as many bytes.
#[inline(always)]
pub fn wide(block: &[u8; 64], test: impl Fn(&[u8; 16]) -> u16) -> u64 {
    let from = |at: usize| block[at..].first_chunk().map_or(0, |part| u64::from(test(part)) << at);
    from(0) | from(16) | from(32) | from(48)
}

/// The bytes that are below `limit`, or not ASCII.
#[inline(always)]
pub fn below(bytes: &[u8; 16], limit: u8) -> u16 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: as above.
    return unsafe {
        _mm_movemask_epi8(_mm_cmplt_epi8(_mm_loadu_si128(bytes.as_ptr().cast()), _mm_set1_epi8(limit as i8))) as u16
    };
    #[cfg(not(target_arch = "x86_64"))]
    each(bytes, |byte| (byte as i8) < limit as i8)
}

#[inline(always)]
pub fn high(bytes: &[u8; 16]) -> u16 {
    below(bytes, 0)
}
