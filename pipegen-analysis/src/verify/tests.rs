//! The ladder, against a judge that needs no compiler.

use super::ladder::{Ladder, Passed, Trial};
use crate::error::Error;
use crate::graph::Graph;
use crate::host::Crossing;
use crate::rewrite::{Rewrite, Site};
use crate::terms::{Format, Level};
use crate::workspace::{Changes, Ending, Run};

const SOURCE: &str = r#"use std::{fs::File, io::*};
fn first(p: &str, x: f64) -> Result<()> {
    writeln!(File::create(p)?, "{x}")
}
fn second(p: &str, y: f64) -> Result<()> {
    writeln!(File::create(p)?, "{y}")
}
"#;
const TYPED: Crossing =
    Crossing { file: std::path::PathBuf::new(), line: 0, column: 0, head: Vec::new(), bytes: 9, numbers: 2, typed: 2 };

/// Given the rewritten text, it tells what crosses at each site, or what the failed command printed.
struct Judge<F>(F, Vec<String>);

impl<F: Fn(&str) -> Result<Crossing, String>> Trial for Judge<F> {
    fn attempt(&mut self, rewrite: &Rewrite, levels: &str) -> Result<Result<Passed, Run>, Error> {
        self.1.push(levels.replace("lib.rs:", ""));
        Ok(match self.0(&rewrite.files.values().next().unwrap().0) {
            Ok(crossing) => {
                let crossed = (0..2).map(|site| (("lib.rs".into(), site), crossing.clone())).collect();
                Ok(Passed { changes: Changes::new(), crossed })
            }
            Err(output) => Err(Run { command: "cargo test".into(), ending: Ending::Failed, output }),
        })
    }
}

/// What was tried, and the level at which each site ends.
fn climb(judge: impl Fn(&str) -> Result<Crossing, String>) -> (Vec<String>, Vec<Option<Level>>) {
    let (graph, mut judge) = (&Graph::of_source(SOURCE), Judge(judge, Vec::new()));
    let sites: Vec<_> = graph.opens().into_iter().map(|open| Site::new(graph, open, Format::Csv)).collect();
    let verified = Ladder::climb(&mut judge, graph, &sites, Vec::new(), Level::Batch).unwrap();
    (judge.1, verified.standings.iter().map(|standing| standing.rungs.first().map(|rung| rung.level)).collect())
}

#[test]
fn sites_that_verify_at_once_are_tried_once() {
    assert_eq!(climb(|_| Ok(TYPED)), (vec!["3 at decorate, 6 at decorate".into()], vec![Some(Level::Decorate); 2]));
}

#[test]
fn a_failing_test_brings_down_only_the_site_that_causes_it() {
    let is_typed = |text: &str| text[text.find("fn second").unwrap()..].contains("pipegen::writeln!");
    let (tried, levels) = climb(|text| if is_typed(text) { Err("test failed".into()) } else { Ok(TYPED) });
    assert_eq!(levels, [Some(Level::Decorate), Some(Level::Redirect)]);
    assert_eq!(tried[1], "3 at decorate");
}

#[test]
fn a_compiler_error_freezes_the_function_that_it_names() {
    let judge =
        |text: &str| match text.lines().position(|line| line.contains("pipegen::writeln!") && line.contains("{x}")) {
            Some(line) => Err(format!(
                "error[E0308]: mismatched types\n --> lib.rs:{}:5\nerror: could not compile `lib`",
                line + 1
            )),
            None => Ok(TYPED),
        };
    let (tried, levels) = climb(judge);
    assert_eq!((tried.len(), levels), (2, vec![Some(Level::Redirect), Some(Level::Decorate)]));
}

#[test]
fn a_level_needs_the_tests_to_show_it_at_work() {
    assert_eq!(climb(|_| Ok(Crossing { typed: 0, ..TYPED })).1, [Some(Level::Redirect); 2]);
    assert_eq!(climb(|_| Ok(Crossing { numbers: 0, ..TYPED })).1, [Some(Level::Redirect); 2]);
    assert_eq!(climb(|_| Ok(Crossing::default())).1, [None; 2]);
    assert_eq!(climb(|_| Err("test failed".into())).1, [None; 2]);
}
