//! Keeping the user's own programs in a target folder that our builds share.

use super::Workspace;
use std::fs;
use std::path::PathBuf;

/// Every build puts its program at one path, such as `debug/NAME`. Dropping this puts back what was there before ours.
pub struct KeptPrograms(Vec<(PathBuf, PathBuf)>);

impl KeptPrograms {
    pub fn set_aside(workspace: &Workspace) -> Self {
        let mut kept = Vec::new();
        // Cargo's default lies in the workspace, so our copy has one of its own.
        if workspace.target == workspace.root.join("target") && std::env::var_os("CARGO_TARGET_DIR").is_none() {
            return Self(kept);
        }
        for profile in ["debug", "release"].map(|profile| workspace.target.join(profile)) {
            for name in workspace.packages.iter().flat_map(|package| &package.binaries) {
                let (program, aside) = (profile.join(name), profile.join(format!(".{name}.before-pipegen")));
                // One that is there already was left by a run that was killed, and is the user's.
                let _ = fs::hard_link(&program, &aside);
                kept.push((program, aside));
            }
        }
        Self(kept)
    }
}

impl Drop for KeptPrograms {
    fn drop(&mut self) {
        for (program, aside) in &self.0 {
            let _ = fs::remove_file(program);
            let _ = fs::rename(aside, program);
        }
    }
}
