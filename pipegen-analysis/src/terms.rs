//! The terms that the report, the settings and the messages share, each with its spelling.

use serde::{Deserialize, Serialize};
use std::fmt;
use std::str::FromStr;

macro_rules! words {
    ($($(#[$meta:meta])* $name:ident { $($variant:ident = $word:literal),* })*) => {$(
        $(#[$meta])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
        pub enum $name {$(#[serde(rename = $word)] $variant),*}

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(match self {$(Self::$variant => $word),*})
            }
        }

        impl FromStr for $name {
            type Err = String;

            fn from_str(word: &str) -> Result<Self, String> {
                match word {
                    $($word => Ok(Self::$variant),)*
                    _ => Err(format!("expected one of: {}", [$($word),*].join(", "))),
                }
            }
        }
    )*};
}

words! {
    Direction { Export = "export", Import = "import" }
    /// From the lowest to the highest.
    Level { Redirect = "redirect", Decorate = "decorate", Library = "library", Batch = "batch" }
    Format { Csv = "csv", Json = "json", Binary = "binary" }
}
