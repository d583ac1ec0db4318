//! Bytes into UTF-8 with line feeds. One encoding holds for all of a file.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, WINDOWS_1252};

/// So much of the start tells how lines end.
pub const JUDGED_BYTES: usize = 16 << 10;
/// So much text, from the first byte that is not ASCII on, tells the encoding.
const WINDOW: usize = 32 << 10;

#[derive(Clone, Copy, PartialEq)]
enum LineEnds {
    Usual,
    /// A carriage return alone.
    Returns,
    /// Two of them and a line feed, which a writer of CRLF gets from a file in text mode.
    Doubled,
}

impl LineEnds {
    fn of(start: &str) -> Self {
        let has = |end: &str| start.split('"').step_by(2).any(|outside| outside.contains(end));
        if has("\r\r\n") {
            Self::Doubled
        } else if has("\r") && !has("\n") && !(start.len() >= JUDGED_BYTES && start.find('\r') == Some(start.len() - 1))
        {
            Self::Returns
        } else {
            Self::Usual
        }
    }
}

enum State {
    /// All has been ASCII, which every candidate reads alike. With what waits for the verdict.
    Open(Vec<u8>),
    Utf8,
    Other(Decoder),
}

pub struct Transcoder {
    state: State,
    line_ends: LineEnds,
    is_in_quotes: bool,
}

impl Transcoder {
    /// `start` is what will be pushed first. A mark of UTF-8 is left in the text.
    pub fn new(start: &[u8], stated: Option<&'static Encoding>) -> Result<Self, String> {
        let start = &start[..start.len().min(JUDGED_BYTES)];
        let known = Encoding::for_bom(start).map(|(marked, _)| marked).or(stated);
        let text = known.unwrap_or(UTF_8).decode(start).0;
        if text.lines().next().is_some_and(|line| line.contains('\0')) {
            return Err("its first line has NUL bytes, so it is packed, binary, or UTF-16 with no mark. \
                        Unpack it, or state encoding=utf-16le or encoding=utf-16be"
                .into());
        }
        let state = match known {
            None => State::Open(Vec::new()),
            Some(encoding) if encoding == UTF_8 => State::Utf8,
            Some(encoding) => State::Other(encoding.new_decoder()),
        };
        Ok(Self { state, line_ends: LineEnds::of(&text), is_in_quotes: false })
    }

    /// Whether all that was pushed has come out as it was.
    pub fn changes_nothing(&self) -> bool {
        let is_utf8 = match &self.state {
            State::Open(waiting) => waiting.is_empty(),
            State::Utf8 => true,
            State::Other(_) => false,
        };
        is_utf8 && self.line_ends == LineEnds::Usual
    }

    /// Whether all has been ASCII so far.
    pub fn is_open(&self) -> bool {
        matches!(self.state, State::Open(_))
    }

    /// For text that is known to be UTF-8 and goes past, while [`changes_nothing`](Self::changes_nothing).
    pub fn take_for_utf8(&mut self) {
        self.state = State::Utf8;
    }

    /// Appends the text of `bytes`, or of as many as can be told yet.
    pub fn push(&mut self, bytes: &[u8], is_last: bool, out: &mut Vec<u8>) -> Result<(), String> {
        let first = out.len();
        self.decode(bytes, is_last, out)?;
        if self.line_ends != LineEnds::Usual {
            for byte in out.split_off(first) {
                self.is_in_quotes ^= byte == b'"';
                if byte != b'\r' || self.is_in_quotes {
                    out.push(byte);
                } else if self.line_ends == LineEnds::Returns {
                    out.push(b'\n');
                }
            }
        }
        Ok(())
    }

    fn decode(&mut self, bytes: &[u8], is_last: bool, out: &mut Vec<u8>) -> Result<(), String> {
        match &mut self.state {
            State::Utf8 => out.extend_from_slice(bytes),
            State::Other(decoder) => {
                let first = out.len();
                out.resize(first + decoder.max_utf8_buffer_length(bytes.len()).ok_or("it is too long")?, 0);
                let (result, _, len) = decoder.decode_to_utf8_without_replacement(bytes, &mut out[first..], is_last);
                out.truncate(first + len);
                if result != DecoderResult::InputEmpty {
                    return Err(format!("some of its bytes are not {}. State encoding=", decoder.encoding().name()));
                }
            }
            State::Open(waiting) => {
                let plain_len = if waiting.is_empty() { Encoding::ascii_valid_up_to(bytes) } else { 0 };
                out.extend_from_slice(&bytes[..plain_len]);
                waiting.extend_from_slice(&bytes[plain_len..]);
                if let Some(encoding) = judge(waiting, is_last)? {
                    let waiting = std::mem::take(waiting);
                    let decoder = encoding.new_decoder_without_bom_handling();
                    self.state = if encoding == UTF_8 { State::Utf8 } else { State::Other(decoder) };
                    self.decode(&waiting, is_last, out)?;
                }
            }
        }
        Ok(())
    }
}

/// `rest` starts with the first byte that is not ASCII. `None` if it takes more to tell.
fn judge(rest: &[u8], is_last: bool) -> Result<Option<&'static Encoding>, String> {
    // A stray byte further on is then a fault, where the detector would take all for another encoding.
    if Encoding::utf8_valid_up_to(rest) > 0 {
        return Ok(Some(UTF_8));
    }
    if rest.is_empty() || rest.len() < WINDOW && !is_last {
        return Ok(None);
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&rest[..rest.len().min(WINDOW)], false);
    // The domain of a western country settles a tie for Windows-1252. Other guesses are too often wrong to go by.
    match detector.guess(Some(b"uk"), Utf8Detection::Deny) {
        western if western == WINDOWS_1252 => Ok(Some(western)),
        other => Err(format!("it is not UTF-8, and looks like {}. State encoding=", other.name())),
    }
}
