//! Splitters that cannot tell a skeleton from its text, and small changes to each by which it could.

use super::walks;
use crate::graph::Graph;

/// Whether every cut in the body is part of a walk.
fn is_safe(body: &str) -> bool {
    let graph = Graph::of_source(&format!("fn f(mut line: &str, sep: u8, other: &str) {{ {body} }}"));
    let function = graph.functions().next().unwrap();
    let nodes = graph.descendants(graph[function].body.unwrap());
    let found = walks(&graph, function);
    let mut cuts = nodes.iter().filter(|node| super::spot::cut_at(&graph, **node).is_some());
    cuts.all(|cut| found.iter().any(|walk| walk.cuts.contains(cut)))
}

#[track_caller]
fn check(body: &str, safe: &[(&str, &str)], telling: &[(&str, &str)]) {
    assert!(is_safe(body));
    for (changes, expected) in [(safe, true), (telling, false)] {
        for (old, new) in changes {
            assert!(body.contains(old), "{old}");
            assert_eq!(is_safe(&body.replacen(old, new, 1)), expected, "{old} as {new}");
        }
    }
}

#[test]
fn a_loop_over_characters_and_their_offsets() {
    check(
        r#"let (mut start, mut quoted) = (0, false);
           for (i, c) in line.char_indices() {
               match c { '"' => quoted = !quoted, ',' if !quoted => { emit(&line[start..i]); start = i + 1; } _ => {} }
           }
           if start < line.len() { emit(&line[start..]) }"#,
        &[
            ("_ => {}", "_ => quoted = false"),
            ("_ => {}", "_ => continue"),
            ("','", "SEPARATOR"),
            ("i + 1", "i + c.len_utf8()"),
            ("char_indices()", "bytes().enumerate()"),
        ],
        &[
            ("_ => {}", "_ => quoted = !quoted"),
            ("_ => {}", "_ => start = i"),
            ("_ => {}", "_ => sep += 1"),
            ("_ => {}", "_ => break"),
            ("_ => {}", "_ if c.is_ascii_digit() => {} _ => quoted = false"),
            ("_ => {}", "_ if i > start => quoted = false, _ => {}"),
            ("','", "'.'"),
            ("','", "'a'..='z'"),
            ("i + 1", "i + 2"),
            ("start = i + 1;", "start = i + 1; report(i);"),
            ("start < line.len()", "start < 8"),
            ("start < line.len()", "start < other.len()"),
            ("line.char_indices()", "other.char_indices()"),
            ("line.char_indices()", "line.chars().enumerate()"),
            ("if start", "line = other; if start"),
        ],
    );
}

#[test]
fn an_index_that_runs_over_the_bytes() {
    check(
        r#"let bytes = line.as_bytes();
           let mut i = 0;
           while i <= bytes.len() {
               let start = i;
               if bytes.get(i) == Some(&b'"') { i += 1; }
               while i < bytes.len() && bytes[i] != sep { i += 1; }
               let mut end = i;
               if end > start && bytes[end - 1] == b'\r' { end -= 1; }
               emit(&line[start..end]);
               i += 1;
           }"#,
        &[
            ("bytes[i] != sep", "!matches!(bytes[i], b',' | b'\\n')"),
            ("sep { i += 1; }", r"sep { if bytes[i] == b'\\' { i += 1; } i += 1; }"),
            ("while i < bytes.len() && bytes[i] != sep {", "loop { if i == bytes.len() || bytes[i] == sep { break }"),
            ("{ i += 1; }", r#"{ if bytes.get(i + 1) == Some(&b'"') { i += 2; } }"#),
        ],
        &[
            ("bytes[i] != sep", "bytes[i] != b'-'"),
            ("bytes[i] != sep", "bytes[i] > sep"),
            ("bytes[i] != sep", "bytes[i] != bytes[start]"),
            ("bytes[i] != sep", "bytes[i].is_ascii_digit()"),
            ("bytes[i] != sep", "bytes[i] != sep && i == start"),
            ("i < bytes.len() &&", "i + 1 < bytes.len() &&"),
            ("== Some(&b'\"')", "!= Some(&b'\"')"),
            ("{ i += 1; }", "{ i += 2; }"),
            ("{ i += 1; }", "{ i += 1; i += 1; }"),
            ("sep { i += 1; }", "sep { i += 1; if done { break } }"),
            ("sep { i += 1; }", "sep { if done { break } i += 1; }"),
            ("sep { i += 1; }", "sep { i += 1; total += 1; }"),
            ("sep { i += 1; }", r"sep { if bytes[i] == b'\\' { i += 1; if odd { i += 1; break } } i += 1; }"),
            ("bytes[end - 1] == b'\\r'", "crlf"),
            ("let start = i;", "let start = i; hash(bytes[i]);"),
            ("let start = i;", "let start = i; hash(bytes);"),
            ("let start = i;", "let start = i; let sep = next();"),
        ],
    );
}

#[test]
fn a_position_that_moves_from_find_to_find() {
    check(
        r#"let mut at = 0;
           while at <= line.len() {
               let rest = &line[at..];
               if rest.starts_with('"') {
                   let close = rest[1..].find('"').unwrap();
                   emit(&rest[1..close + 1]);
                   at += close + 2;
               }
               let end = line[at..].find(',').map_or(line.len(), |n| n + at);
               emit(&line[at..end]);
               at = end + 1;
           }"#,
        &[("find(',')", "find(|c| c == ',' || c == ';')"), ("find(',')", "bytes().position(|b| b == sep)")],
        &[
            ("find(',')", "find('e')"),
            ("find(',')", "find(char::is_numeric)"),
            ("find(',')", "find(|c| c != ',')"),
            ("find(',')", "find(|c| { seen += 1; c == ',' })"),
            ("n + at", "n"),
            ("n + at", "n + n + at"),
            ("rest.starts_with('\"')", "rest.contains('\"')"),
            ("close + 2", "close + 3"),
            ("at += close + 2;", "at += close + 2; at += close;"),
            ("map_or(line.len(),", "map_or(at,"),
            ("at = end + 1;", "at = end + 1; println!(\"{at}\");"),
            ("at = end + 1;", "at = end + 1; if matches!(sep, b if at > 3) { break }"),
        ],
    );
}

#[test]
fn an_offset_is_kept_across_a_line_that_is_appended_and_no_other_change() {
    let source = |change: &str| {
        format!(
            "fn f(input: &mut impl BufRead, line: &mut String) {{
                 let mut at = 0;
                 at = line.len(); {change}; emit(&line[at..])
             }}"
        )
    };
    let appends = |change| {
        let graph = Graph::of_source(&source(change));
        walks(&graph, graph.functions().next().unwrap()).first().map(|walk| walk.appends.len())
    };
    assert_eq!(["", "input.read_line(line)"].map(appends), [Some(0), Some(1)]);
    assert_eq!(["line.push('a')", "refill(line)", "*line = next()", "line.clear()"].map(appends), [None; 4]);
}
