//! Laying out the way of a typed number as a straight line. An engine's loop over fields is bound by the jumps that it
//! takes, more than by its instructions.

/// Moves the code around it out of the way. So it does with any of the engine's code that only this way leads to.
#[cold]
#[inline]
pub fn seldom() {}

/// `holds`, with the code for the other case moved out of the way.
#[inline(always)]
pub fn usually(holds: bool) -> bool {
    if holds {
        true
    } else {
        seldom();
        false
    }
}
