//! Where generated code finds its arguments.

use crate::scan::direct::Field;
use anyhow::{Result, anyhow};
use cranelift_codegen::ir::{AbiParam, types};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Module, default_libcall_names};
use std::sync::{Arc, Mutex};

/// The words of the one argument: these, then [`WORDS`] for each input, and as many for each level.
pub const ROWS: usize = 0;

pub const COUNTS: usize = 1;

pub const GROUPS: usize = 2;

pub const SLOTS: usize = 3;

pub const FIRST_INPUT: usize = 4;

pub const WORDS: usize = 5;

/// The rows of a level.
pub enum RowSet<'a> {
    Source(usize),
    /// Where each list's items start, and where the last one's end.
    Items(&'a [i32]),
    Build(&'a Table),
}
