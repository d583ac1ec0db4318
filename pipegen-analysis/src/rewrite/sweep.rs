//! Planning must end, and give Rust, for every open in any crate.

use super::site::Site;
use super::{Exclusions, plan};
use crate::graph::{CrateRoot, Graph, RootKind, blank_prefix};
use crate::terms::{Format, Level};
use std::path::{Path, PathBuf};

/// Runs on the fixtures, or on the crates in the folder that `PIPEGEN_TEST_CRATES` names.
#[test]
fn every_open_of_every_crate_can_be_planned() {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("../fixtures/strangers");
    let folder = std::env::var_os("PIPEGEN_TEST_CRATES").map_or(fixtures, PathBuf::from);
    let sweep =
        move || std::fs::read_dir(folder).unwrap().flat_map(|entry| faults(&entry.unwrap().path())).collect::<Vec<_>>();
    let faults = std::thread::Builder::new().stack_size(512 << 20).spawn(sweep).unwrap().join().unwrap();
    assert_eq!(faults, [""; 0]);
}

fn faults(folder: &Path) -> Vec<String> {
    let root = |(path, kind): (&str, _)| CrateRoot { path: path.into(), package: 0, kind };
    let graph = Graph::build(
        &folder.to_owned(),
        &[("src/lib.rs", RootKind::Library), ("src/main.rs", RootKind::Binary)].map(root),
    );
    let fault = |open: crate::graph::opens::Open| {
        let place =
            format!("{}:{}", folder.join(&graph[graph.file_of(open.node)].path).display(), graph.line(open.node));
        let site = Site::new(&graph, open, Format::Csv);
        let rung = Some(site.rungs(&graph, Level::Library).0[0]);
        match plan(&graph, &[site], &[], &[rung], &Exclusions::default()) {
            Ok(rewrite) => {
                let error = rewrite.files.values().find_map(|(text, _)| {
                    syn::parse_str::<syn::File>(&blank_prefix(text)).err().map(|error| (error, text))
                })?;
                Some(format!("{place}: {}", error.1.lines().nth(error.0.span().start().line - 1).unwrap_or_default()))
            }
            Err(overlap) => Some(format!("{place}: {overlap:?}")),
        }
    };
    let faults = graph
        .opens()
        .into_iter()
        .filter(|open| graph.is_editable(graph[open.node].function))
        .filter_map(fault)
        .collect();
    proc_macro2::extra::invalidate_current_thread_spans();
    faults
}
