//! The macros that rewritten engines call in place of the standard ones.
//!
//! Each keeps the engine's own call for when no pipe is open, which also keeps the engine's imports in use.

/// `write!` that lets numbers reach a pipe unformatted.
#[macro_export]
macro_rules! write {
    ($destination:expr, $($format:tt)+) => {
        if let ::std::option::Option::Some(_mode) = $crate::__private::Mode::now() {
            $crate::__write_pieces!(_mode, $destination, "", $($format)+)
        } else {
            $destination.write_fmt(::std::format_args!($($format)+))
        }
    };
}

/// `writeln!` that lets numbers reach a pipe unformatted.
#[macro_export]
macro_rules! writeln {
    ($destination:expr $(,)?) => {
        $crate::write!($destination, "\n")
    };
    ($destination:expr, $($format:tt)+) => {
        if let ::std::option::Option::Some(_mode) = $crate::__private::Mode::now() {
            $crate::__write_pieces!(_mode, $destination, "\n", $($format)+)
        } else {
            ::std::writeln!($destination, $($format)+)
        }
    };
}

/// `print!` that lets numbers reach a pipe unformatted, within a [`printing`](crate::io::printing).
#[macro_export]
macro_rules! print {
    ($($format:tt)+) => {
        $crate::__print!(write, print, $($format)+)
    };
}

/// As [`print!`](crate::print), for `println!`.
#[macro_export]
macro_rules! println {
    ($($format:tt)*) => {
        $crate::__print!(writeln, println, $($format)*)
    };
}

#[doc(hidden)]
#[macro_export]
macro_rules! __print {
    ($write:ident, $print:ident, $($format:tt)*) => {
        if let ::std::option::Option::Some(mut printer) = $crate::__private::printer() {
            #[allow(unused_imports)]
            use ::std::io::Write as _;
            if let ::std::result::Result::Err(error) = $crate::$write!(printer.pipe(), $($format)*) {
                ::std::panic!("failed printing to stdout: {}", error);
            }
        } else {
            ::std::$print!($($format)*)
        }
    };
}

/// `format!` that gives an [`AString`](crate::AString).
#[macro_export]
macro_rules! format {
    ($($format:tt)+) => {
        if let ::std::option::Option::Some(_mode) = $crate::__private::Mode::now() {
            $crate::__pieces!(_mode, ($crate::__private::collect), "", $($format)+)
        } else {
            $crate::AString::from(::std::format!($($format)+))
        }
    };
}

/// `destination.write_all(string.as_bytes())` for our strings, and `write_all` for our bytes.
#[macro_export]
macro_rules! write_all {
    ($destination:expr, $string:expr $(,)?) => {
        match $crate::__private::bytes_or_text(&$string) {
            Ok(bytes) => $destination.write_all(bytes),
            Err(text) => {
                use $crate::__private::IoDestination as _;
                $destination.pipegen_write_all(text)
            }
        }
    };
}

/// `reader.read_line(line)` for an [`AString`](crate::AString). The count tells only whether anything was read.
#[macro_export]
macro_rules! read_line {
    ($reader:expr, $line:expr $(,)?) => {
        if $crate::__private::importing() {
            use $crate::__private::LineSource as _;
            $reader.pipegen_read_line($line)
        } else {
            $reader.read_line($crate::AString::text_mut($line))
        }
    };
}

/// `reader.read_until(end, line)` for an [`AVec`](crate::AVec). The count tells only whether anything was read.
#[macro_export]
macro_rules! read_until {
    ($reader:expr, $end:expr, $line:expr $(,)?) => {
        if $crate::__private::importing() {
            use $crate::__private::LineSource as _;
            $reader.pipegen_read_until($end, $line)
        } else {
            $reader.read_until($end, $crate::AVec::bytes_mut($line))
        }
    };
}

/// `reader.read_to_string(text)` for an [`AString`](crate::AString). The count tells only whether anything was read.
#[macro_export]
macro_rules! read_to_string {
    ($reader:expr, $text:expr $(,)?) => {
        if $crate::__private::importing() {
            use $crate::__private::TextSource as _;
            $reader.pipegen_read_to_string($text)
        } else {
            $reader.read_to_string($crate::AString::text_mut($text))
        }
    };
}

/// `reader.lines()` that yields [`AString`](crate::AString)s.
#[macro_export]
macro_rules! lines {
    ($reader:expr) => {
        if true {
            use $crate::__private::LineSource as _;
            $reader.pipegen_lines()
        } else {
            $crate::__private::unreachable_lines($reader.lines())
        }
    };
}

/// What [`guard`](crate::guard) does for a function, for the body of a closure.
#[macro_export]
macro_rules! guarded {
    ($body:expr) => {{
        let (result, scope) = $crate::__private::Scope::default().run(|| $body);
        scope.settle_or_defer($crate::__failed!(result));
        result
    }};
}

/// Wraps a call in a function that is marked [`outer`](crate::outer) or [`guard`](crate::guard). The exports that the call
/// finishes are committed only if that function succeeds too.
#[macro_export]
macro_rules! deferred {
    ($call:expr) => {
        $crate::__private::Deferring::begin().end($call)
    };
}

/// Wraps the `join` of a thread. If the thread failed, so do the exports of this function's [`deferred!`] calls.
#[macro_export]
macro_rules! joined {
    ($join:expr) => {{
        let joined = $join;
        if $crate::__failed!(joined, deeply) {
            $crate::__private::thread_failed();
        }
        joined
    }};
}

/// Wraps the closure of a thread, so that its exports and those of the guarded function around it end together.
#[macro_export]
macro_rules! spawned {
    ($closure:expr) => {{
        let (thread, body) = ($crate::__private::GuardedThread::start(), $crate::__private::once($closure));
        move || {
            let (result, scope) = thread.run(body);
            thread.settle(scope, $crate::__failed!(result));
            result
        }
    }};
}

#[doc(hidden)]
#[macro_export]
macro_rules! __write_pieces {
    ($mode:ident, $destination:expr, $suffix:tt, $($format:tt)+) => {{
        #[allow(unused_imports)]
        use $crate::__private::{FmtDestination as _, IoDestination as _};
        $crate::__pieces!($mode, (($destination).pipegen_write), $suffix, $($format)+)
    }};
}

#[doc(hidden)]
#[macro_export]
macro_rules! __pieces {
    ($mode:ident, $callee:tt, $suffix:tt, $format:expr $(, $argument:expr)* $(,)?) => {
        $crate::__private::pieces!(($crate::__private) ($mode) $callee ($suffix) ($format) $(($argument))*)
    };
}

#[doc(hidden)]
#[macro_export]
macro_rules! __failed {
    ($result:ident) => {{
        #[allow(unused_imports)]
        use $crate::__private::{KnownOutcome as _, UnknownOutcome as _};
        (&$crate::__private::Outcome(&$result)).failed()
    }};
    ($result:ident, deeply) => {{
        #[allow(unused_imports)]
        use $crate::__private::{InnerError as _, NoError as _, OwnError as _};
        (&&$crate::__private::Outcome(&$result)).holds_error()
    }};
}

#[doc(hidden)]
#[macro_export]
macro_rules! __returning {
    ($result:ident, $error:ident) => {{
        #[allow(unused_imports)]
        use $crate::__private::{ByIoError as _, ByMessage as _, ByPanic as _};
        (&&$crate::__private::Outcome(&$result)).returning($error)
    }};
    ($result:ident, $error:ident, or_report) => {{
        #[allow(unused_imports)]
        use $crate::__private::{ByIoError as _, ByMessage as _, ByReport as _};
        match (&&$crate::__private::Outcome(&$result)).try_returning($error) {
            Some(failure) => failure,
            None => $result,
        }
    }};
}
