//! Where a split's stored numbers stand in its text.

use super::columns::{Census, Floats, Numbers};
use super::fields::FieldSpan;
use pipegen_pipe::page::{holds_reserved, MARKER_LEAD, MARKER_LEN};
use pipegen_pipe::search::line_len;
use std::collections::HashMap;

/// Templates are given up once they have this share of the split's bytes, since they then hold the text of other fields.
const TEMPLATE_SHARE: usize = 16;

pub(super) struct SplitLayout {
    pub fields: Vec<String>,
    /// How much longer each line is than its skeleton.
    pub surplus: Vec<i16>,
    pub form: Form,
}

pub(super) enum Form {
    /// The split cannot be a page: it is not UTF-8, or holds a character that markers use.
    Text,
    /// What is left of the lines without their numbers is much the same, so the raw file is not needed.
    /// Each run is a template and a count of lines.
    Templates { templates: Vec<Template>, runs: Vec<u32> },
    /// For each line, a count of words and those words: the gap before a number, its length and its slot.
    Places(Vec<u32>),
}

/// A line's skeleton. In place of a marker it has the marker's first byte, the number's slot, and a zero.
pub(super) struct Template {
    pub text: Vec<u8>,
    /// The offsets and the slots.
    pub holes: Vec<(usize, usize)>,
}

impl Template {
    fn new(text: &[u8], slots: usize) -> Option<Self> {
        let (mut holes, mut at) = (Vec::new(), 0);
        loop {
            let len = memchr::memchr(MARKER_LEAD, &text[at..]).unwrap_or(text.len() - at);
            std::str::from_utf8(&text[at..at + len]).ok()?;
            let [_, low, high, _, ..] = text[at + len..] else {
                return (at + len == text.len() && holes.len() <= slots).then(|| Self { text: text.into(), holes });
            };
            holes.push((at + len, Some(usize::from(u16::from_le_bytes([low, high]))).filter(|slot| *slot < slots)?));
            at += len + MARKER_LEN;
        }
    }
}

fn place(gap: usize, cell: &FieldSpan) -> u32 {
    (gap as u32) << 16 | (cell.numeral.len() as u32) << 10 | u32::from(cell.slot)
}

/// The gap, the length and the slot.
#[inline(always)]
pub(super) fn parts_of(place: u32) -> (usize, usize, usize) {
    (place as usize >> 16, place as usize >> 10 & 63, place as usize & 1023)
}

pub(super) fn can_be_page(text: &[u8]) -> bool {
    text.is_ascii() || !holds_reserved(text) && std::str::from_utf8(text).is_ok()
}

/// Gathers templates for as long as they are few.
#[derive(Default)]
struct Patterns {
    ids: HashMap<Vec<u8>, u32>,
    room: Option<usize>,
    runs: Vec<u32>,
    last: Vec<u8>,
    line: Vec<u8>,
}

impl Patterns {
    #[inline(always)]
    fn add(&mut self, mut line: &[u8], places: &[u32]) {
        let Some(room) = self.room else { return };
        self.line.clear();
        for (gap, len, slot) in places.iter().map(|place| parts_of(*place)) {
            match line[..gap] {
                [] => {}
                [byte] => self.line.push(byte),
                ref text => self.line.extend_from_slice(text),
            }
            self.line.extend_from_slice(&[MARKER_LEAD, slot as u8, (slot >> 8) as u8, 0]);
            line = &line[gap + len..];
        }
        self.line.extend_from_slice(line);
        if let (Some(count), true) = (self.runs.last_mut(), self.line == self.last) {
            return *count += 1;
        }
        let id = self.ids.get(&self.line).copied().unwrap_or_else(|| {
            self.room = room.checked_sub(self.line.len());
            self.ids.insert(self.line.clone(), self.ids.len() as u32);
            self.ids.len() as u32 - 1
        });
        self.runs.extend([id, 1]);
        std::mem::swap(&mut self.line, &mut self.last);
    }

    fn finish(self, slots: usize) -> Option<Form> {
        let mut texts: Vec<_> = self.room.map(|_| self.ids.iter().map(|(text, id)| (id, text)).collect())?;
        texts.sort_unstable();
        let templates = texts.into_iter().map(|(_, text)| Template::new(text, slots)).collect::<Option<_>>()?;
        Some(Form::Templates { templates, runs: self.runs })
    }
}

impl SplitLayout {
    /// Takes the numbers of `cells` out of a split's text.
    pub fn make(text: &[u8], cells: &[FieldSpan], fields: &[String], floats: Floats) -> (Self, Vec<Numbers>) {
        if !can_be_page(text) {
            return (Self { fields: fields.into(), surplus: Vec::new(), form: Form::Text }, Vec::new());
        }
        let written = |cell: &FieldSpan| &text[cell.start as usize..][..cell.numeral.len()];
        let mut census = vec![Census::default(); fields.len()];
        cells.iter().for_each(|cell| census[usize::from(cell.slot)].count(written(cell), cell.numeral));
        let lines = memchr::memchr_iter(b'\n', text).count() + usize::from(!text.ends_with(b"\n"));
        let mut columns: Vec<_> = census.iter().map(|census| Numbers::absent(lines, *census, floats)).collect();
        let mut patterns = Patterns { room: Some(text.len() / TEMPLATE_SHARE), ..Patterns::default() };
        let (mut places, mut surplus) = (Vec::with_capacity(lines + cells.len()), Vec::with_capacity(lines));
        let (mut cells, mut start) = (cells.iter().peekable(), 0);
        for line in 0..lines {
            let end = line_len(&text[start..]).map_or(text.len(), |len| start + len);
            let (head, mut done, mut longer) = (places.len(), start, 0);
            places.push(0);
            while let Some(cell) = cells.next_if(|cell| (cell.start as usize) < end) {
                let (gap, len) = (cell.start as usize - done, cell.numeral.len());
                if columns[usize::from(cell.slot)].set(line, &text[cell.start as usize..], cell.numeral, floats)
                    && gap < 1 << 16
                {
                    places.push(place(gap, cell));
                    (done, longer) = (done + gap + len, longer + len as i16 - MARKER_LEN as i16);
                }
            }
            places[head] = (places.len() - head - 1) as u32;
            patterns.add(&text[start..end], &places[head + 1..]);
            surplus.push(longer);
            start = end;
        }
        let form = patterns.finish(fields.len()).unwrap_or(Form::Places(places));
        (Self { fields: fields.into(), surplus, form }, columns)
    }

    pub fn covers(&self, fields: &[String]) -> bool {
        self.fields.starts_with(fields) || fields.iter().all(|field| self.fields.contains(field))
    }

    /// The form's code, and then parts that each follow their length: the fields, the surplus, the words and each template.
    pub fn to_bytes(&self) -> Vec<u8> {
        let words = |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect();
        let (form, body): (u8, Vec<u8>) = match &self.form {
            Form::Text => (0, Vec::new()),
            Form::Templates { runs, .. } => (1, words(runs)),
            Form::Places(places) => (2, words(places)),
        };
        let surplus: Vec<_> = self.surplus.iter().flat_map(|surplus| surplus.to_le_bytes()).collect();
        let templates = if let Form::Templates { templates, .. } = &self.form { &templates[..] } else { &[] };
        let (names, mut bytes) = (self.fields.join("\n"), vec![form]);
        for part in [names.as_bytes(), &surplus, &body].into_iter().chain(templates.iter().map(|it| &it.text[..])) {
            bytes.extend((part.len() as u32).to_le_bytes());
            bytes.extend_from_slice(part);
        }
        bytes
    }

    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let (form, mut rest) = bytes.split_first()?;
        let mut parts = std::iter::from_fn(|| {
            let (len, after) = rest.split_first_chunk()?;
            let (part, after) = after.split_at_checked(u32::from_le_bytes(*len) as usize)?;
            rest = after;
            Some(part)
        });
        let fields: Vec<_> = std::str::from_utf8(parts.next()?).ok()?.split('\n').map(String::from).collect();
        let surplus = parts.next()?.chunks_exact(2).map(|two| i16::from_le_bytes([two[0], two[1]])).collect();
        let body = parts.next()?.chunks_exact(4).map(|it| u32::from_le_bytes([it[0], it[1], it[2], it[3]])).collect();
        let form = match form {
            0 => Form::Text,
            1 => Form::Templates {
                templates: parts.map(|it| Template::new(it, fields.len())).collect::<Option<_>>()?,
                runs: body,
            },
            2 => Form::Places(body),
            _ => return None,
        };
        (fields.len() <= super::fields::MOST_FIELDS).then_some(Self { fields, surplus, form })
    }
}
