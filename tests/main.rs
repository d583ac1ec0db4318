//! The `pipegen` command as a user runs it, on the fixtures.

mod batches;
mod builds;
mod cluster;
mod commits;
mod engines;
mod exec;
mod faults;
mod files;
mod handed_out;
mod hazards;
mod hosts;
mod loads;
mod pairs;
mod patches;
mod queries;
mod releases;
mod strangers;
mod streams;
mod surroundings;
mod tables;
mod workbench;
mod workers;
