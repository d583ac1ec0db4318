//! What the fuzzer runs on a split, with no store between taking it apart and putting it together.

use super::columns::{Floats, Numbers};
use super::fields::{Fields, Syntax};
use super::layout::{can_be_page, SplitLayout};
use super::pages::PageBuilder;
use pipegen_pipe::chunk::Chunk;
use pipegen_pipe::page::Page;

/// Any text comes back, and each page knows how long its text is.
pub(crate) fn check(data: &[u8]) {
    let Some((&choice, text)) = data.split_first().filter(|(_, text)| !text.is_empty()) else { return };
    let floats = [Floats::Display, Floats::Json, Floats::Digits][usize::from(choice) % 3];
    // Templates are kept only where lines repeat.
    let text = text.repeat(if choice & 4 == 0 || text.len() > 200 { 1 } else { 20 });
    let (mut fields, mut cells) = (Fields::any(), Vec::new());
    Syntax::infer(&text).find(&text, &mut fields, &mut cells);
    let (layout, columns) = SplitLayout::make(&text, &cells, &fields.names, floats);
    if fields.names.is_empty() || !can_be_page(&text) {
        return;
    }
    let layout = SplitLayout::parse(&layout.to_bytes()).unwrap();
    let columns: Vec<_> = columns.iter().map(|column| Numbers::from_arrays(column.to_arrays()).unwrap()).collect();
    let mut rebuilt = Vec::new();
    let take = |page: Page, len| {
        assert!(std::str::from_utf8(page.skeleton().as_bytes()).is_ok());
        let own = Chunk::Rows(page.into()).into_text();
        assert_eq!(own.len() as u64, len);
        rebuilt.extend(own);
        Some(())
    };
    PageBuilder::new(&layout, &columns, 1 + usize::from(choice), take).unwrap().run(&text).unwrap();
    assert_eq!(rebuilt, text);
}
