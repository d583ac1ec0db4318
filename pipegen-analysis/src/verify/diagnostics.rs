//! Reading compiler errors out of a command's output. The commands are the user's, so the output is plain text.

use std::path::PathBuf;

#[derive(Debug, Default, PartialEq)]
pub struct Diagnostic {
    pub headline: String,
    pub text: String,
    /// File, line and column of each place that it shows, the main one first.
    pub places: Vec<(PathBuf, usize, usize)>,
}

/// Empty unless a crate failed to compile.
pub fn errors(output: &str) -> Vec<Diagnostic> {
    let (mut found, mut is_error) = (Vec::<Diagnostic>::new(), false);
    if !output.contains("error: could not compile") {
        return found;
    }
    for line in output.lines() {
        if line.starts_with("error") || line.starts_with("warning") {
            is_error = line.starts_with("error") && !line.starts_with("error: could not compile");
            found.extend(is_error.then(|| Diagnostic { headline: line.to_owned(), ..Diagnostic::default() }));
        }
        let (true, Some(error)) = (is_error, found.last_mut()) else { continue };
        error.text.extend([line, "\n"]);
        let place = line.trim_start().strip_prefix("--> ").or(line.trim_start().strip_prefix("::: "));
        error.places.extend(place.and_then(|place| {
            let mut parts = place.rsplitn(3, ':');
            let (column, line) = (parts.next()?.parse().ok()?, parts.next()?.parse().ok()?);
            Some((parts.next()?.into(), line, column))
        }));
    }
    found
}

/// The byte offset of a line and a column. Both count from one, and columns count characters.
pub fn offset_at(text: &str, line: usize, column: usize) -> usize {
    let start: usize = text.split_inclusive('\n').take(line.saturating_sub(1)).map(str::len).sum();
    start + text[start..].chars().take(column.saturating_sub(1)).map(char::len_utf8).sum::<usize>()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn errors_are_read_with_their_places_and_warnings_are_not() {
        let output = "warning: unused\n --> src/a.rs:1:1\nerror[E0308]: mismatched types\n  --> src/b.rs:7:13\n  ::: src/c.rs:2:1\n\
                      error: could not compile `x`\n";
        let found = errors(output);
        assert_eq!(found.len(), 1);
        assert_eq!(found[0].places, [("src/b.rs".into(), 7, 13), ("src/c.rs".into(), 2, 1)]);
        assert_eq!(errors("error: test failed\n"), []);
    }
}
