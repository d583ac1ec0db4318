//! Getting a number through a library that writes delimited text.
//!
//! The number goes in as a few bytes that hold its bits and that no option treats specially, and is taken out again
//! behind the library.

use crate::handle::WriteHook;
use pipegen_pipe::number::{Number, Spelling};
use pipegen_pipe::search::find_byte;
use pipegen_pipe::transfer::Export;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::sync::LazyLock;

const TAG_LEN: usize = 6;
/// The tag, the spelling, and the bits at seven to a byte. No byte of it is ASCII.
const LEN: usize = TAG_LEN + 10;

/// It starts with a byte that is not UTF-8, and is otherwise random, so that no field of bytes is taken for it.
static TAG: LazyLock<[u8; TAG_LEN]> = LazyLock::new(|| {
    let random = (RandomState::new().hash_one(0) & 0x7E7E_7E7E_7E7E | 0x8080_8080_80FF).to_le_bytes();
    std::array::from_fn(|at| random[at])
});

#[inline]
pub(super) fn pack(number: Number) -> [u8; LEN] {
    const HIGH: u64 = u64::from_ne_bytes([0x80; 8]);
    // The top bit of each byte moves to the last two bytes.
    let tops = ((number.bits & HIGH) >> 7).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    let mut packed = [0; LEN];
    packed[..TAG_LEN].copy_from_slice(&*TAG);
    packed[TAG_LEN..LEN - 2].copy_from_slice(&(number.bits | HIGH).to_le_bytes());
    packed[LEN - 2..].copy_from_slice(&[0x80 | tops as u8, 0x80 | (tops as u8 >> 1 & 0x40) | number.spelling.0]);
    packed
}

#[inline]
fn unpack(packed: &[u8; LEN]) -> Number {
    let low = u64::from_le_bytes(std::array::from_fn(|at| packed[TAG_LEN + at])) & u64::from_ne_bytes([0x7F; 8]);
    let tops = packed[LEN - 2] & 0x7F | packed[LEN - 1] << 1 & 0x80;
    let spread = (0..8).fold(0, |spread, at| spread | u64::from(tops >> at & 1) << (8 * at + 7));
    Number { bits: low | spread, spelling: Spelling(packed[LEN - 1] & 0x3F) }
}

/// Turns the placeholders in a library's output back into numbers.
#[derive(Default)]
pub(super) struct Unpacker {
    /// The start of a placeholder that the library's buffer cut in two.
    held: Vec<u8>,
}

impl WriteHook for Unpacker {
    fn write(&mut self, bytes: &[u8], export: &mut Export) -> io::Result<()> {
        if bytes.is_empty() {
            return Ok(());
        }
        let mut joined = std::mem::take(&mut self.held);
        let all = if joined.is_empty() {
            bytes
        } else {
            joined.extend_from_slice(bytes);
            &joined
        };
        let (tag, mut done, mut next) = (*TAG, 0, 0);
        while let Some(found) = find_byte(tag[0], &all[next..]) {
            let (at, rest) = (next + found, &all[next + found..]);
            next = at + 1;
            if rest.first_chunk().map_or(tag.starts_with(rest), |start| *start == tag) {
                export.push_bytes(&all[done..at]);
                let Some(packed) = rest.first_chunk() else {
                    self.held = rest.to_vec();
                    return export.end_write();
                };
                export.push_number(unpack(packed));
                (done, next) = (at + LEN, at + LEN);
            }
        }
        export.push_bytes(&all[done..]);
        export.end_write()
    }

    fn release(&mut self, export: &mut Export) {
        export.push_bytes(&std::mem::take(&mut self.held));
    }
}
