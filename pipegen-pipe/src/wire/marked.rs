//! A draft sent as it is. On one host, where bytes cost little, this spares uneven rows two transpositions.

use super::draft::{Draft, MARK};
use super::fields::{pad, put_bits, put_u32, Cursor};
use super::page_pool::PagePool;
use super::Corrupt;
use crate::chunk::Chunk;
use crate::number::{Class, Number, Spelling};
use crate::page::{holds_reserved, Markers, Page, MARKER_LEN};
use crate::simd;
use std::borrow::Cow;
use std::convert::Infallible;

/// Text is copied in pieces of this many bytes, whatever its length.
const SHORT: usize = 16;

pub(super) fn write(bytes: &[u8], bits: &[u64], out: &mut Vec<u8>) {
    let start = out.len();
    put_u32(out, bytes.len());
    put_u32(out, bits.len());
    out.extend_from_slice(bytes);
    pad(out, start);
    put_bits(out, bits);
}

/// Calls `visit` with the place of each mark. Returns whether all but the marks and their spellings is ASCII.
#[inline(always)]
fn for_each_mark<E>(bytes: &[u8], mut visit: impl FnMut(usize) -> Result<(), E>) -> Result<bool, E> {
    let (mut others, mut carry, mut padded) = (0, 0, [0; 64]);
    for (index, part) in bytes.chunks(64).enumerate() {
        let block = match part.first_chunk() {
            Some(block) => block,
            None => {
                padded[..part.len()].copy_from_slice(part);
                &padded
            }
        };
        let (mut marks, highs) = (simd::wide(block, |part| simd::equal(part, MARK)), simd::wide(block, simd::high));
        (others, carry) = (others | highs & !(marks | marks << 1 | carry), marks >> 63);
        while marks != 0 {
            visit(64 * index + marks.trailing_zeros() as usize)?;
            marks &= marks - 1;
        }
    }
    Ok(others == 0)
}

/// For each spelling: a number is surely valid if its bits, without the sign, are below this.
const SURELY_VALID: [u64; 256] = {
    let (mut limits, mut code) = ([0; 256], 0);
    while code < 128 {
        limits[code] = match Spelling(code as u8).class() {
            Some(Class::F64) => f64::INFINITY.to_bits() << 1,
            Some(Class::F32) | None => 0,
            Some(_) => u64::MAX,
        };
        code += 1;
    }
    limits
};

/// Appends the text of a draft's bytes, which have a number for each mark.
pub(super) fn spell(bytes: &[u8], bits: impl IntoIterator<Item = u64>, out: &mut Vec<u8>) {
    let (mut bits, mut done) = (bits.into_iter(), 0);
    let _ = for_each_mark(bytes, |at| {
        match &bytes[done..at] {
            [byte] => out.push(*byte),
            text => out.extend_from_slice(text),
        }
        done = at + 2;
        bits.next()
            .map(|bits| Number { bits, spelling: super::draft::spelling(bytes[at + 1]) }.push_to_bytes(out))
            .ok_or(())
    });
    out.extend_from_slice(&bytes[done..]);
}

/// Writes the skeleton up to its last marker, and the numbers, which are not yet known to be valid. Returns how much of the
/// first `len` bytes is done, and whether all of their text is ASCII.
///
/// # Safety
/// [`SHORT`] more bytes must follow those, and no mark may be their last or follow another. There must be
/// bits and a slot for each mark, and room for the skeleton and `SHORT` more bytes.
#[inline(never)]
unsafe fn widen(
    source: &[u8],
    len: usize,
    mut bits: *const u64,
    mut to: *mut u8,
    mut slot: *mut Number,
) -> (usize, bool) {
    let (mut from, mut markers) = (source.as_ptr(), Markers::new());
    let Ok(is_ascii) = for_each_mark::<Infallible>(
        &source[..len],
        #[inline(always)]
        |at| {
            let mark = source.as_ptr().add(at);
            let len = mark.offset_from(from) as usize;
            to.copy_from_nonoverlapping(from, SHORT);
            for step in (SHORT..len).step_by(SHORT) {
                to.add(step).copy_from_nonoverlapping(from.add(step), SHORT);
            }
            to.add(len).cast::<[u8; MARKER_LEN]>().write(markers.next());
            let spelling = Spelling(mark.add(1).read() ^ 0x80);
            slot.write(Number { bits: u64::from_le(bits.read_unaligned()), spelling });
            (from, bits, to, slot) = (mark.add(2), bits.add(1), to.add(len + MARKER_LEN), slot.add(1));
            Ok(())
        },
    );
    (from.offset_from(source.as_ptr()) as usize, is_ascii)
}

pub(super) fn read(payload: &[u8], pool: &mut PagePool) -> Result<Chunk, Corrupt> {
    let mut frame = Cursor(payload);
    let (len, count) = (frame.u32()?, frame.u32()?);
    if len > Draft::MAX_LEN || count > len / 2 {
        return Err(Corrupt("a batch is beyond the limits"));
    }
    let (source, bytes) = (frame.0, frame.take_padded(len)?);
    let bits = frame.take(8 * count)?;
    let is_spelled = bytes.last() != Some(&MARK) && memchr::memmem::find(bytes, &[MARK, MARK]).is_none();
    if !frame.0.is_empty() || memchr::memchr_iter(MARK, bytes).count() != count || !is_spelled {
        return Err(Corrupt("a batch's parts do not add up"));
    }
    let padded = if source.len() - len < SHORT { Cow::Owned([bytes, &[0; SHORT]].concat()) } else { source.into() };
    let (skeleton, mut numbers) = pool.take();
    let mut skeleton = skeleton.into_bytes();
    skeleton.clear();
    skeleton.reserve(len + 2 * count + SHORT);
    numbers.clear();
    numbers.reserve(count);
    // SAFETY: all that `widen` needs has just been checked, and a marker is two bytes longer than its mark. It writes
    // all of both vectors up to their new lengths.
    let (done, is_ascii) = unsafe {
        let (done, is_ascii) = widen(&padded, len, bits.as_ptr().cast(), skeleton.as_mut_ptr(), numbers.as_mut_ptr());
        numbers.set_len(count);
        skeleton.set_len(done + 2 * count);
        (done, is_ascii)
    };
    skeleton.extend_from_slice(&bytes[done..]);
    let has_only_digits = Number::are_plain_integers(&numbers);
    let is_valid =
        |number: &Number| number.bits << 1 < SURELY_VALID[usize::from(number.spelling.0)] || number.is_valid();
    if !has_only_digits && !numbers.iter().all(is_valid) {
        return Err(Corrupt("a number cannot be spelled"));
    }
    if is_ascii || !holds_reserved(bytes) && std::str::from_utf8(&skeleton).is_ok() {
        // SAFETY: it is ASCII and markers, or it was just checked.
        let page = Page::decoded(unsafe { String::from_utf8_unchecked(skeleton) }, numbers);
        return Ok(Chunk::Rows(pool.keep(page.with_only_digits(has_only_digits))));
    }
    let mut text = Vec::new();
    spell(bytes, numbers.iter().map(|number| number.bits), &mut text);
    Ok(Chunk::Text(text))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What a payload means, found a byte at a time.
    fn text_of(bytes: &[u8], bits: &[u64]) -> Option<Vec<u8>> {
        let (mut text, mut bytes, mut bits) = (Vec::new(), bytes.iter(), bits.iter());
        while let Some(&byte) = bytes.next() {
            if byte == MARK {
                let spelling = Spelling(*bytes.next().filter(|code| **code != MARK)? ^ 0x80);
                Some(Number { bits: *bits.next()?, spelling }).filter(|n| n.is_valid())?.push_to_bytes(&mut text);
            } else {
                text.push(byte);
            }
        }
        bits.next().is_none().then_some(text)
    }

    #[test]
    fn any_payload_gives_its_text_or_an_error() {
        let (rng, mut accepted) = (&mut fastrand::Rng::with_seed(3), 0);
        let pool = &mut PagePool::default();
        let texts: [&[u8]; 7] = [b",", b"\n", b"", b"more than sixteen bytes of text", b"\xC3\xA9", b"\xC3", b"\xF3"];
        for round in 0..20_000 {
            let (mut bytes, mut bits) = (Vec::new(), Vec::new());
            for _ in 0..rng.usize(..40) {
                let usual = 0x80 | [Spelling::F64, Number::int(0).spelling][rng.usize(..2)].0;
                bytes.extend([MARK, if rng.u8(..60) == 0 { rng.u8(..) } else { usual }]);
                bits.push(if rng.u8(..60) == 0 { !0 << rng.u8(..54) } else { rng.f64().to_bits() });
                bytes.extend(texts[rng.usize(..4 + round % 4)]);
            }
            bytes.truncate(bytes.len().saturating_sub(if round % 7 == 0 { rng.usize(..4) } else { 0 }));
            let mut payload = Vec::new();
            write(&bytes, &bits, &mut payload);
            let found = read(&payload, pool).ok().map(Chunk::into_text);
            accepted += usize::from(found.is_some());
            assert_eq!(found, text_of(&bytes, &bits), "{bytes:?} {bits:?}");
        }
        assert!(accepted > 5000);
    }
}
