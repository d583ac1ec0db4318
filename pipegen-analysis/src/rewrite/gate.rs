//! Putting a file's edits behind a Cargo feature, so that without it the engine is the code that it was.
//!
//! An edit changes types as well as calls, so the unit is the item: each that differs stands twice, under opposite `cfg`s.

use super::edit::indent_at;
use crate::graph::{Span, blank_prefix};
use similar::{Algorithm, DiffTag, capture_diff_slices};
use syn::spanned::Spanned;

struct Item {
    span: Span,
    /// Its text with no white space. For a block of items, only what stands before them.
    key: String,
    /// The items in a module, an impl or a trait, and where its braces are.
    block: Option<(Span, Vec<Item>)>,
}

impl Item {
    fn leaf(text: &str, node: &impl Spanned) -> Self {
        let span = node.span().byte_range();
        Self { key: text[span.clone()].split_whitespace().collect(), span, block: None }
    }

    fn of(text: &str, item: &syn::Item) -> Self {
        let (braces, members) = match item {
            syn::Item::Mod(syn::ItemMod { content: Some((braces, items)), .. }) => {
                (braces, items.iter().map(|item| Self::of(text, item)).collect())
            }
            syn::Item::Impl(block) => {
                (&block.brace_token, block.items.iter().map(|item| Self::leaf(text, item)).collect())
            }
            syn::Item::Trait(block) => {
                (&block.brace_token, block.items.iter().map(|item| Self::leaf(text, item)).collect())
            }
            other => return Self::leaf(text, other),
        };
        let (span, braces) = (item.span().byte_range(), braces.span.join().byte_range());
        Self { key: text[span.start..braces.start].split_whitespace().collect(), span, block: Some((braces, members)) }
    }
}

fn items(text: &str) -> Option<Vec<Item>> {
    let file = syn::parse_str::<syn::File>(&blank_prefix(text)).ok()?;
    Some(file.items.iter().map(|item| Item::of(text, item)).collect())
}

/// The attributes of the items that stand with the feature, and of those that stand without it.
pub fn attributes(feature: &str) -> [String; 2] {
    [format!("#[cfg(feature = \"{feature}\")]"), format!("#[cfg(not(feature = \"{feature}\"))]")]
}

struct Gate<'a> {
    before: &'a str,
    after: &'a str,
    attributes: [String; 2],
    line_end: &'a str,
    /// What to insert into `after`, in the order of the text.
    insertions: Vec<(usize, String)>,
}

impl Gate<'_> {
    /// `end` is where the list of `new` ends.
    fn compare(&mut self, old: &[Item], new: &[Item], end: usize) {
        let [old_keys, new_keys] = [old, new].map(|items| items.iter().map(|item| &item.key).collect::<Vec<_>>());
        for change in capture_diff_slices(Algorithm::Myers, &old_keys, &new_keys) {
            let (tag, removed, added) = change.as_tag_tuple();
            let next = new.get(added.end).map_or(end, |item| item.span.start);
            let (removed, added) = (&old[removed], &new[added]);
            for place in 0..removed.len().max(added.len()) {
                match (removed.get(place), added.get(place)) {
                    (Some(old), Some(new)) if tag == DiffTag::Equal => {
                        if let (Some((_, old)), Some((braces, new))) = (&old.block, &new.block) {
                            self.compare(old, new, braces.end - 1);
                        }
                    }
                    (old, new) => self.switch(old, new, next),
                }
            }
        }
    }

    /// Puts an old item before the new one in its place, or else at `next`.
    fn switch(&mut self, old: Option<&Item>, new: Option<&Item>, next: usize) {
        let at = new.map_or(next, |item| item.span.start);
        let new_line = format!("{}{}", self.line_end, indent_at(self.after, at));
        if let Some(old) = old {
            let text = &self.before[old.span.clone()];
            let gap = if text.contains('\n') { self.line_end } else { "" };
            self.insertions.push((at, format!("{}{new_line}{text}{gap}{new_line}", self.attributes[1])));
        }
        if new.is_some() {
            self.insertions.push((at, format!("{}{new_line}", self.attributes[0])));
        }
    }
}

/// A text that is `after` with the feature and `before` without it. `None` if either does not parse.
pub fn behind_feature(before: &str, after: &str, feature: &str) -> Option<String> {
    let line_end = if before.contains("\r\n") { "\r\n" } else { "\n" };
    let mut gate = Gate { before, after, attributes: attributes(feature), line_end, insertions: Vec::new() };
    gate.compare(&items(before)?, &items(after)?, after.len());
    let mut text = after.to_owned();
    for (at, inserted) in gate.insertions.iter().rev() {
        text.insert_str(*at, inserted);
    }
    Some(text)
}

#[cfg(test)]
mod tests {
    use super::behind_feature;

    #[test]
    fn only_the_items_that_differ_stand_twice() {
        let before = "use std::fs::File;\n\n// Kept.\nimpl Table {\n    fn len(&self) {}\n\n    /// Saves.\n    fn save(&self) {\n        File::create(p);\n    }\n}\n";
        let after = "\n// Kept.\nimpl Table {\n    fn len(&self) {}\n\n    /// Saves.\n    fn save(&self) {\n        pipegen::DataPipe::create(p);\n    }\n\n    fn twin() {}\n}\n";
        insta::assert_snapshot!(behind_feature(before, after, "pipes").unwrap());
    }
}
