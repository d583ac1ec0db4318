//! Before and after, for each kind of edit. That such edits compile is shown by the end-to-end tests.

use crate::graph::Graph;
use crate::rewrite::{Exclusions, Site, plan};
use crate::terms::{Format, Level};

const IMPORTS: &str = "use std::{fs, fs::File, io::*};\n";

/// Compares a source, and the whole of what it becomes with every open at its best level, with a file in `snapshots`.
macro_rules! check {
    ($source:expr $(,)?) => {{
        let source: &str = $source;
        let both = format!("{IMPORTS}{source}\n\n// ---- becomes ----\n\n{}", rewritten(source));
        insta::with_settings!({ omit_expression => true, prepend_module_to_snapshot => false }, {
            insta::assert_snapshot!(both);
        });
    }};
}

fn rewritten(source: &str) -> String {
    let graph = Graph::of_source(&format!("{IMPORTS}{source}"));
    let sites: Vec<_> = graph.opens().into_iter().map(|open| Site::new(&graph, open, Format::Csv)).collect();
    let choices: Vec<_> = sites.iter().map(|site| Some(site.rungs(&graph, Level::Library).0[0])).collect();
    let (_, (after, _)) =
        plan(&graph, &sites, &[], &choices, &Exclusions::default()).unwrap().files.pop_first().unwrap();
    after
}

#[test]
fn only_writes_that_the_handle_reaches_are_edited() {
    check!(
        r#"fn save(p: &str, x: f64) -> Result<()> { let mut out = File::create(p)?; writeln!(stdout(), "{x}")?; row(&mut out, x) }
           fn row(out: &mut File, x: f64) -> Result<()> { writeln!(out, "x")?; writeln!(out, "{x}") }"#
    );
}

#[test]
fn a_line_built_in_steps_stays_typed() {
    check!(
        r#"fn save(p: &str, a: i32, b: f64) -> Result<()> {
               let mut out = File::create(p)?;
               let mut line = a.to_string() + ",";
               line.push_str(&format!("{b}"));
               out.write_all(line.as_bytes())
           }"#
    );
}

#[test]
fn text_made_before_the_open_is_announced() {
    check!(
        r#"fn save(p: &str, row: &[f64]) -> Result<()> {
               let cells: Vec<String> = row.iter().map(f64::to_string).collect();
               fs::write(p, cells.join(","))
           }"#
    );
}

#[test]
fn a_public_helper_keeps_its_signature_and_gets_a_twin() {
    check!(
        r#"pub fn load(p: &str) -> Result<f64> { Ok(fs::read_to_string(p)?.lines().map(|line| cell(line)).sum()) }
           pub fn cell(text: &str) -> f64 { text.trim().parse().unwrap() }"#
    );
}

#[test]
fn a_field_that_is_never_parsed_becomes_text_where_it_is_used() {
    check!(
        r#"fn load(p: &str) -> Result<(String, u8)> {
               let text = fs::read_to_string(p)?;
               let (name, age) = text.split_once(',').unwrap();
               Ok((tidy(name), age.parse().unwrap()))
           }
           fn tidy(name: &str) -> String { name.to_lowercase() }"#
    );
}

#[test]
fn literals_in_a_match_become_guards() {
    check!(
        r#"fn load(p: &str) -> Option<f64> { match fs::read_to_string(p).ok()?.trim() { "" | "NA" => None, "0" => None, x => x.parse().ok() } }"#
    );
}

#[test]
fn a_read_whose_count_is_used_stays_text() {
    check!(
        r#"fn load(p: &str, at: &mut usize) -> Result<u8> {
               let mut line = String::new();
               *at += BufReader::new(File::open(p)?).read_line(&mut line)?;
               Ok(line.parse().unwrap())
           }"#
    );
}

#[test]
fn an_error_type_without_a_conversion_gets_one_in_the_guard() {
    check!(
        r#"enum Fault { Bad(u8), Io(std::io::Error) }
           fn save(p: &str) -> std::result::Result<(), Fault> { File::create(p).map_err(Fault::Io)?; Ok(()) }"#
    );
}

#[test]
fn a_handle_that_is_returned_is_guarded_in_the_caller() {
    check!(
        "fn sink(p: &str) -> Result<Box<dyn Write>> { Ok(Box::new(File::create(p)?)) }\nfn save(p: &str) -> Result<()> { sink(p)?.flush() }"
    );
}

#[test]
fn a_file_that_is_sought_is_spooled_unless_it_is_only_peeked_at() {
    check!("fn load(p: &str) -> Result<()> { File::open(p)?.rewind() }");
    check!("fn load(p: &str) -> Result<()> { let mut f = File::open(p)?; loop { f.rewind()? } }");
    check!("fn load(p: &str) -> Result<u64> { File::open(p)?.seek(SeekFrom::End(0)) }");
}

#[test]
fn an_offset_that_only_cuts_its_string_needs_no_digits() {
    let cut = |also: &str| {
        format!(
            "fn load(p: &str) -> Option<f64> {{
                 let line = fs::read_to_string(p).ok()?;
                 let at = line.find(',')?; {also}
                 Some(line[..at].parse::<f64>().ok()? + line[at + 1..].parse::<f64>().ok()?)
             }}"
        )
    };
    check!(&cut(""));
    for telling in ["if at > 9 { return None }", "&line[at + 2..];", "&p[..at];", "line.remove(0);"] {
        check!(&cut(telling));
    }
}

#[test]
fn a_number_from_itoa_stays_typed() {
    check!(
        "fn save(p: &str, n: u8) -> Result<()> { let mut digits = itoa::Buffer::new(); File::create(p)?.write_all(digits.format(n).as_bytes()) }"
    );
}

#[test]
fn a_debug_impl_is_not_taken_for_the_display_impl_beside_it() {
    check!(
        r#"enum Cell { Num(f64), Nested(Box<Cell>) }
           impl Display for Cell { fn fmt(&self, f: &mut Formatter) -> fmt::Result { match self { Cell::Num(x) => x.fmt(f), Cell::Nested(c) => c.fmt(f) } } }
           impl Debug for Cell { fn fmt(&self, g: &mut Formatter) -> fmt::Result { match self { Cell::Num(y) => y.fmt(g), Cell::Nested(d) => d.fmt(g) } } }
           fn save(p: &str, cell: &Cell) -> Result<()> { write!(File::create(p)?, "{cell}") }"#
    );
}

#[test]
fn a_splitter_runs_on_the_skeleton_unless_it_can_tell() {
    let splitter = |test: &str| {
        format!(
            "fn load(p: &str, sep: char) -> f64 {{
                 let (line, mut cell, mut n) = (fs::read_to_string(p).unwrap(), String::new(), 0);
                 for c in line.chars() {{ if c == sep {{ break }} {test} cell.push(c); }}
                 cell.parse().unwrap()
             }}"
        )
    };
    check!(&splitter(""));
    for telling in ["if c == '.' { continue }", "if c.is_ascii_digit() { continue }", "n += 1;"] {
        check!(&splitter(telling));
    }
}

#[test]
fn a_check_on_a_path_is_found_however_the_path_reaches_its_field() {
    for store in ["self.name = given.into();", "given.clone_into(&mut self.name);", "self.name.clone_from(given);"] {
        let source = format!(
            "struct Table {{ name: String }}
             impl Table {{
                 fn set(&mut self, given: &String, other: &Path) {{ if Path::new(given).exists() && other.exists() {{ {store} }} }}
                 fn scan(&self) -> Result<Vec<u8>> {{ fs::read(&self.name) }}
             }}"
        );
        check!(&source);
    }
}

#[test]
fn a_collect_that_is_converted_names_its_type() {
    check!(
        r#"fn load(p: &str, wide: bool) -> Result<i64> {
               let line = fs::read_to_string(p)?;
               let cells: Vec<&str> = if wide { other::cells(&line).collect() } else { line.split(',').collect() };
               Ok(cells[0].parse().unwrap())
           }"#
    );
}

#[test]
fn only_a_function_that_parses_one_field_for_few_callers_is_inlined() {
    let inlined = |calls: usize, cell: &str| {
        let calls = "cell(&line);".repeat(calls);
        let after = rewritten(&format!(
            "fn load(p: &str) -> Result<()> {{
                 for line in BufReader::new(File::open(p)?).lines() {{ let line = line?; {calls} }}
                 Ok(())
             }}
             {cell}"
        ));
        assert!(after.contains("fn cell(text: pipegen::AStr<'_>)"), "{after}");
        let marked = after.split("#[cfg_attr(not(debug_assertions), inline(always))]").skip(1);
        marked.map(|rest| rest.trim_start().split('(').next().unwrap().to_owned()).collect::<Vec<_>>().join(", ")
    };
    let cell = "fn cell(text: &str) -> Option<f64> { text.trim().parse().ok() }";
    assert_eq!(inlined(4, cell), "fn cell");
    assert_eq!(inlined(5, cell), "");
    for own in ["#[inline(never)]", "#[cold]", "#[cfg_attr(unix, inline)]", r#"#[target_feature(enable = "sse2")]"#] {
        assert_eq!(inlined(1, &format!("{own} {cell}")), "", "{own}");
    }
    assert_eq!(inlined(1, "fn cell(text: &str) { for part in text.split(',') { part.parse::<u8>(); } }"), "");
    let nested = "fn cell(text: &str) -> Option<f64> { text.parse().ok().or(whole(text)) }
                  fn whole(text: &str) -> Option<f64> { text.parse::<i32>().ok().map(f64::from) }";
    assert_eq!(inlined(1, nested), "fn whole");
    let optional = "fn cell(text: &str) -> Option<f64> { first(text.split(',').next()) }
                    fn first(field: Option<&str>) -> Option<f64> { field?.parse().ok() }";
    assert_eq!(inlined(1, optional), "fn first");
}

#[test]
fn a_handle_stays_in_sight_where_it_becomes_a_trait_object() {
    check!(
        r#"type Sink = Box<dyn Write + Send>;
           fn open(p: &str) -> Result<Sink> { Ok(if p == "-" { Box::new(stdout()) } else { Box::new(File::create(p)?) }) }
           fn save(p: &str, x: f64) -> Result<()> { let mut out = open(p)?; row(&mut out, x)?; rows(&mut out, x) }
           fn rows<W: Write>(out: &mut W, x: f64) -> Result<()> { row(out, x) }
           fn row(out: &mut dyn Write, x: f64) -> Result<()> { cell(out, x) }
           fn cell(out: &mut dyn Write, x: f64) -> Result<()> { write!(out, "{x}") }"#
    );
    check!(
        r#"fn load(p: &str, q: &str) -> Result<f64> {
               let input = match p { "-" => Box::new(BufReader::new(File::open(q)?)) as Box<dyn BufRead>, _ => Box::new(BufReader::new(File::open(p)?)) };
               Ok(input.lines().map(|line| line.unwrap().parse::<f64>().unwrap()).sum())
           }"#
    );
}

#[test]
fn a_box_of_the_engine_s_own_trait_is_left_alone() {
    check!(
        r#"trait Sink: Write {}
           fn save(p: &str, x: f64) -> Result<()> { let mut out: Box<dyn Sink> = Box::new(File::create(p)?); write!(out, "{x}") }"#
    );
}
