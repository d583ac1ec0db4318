//! Finding pipes' names in a program's arguments.

use std::ops::Range;

/// A name ends where a word of a shell or of SQL does. A comma, a semicolon or a bar may still be an option's value.
pub fn find(argument: &str) -> Vec<Range<usize>> {
    let mut found: Vec<Range<usize>> = Vec::new();
    for (start, _) in argument.match_indices("db://") {
        let (before, rest) = argument.split_at(start);
        let ends = |(at, c): &(usize, char)| {
            c.is_whitespace() || "'\"`)<>".contains(*c) || ",;|".contains(*c) && !rest[..*at].ends_with('=')
        };
        if !before.ends_with(|c: char| c.is_alphanumeric() || "+-_".contains(c))
            && found.last().is_none_or(|last| last.end <= start)
        {
            found.push(start..start + rest.char_indices().find(ends).map_or(rest.len(), |(at, _)| at));
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_end_at_quotes_and_other_schemes_are_left_alone() {
        let line = "copy t from 'db://a.csv?delimiter=;&header=true'; mongodb://x --out=db://b;db://c/d";
        let names: Vec<_> = find(line).into_iter().map(|range| &line[range]).collect();
        assert_eq!(names, ["db://a.csv?delimiter=;&header=true", "db://b", "db://c/d"]);
    }
}
