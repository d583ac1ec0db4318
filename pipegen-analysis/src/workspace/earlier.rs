//! Taking an earlier run's edits out of a workspace, so that it can be generated afresh after its maintainers' changes.
//!
//! The earlier patch says which tokens were put in for which. They are found again by the tokens around them, so
//! reformatting and changes nearby do no harm.

use super::Changes;
use super::output::PATCH;
use crate::error::Error;
use similar::{Algorithm, DiffTag, capture_diff_slices, group_diff_ops};
use std::ops::Range;
use std::path::{Path, PathBuf};

/// The text of each file that the earlier run edited, without those edits.
pub fn undo(root: &Path) -> Result<Changes, Error> {
    let mut originals = Changes::new();
    for (path, hunks) in parse(&std::fs::read_to_string(root.join(PATCH)).unwrap_or_default()) {
        let Ok(mut text) = std::fs::read_to_string(root.join(&path)) else { continue };
        let mut from = 0;
        for (before, after) in &hunks {
            from = revert(&mut text, from, before, after);
        }
        let calls = ["pipegen::", "pipegen_arrow::", "pipegen_datafusion::", "pipegen_polars::"];
        if path.extension().is_some_and(|extension| extension == "rs")
            && let Some(at) = calls.iter().find_map(|call| text.find(call))
        {
            let place = format!("{}:{}", path.display(), crate::graph::line_at(&text, at));
            let cure = "Write that line as it would be without PipeGen, and generate again.";
            return Err(Error::Failed(format!(
                "{place}: this edit of an earlier run has changed too much to be taken out. {cure}"
            )));
        }
        originals.insert(path, text);
    }
    Ok(originals)
}

/// Each file's hunks, as their text before and after.
fn parse(patch: &str) -> Vec<(PathBuf, Vec<(String, String)>)> {
    let mut files: Vec<(PathBuf, Vec<(String, String)>)> = Vec::new();
    for line in patch.split_inclusive('\n').filter(|line| !line.starts_with("--- a/") && !line.starts_with('\\')) {
        match (line.strip_prefix("+++ b/"), files.last_mut()) {
            (Some(path), _) => files.push((path.trim_end().into(), Vec::new())),
            (_, Some((_, hunks))) if line.starts_with("@@") => hunks.push(Default::default()),
            (_, Some((_, hunks))) => hunks.last_mut().into_iter().for_each(|(before, after)| {
                let rest = line.get(1..).unwrap_or_default();
                before.push_str(if line.starts_with('+') { "" } else { rest });
                after.push_str(if line.starts_with('-') { "" } else { rest });
            }),
            _ => {}
        }
    }
    files
}

/// Words and single marks, without white space or the trailing commas that a formatter adds and removes.
fn tokens(text: &str) -> Vec<Range<usize>> {
    let (mut all, is_word): (Vec<Range<usize>>, _) = (Vec::new(), |c: char| c.is_alphanumeric() || c == '_');
    for (at, c) in text.char_indices().filter(|(_, c)| !c.is_whitespace()) {
        match all.last_mut() {
            Some(last) if last.end == at && is_word(c) && text[..at].ends_with(is_word) => last.end += c.len_utf8(),
            Some(last) if ")]}".contains(c) && &text[last.clone()] == "," => *last = at..at + 1,
            _ => all.push(at..at + c.len_utf8()),
        }
    }
    all
}

fn words<'a>(text: &'a str, tokens: &[Range<usize>]) -> Vec<&'a str> {
    tokens.iter().map(|token| &text[token.clone()]).collect()
}

/// Undoes one hunk at or after `from`. Returns where the next one may start.
fn revert(text: &mut String, mut from: usize, before: &str, after: &str) -> usize {
    if let Some(at) = text[from..].find(after).map(|at| from + at) {
        text.replace_range(at..at + after.len(), before);
        return at + before.len();
    }
    let (old, new) = (tokens(before), tokens(after));
    let (old_words, new_words) = (words(before, &old), words(after, &new));
    let groups = group_diff_ops(capture_diff_slices(Algorithm::Patience, &old_words, &new_words), 1);
    for group in groups {
        let changes: Vec<_> = group.iter().filter(|op| op.tag() != DiffTag::Equal).collect();
        let (Some(first), Some(last)) = (changes.first(), changes.last()) else { continue };
        let (removed, added) =
            (first.old_range().start..last.old_range().end, first.new_range().start..last.new_range().end);
        let own = tokens(text);
        let (own_words, start) = (words(text, &own), own.partition_point(|token| token.start < from));
        let find = |(left, right): (usize, usize)| {
            let (left, right) = (left.min(added.start), right.min(new_words.len() - added.end));
            let wanted = Some(&new_words[added.start - left..added.end + right]).filter(|wanted| !wanted.is_empty())?;
            let skipped = start.saturating_sub(left);
            own_words[skipped..].windows(wanted.len()).position(|found| found == wanted).map(|at| skipped + at + left)
        };
        let contexts = [(4, 4), (4, 0), (0, 4), (1, 1)].into_iter().chain((added.len() > 2).then_some((0, 0)));
        let Some(at) = contexts.into_iter().find_map(find) else { continue };
        // The white space around the change is put back as it was, too.
        let gap = |all: &[Range<usize>], range: Range<usize>, len| {
            range.start.checked_sub(1).map_or(0, |last| all[last].end)
                ..all.get(range.end).map_or(len, |next| next.start)
        };
        let (target, original) =
            (gap(&own, at..at + added.len(), text.len()), &before[gap(&old, removed, before.len())]);
        from = target.start + original.len();
        text.replace_range(target, original);
    }
    from
}

#[cfg(test)]
mod tests {
    use super::*;

    const BEFORE: &str = "use std::fs::File;\nuse std::io::Write;\n\nfn save(p: &str) {\n    let f = File::create(p);\n    write!(f, \"{}\", 1);\n}\n";
    const AFTER: &str = "use std::io::Write;\n\n#[pipegen::guard]\nfn save(p: &str) {\n    let f = pipegen::DataPipe::create(p);\n    pipegen::write!(f, \"{}\", 1);\n}\n";

    #[test]
    fn edits_are_taken_out_of_lines_that_have_changed_since() {
        let maintain = |text: &str| {
            text.replace("p: &str", "p: &str, n: u8").replace("\"{}\", 1", "\n        \"{},{n}\",\n        1,\n    ")
        };
        let mut text = maintain(AFTER);
        revert(&mut text, 0, BEFORE, AFTER);
        assert_eq!(text, maintain(BEFORE));
    }
}
