//! A draft sent as it is. On one host, where bytes cost little, this spares uneven rows two transpositions.

use super::draft::{Draft, MARK};
use super::{pad, put_u32, Corrupt, Cursor};
use crate::number::{Number, Spelling};
use crate::rows::Chunk;
use crate::string::{holds_reserved, marker, Page, MARKER_LEN};

const ONES: u64 = u64::from_ne_bytes([1; 8]);
/// Text up to this long is copied in one piece, whatever its length.
const SHORT: usize = 16;

pub(super) fn write(bytes: &[u8], bits: &[u64], out: &mut Vec<u8>) {
    let start = out.len();
    put_u32(out, bytes.len());
    put_u32(out, bits.len());
    out.extend_from_slice(bytes);
    pad(out, start);
    out.extend(bits.iter().flat_map(|bits| bits.to_le_bytes()));
}

/// Calls `visit` with the place of each mark. Returns how many bytes are not ASCII.
#[inline(always)]
fn for_each_mark<E>(bytes: &[u8], mut visit: impl FnMut(usize) -> Result<(), E>) -> Result<usize, E> {
    let mut high = 0;
    for (index, part) in bytes.chunks(64).enumerate() {
        let mut padded = [0; 64];
        let block = part.first_chunk::<64>().unwrap_or_else(|| {
            padded[..part.len()].copy_from_slice(part);
            &padded
        });
        let (mut marks, mut highs) = (0u64, 0);
        for (at, word) in block.chunks_exact(8).enumerate() {
            let word = u64::from_le_bytes(word.try_into().expect("eight bytes"));
            let full = (((word & (0x7F * ONES)) + ONES) & word) >> 7 & ONES;
            marks |= full.wrapping_mul(0x0102_0408_1020_4080) >> 56 << (8 * at);
            highs += word >> 7 & ONES;
        }
        high += (highs.wrapping_mul(ONES) >> 56) as usize;
        while marks != 0 {
            visit(64 * index + marks.trailing_zeros() as usize)?;
            marks &= marks - 1;
        }
    }
    Ok(high)
}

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

pub(super) fn read(payload: &[u8]) -> Result<Chunk, Corrupt> {
    let mut frame = Cursor(payload);
    let (len, count) = (frame.u32()?, frame.u32()?);
    if len > Draft::MAX_LEN || count > len / 2 {
        return Err(Corrupt("a batch is beyond the limits"));
    }
    let (source, bytes) = (frame.0, frame.take_padded(len)?);
    let all_bits =
        frame.take(8 * count)?.chunks_exact(8).map(|bits| u64::from_le_bytes(bits.try_into().expect("eight bytes")));
    let (mut skeleton, mut numbers) = (Vec::<u8>::with_capacity(len + 2 * count + SHORT), Vec::with_capacity(count));
    let (start, mut slots) = (skeleton.as_mut_ptr(), numbers.spare_capacity_mut().iter_mut().zip(all_bits.clone()));
    let (mut done, mut index) = (0, 0);
    let high = for_each_mark(
        bytes,
        #[inline(always)]
        |at| {
            let ((slot, bits), code) = slots.next().zip(bytes.get(at + 1)).ok_or(Corrupt("a mark has no number"))?;
            if !slot.write(Number { bits, spelling: Spelling(code ^ 0x80) }).is_valid() {
                return Err(Corrupt("a number cannot be spelled"));
            }
            // SAFETY: no spelling is a mark, so `done <= at`. Each of at most `count` markers is two bytes longer than its mark.
            unsafe {
                let to = start.add(done + 2 * index);
                match source[done..].first_chunk::<SHORT>().filter(|_| at - done <= SHORT) {
                    Some(text) => to.cast::<[u8; SHORT]>().write(*text),
                    None => to.copy_from_nonoverlapping(source.as_ptr().add(done), at - done),
                }
                start.add(at + 2 * index).cast::<[u8; MARKER_LEN]>().write(marker(index));
            }
            (done, index) = (at + 2, index + 1);
            Ok(())
        },
    )?;
    if index != count || !frame.0.is_empty() {
        return Err(Corrupt("a batch's parts do not add up"));
    }
    // SAFETY: the loop wrote all of both.
    unsafe {
        numbers.set_len(count);
        skeleton.set_len(done + 2 * count);
    }
    skeleton.extend_from_slice(&bytes[done..]);
    if high == 2 * count || !holds_reserved(bytes) && std::str::from_utf8(&skeleton).is_ok() {
        // SAFETY: it is ASCII and markers, or it was just checked.
        return Ok(Chunk::Rows(Page::decoded(unsafe { String::from_utf8_unchecked(skeleton) }, numbers).into()));
    }
    let mut text = Vec::new();
    spell(bytes, all_bits, &mut text);
    Ok(Chunk::Text(text))
}

const _: () = assert!(MARK == 0xFF);
