//! Finding where records end, so that several streams can be merged and one can be spread.
//!
//! A line's end counts only while every dialect that fits the text so far would agree. From the first doubt on, the
//! rest of the stream is one piece.

use super::frame::{BINARY, FIRST, WHOLE};

/// How many bytes at the start tell text from anything else.
const SNIFFED: usize = 4096;
/// A spread stream's pieces grow with what has been sent, so that a small one still reaches this many importers.
const SPREAD_WIDTH: u64 = 256;

/// What a stream would be if it ended now.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub enum Form {
    #[default]
    Records = 0,
    Binary = 1,
    Document = 2,
    OpenQuote = 3,
}

impl Form {
    pub fn from_code(code: u64) -> Self {
        [Self::Records, Self::Binary, Self::Document, Self::OpenQuote]
            .get(code as usize)
            .copied()
            .unwrap_or(Self::Binary)
    }

    /// What keeps it from being merged or spread.
    pub fn obstacle(self) -> Option<&'static str> {
        match self {
            Self::Records => None,
            Self::Binary => Some("binary data"),
            Self::Document => Some("a single JSON document"),
            Self::OpenQuote => Some("text that ends inside a quote or a JSON value"),
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Start,
    Bare,
    Quoted,
    /// Just after a quote that may be the field's last.
    Closed,
    /// After a `'` that may have opened a field.
    Apostrophe,
    Json {
        depth: u32,
    },
    JsonString {
        depth: u32,
        is_escaped: bool,
    },
    Unknown,
}

pub struct Records {
    delimiter: Option<u8>,
    /// If it is stated, nothing else quotes or escapes.
    quote: Option<u8>,
    is_spread: bool,
    state: State,
    previous: u8,
    is_binary: bool,
    /// Whether the first JSON value is an array or has several lines, and no other has begun.
    is_document: bool,
    values: u64,
    is_past_first: bool,
    /// How much of the buffer has been looked at, and how much has left it.
    scanned: usize,
    cut: u64,
}

impl Records {
    pub fn new(delimiter: Option<u8>, quote: Option<u8>) -> Self {
        let (is_spread, is_binary, is_document, is_past_first, values, scanned, cut) = Default::default();
        let (state, previous) = (State::Start, b'\n');
        Self {
            delimiter,
            quote,
            is_spread,
            state,
            previous,
            is_binary,
            is_document,
            values,
            is_past_first,
            scanned,
            cut,
        }
    }

    pub fn spread(&mut self) {
        self.is_spread = true;
    }

    /// The first record, which may be a header, has gone by another way.
    pub fn pass_first(&mut self) {
        self.is_past_first = true;
    }

    pub fn form(&self) -> Form {
        match self.state {
            _ if self.is_binary => Form::Binary,
            _ if self.is_document => Form::Document,
            State::Quoted | State::JsonString { .. } | State::Json { depth: 1.. } => Form::OpenQuote,
            _ => Form::Records,
        }
    }

    /// The length and the flags of the next piece to take off the front of `buffer`. Unless it must be emptied, a
    /// last record that is not complete stays in it.
    pub fn next_piece(&mut self, buffer: &[u8], must_empty: bool) -> Option<(usize, u8)> {
        self.sniff(&buffer[self.scanned..]);
        let wanted = if self.is_spread { (self.cut / SPREAD_WIDTH) as usize } else { usize::MAX };
        let end = if self.is_past_first { self.end_near(buffer, wanted) } else { self.next_end(buffer) };
        let len = end.or((must_empty && !buffer.is_empty()).then_some(buffer.len()))?;
        let flag = |is_set: bool, flag: u8| if is_set { flag } else { 0 };
        let flags = flag(end.is_some(), WHOLE) | flag(!self.is_past_first, FIRST) | flag(self.is_binary, BINARY);
        self.is_past_first |= end.is_some();
        (self.scanned, self.cut) = (self.scanned - len, self.cut + len as u64);
        Some((len, flags))
    }

    fn sniff(&mut self, fresh: &[u8]) {
        let left = (SNIFFED as u64).saturating_sub(self.cut + self.scanned as u64) as usize;
        if fresh.iter().take(left).any(|byte| matches!(byte, 0 | 2..=8 | 0x0E..=0x19) && Some(*byte) != self.delimiter)
        {
            (self.is_binary, self.state) = (true, State::Unknown);
        }
    }

    /// The first end at or after `wanted`, or else the last one.
    fn end_near(&mut self, buffer: &[u8], wanted: usize) -> Option<usize> {
        let mut last = self.skip(&buffer[..buffer.len().min(wanted).max(self.scanned)]);
        while last.is_none_or(|end| end < wanted) {
            let Some(end) = self.next_end(buffer) else { break };
            last = Some(end);
        }
        last
    }

    /// Jumps to a late end, if that is sure without a look at each byte.
    fn skip(&mut self, buffer: &[u8]) -> Option<usize> {
        let fresh = &buffer[self.scanned..];
        let len = match self.state {
            State::Bare
                if memchr::memchr3(self.quote.unwrap_or(b'"'), b'\'', b'\\', fresh).is_none()
                    && self.previous != b'\\' =>
            {
                memchr::memrchr(b'\n', fresh)? + 1
            }
            // Inside a value, a comma would stand between the two.
            State::Json { .. } | State::JsonString { .. } if !self.is_document => {
                let at = memchr::memmem::rfind(fresh, b"}\n{")?;
                self.state = State::Json { depth: 0 };
                at + 2
            }
            _ => return None,
        };
        (self.scanned, self.previous) = (self.scanned + len, b'\n');
        Some(self.scanned)
    }

    fn next_end(&mut self, buffer: &[u8]) -> Option<usize> {
        while self.state != State::Unknown {
            let Some(&byte) = buffer.get(self.scanned) else { break };
            // A document's end is a record's only once another follows.
            if self.is_document
                && self.state == (State::Json { depth: 0 })
                && self.previous == b'\n'
                && matches!(byte, b'{' | b'[')
            {
                self.is_document = false;
                return Some(self.scanned);
            }
            self.state = self.after(byte);
            (self.scanned, self.previous) = (self.scanned + 1, byte);
            if byte == b'\n' && !self.is_document && matches!(self.state, State::Bare | State::Json { depth: 0 }) {
                return Some(self.scanned);
            }
        }
        self.scanned = buffer.len();
        None
    }

    fn separates(&self, byte: u8) -> bool {
        byte == b'\n' || self.delimiter.map_or_else(|| b",\t;| ".contains(&byte), |delimiter| byte == delimiter)
    }

    fn after(&mut self, byte: u8) -> State {
        let (is_quote, is_guessed) = (byte == self.quote.unwrap_or(b'"'), self.quote.is_none());
        match self.state {
            State::Start if matches!(byte, 0xEF | 0xBB | 0xBF) => State::Start,
            State::Start => {
                let is_json = matches!(byte, b'{' | b'[') && self.delimiter.is_none();
                (self.state, self.previous) = (if is_json { State::Json { depth: 0 } } else { State::Bare }, b'\n');
                self.after(byte)
            }
            State::Json { .. } | State::JsonString { .. } => self.after_in_json(byte),
            _ if is_guessed && self.previous == b'\\' && (is_quote || byte == b'\n') => State::Unknown,
            State::Bare if is_quote && self.separates(self.previous) => State::Quoted,
            State::Bare if is_guessed && is_quote => State::Unknown,
            State::Bare if is_guessed && byte == b'\'' && self.separates(self.previous) => State::Apostrophe,
            State::Apostrophe if is_quote || byte == b'\n' => State::Unknown,
            State::Apostrophe if byte == b'\'' => State::Bare,
            State::Quoted if is_quote => State::Closed,
            State::Closed if is_quote => State::Quoted,
            State::Closed if self.separates(byte) || byte == b'\r' => State::Bare,
            State::Closed => State::Unknown,
            same => same,
        }
    }

    fn after_in_json(&mut self, byte: u8) -> State {
        match (self.state, byte) {
            (State::JsonString { .. }, b'\n') => State::Unknown,
            (State::JsonString { depth, is_escaped: false }, b'"') => State::Json { depth },
            (State::JsonString { depth, is_escaped }, _) => {
                State::JsonString { depth, is_escaped: !is_escaped && byte == b'\\' }
            }
            (State::Json { depth: 0 }, b'{' | b'[') => {
                self.values += 1;
                self.is_document = self.values == 1 && byte == b'[';
                State::Json { depth: 1 }
            }
            (State::Json { depth: 0 }, b' ' | b'\t' | b'\r' | b'\n') => self.state,
            (State::Json { depth: 0 }, _) => {
                self.is_document = false;
                State::Unknown
            }
            (State::Json { depth }, b'{' | b'[') => State::Json { depth: depth.saturating_add(1) },
            (State::Json { depth }, b'}' | b']') => State::Json { depth: depth - 1 },
            (State::Json { depth }, b'"') => State::JsonString { depth, is_escaped: false },
            (same, _) => {
                self.is_document |= self.values == 1 && byte == b'\n';
                same
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `|` marks each end that must be found, however the text arrives.
    #[track_caller]
    fn check(marked: &str, form: Form) {
        let (text, mut expected) = (marked.replace('|', ""), Vec::new());
        marked.match_indices('|').for_each(|(at, _)| expected.push(at - expected.len()));
        for step in [1, 3, text.len()] {
            let (mut records, mut ends, mut done) = (Records::new(None, None), Vec::new(), 0);
            records.spread();
            for arrived in (step..text.len()).step_by(step).chain([text.len()]) {
                while let Some((len, flags)) = records.next_piece(&text.as_bytes()[done..arrived], step == 3) {
                    done += len;
                    ends.extend((flags & WHOLE != 0).then_some(done));
                }
            }
            assert_eq!((ends, records.form()), (expected.clone(), form));
        }
    }

    #[test]
    fn a_quoted_newline_is_no_end() {
        check("\u{feff}\"a\nb\",1\r\n|2,\"x\"\"\n\"\n|it's,'so'\n|last", Form::Records);
        check("1\n|\"open\n2\n", Form::OpenQuote);
    }

    #[test]
    fn after_any_doubt_nothing_is_an_end() {
        for doubt in ["5\" pipe", "\"a\\\"b\"", "a\\\nb", "'a\nb'"] {
            check(&format!("1,2\n|3,{doubt}\n4,5\n"), Form::Records);
        }
        check("\0\n1\n", Form::Binary);
    }

    #[test]
    fn json_lines_are_records_and_a_document_is_not() {
        check("{\"a\":\"}\\\"\"}\n|{\"b\":\n[1]}\n|", Form::Records);
        check("[1]\n|[2]\n|", Form::Records);
        check("[{\"a\":1},{\"a\":2}]\n", Form::Document);
        check("{\n\"a\":1\n}\n", Form::Document);
    }
}
