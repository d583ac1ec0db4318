//! A loop that is written out, so that what the compiler knows of each element of an array survives it.

/// Runs `body` for each index below the constant `count`. Beyond sixteen it is an ordinary loop.
#[doc(hidden)]
#[macro_export]
macro_rules! unrolled {
    ($index:ident in $count:ident => $body:expr) => {
        $crate::unrolled!($index in $count => $body; 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15)
    };
    ($index:ident in $count:ident => $body:expr; $($each:literal)*) => {{
        $(if const { $count > $each } {
            let $index = $each;
            $body;
        })*
        if const { $count > 16 } {
            #[allow(clippy::needless_range_loop, clippy::reversed_empty_ranges)]
            for $index in 16..$count {
                $body;
            }
        }
    }};
}
