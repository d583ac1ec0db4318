//! Finding pipes' names in a program's arguments.

use std::ops::Range;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Use {
    Reads,
    Writes,
}

/// What the words before a name say that is done with it. `earlier` is the argument before, and `lead` the start of its own.
pub fn way_after(earlier: &str, lead: &str) -> Option<Use> {
    let lead = if lead.is_empty() { earlier } else { lead }.to_lowercase();
    let lead = lead.trim_end_matches(|c: char| c.is_whitespace() || "'\"([=".contains(c));
    let word = lead.rsplit(|c: char| c.is_whitespace() || "(;".contains(c)).next()?;
    let command = lead.rsplit('\n').next()?.split_whitespace().next()?;
    match (command, word) {
        (".import", _) | (_, "from" | "join" | "infile" | "--input") => Some(Use::Reads),
        (".once" | ".output", _) | (_, "to" | "outfile" | "--output" | "--out") => Some(Use::Writes),
        _ if word.starts_with("read_") || word.ends_with('<') => Some(Use::Reads),
        _ if word.ends_with('>') && !word.ends_with("<>") => Some(Use::Writes),
        _ => None,
    }
}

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
    fn the_words_before_a_name_may_tell_its_way() {
        for lead in ["COPY t FROM '", "select * from read_csv('", ".import --csv ", "wc -l <"] {
            assert_eq!(way_after("-c", lead), Some(Use::Reads), "{lead}");
        }
        for (earlier, lead) in [("-c", "copy (select 1) to '"), ("x", ".once "), ("-c", "seq 3 >> "), ("--output", "")]
        {
            assert_eq!(way_after(earlier, lead), Some(Use::Writes), "{lead}");
        }
        assert_eq!([way_after("cp", ""), way_after("-c", "select '"), way_after("", "")], [None; 3]);
    }

    #[test]
    fn names_end_at_quotes_and_other_schemes_are_left_alone() {
        let line = "copy t from 'db://a.csv?delimiter=;&header=true'; mongodb://x --out=db://b;db://c/d";
        let names: Vec<_> = find(line).into_iter().map(|range| &line[range]).collect();
        assert_eq!(names, ["db://a.csv?delimiter=;&header=true", "db://b", "db://c/d"]);
    }
}
