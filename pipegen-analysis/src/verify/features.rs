//! Edits behind a Cargo feature that the tests may leave off. They cannot be run, but they must compile.

use super::diagnostics;
use crate::error::Error;
use crate::graph::blank_prefix;
use crate::job::Job;
use crate::rewrite::Rewrite;
use crate::workspace::{Changes, Ending, Run};
use proc_macro2::{Delimiter, TokenStream, TokenTree};
use std::collections::BTreeSet;
use std::path::Path;

/// The check that fails with the edits and passes without them, if there is one.
pub fn broken_by(job: &mut Job<'_>, rewrite: &Rewrite, changes: &Changes) -> Result<Option<Run>, Error> {
    let (graph, tested) = (job.graph, job.settings.tests().join(" ; "));
    let mut gates = BTreeSet::new();
    for (file, (text, _)) in &rewrite.files {
        let (mut features, path) = (BTreeSet::new(), &graph[*file].path);
        gather(text, &|item| item.contains("pipegen"), &mut features);
        let modules: Vec<_> = path.with_extension("").iter().map(|name| format!("mod {} ;", name.display())).collect();
        let parents = graph.files.iter().filter(|other| other.packages == graph[*file].packages);
        for parent in
            parents.filter(|parent| modules.iter().any(|module| parent.text.contains(&module.replace(" ;", ";"))))
        {
            gather(&parent.text, &|item| modules.iter().any(|module| item.ends_with(module)), &mut features);
        }
        let manifests = graph[*file].packages.iter().map(|package| &job.workspace.packages[*package].manifest);
        gates.extend(manifests.flat_map(|manifest| features.iter().map(move |feature| (manifest, feature.clone()))));
    }
    for (manifest, feature) in gates.into_iter().filter(|(_, feature)| !turns_on(&tested, feature)) {
        let command = check_command(&job.stage.root.join(manifest), &feature);
        let run = job.runner.run(&command, &[])?;
        if run.ending != Ending::Passed && !diagnostics::errors(&run.output).is_empty() {
            job.stage.reset(Changes::new())?;
            let passed_before = job.runner.run(&command, &[])?.ending == Ending::Passed;
            job.stage.reset(changes.clone())?;
            if passed_before {
                return Ok(Some(run));
            }
        }
    }
    Ok(None)
}

pub fn check_command(manifest: &Path, feature: &str) -> String {
    let quoted = |word: &str| format!("'{}'", word.replace('\'', r"'\''"));
    format!("cargo check --manifest-path {} --features {}", quoted(&manifest.to_string_lossy()), quoted(feature))
}

fn turns_on(commands: &str, feature: &str) -> bool {
    let words: Vec<_> = commands.split([' ', '=']).filter(|word| !word.is_empty()).collect();
    let lists = words.windows(2).filter(|two| matches!(two[0], "--features" | "-F"));
    lists.flat_map(|two| two[1].split([',', '"', '\''])).any(|name| name == feature)
}

/// Adds the features that a `cfg` names on any item or statement whose text is of interest.
fn gather(source: &str, is_of_interest: &dyn Fn(&str) -> bool, features: &mut BTreeSet<String>) {
    let mut streams: Vec<TokenStream> = blank_prefix(source).parse().into_iter().collect();
    while let Some(stream) = streams.pop() {
        let tokens: Vec<_> = stream.into_iter().collect();
        for (at, token) in tokens.iter().enumerate() {
            let TokenTree::Group(group) = token else { continue };
            streams.push(group.stream());
            let condition = if group.delimiter() == Delimiter::Bracket { group.stream().to_string() } else { continue };
            if !condition.starts_with("cfg (") && !condition.starts_with("cfg(") {
                continue;
            }
            let is_last = |token: &TokenTree| match token {
                TokenTree::Group(group) => group.delimiter() == Delimiter::Brace,
                other => matches!(other, TokenTree::Punct(mark) if mark.as_char() == ';'),
            };
            let item = tokens[at + 1..].split_inclusive(is_last).next().unwrap_or_default();
            if is_of_interest(&item.iter().map(ToString::to_string).collect::<Vec<_>>().join(" ")) {
                let names = condition.split("feature = \"").skip(1).filter_map(|rest| rest.split('"').next());
                let is_name = |name: &&str| name.chars().all(|c| c.is_ascii_alphanumeric() || "-_+.".contains(c));
                features.extend(names.filter(is_name).map(str::to_owned));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_feature_is_tested_only_if_a_command_turns_it_on() {
        let commands = "cargo test --features=json,gz --test csv ; cargo test -F 'copy' export";
        let found = ["json", "gz", "copy", "csv", "export", "test"].map(|feature| turns_on(commands, feature));
        assert_eq!(found, [true, true, true, false, false, false]);
    }

    #[test]
    fn only_the_features_around_an_edit_are_found() {
        let source = r#"#[cfg(feature = "a")] fn f() { #[cfg(not(feature = "b"))] pipegen::x(); #[cfg(feature = "c")] y(); }
                        #[cfg(feature = "d")] use z; fn g() { pipegen::x() }"#;
        let mut features = BTreeSet::new();
        gather(source, &|item| item.contains("pipegen"), &mut features);
        assert_eq!(Vec::from_iter(features), ["a", "b"]);
    }
}
