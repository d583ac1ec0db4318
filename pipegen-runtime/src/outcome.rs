//! Reading success out of whatever a guarded function returns, and putting a failure into it.
//!
//! The macros call these methods on references to an [`Outcome`], so that the most specific impl that fits is chosen.

use std::io;
use std::process::ExitCode;

pub struct Outcome<'a, T>(pub &'a T);

pub trait KnownOutcome {
    fn failed(&self) -> bool;
}

macro_rules! known {
    ($([$($generics:tt)*] $type:ty, $value:ident => $failed:expr;)*) => {$(
        impl<$($generics)*> KnownOutcome for Outcome<'_, $type> {
            #[inline]
            fn failed(&self) -> bool {
                let $value = self.0;
                $failed
            }
        }
    )*};
}

known! {
    [T, E] Result<T, E>, result => result.is_err();
    [T] Option<T>, option => option.is_none();
    [] bool, succeeded => !succeeded;
    [] ExitCode, code => *code != ExitCode::SUCCESS;
}

pub trait UnknownOutcome {
    #[inline]
    fn failed(&self) -> bool {
        false
    }
}

impl<T> UnknownOutcome for &Outcome<'_, T> {}

/// In a function that holds no handle, and in a thread, `false` and `None` may mean anything. Only an error is a failure.
pub trait InnerError {
    fn holds_error(&self) -> bool;
}

impl<T, E, F> InnerError for &Outcome<'_, Result<Result<T, E>, F>> {
    fn holds_error(&self) -> bool {
        !matches!(self.0, Ok(Ok(_)))
    }
}

impl<T, E> InnerError for &Outcome<'_, Option<Result<T, E>>> {
    fn holds_error(&self) -> bool {
        matches!(self.0, Some(Err(_)))
    }
}

impl<E> InnerError for &Outcome<'_, Result<ExitCode, E>> {
    fn holds_error(&self) -> bool {
        !matches!(self.0, Ok(code) if *code == ExitCode::SUCCESS)
    }
}

impl InnerError for &Outcome<'_, ExitCode> {
    fn holds_error(&self) -> bool {
        *self.0 != ExitCode::SUCCESS
    }
}

pub trait OwnError {
    fn holds_error(&self) -> bool;
}

impl<T, E> OwnError for &&Outcome<'_, Result<T, E>> {
    fn holds_error(&self) -> bool {
        self.0.is_err()
    }
}

pub trait NoError {
    fn holds_error(&self) -> bool {
        false
    }
}

impl<T> NoError for Outcome<'_, T> {}

pub trait ByIoError<T> {
    fn returning(&self, error: io::Error) -> T;

    fn try_returning(&self, error: io::Error) -> Option<T> {
        Some(self.returning(error))
    }
}

impl<T, E: From<io::Error>> ByIoError<Result<T, E>> for &Outcome<'_, Result<T, E>> {
    fn returning(&self, error: io::Error) -> Result<T, E> {
        Err(error.into())
    }
}

pub trait ByMessage<T> {
    fn returning(&self, error: io::Error) -> T;

    fn try_returning(&self, error: io::Error) -> Option<T> {
        Some(self.returning(error))
    }
}

impl<T, E: From<String>> ByMessage<Result<T, E>> for &&Outcome<'_, Result<T, E>> {
    fn returning(&self, error: io::Error) -> Result<T, E> {
        Err(error.to_string().into())
    }
}

pub trait ByPanic<T> {
    fn returning(&self, error: io::Error) -> T {
        panic!("{error}")
    }
}

impl<T> ByPanic<T> for Outcome<'_, T> {}

pub trait ByReport<T> {
    fn try_returning(&self, error: io::Error) -> Option<T> {
        pipegen_pipe::exit::fail_later(&error);
        None
    }
}

impl<T> ByReport<T> for Outcome<'_, T> {}

/// Gives a closure's parameter its type.
pub fn convert<E>(error: io::Error, conversion: impl FnOnce(io::Error) -> E) -> E {
    conversion(error)
}

/// Makes a closure one that is called once, as `spawn` would.
pub fn once<R, F: FnOnce() -> R>(closure: F) -> F {
    closure
}
