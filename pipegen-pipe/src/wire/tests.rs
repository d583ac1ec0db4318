use super::frame::{self, Kind};
use super::*;
use crate::number::{recognize, tokens};
use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};
use arrow_schema::{DataType, Field, Schema};
use std::io::{self, Read, Write};

fn draft_of(text: &[u8]) -> Draft {
    let (mut draft, mut done) = (Draft::default(), 0);
    for range in tokens(text) {
        if let Some(number) = recognize(&text[range.clone()], &mut String::new()) {
            draft.push_text(&text[done..range.start]);
            draft.push_number(number);
            done = range.end;
        }
    }
    draft.push_text(&text[done..]);
    draft
}

fn frames_of(text: &[u8]) -> Vec<(Kind, Vec<u8>)> {
    let mut draft = draft_of(text);
    let (mut out, len) = (Vec::new(), draft.len());
    Encoder::default().encode(&mut draft, (len, 0), &mut out, |_, _| {});
    let mut rest = &out[..];
    let next = || {
        let mut payload = Vec::new();
        frame::read(&mut rest, &mut payload, frame::MAX_PAYLOAD).ok().map(|header| (header.kind, payload))
    };
    std::iter::from_fn(next).collect()
}

fn text_of(frames: &[(Kind, Vec<u8>)]) -> Result<Vec<u8>, Corrupt> {
    let (mut decoder, mut text) = (Decoder::default(), Vec::new());
    for (kind, payload) in frames {
        match kind {
            Kind::Template => decoder.learn(payload)?,
            Kind::Batch => text.extend(decoder.decode(payload)?.into_text()),
            _ => text.extend(payload),
        }
    }
    Ok(text)
}

/// Checks that `text` survives the wire, and how many templates it takes.
#[track_caller]
fn check(text: &[u8], templates: usize) {
    let frames = frames_of(text);
    assert_eq!(text_of(&frames).unwrap(), text);
    assert_eq!(frames.iter().filter(|(kind, _)| *kind == Kind::Template).count(), templates);
}

#[test]
fn headers_missing_values_and_quoted_delimiters_share_one_template() {
    check(b"id|name|score\n1|\"a|\"\"b\"|0.5\n2||\n|x|7\n", 1);
}

#[test]
fn json_keys_belong_to_the_template() {
    check(b"{\"a\":1,\"b\":{\"c\":\"x, y\"}}\n{\"a\":null,\"b\":{\"c\":2.5}}\n", 1);
}

#[test]
fn text_that_is_not_utf8_or_looks_like_a_marker_survives() {
    check(b"1,\xE9\n2,\xF3\n", 1);
    check("1,\u{F0000}\n".as_bytes(), 1);
}

#[test]
fn a_new_shape_in_every_row_needs_no_templates() {
    let text: String = (1..60).map(|width| "1,".repeat(width) + "\n").collect();
    check(text.as_bytes(), 0);
}

#[test]
fn the_arrow_crates_read_a_batch() {
    let frames = frames_of(b"1,0.5,a\n2,,bc\n");
    let message = &frames[1].1[32..];
    let len = u32::from_le_bytes(message[4..8].try_into().unwrap()) as usize;
    let metadata = arrow_ipc::root_as_message(&message[8..8 + len]).unwrap();
    let fields = [DataType::Int64, DataType::Float64, DataType::Binary].map(|kind| Field::new("", kind, true));
    let batch = arrow_ipc::reader::read_record_batch(
        &arrow_buffer::Buffer::from(&message[8 + len..]),
        metadata.header_as_record_batch().unwrap(),
        Schema::new(fields.to_vec()).into(),
        &Default::default(),
        None,
        &metadata.version(),
    )
    .unwrap();
    assert_eq!(batch.column(0).as_primitive::<Int64Type>().values(), &[1, 2]);
    assert_eq!(batch.column(1).as_primitive::<Float64Type>().iter().collect::<Vec<_>>(), [Some(0.5), None]);
    assert_eq!(batch.column(2).as_binary::<i32>().value(1), b"bc");
}

#[test]
fn a_damaged_batch_is_an_error_or_other_text_but_never_a_panic() {
    let frames = frames_of(b"1,0.5,a\n2,,bc\n3\n4,5,6.25\n");
    let batch = frames.len() - 1;
    let mut errors = 0;
    for at in 0..frames[batch].1.len() {
        for byte in [0, 1, 0x7F, 0xFF] {
            let mut damaged = frames.clone();
            damaged[batch].1[at] = byte;
            errors += usize::from(text_of(&damaged).is_err());
        }
        let mut cut = frames.clone();
        cut[batch].1.truncate(at);
        assert!(text_of(&cut).is_err());
    }
    assert!(errors > 100);
}

/// A connection on which one call goes wrong.
struct Faulty<T> {
    inner: T,
    calls_left: usize,
    fault: Fault,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    Fail,
    End,
    /// It waits past its deadline.
    Stall,
    Shorten,
    Interrupt,
}

impl<T> Faulty<T> {
    /// How many of `len` bytes this call may move. It is never many, so that every part of a frame has a call.
    fn allow(&mut self, len: usize) -> io::Result<usize> {
        self.calls_left = self.calls_left.wrapping_sub(1);
        match self.fault {
            _ if self.calls_left != usize::MAX => Ok(len.min(24)),
            Fault::Fail => Err(io::ErrorKind::ConnectionReset.into()),
            Fault::End => Ok(0),
            Fault::Stall => Err(io::ErrorKind::WouldBlock.into()),
            Fault::Shorten => Ok(len.min(1)),
            Fault::Interrupt => Err(io::ErrorKind::Interrupted.into()),
        }
    }

    fn has_struck(&self) -> bool {
        self.calls_left > usize::MAX / 2
    }
}

impl Read for Faulty<&[u8]> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        self.allow(bytes.len()).and_then(|len| self.inner.read(&mut bytes[..len]))
    }
}

impl Write for Faulty<Vec<u8>> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.allow(bytes.len()).and_then(|len| self.inner.write(&bytes[..len]))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn table() -> Vec<Vec<u8>> {
    let rows = (0..6).map(|row| format!("{row},\"a\nb {row}\",{}\n", f64::from(row) / 3.0));
    ["k,t,x\n".to_owned()].into_iter().chain(rows).map(String::into_bytes).collect()
}

fn export(out: &mut impl Write, rows_per_batch: usize, codec: Codec) -> io::Result<()> {
    let (mut encoder, mut outbound) = (Encoder::default(), Outbound::new(codec));
    for (index, rows) in table().chunks(rows_per_batch).enumerate() {
        encoder.style = [Style::Near, Style::Columns][index % 2];
        let (mut draft, mut frames) = (draft_of(&rows.concat()), Vec::new());
        let len = draft.len();
        encoder.encode(&mut draft, (len, 0), &mut frames, |_, _| {});
        outbound.send(out, &frames)?;
    }
    out.write_all(&outbound.trailer(Form::Records, None))
}

fn import(source: &mut impl Read) -> io::Result<Vec<u8>> {
    let (mut inbound, mut text) = (Inbound::default(), Vec::new());
    loop {
        match inbound.next(source)? {
            Arrival::Data(chunk, _) => text.extend(chunk.into_text()),
            Arrival::End(_) => return Ok(text),
            _ => {}
        }
    }
}

const CODECS: [Codec; 4] = [Codec::None, Codec::Rle, Codec::Lz4, Codec::Zstd];

#[test]
fn whichever_read_or_write_goes_wrong_the_import_is_whole_or_an_error() {
    let whole = table().concat();
    for (rows_per_batch, codec) in
        [1, 2, 7].into_iter().flat_map(|rows| CODECS[..3].iter().map(move |codec| (rows, *codec)))
    {
        let mut sent = Vec::new();
        export(&mut sent, rows_per_batch, codec).unwrap();
        for fault in [Fault::Fail, Fault::End, Fault::Stall, Fault::Shorten, Fault::Interrupt] {
            let is_harmless = matches!(fault, Fault::Shorten | Fault::Interrupt);
            for calls_left in 0.. {
                let (mut out, mut source) =
                    (Faulty { inner: Vec::new(), calls_left, fault }, Faulty { inner: &sent[..], calls_left, fault });
                let exported = export(&mut out, rows_per_batch, codec).is_ok();
                assert_eq!(exported, is_harmless || !out.has_struck());
                assert_eq!(import(&mut &out.inner[..]).ok(), exported.then(|| whole.clone()));
                assert_eq!(import(&mut source).ok(), (is_harmless || !source.has_struck()).then(|| whole.clone()));
                if !out.has_struck() && !source.has_struck() {
                    break;
                }
            }
        }
    }
}

#[test]
fn a_flipped_bit_and_a_lost_repeated_or_moved_frame_are_errors() {
    for codec in CODECS {
        let mut sent = Vec::new();
        export(&mut sent, 2, codec).unwrap();
        for bit in (0..8 * sent.len()).step_by(3) {
            let mut damaged = sent.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert!(import(&mut &damaged[..]).is_err());
        }
        let frames: Vec<_> = frame::split(&sent).map(|(_, frame)| frame).collect();
        for at in 0..frames.len() - 1 {
            let (before, this, next, after) =
                (&frames[..at], &frames[at..=at], &frames[at + 1..=at + 1], &frames[at + 2..]);
            for order in [
                [before, next, after].concat(),
                [before, this, this, next, after].concat(),
                [before, next, this, after].concat(),
            ] {
                assert!(import(&mut &order.concat()[..]).is_err());
            }
        }
    }
}

#[test]
fn input_past_each_limit_is_refused() {
    let sealed = |kind, codec, plain_len, payload: &[u8]| {
        let mut out = Vec::new();
        frame::put_packed(&mut out, frame::Header { kind, flags: 0, codec, len: 0, plain_len, checksum: 0 }, |out| {
            out.extend_from_slice(payload)
        });
        out
    };
    let words = |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>();
    let template = |id, len| sealed(Kind::Template, 0, 0, &[words(&[id]), vec![0xFF; len]].concat());
    let zeros = vec![0; 1 << 20];
    let cases = [
        (sealed(Kind::Text, 2, frame::MAX_PAYLOAD + 1, &[]), "beyond the limits"),
        (sealed(Kind::Text, 1, 100, &[0xFF, 0].repeat(1 << 16)), "does not decompress"),
        (sealed(Kind::Text, 2, 100, &lz4_flex::block::compress(&zeros)), "does not decompress"),
        (
            sealed(
                Kind::Text,
                3,
                100,
                &ruzstd::encoding::compress_to_vec(&zeros[..], ruzstd::encoding::CompressionLevel::Fastest),
            ),
            "does not decompress",
        ),
        (sealed(Kind::Text, 3, 100, &[0x28, 0xB5, 0x2F, 0xFD, 0, 0xF8]), "does not decompress"),
        (template(1024, 1), "beyond the limits"),
        (template(1, (16 << 10) + 1), "beyond the limits"),
        ((1..40).flat_map(|id| template(id, 16 << 10)).collect(), "beyond the limits"),
        (sealed(Kind::Batch, 0, 0, &words(&[u32::MAX, 1])), "beyond the limits"),
        (sealed(Kind::Batch, 0, 0, &words(&[1, u32::MAX])), "beyond the limits"),
        (sealed(Kind::Batch, 0, 0, &words(&[1, 1, 0, u32::MAX])), "ends early"),
        (sealed(Kind::Marked, 0, 0, &words(&[u32::MAX, 1])), "beyond the limits"),
        (sealed(Kind::Marked, 0, 0, &words(&[8, u32::MAX])), "beyond the limits"),
    ];
    for (bytes, message) in cases {
        let error = import(&mut &bytes[..]).unwrap_err().to_string();
        assert!(error.contains(message), "{error}");
    }
}

/// Each release must read what earlier ones sent. `PIPEGEN_TEST_RECORD=1` adds the streams of a new protocol version.
#[test]
fn recorded_streams_still_give_their_text() {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/recorded");
    let recorded: &[Codec] = if std::env::var_os("PIPEGEN_TEST_RECORD").is_some() { &CODECS } else { &[] };
    for &codec in recorded {
        let file = std::fs::File::create_new(folder.join(format!("v{}-{}", frame::VERSION, codec.name())));
        export(&mut file.unwrap(), 3, codec).unwrap();
    }
    let streams: Vec<_> =
        std::fs::read_dir(folder).unwrap().map(|entry| std::fs::read(entry.unwrap().path()).unwrap()).collect();
    assert!(streams.len() >= CODECS.len());
    streams.iter().for_each(|stream| assert_eq!(import(&mut &stream[..]).unwrap(), table().concat()));
}

#[test]
fn an_odd_line_near_a_long_run_goes_in_a_frame_of_its_own() {
    let even = |rows: usize| (0..rows).map(|row| format!("{row},0.5\n")).collect::<String>();
    for (text, lines) in [
        (even(200) + "1,x\n" + &even(200), vec![200, 1, 200]),
        (even(20) + "1,x\n" + &even(200), vec![20, 1, 200]),
        (even(20) + "1,x\n" + &even(20), vec![41]),
    ] {
        let (mut draft, mut encoder, mut frames) = (draft_of(text.as_bytes()), Encoder::default(), Vec::new());
        encoder.style = Style::Near;
        let mut found = Vec::new();
        while !draft.is_empty() {
            let len = encoder.even_len(draft.bytes());
            let count = |bytes: &[u8], _| found.push(memchr::memchr_iter(b'\n', bytes).count());
            encoder.encode(&mut draft, (len, 0), &mut frames, count);
        }
        let mut outbound = Outbound::new(Codec::None);
        outbound.count(&frames);
        frames.extend(outbound.trailer(Form::Records, None));
        assert_eq!((found, import(&mut &frames[..]).unwrap()), (lines, text.into_bytes()));
    }
}

#[test]
fn a_column_of_floats_takes_every_finite_one_and_no_other() {
    let floats = [(f64::MAX, true), (f64::MIN, true), (5e-324, true), (f64::NEG_INFINITY, false), (f64::NAN, false)];
    for (float, is_taken) in floats {
        let mut frames = frames_of("0.5\n".repeat(20).as_bytes());
        let batch = &mut frames.last_mut().unwrap().1;
        *batch.last_chunk_mut().unwrap() = float.to_le_bytes();
        let expected = format!("{}{float}\n", "0.5\n".repeat(19)).into_bytes();
        assert_eq!(text_of(&frames), is_taken.then_some(expected).ok_or(Corrupt("a float cannot be spelled")));
    }
}

#[test]
fn every_style_gives_the_text_back() {
    let rng = &mut fastrand::Rng::with_seed(5);
    let words = [
        "7",
        "-0.25",
        "1e21",
        ",",
        ",",
        "\n",
        "é",
        "\u{F0000}",
        "a text that is longer than sixteen bytes",
        "1996-03-13",
    ];
    for round in 0..3000 {
        let text: String = (0..rng.usize(..80)).map(|_| words[rng.usize(..words.len() - round % 4)]).collect();
        let (mut draft, mut encoder, mut frames) = (draft_of(text.as_bytes()), Encoder::default(), Vec::new());
        encoder.style = [Style::Columns, Style::Near, Style::Text][round % 3];
        let len = draft.len();
        encoder.encode(&mut draft, (len, 0), &mut frames, |_, _| {});
        let (mut outbound, mut stream) = (Outbound::new(Codec::None), Vec::new());
        outbound.send(&mut stream, &frames).unwrap();
        stream.extend(outbound.trailer(Form::Records, None));
        assert_eq!(import(&mut &stream[..]).unwrap(), text.as_bytes());
    }
}
