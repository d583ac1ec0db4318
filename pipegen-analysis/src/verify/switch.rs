//! `--feature`: putting verified edits behind a Cargo feature, and switching them on again in order to test them.

use crate::error::Error;
use crate::graph::Graph;
use crate::job::Job;
use crate::rewrite::gate;
use crate::workspace::{Changes, Stage, Workspace, manifest};
use std::path::Path;

/// The changes with each edit behind the feature. The result is built both with the feature and without it.
pub fn behind_feature(job: &mut Job<'_>, feature: &str, mut changes: Changes) -> Result<Changes, Error> {
    job.host.progress(&format!("Building with and without the feature {feature}"));
    for file in &job.graph.files {
        let Some(text) = changes.get_mut(&file.path) else { continue };
        let unparsable =
            || Error::Failed(format!("{}: its edits cannot be put behind a feature.", file.path.display()));
        *text = gate::behind_feature(&file.text, text, feature).ok_or_else(unparsable)?;
    }
    let mut commands = vec![job.settings.build_command()];
    for package in manifest::behind_feature(job.workspace, feature, &mut changes)? {
        let manifest = job.stage.root.join(&package.manifest);
        commands.push(super::features::check_command(&manifest, feature));
    }
    job.stage.reset(changes.clone())?;
    match job.runner.first_failure(&commands, &[])? {
        None => Ok(changes),
        Some(run) => Err(Error::Failed(format!(
            "with the edits behind a feature, {}. Generate without --feature.\n{}",
            run.summary(),
            run.excerpt()
        ))),
    }
}

/// A copy of a generated engine in which the edits behind the feature count, whatever features a command asks for.
pub fn switched_on(root: &Path, feature: &str) -> Result<Stage, Error> {
    let workspace = Workspace::find(root)?;
    let (mut changes, [on, off]) = (Changes::new(), gate::attributes(feature));
    for file in Graph::build(&workspace.root, &workspace.crate_roots).files {
        if file.text.contains(&on) || file.text.contains(&off) {
            changes.insert(file.path, file.text.replace(&on, "#[cfg(all())]").replace(&off, "#[cfg(any())]"));
        }
    }
    manifest::always_linked(&workspace, feature, &mut changes)?;
    let mut stage = Stage::new(&workspace)?;
    stage.reset(changes)?;
    Ok(stage)
}
