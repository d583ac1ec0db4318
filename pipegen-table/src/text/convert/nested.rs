//! JSON's arrays and objects into lists and structs, in one pass over their text.

use super::{Builder, Refusal, Values};
use crate::text::Span;
use crate::text::json::{Gap, Skipper};
use crate::text::syntax::json_string;

const SKIPPER: Skipper = Skipper { crosses_lines: true };

pub(super) struct Member<'a> {
    name: &'a str,
    pub values: Builder<'a>,
    /// What last stood before its value, from the end of the value before.
    gap: Option<Gap>,
}

impl<'a> Member<'a> {
    pub fn new(name: &'a str, values: Builder<'a>) -> Self {
        Self { name, values, gap: None }
    }
}

impl Builder<'_> {
    /// Takes the well-formed value at `at`, and returns its end.
    #[inline(always)]
    pub(super) fn push_json(&mut self, text: &[u8], utf8: &str, at: usize) -> Result<usize, Refusal> {
        let end = match (&mut self.values, text.get(at)) {
            (Values::List(ends, items), Some(b'[')) => {
                let end = push_items(items, text, utf8, at)?;
                ends.push(items.nulls.len as i32);
                end
            }
            (Values::Struct(members), Some(b'{')) => push_members(members, self.nulls.len, text, utf8, at)?,
            _ => {
                let end = SKIPPER.value(text, at, 0).ok_or(Refusal::Type)?;
                return self.push(text, utf8, Span { start: at as u32, end: end as u32 }).map(|()| end);
            }
        };
        self.nulls.len += 1;
        Ok(end)
    }
}

fn push_items(items: &mut Builder<'_>, text: &[u8], utf8: &str, start: usize) -> Result<usize, Refusal> {
    let mut at = SKIPPER.spaces(text, start + 1);
    while text.get(at) != Some(&b']') {
        at = SKIPPER.spaces(text, items.push_json(text, utf8, at)?);
        if text.get(at) == Some(&b',') {
            at = SKIPPER.spaces(text, at + 1);
        }
    }
    Ok(at + 1)
}

/// Each member has `rows` values so far.
fn push_members(
    members: &mut [Member<'_>],
    rows: usize,
    text: &[u8],
    utf8: &str,
    mut at: usize,
) -> Result<usize, Refusal> {
    let (mut next, mut taken) = (0, 0);
    let end = loop {
        let (place, value) = match members.get(next).and_then(|member| member.gap.as_ref()?.skip(text, at)) {
            Some(value) => (next, SKIPPER.spaces(text, value)),
            None => {
                let sign = SKIPPER.spaces(text, at);
                let key = if text.get(sign) == Some(&b'}') { sign } else { SKIPPER.spaces(text, sign + 1) };
                if text.get(key) == Some(&b'}') {
                    break key + 1;
                }
                let (place, value) = find_member(members, next, text, key).ok_or(Refusal::Type)?;
                members[place].gap = Some(Gap::new(text, at..value));
                (place, value)
            }
        };
        if members[place].values.nulls.len > rows {
            return Err(Refusal::RepeatedKey);
        }
        at = members[place].values.push_json(text, utf8, value)?;
        (next, taken) = (place + 1, taken + 1);
    };
    if taken < members.len() {
        let lacking = members.iter_mut().filter(|member| member.values.nulls.len == rows);
        lacking.for_each(|member| member.values.push_null());
    }
    Ok(end)
}

/// The place of the member whose key is at `at`, and where its value starts. It most often is `next`, or soon after.
#[inline(never)]
fn find_member(members: &[Member<'_>], next: usize, text: &[u8], at: usize) -> Option<(usize, usize)> {
    let (key, value) = SKIPPER.key(text, at)?;
    let key = json_string(key);
    Some(((next..members.len()).chain(0..next).find(|place| members[*place].name == key)?, value))
}
