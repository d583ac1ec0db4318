//! The data pipes that PipeGen links into the engines it rewrites.
//!
//! A [`DataPipe`] is a file, or for a name such as `db://orders` a socket to another process. The macros stand in for
//! the standard ones, and let numbers cross that socket as Arrow columns without ever becoming text. An importer sees
//! exactly what it would have seen in the file, and sees its end only if the exporter succeeded.
//!
//! ```
//! use std::io::{self, BufRead, Write};
//!
//! #[pipegen::guard]
//! fn export(path: &str) -> io::Result<()> {
//!     let mut out = pipegen::BufWriter::new(pipegen::DataPipe::create(path)?);
//!     pipegen::writeln!(out, "{},{}", 7, 0.5)
//! }
//!
//! #[pipegen::guard]
//! fn import(path: &str) -> io::Result<f64> {
//!     let mut sum = 0.0;
//!     for line in pipegen::lines!(pipegen::BufReader::new(pipegen::DataPipe::open(path)?)) {
//!         sum += line?.split(',').filter_map(|field| field.parse::<f64>().ok()).sum::<f64>();
//!     }
//!     Ok(sum)
//! }
//!
//! let exporter = std::thread::spawn(|| export("db://example"));
//! assert_eq!(import("db://example")?, 7.5);
//! exporter.join().unwrap()?;
//! # io::Result::Ok(())
//! ```

mod adapters;
#[doc(hidden)]
pub mod batch;
mod blocking;
mod capture;
mod cast;
mod drafts;
mod format;
pub mod fs;
#[cfg(feature = "fuzz")]
pub mod fuzz;
mod guard;
mod handle;
#[cfg(feature = "json")]
mod json_numbers;
mod load;
pub mod nonblocking;
mod outcome;
mod parked;
mod parse;
mod proxy;
mod rows;
mod spin_lock;
mod stand_in;
mod string;

// Last, so that the modules above get the standard macros.
mod macros;

pub use adapters::*;
pub use format::{display, to_astring};
pub use guard::{
    asking, deferred_task, deferred_thread, deliver, failed, offer, serving, statement, statement_failed, Statement,
};
pub use handle::{boxed, dyn_buf_read, dyn_read, dyn_write, BufReader, BufWriter, DataPipe, FromHandle, Lines};
pub use pipegen_macros::{guard, outer, splitter, step, typed};
pub use string::{
    join, plain, str_from_utf8, string_from_utf8, ASlice, AStr, AString, AVec, FromAStr, IntoPlain, Lent, Pattern,
    Sign, Split, SplitLines, SplitWhitespace, SplitWords,
};

/// Standard input and output, which `pipegen exec` can make pipes.
pub mod io {
    pub use crate::handle::{printing, stdin, stdout, Printing, Standard};

    pub type Stdin = Standard<std::io::Stdin>;
    pub type StdinLock<'a> = Standard<std::io::StdinLock<'a>>;
    pub type Stdout = Standard<std::io::Stdout>;
    pub type StdoutLock<'a> = Standard<std::io::StdoutLock<'a>>;
}

/// What the macros expand to. It may change in any release.
#[doc(hidden)]
pub mod __private {
    pub use crate::capture::{collect, note_own_text, offer_direct, Lazily, Piece};
    pub use crate::format::{display_directly, display_piece};
    pub use crate::guard::{thread_failed, Deferring, GuardedThread, Scope};
    pub use crate::handle::{
        bytes_or_text, printer, unreachable_lines, FmtDestination, IoDestination, LineSource, TextSource,
    };
    pub use crate::outcome::*;
    pub use crate::rows::importing;
    pub use crate::string::{CutSkeleton, CutText, KeepSkeleton, KeepText};
    pub use pipegen_macros::pieces;
    pub use pipegen_pipe::mode::Mode;
}

/// The same opens, as they are called where no test of the engine reached them.
pub mod untested {
    #[cfg(feature = "tokio")]
    pub use crate::tokio;
    pub use crate::{fs, io, nonblocking, DataPipe};
}
