//! What the fuzzer runs: one check for each parser that we wrote. Each panics if it finds a fault.

use crate::chunk::Chunk;
use crate::directory::{Event, Matcher, Notice, Status};
use crate::name::Name;
use crate::number::{recognize, tokens};
use crate::wire::frame::{self, Header, Kind};
use crate::wire::{Arrival, Codec, Draft, Encoder, Inbound, Outbound, Records, Translator};

pub type Check = fn(&[u8]);

pub const TARGETS: [(&str, Check); 4] =
    [("frames", frames), ("text", text), ("dialect", dialect), ("directory", directory)];

/// The frames that an exporter makes of `text`, in batches of about `batch` bytes.
pub fn encode(text: &[u8], batch: usize) -> Vec<u8> {
    let (mut draft, mut done, mut out) = (Draft::default(), 0, Vec::new());
    if !Draft::can_hold(text) {
        frame::put(&mut out, Kind::Text, 0, |out| out.extend_from_slice(text));
        return out;
    }
    let (mut records, mut encoder) = (Records::new(None, None), Encoder::default());
    encoder.style = if batch % 3 == 2 { crate::wire::Style::Near } else { crate::wire::Style::Columns };
    let mut send = |draft: &mut Draft, must_empty| {
        while let Some(piece) = records.next_piece(draft.bytes(), must_empty) {
            encoder.encode(draft, piece, &mut out, |_, _| {});
        }
    };
    for word in tokens(text) {
        let Some(number) = recognize(&text[word.clone()], &mut String::new()) else { continue };
        draft.push_text(&text[done..word.start]);
        draft.push_number(number);
        done = word.end;
        if draft.len() >= batch {
            send(&mut draft, batch % 2 == 1);
        }
    }
    draft.push_text(&text[done..]);
    send(&mut draft, true);
    out
}

/// The chunks in `frames`, up to their end or the first error.
pub fn decode(mut frames: &[u8]) -> Vec<Chunk> {
    let mut inbound = Inbound::default();
    let arrivals = std::iter::from_fn(|| inbound.next(&mut frames).ok());
    arrivals.filter_map(|arrival| if let Arrival::Data(chunk, _) = arrival { Some(chunk) } else { None }).collect()
}

/// What an importer gets of `text`, with its numbers typed.
pub fn pieces(text: &[u8], batch: u8) -> Vec<Chunk> {
    decode(&encode(text, batch.into()))
}

/// Frames whose checksums are right and whose content is anything.
fn frames(mut data: &[u8]) {
    let mut sealed = Vec::new();
    while let Some((head, rest)) = data.split_first_chunk::<{ frame::HEADER }>() {
        let _ = Header::parse(head, frame::MAX_PAYLOAD);
        let kinds = [Kind::Check, Kind::End, Kind::Abort, Kind::Template, Kind::Batch, Kind::Text];
        let kind = if head[0] == Kind::Marked as u8 { Kind::Marked } else { kinds[usize::from(head[0]) % 6] };
        let [len, plain_len] = [4, 8].map(|at| usize::from(u16::from_le_bytes([head[at], head[at + 1]])));
        let (payload, rest) = rest.split_at(len.min(rest.len()));
        let header = Header { kind, flags: head[1], codec: head[2], len, plain_len, checksum: 0 };
        frame::put_packed(&mut sealed, header, |out| out.extend_from_slice(payload));
        data = rest;
    }
    decode(&sealed).into_iter().for_each(|chunk| drop(chunk.into_text()));
}

/// Any text comes back, under any codec.
fn text(data: &[u8]) {
    let Some((&choice, text)) = data.split_first() else { return };
    let (mut packed, codec) =
        (Vec::new(), [Codec::None, Codec::Rle, Codec::Lz4, Codec::Zstd][usize::from(choice >> 6)]);
    Outbound::new(codec).send(&mut packed, &encode(text, usize::from(choice & 63))).unwrap();
    assert_eq!(decode(&packed).into_iter().flat_map(Chunk::into_text).collect::<Vec<_>>(), text);
}

/// A translation of typed batches is that of the whole text.
fn dialect(data: &[u8]) {
    const DIALECTS: [&str; 5] =
        ["delimiter=,", r"delimiter=tab&null=\N", "delimiter=;&quote=none", "delimiter=.&null=0", "quote='&null=NULL"];
    let Some(([from, to, batch], text)) = data.split_first_chunk() else { return };
    let [from, to] = [from, to].map(|choice| Name::parse("t", "", DIALECTS[usize::from(*choice) % 5]).unwrap().dialect);
    let translated = |chunks: Vec<Chunk>| {
        let mut translator = Translator::between(format!("dialect={}\n", from.announced()).as_bytes(), &to)?;
        let mut chunks =
            chunks.into_iter().map(|chunk| translator.translate(chunk).ok()).collect::<Option<Vec<_>>>()?;
        chunks.push(translator.finish().ok()?);
        Some(chunks.into_iter().flat_map(Chunk::into_text).collect::<Vec<_>>())
    };
    assert_eq!(translated(decode(&encode(text, (*batch).into()))), translated(vec![Chunk::Text(text.into())]));
}

/// Names, and the directory's messages with a zero byte between each two.
fn directory(data: &[u8]) {
    let mut matcher = Matcher::default();
    for message in data.split(|byte| *byte == 0) {
        let _ =
            (Name::parse(&String::from_utf8_lossy(message), "", ""), Notice::decode(message), Status::decode(message));
        for (_, notice) in
            Event::decode(message).map(|(worker, at, event)| matcher.apply(worker, at, event)).unwrap_or_default()
        {
            Notice::decode(&notice.encode()[frame::HEADER..]);
        }
        matcher.workers().for_each(|worker| assert_ne!(matcher.neighbour(worker), Some(worker)));
    }
    matcher.status();
}
