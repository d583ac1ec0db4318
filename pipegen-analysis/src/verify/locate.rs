//! Matching transfers to sites. A rewritten file holds one call into the runtime for each of its sites, in order.

use super::diagnostics::offset_at;
use crate::graph::{line_at, normalize};
use crate::host::Crossing;
use crate::rewrite::batch::LIBRARIES;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

const OPENS: [&str; 16] = [
    "io::stdin(",
    "io::stdout(",
    "io::printing(",
    "batch::with_spooled",
    "nonblocking::create",
    "nonblocking::open",
    "nonblocking::read",
    "nonblocking::write",
    "tokio::create",
    "tokio::open",
    "DataPipe::create",
    "DataPipe::open",
    "fs::create",
    "fs::open",
    "fs::write",
    "fs::read",
];

/// The offset of each open through the runtime.
pub fn piped_opens(text: &str) -> Vec<usize> {
    let is_comment = |at: usize| text[..at].rsplit('\n').next().is_some_and(|line| line.trim_start().starts_with("//"));
    let is_open = |call: &str| match call.strip_prefix("pipegen::") {
        Some(rest) => OPENS.iter().any(|open| rest.starts_with(open)),
        None => LIBRARIES.iter().flat_map(|library| library.rewritten_opens).any(|open| call.starts_with(open)),
    };
    text.match_indices("pipegen").map(|(at, _)| at).filter(|at| is_open(&text[*at..]) && !is_comment(*at)).collect()
}

/// The totals for each site, by its file and its place among that file's sites.
pub fn totals(root: &Path, files: &[PathBuf], crossings: &[Crossing]) -> BTreeMap<(PathBuf, usize), Crossing> {
    let read = |file: &Path| std::fs::read_to_string(root.join(file)).unwrap_or_default();
    let mut places = BTreeMap::new();
    let mut totals = BTreeMap::<_, Crossing>::new();
    for crossing in crossings {
        let sites = places.entry((&crossing.file, crossing.line, crossing.column)).or_insert_with(|| {
            let file = normalize(crossing.file.strip_prefix(root).unwrap_or(&crossing.file));
            let text = read(&file);
            // The compiler's column is a display width, which tabs and wide characters set apart from a count of them.
            let (at, opens) = (offset_at(&text, crossing.line, crossing.column), piped_opens(&text));
            let on_the_line = (0..opens.len()).filter(|index| line_at(&text, opens[*index]) == crossing.line);
            match on_the_line.min_by_key(|index| opens[*index].abs_diff(at)) {
                Some(index) => vec![(file, index)],
                // The compiler gives the place of a macro's call, not that of the open in its definition.
                None => {
                    let line = text.lines().nth(crossing.line - 1).unwrap_or_default();
                    let name = line
                        .split('!')
                        .next()
                        .unwrap_or_default()
                        .rsplit(|c: char| !c.is_alphanumeric() && c != '_')
                        .next()
                        .unwrap_or_default();
                    files
                        .iter()
                        .flat_map(|file| {
                            opens_in_macro(&read(file), name).into_iter().map(|index| (file.clone(), index))
                        })
                        .collect()
                }
            }
        });
        for total in sites.iter().cloned() {
            let total = totals.entry(total).or_default();
            if crossing.head.len() > total.head.len() {
                total.head.clone_from(&crossing.head);
            }
            total.bytes += crossing.bytes;
            total.numbers += crossing.numbers;
            total.typed += crossing.typed;
        }
    }
    totals
}

fn opens_in_macro(text: &str, name: &str) -> Vec<usize> {
    let Some(start) = text.find(&format!("macro_rules! {name} ")) else { return Vec::new() };
    let mut depth = 0;
    let closes = |c: char| {
        depth += i32::from(c == '{') - i32::from(c == '}');
        c == '}' && depth == 0
    };
    let end = text[start..].find(closes).map_or(text.len(), |len| start + len);
    piped_opens(text).iter().enumerate().filter(|(_, at)| (start..end).contains(at)).map(|(index, _)| index).collect()
}
