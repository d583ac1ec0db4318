//! Turning frames back into text whose numbers are still unformatted.

use super::arrow::Message;
use super::column::{HoleReader, MISSING, TEXT};
use super::even::Pages;
use super::fields::Cursor;
use super::template::{HOLE, LOOSE, MAX_TEMPLATES, MAX_TEMPLATE_LEN, MAX_TEMPLATE_TEXT};
use super::{Corrupt, Draft};
use crate::chunk::Chunk;
use crate::number::Number;
use crate::page::{holds_reserved, marker, Page};

pub struct Decoder {
    /// The pieces of text around each template's holes.
    templates: Vec<Option<Vec<Vec<u8>>>>,
    even: Pages,
    template_room: usize,
}

/// Fewer rows do not displace the even pages that are kept.
const LONG_RUN: usize = 16;
/// A hole has at most one column for each spelling, and one for text.
const MAX_KINDS: usize = 45;

/// The rows of a batch that share a template.
struct Group<'a> {
    id: usize,
    literals: &'a [Vec<u8>],
    holes: Vec<HoleReader<'a>>,
    rows: usize,
}

impl Default for Decoder {
    fn default() -> Self {
        Self { templates: vec![Some(literals(&LOOSE))], even: Pages::default(), template_room: MAX_TEMPLATE_TEXT }
    }
}

fn literals(template: &[u8]) -> Vec<Vec<u8>> {
    template.split(|byte| *byte == HOLE).map(<[u8]>::to_vec).collect()
}

impl Decoder {
    pub fn learn(&mut self, payload: &[u8]) -> Result<(), Corrupt> {
        let mut frame = Cursor(payload);
        let id = frame.u32()?;
        if id >= MAX_TEMPLATES || frame.0.len() > MAX_TEMPLATE_LEN.min(self.template_room) {
            return Err(Corrupt("a template is beyond the limits"));
        }
        self.template_room -= frame.0.len();
        self.templates.resize(self.templates.len().max(id + 1), None);
        self.templates[id].replace(literals(frame.0)).map_or(Ok(()), |_| Err(Corrupt("a template came twice")))
    }

    pub fn decode(&mut self, payload: &[u8]) -> Result<Chunk, Corrupt> {
        let mut frame = Cursor(payload);
        let (rows, count) = (frame.u32()?, frame.u32()?);
        if rows > Draft::MAX_LEN || !(1..=MAX_TEMPLATES).contains(&count) {
            return Err(Corrupt("a batch is beyond the limits"));
        }
        let order = if count > 1 { frame.take_padded(2 * rows)? } else { &[] };
        let mut room = 3 * Draft::MAX_LEN;
        let groups = (0..count).map(|_| read_group(&self.templates, &mut frame, &mut room));
        let groups = groups.collect::<Result<Vec<_>, _>>()?;
        if groups.iter().map(|group| group.rows).sum::<usize>() != rows || !frame.0.is_empty() {
            return Err(Corrupt("a batch's parts do not add up"));
        }
        if groups.iter().all(Group::can_be_page) {
            let page = match groups.as_slice() {
                [group] if group.is_all_numbers() && group.rows >= LONG_RUN => {
                    self.even.fill((group.id, group.literals), &group.holes, rows)
                }
                _ => page_of(&groups, order, rows)?.map(Into::into),
            };
            if let Some(page) = page {
                return Ok(Chunk::Rows(page));
            }
        }
        let mut text = Vec::new();
        join(&groups, order, rows, &mut text, |text, number| number.push_to_bytes(text))?;
        Ok(Chunk::Text(text))
    }
}

/// `room` bounds how much a batch may grow by repeating its templates.
fn read_group<'a>(
    templates: &'a [Option<Vec<Vec<u8>>>],
    frame: &mut Cursor<'a>,
    room: &mut usize,
) -> Result<Group<'a>, Corrupt> {
    let (id, columns) = (frame.u32()?, frame.u32()?);
    let literals = templates.get(id).and_then(Option::as_ref).ok_or(Corrupt("a batch has an unknown template"))?;
    let mut descriptions = Cursor(frame.take_padded(4 * columns)?);
    let mut message = Message::read(frame, columns)?;
    let row_len = literals.iter().map(Vec::len).sum::<usize>() + literals.len() - 1;
    if message.rows == 0 || columns > MAX_KINDS * (literals.len() - 1) {
        return Err(Corrupt("a batch is beyond the limits"));
    }
    *room = room.checked_sub(message.rows * row_len).ok_or(Corrupt("a batch is beyond the limits"))?;
    let mut holes: Vec<_> = literals[1..].iter().map(|_| HoleReader::default()).collect();
    for _ in 0..columns {
        let description = descriptions.u32()?;
        let hole = holes.get_mut(description & 0xFFFF).ok_or(Corrupt("a column belongs to no hole"))?;
        hole.read_column((description >> 16) as u8, &mut message)?;
    }
    let text_len = holes.iter().map(|hole| hole.all_text().len()).sum();
    *room = room.checked_sub(text_len).ok_or(Corrupt("a batch is beyond the limits"))?;
    Ok(Group { id, literals, holes, rows: message.rows })
}

impl Group<'_> {
    fn texts(&self) -> impl Iterator<Item = &[u8]> {
        self.literals.iter().map(Vec::as_slice).chain(self.holes.iter().map(HoleReader::all_text))
    }

    fn can_be_page(&self) -> bool {
        !self.texts().any(holds_reserved)
    }

    fn is_all_numbers(&self) -> bool {
        let fits = (1..=Page::MAX_DECODED_NUMBERS).contains(&(self.rows * self.holes.len()));
        fits && self.holes.iter().all(|hole| hole.uniform.is_some_and(|kind| kind != TEXT))
    }
}

/// `None` if the rows are not UTF-8, or hold more numbers than a page does.
fn page_of(groups: &[Group<'_>], order: &[u8], rows: usize) -> Result<Option<Page>, Corrupt> {
    let cells: usize = groups.iter().map(|group| group.rows * group.holes.len()).sum();
    let (mut skeleton, mut numbers) = (Vec::with_capacity(6 * cells), Vec::with_capacity(cells));
    join(groups, order, rows, &mut skeleton, |skeleton, number| {
        skeleton.extend_from_slice(&marker(numbers.len()));
        numbers.push(number);
    })?;
    if numbers.len() > Page::MAX_DECODED_NUMBERS {
        return Ok(None);
    }
    Ok(String::from_utf8(skeleton).ok().map(|skeleton| Page::decoded(skeleton, numbers)))
}

#[inline]
fn join(
    groups: &[Group<'_>],
    order: &[u8],
    rows: usize,
    out: &mut Vec<u8>,
    mut put_number: impl FnMut(&mut Vec<u8>, Number),
) -> Result<(), Corrupt> {
    let put_text = |out: &mut Vec<u8>, text: &[u8]| match text {
        [] => {}
        [byte] => out.push(*byte),
        _ => out.extend_from_slice(text),
    };
    let mut next_rows = vec![0; groups.len()];
    for index in 0..rows {
        let place = order.get(2 * index..2 * index + 2).map_or(0, |two| usize::from(two[0]) | usize::from(two[1]) << 8);
        let group = groups.get(place).filter(|group| next_rows[place] < group.rows);
        let group = group.ok_or(Corrupt("a row belongs to no template"))?;
        let row = next_rows[place];
        next_rows[place] += 1;
        put_text(out, &group.literals[0]);
        for (hole, literal) in group.holes.iter().zip(&group.literals[1..]) {
            match hole.kind(row) {
                MISSING => {}
                TEXT => put_text(out, hole.text(row)),
                kind => put_number(out, hole.number(row, kind)),
            }
            put_text(out, literal);
        }
    }
    Ok(())
}
