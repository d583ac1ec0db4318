//! Compressing one frame's payload.

use super::frame::{self, Header, HEADER, NUMERIC};
use super::Corrupt;
use std::io::Read;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Codec {
    None = 0,
    Rle = 1,
    Lz4 = 2,
    Zstd = 3,
}

const NAMES: [(Codec, &str); 4] =
    [(Codec::None, "none"), (Codec::Rle, "rle"), (Codec::Lz4, "lz4"), (Codec::Zstd, "zstd")];
const MAX_RUN: usize = 128;

impl Codec {
    pub fn named(name: &str) -> Option<Self> {
        NAMES.iter().find(|(_, known)| *known == name).map(|(codec, _)| *codec)
    }

    pub fn name(self) -> &'static str {
        NAMES[self as usize].1
    }

    /// Writes `frame` to `out` compressed. Returns false if that did not make it smaller.
    pub(super) fn pack(self, header: Header, frame: &[u8], out: &mut Vec<u8>) -> bool {
        let planes = (header.flags & NUMERIC != 0).then(|| to_planes(&frame[HEADER..]));
        let payload = planes.as_deref().unwrap_or(&frame[HEADER..]);
        out.clear();
        frame::put_packed(out, Header { codec: self as u8, ..header }, |out| match self {
            Self::None => out.extend_from_slice(payload),
            Self::Rle => encode_runs(payload, out),
            Self::Lz4 => out.extend_from_slice(&lz4_flex::block::compress(payload)),
            Self::Zstd => ruzstd::encoding::compress(payload, out, ruzstd::encoding::CompressionLevel::Fastest),
        });
        out.len() < frame.len()
    }
}

/// The result has the length that the header states, which the limit on frames bounds.
pub(super) fn unpack(header: &Header, packed: &[u8]) -> Result<Vec<u8>, Corrupt> {
    let len = header.plain_len;
    let plain = match NAMES.get(usize::from(header.codec)).map(|(codec, _)| codec) {
        Some(Codec::Rle) => decode_runs(packed, len),
        Some(Codec::Lz4) => {
            let mut plain = vec![0; len];
            lz4_flex::block::decompress_into(packed, &mut plain).is_ok_and(|found| found == len).then_some(plain)
        }
        Some(Codec::Zstd) => decode_zstd(packed, len),
        _ => return Err(Corrupt("a frame has an unknown codec")),
    };
    let plain = plain.filter(|plain| plain.len() == len).ok_or(Corrupt("a frame does not decompress"))?;
    Ok(if header.flags & NUMERIC != 0 { from_planes(&plain) } else { plain })
}

fn decode_zstd(packed: &[u8], len: usize) -> Option<Vec<u8>> {
    // The frame's window is allocated before anything is decoded: a descriptor byte, and then 2^(10 + exponent).
    let has_small_window =
        matches!(packed, [_, _, _, _, descriptor, window, ..] if descriptor & 0x20 == 0 && window >> 3 < 14);
    let decoder = has_small_window.then(|| ruzstd::decoding::StreamingDecoder::new(packed).ok())??;
    let mut plain = Vec::new();
    decoder.take(len as u64 + 1).read_to_end(&mut plain).ok().map(|_| plain)
}

/// Puts the first byte of every eight first, then the second, and so on. The high bytes of numbers then form runs.
fn to_planes(bytes: &[u8]) -> Vec<u8> {
    let words = bytes.chunks_exact(8);
    let mut planes = Vec::with_capacity(bytes.len());
    (0..8).for_each(|plane| planes.extend(words.clone().map(|word| word[plane])));
    planes.extend_from_slice(words.remainder());
    planes
}

fn from_planes(planes: &[u8]) -> Vec<u8> {
    let (mut bytes, words) = (planes.to_vec(), planes.len() / 8);
    for (at, plane) in planes.chunks_exact(words.max(1)).take(8).enumerate() {
        bytes.chunks_exact_mut(8).zip(plane).for_each(|(word, byte)| word[at] = *byte);
    }
    bytes
}

/// A count byte below 128 is followed by that many bytes and one. Any other repeats the next byte `count - 127` times.
fn encode_runs(mut bytes: &[u8], out: &mut Vec<u8>) {
    while let [first, ..] = *bytes {
        let window = &bytes[..bytes.len().min(MAX_RUN)];
        let mut len = window.iter().take_while(|byte| **byte == first).count();
        if len >= 4 {
            out.extend_from_slice(&[len as u8 + 127, first]);
        } else {
            len = window.windows(4).position(|four| four == [four[0]; 4]).unwrap_or(window.len());
            out.push(len as u8 - 1);
            out.extend_from_slice(&window[..len]);
        }
        bytes = &bytes[len..];
    }
}

fn decode_runs(mut packed: &[u8], len: usize) -> Option<Vec<u8>> {
    let mut plain = Vec::new();
    while let ([count, rest @ ..], true) = (packed, plain.len() <= len) {
        let (taken, rest) = rest.split_at_checked(if *count < 128 { usize::from(*count) + 1 } else { 1 })?;
        if *count < 128 {
            plain.extend_from_slice(taken);
        } else {
            plain.resize(plain.len() + usize::from(*count) - 127, taken[0]);
        }
        packed = rest;
    }
    Some(plain)
}
