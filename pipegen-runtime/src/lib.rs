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
mod capture;
mod cast;
mod check;
mod directory;
mod exit;
mod guard;
mod handle;
mod hint;
mod load;
mod name;
pub mod nonblocking;
mod number;
mod os;
mod outcome;
mod parked;
mod proxy;
mod rows;
mod simd;
mod stats;
mod string;
mod table;
#[cfg(feature = "tools")]
#[doc(hidden)]
pub mod tools;
mod transfer;
mod transport;
mod unrolled;
mod wire;

// Last, so that the modules above get the standard macros.
mod macros;

#[cfg(feature = "csv")]
pub use adapters::csv;
pub use adapters::digits::{digits, Digits};
#[cfg(feature = "json")]
pub use adapters::json;
#[cfg(feature = "tokio")]
pub use adapters::tokio;
pub use capture::{display, to_astring};
pub use handle::{fs, BufReader, BufWriter, DataPipe, Lines};
pub use pipegen_macros::{guard, splitter, step};
pub use string::{
    join, plain, str_from_utf8, string_from_utf8, ASlice, AStr, AString, AVec, FromAStr, IntoPlain, Lent, Pattern,
    Sign, Split, SplitLines, SplitWhitespace, SplitWords,
};

/// What the macros expand to. It may change in any release.
#[doc(hidden)]
pub mod __private {
    pub use crate::capture::{bytes_or_typed, collect, FmtDestination, IoDestination, Lazily, Mode, Piece};
    pub use crate::check::witness;
    pub use crate::guard::{run, run_async, Offshoot};
    pub use crate::handle::{importing, unreachable_lines, LineSource, TextSource};
    pub use crate::outcome::*;
    pub use crate::string::{CutSkeleton, CutText, KeepSkeleton, KeepText};
    pub use pipegen_macros::pieces;
}

/// No lock here guards anything that a panic could leave half-changed.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}

fn spawn(work: impl FnOnce() + Send + 'static) -> std::io::Result<()> {
    std::thread::Builder::new().name("pipegen".into()).spawn(work).map(drop)
}

/// The runtime's one panic: a transfer failed, and the engine's code leaves no way to return the error.
fn fail_without_return(error: &std::io::Error) {
    if !std::thread::panicking() {
        panic!("{error}");
    }
}

/// The same opens, as they are called where no test of the engine reached them.
pub mod untested {
    #[cfg(feature = "tokio")]
    pub use crate::tokio;
    pub use crate::{fs, nonblocking, DataPipe};
}
