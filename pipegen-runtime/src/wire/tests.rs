use super::frame::{self, Kind};
use super::*;
use crate::number::{recognize, tokens};
use crate::rows::Chunk;
use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};
use arrow_schema::{DataType, Field, Schema};

fn frames_of(text: &[u8]) -> Vec<(Kind, Vec<u8>)> {
    let (mut draft, mut done) = (Draft::default(), 0);
    for range in tokens(text) {
        if let Some(number) = recognize(&text[range.clone()], &mut String::new()) {
            draft.push_text(&text[done..range.start]);
            draft.push_number(number);
            done = range.end;
        }
    }
    draft.push_text(&text[done..]);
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
            Kind::Batch => match decoder.decode(payload)? {
                Chunk::Text(bytes) => text.extend(bytes),
                Chunk::Rows(page) => page.spell(0..page.skeleton().len(), &mut text),
            },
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
