//! Pipes for engines that use `tokio::fs`. Nothing here makes the executor wait for a peer.
//!
//! Each open takes the engine's own way to open a file, and uses that for an ordinary path.

mod file;
mod prefetch;
mod read;
pub(super) mod write;

pub use file::{create, open, File};
#[doc(hidden)]
pub use read::TypedRead;
pub use read::{lines, Lines};
pub use write::BufWriter;
#[doc(hidden)]
pub use write::TypedWrite;

/// `destination.write_all(string.as_bytes()).await` on an `AsyncWrite`, for our strings and bytes.
#[macro_export]
macro_rules! await_write_all {
    ($destination:expr, $string:expr $(,)?) => {
        match $crate::__private::bytes_or_text(&$string) {
            Ok(bytes) => $destination.write_all(bytes).await,
            Err(text) => {
                use $crate::tokio::TypedWrite as _;
                $destination.pipegen_write_text(text).await
            }
        }
    };
}

/// `reader.read_line(line).await` for an [`AString`](crate::AString). The count tells only whether anything was read.
#[macro_export]
macro_rules! await_read_line {
    ($reader:expr, $line:expr $(,)?) => {
        if $crate::__private::importing() {
            use $crate::tokio::TypedRead as _;
            $reader.pipegen_read_line($line).await
        } else {
            $reader.read_line($crate::AString::text_mut($line)).await
        }
    };
}
