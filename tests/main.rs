//! The `pipegen` command as a user runs it, on the fixtures.

mod engines;
mod files;
mod hazards;
mod strangers;
mod workbench;
