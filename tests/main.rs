//! The `pipegen` command as a user runs it, on the fixtures.

mod cluster;
mod engines;
mod faults;
mod files;
mod hazards;
mod hosts;
mod pairs;
mod releases;
mod strangers;
mod workbench;
mod workers;
