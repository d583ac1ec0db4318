//! Telling a file's format from its name and its first bytes.

use crate::terms::Format;
use std::path::Path;

const TABLE_EXTENSIONS: [&str; 4] = ["csv", "tsv", "psv", "tbl"];
const JSON_EXTENSIONS: [&str; 3] = ["json", "jsonl", "ndjson"];

pub fn format_by_name(path: &Path) -> Option<Format> {
    let extension = path.extension()?.to_str()?.to_lowercase();
    let is_among = |known: &[&str], format| known.contains(&extension.as_str()).then_some(format);
    is_among(&TABLE_EXTENSIONS, Format::Csv).or(is_among(&JSON_EXTENSIONS, Format::Json))
}

/// Anything that is neither a table nor JSON counts as binary: a pipe can only carry it as it is.
pub fn format_of(path: &Path, head: &[u8]) -> Format {
    let text = String::from_utf8_lossy(head);
    let text = text.trim_start_matches('\u{feff}').trim_start();
    let is_odd = |c: &char| *c == char::REPLACEMENT_CHARACTER || c.is_control() && !"\t\r\n\x01\x1E\x1F".contains(*c);
    if head.contains(&0) || text.chars().filter(is_odd).count() * 10 > text.len() {
        return Format::Binary;
    }
    let first_value = serde_json::Deserializer::from_str(text).into_iter::<serde::de::IgnoredAny>().next();
    if text.starts_with(['{', '['])
        && first_value.is_some_and(|value| value.map_or_else(|error| error.is_eof(), |_| true))
    {
        return Format::Json;
    }
    format_by_name(path).unwrap_or(if is_table(text) { Format::Csv } else { Format::Binary })
}

/// The format of a standard stream that carries data. One line of text is more likely a question or an answer, and a table
/// with rules drawn around its cells is for people to read.
pub fn format_of_stream(head: &[u8]) -> Option<Format> {
    let is_rule = |line: &str| {
        let is_drawn = |sign: char| "+-=|: ".contains(sign) || ('\u{2500}'..='\u{257f}').contains(&sign);
        line.chars().all(is_drawn) && ["---", "===", "───", "═══"].iter().any(|stroke| line.contains(stroke))
    };
    let is_drawn = String::from_utf8_lossy(head).lines().any(is_rule);
    let has_rows = head.trim_ascii().contains(&b'\n') && !is_drawn;
    Some(format_of(Path::new(""), head)).filter(|format| *format == Format::Json || *format == Format::Csv && has_rows)
}

fn is_table(text: &str) -> bool {
    let is_comment = |line: &str| ["#", "%", "//"].iter().any(|mark| line.starts_with(mark));
    let lines: Vec<_> =
        text.lines().map(str::trim).filter(|line| !line.is_empty() && !is_comment(line)).take(200).collect();
    if lines.first().is_none_or(|first| first.starts_with('<')) {
        return false;
    }
    // Prose and log lines hold commas too, but in fields of many words.
    let is_row = |line: &str, delimiter: char| {
        let fields = line.split(delimiter).count();
        fields > 1 && (line.contains('"') || line.split(' ').count() <= 3 * fields) && !line.contains(" = ")
    };
    let is_delimited = |delimiter| 2 * lines.iter().filter(|line| is_row(line, delimiter)).count() >= lines.len();
    let words: Vec<_> =
        lines.iter().flat_map(|line| line.split([' ', ':', '=', ',', '\t'])).filter(|word| !word.is_empty()).collect();
    let numbers = words.iter().filter(|word| word.parse::<f64>().is_ok()).count();
    ",\t;|\x01\x1F".chars().any(is_delimited) || numbers >= 2 && 3 * numbers >= words.len()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn check(name: &str, head: &[u8], expected: Format) {
        assert_eq!(format_of(Path::new(name), head), expected);
    }

    #[test]
    fn tables_need_no_extension() {
        check("a", b"# edges\n1 2 0.5\n2 3 1\n", Format::Csv);
        check("a", b"name|city\nAda|London\n", Format::Csv);
        check("a.csv", b"name\ncaf\xE9 au lait\n", Format::Csv);
    }

    #[test]
    fn a_stream_of_drawn_tables_is_not_data() {
        assert_eq!(format_of_stream(b"a|b\n1|-2\n-|-\n"), Some(Format::Csv));
        assert_eq!(format_of_stream(b"+---+---+\n| a | b |\n+---+---+\n| 1 | 2 |\n"), None);
        assert_eq!(format_of_stream(b"a | b\n--- | ---\n1 | 2\n"), None);
        assert_eq!(format_of_stream("a b\n───┼───\n1 2\n3 4\n".as_bytes()), None);
    }

    #[test]
    fn json_may_be_cut_short() {
        check("a", b"[{\"a\": 1}, {\"a\"", Format::Json);
        check("a.txt", b"{\"a\":1}\n{\"a\":2}\n", Format::Json);
    }

    #[test]
    fn logs_settings_markup_and_bytes_are_not_data() {
        check("a", b"[INFO] started the server, and it is now ready for work\n", Format::Binary);
        check("a", b"[server]\nname = \"a, b\"\n", Format::Binary);
        check("a", b"<?xml version=\"1.0\"?>\n<a>1,2</a>\n", Format::Binary);
        check("a", b"4242\n", Format::Binary);
        check("a.csv", b"\x01\0\0\0,\n", Format::Binary);
    }
}
