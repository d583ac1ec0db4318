//! One value of a row, as a format gives it.

use pipegen_pipe::{TypedText, Value};
use std::ops::Range;

#[derive(Clone, Copy)]
pub enum TextCell<'a> {
    Null,
    /// Text with no quotes around it.
    Bare(&'a [u8]),
    Quoted(&'a [u8]),
    /// A number that was never text, and where its text can be had.
    Typed(&'a Value, &'a TypedText, &'a Range<usize>),
    /// A JSON array or object.
    Nested(Json<'a>),
}

/// An array or an object that is known to be well-formed.
#[derive(Clone, Copy)]
pub struct Json<'a> {
    pub text: &'a str,
    pub depth: usize,
}

impl TextCell<'_> {
    /// A typed number's text is made in `scratch`.
    pub fn text<'s>(&'s self, scratch: &'s mut Vec<u8>) -> &'s [u8] {
        match self {
            Self::Null => &[],
            Self::Bare(text) | Self::Quoted(text) => text,
            Self::Typed(_, piece, range) => piece.text((*range).clone(), scratch),
            Self::Nested(json) => json.text().as_bytes(),
        }
    }
}

/// Where a value stands in its row or object.
#[derive(Clone, Copy)]
pub enum Key<'a> {
    Place(usize),
    Name(&'a str),
}

/// What is wrong with a row. The path is that of the value, innermost first.
pub struct Misfit {
    pub path: Vec<String>,
    pub what: String,
}

impl Misfit {
    #[cold]
    pub fn new(what: impl Into<String>) -> Box<Self> {
        Box::new(Self { path: Vec::new(), what: what.into() })
    }

    #[cold]
    pub fn within(mut self: Box<Self>, name: &str) -> Box<Self> {
        self.path.push(name.to_owned());
        self
    }
}

pub type Fit<T = ()> = Result<T, Box<Misfit>>;

/// Takes a table's rows.
pub trait Sink {
    fn cell(&mut self, key: Key<'_>, cell: TextCell<'_>) -> Fit;

    fn end_row(&mut self) -> Fit;
}
