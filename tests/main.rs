//! The `pipegen` command as a user runs it, on the fixtures.

mod engines;
mod files;
mod hazards;
mod pairs;
mod releases;
mod strangers;
mod workbench;
