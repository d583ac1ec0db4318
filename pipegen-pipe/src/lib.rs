//! Moves bytes, typed rows and Arrow tables from one program to another, through a name such as `db://orders`.
//!
//! An [`Exporter`] writes and an [`Importer`] reads. Either may start first, and the other end may be a generated
//! engine, Python or the `pipegen` command. The importer reaches its end only if the exporter has committed, and the
//! commit succeeds only if the importer has acknowledged.
//!
//! ```
//! use pipegen_pipe::{Exporter, Importer};
//!
//! let mut exporter = Exporter::open("db://by-hand")?;
//! exporter.write_row(&[7.into(), 0.5.into(), "a,b".into()])?;
//! let committed = std::thread::spawn(|| exporter.commit());
//!
//! let mut importer = Importer::open("db://by-hand")?;
//! assert_eq!(std::io::read_to_string(&mut importer)?, "7,0.5,\"a,b\"\n");
//! importer.acknowledge();
//! committed.join().unwrap()?;
//! # std::io::Result::Ok(())
//! ```
//!
//! | To move | The exporter calls | The importer calls |
//! |---|---|---|
//! | Bytes | [`Write`](std::io::Write), or [`Exporter::write_from`] | [`Read`](std::io::Read) |
//! | Rows whose numbers are never made into text | [`Exporter::write_row`] | [`Importer::next_delivery`], and [`TypedText::value`] |
//! | Arrow tables | [`Exporter::write_batch`] | [`Importer::of_tables`], and [`Importer::next_delivery`] |
//!
//! Any way of writing can be read in any way.
//!
//! The items at the top of this crate are its interface. The modules are the layers under those, on which PipeGen's
//! runtime and its directory server are built, and they may change with any release.

pub mod chunk;
pub mod directory;
pub mod exit;
mod exporter;
mod fields;
#[cfg(feature = "fuzz")]
pub mod fuzz;
pub mod hint;
mod importer;
pub mod mode;
pub mod name;
pub mod number;
pub mod os;
pub mod page;
pub mod proxy;
pub mod quotes;
pub mod search;
pub mod simd;
pub mod standard;
pub mod stats;
pub mod table;
pub mod threads;
mod told;
pub mod transfer;
pub mod transport;
mod unrolled;
pub mod wire;

pub use directory::{statuses, Status};
pub use exporter::{Exporter, Field};
pub use importer::{Delivery, Importer, TypedText, Value};
pub use name::Name;
pub use table::{Part, TextStyle};
pub use told::{FirstLine, Told};
pub use transfer::{Batch, Stopper};
pub use wire::Dialect;
