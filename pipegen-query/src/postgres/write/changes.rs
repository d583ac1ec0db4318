//! Text that the server would take with no error, and yet not give back: it rounds, cuts short and drops parts.
//!
//! What is no value of a type at all is left to the server, which refuses it.

use crate::postgres::keys::{self, NANOS_IN_A_DAY};
use crate::postgres::types::{Kind, Type};
use bigdecimal::BigDecimal;
use std::fmt::LowerExp;
use std::str::FromStr;

/// The fields that an interval can end with: second, minute, hour, day and month. Each has its bit in the type's modifier.
const INTERVAL_FIELDS: [i32; 5] = [1 << 12, 1 << 11, 1 << 10, 1 << 3, 1 << 1];

/// Whether any text could be changed.
pub fn may_change(own: &Type) -> bool {
    match &own.kind {
        Kind::Float(_) | Kind::Numeric(Some(_)) | Kind::Money(..) | Kind::Text(Some(_)) | Kind::Cutting(_) => true,
        Kind::Date | Kind::Time { .. } | Kind::Timestamp { .. } | Kind::Interval { .. } => true,
        Kind::Array(item) => may_change(item),
        Kind::Parts(parts) => parts.iter().any(|part| may_change(part)),
        _ => false,
    }
}

/// The count of digits at the start of `text`, less the zeros that end them.
fn decimals_in(text: &str) -> usize {
    text[..text.find(|sign: char| !sign.is_ascii_digit()).unwrap_or(text.len())].trim_end_matches('0').len()
}

fn is_rounded(text: &str, scale: i32) -> bool {
    if scale >= 0 && !text.contains(['e', 'E', '_']) {
        return text.split_once('.').is_some_and(|(_, fraction)| decimals_in(fraction) > scale as usize);
    }
    let number = text.trim().parse::<BigDecimal>().unwrap_or_default();
    number != BigDecimal::default() && number.normalized().fractional_digit_count() > scale.into()
}

/// A float gives its digits back if they are its shortest form, or it rounds to them. Up to `sure` digits always do.
fn is_inexact<F: FromStr + LowerExp + Into<f64> + Copy>(text: &str, sure: usize) -> bool {
    let text = text.trim();
    if text.len() <= sure && !text.contains(['e', 'E']) {
        return false;
    }
    let Some(float) = text.parse::<F>().ok().filter(|float| (*float).into().is_finite()) else { return false };
    let (shortest, mut rounded) = (format!("{float:e}"), String::new());
    let Ok(number) = text.parse::<BigDecimal>() else { return false };
    let is_it = |text: &str| text.parse::<BigDecimal>().is_ok_and(|own| own == number);
    if !is_it(&shortest) {
        rounded = format!("{float:.*e}", (number.normalized().digits() as usize - 1).min(800));
    }
    !rounded.is_empty() && !is_it(&rounded)
}

/// What stands before a time of day, that itself, and what follows it.
fn split_at_time(text: &str) -> Option<(&str, &str, &str)> {
    let is_after_t = |(at, _): &(usize, &str)| text[at + 1..].starts_with(|sign: char| sign.is_ascii_digit());
    let start = match text.find(':') {
        Some(colon) => text[..colon].trim_end_matches(|sign: char| sign.is_ascii_digit()).len(),
        // As in `20240131T103000`.
        None => text.match_indices(['T', 't']).find(is_after_t)?.0 + 1,
    };
    let rest = text[start..].trim_start_matches(|sign: char| sign.is_ascii_digit() || ":.".contains(sign));
    Some((&text[..start], &text[start..text.len() - rest.len()], rest))
}

/// Whether what follows a time names a zone other than UTC.
fn has_zone(after: &str) -> bool {
    let is_harmless = |word: &str| {
        let is_offset = word.starts_with(['+', '-']);
        ["am", "pm", "bc", "ad", "z", "utc", "gmt"].iter().any(|known| word.eq_ignore_ascii_case(known))
            || word.bytes().all(|byte| if is_offset { b"+-0:".contains(&byte) } else { byte.is_ascii_digit() })
    };
    !after.split_whitespace().all(is_harmless)
}

fn has_more_decimals(text: &str, decimals: usize) -> bool {
    text.split('.').skip(1).any(|fraction| decimals_in(fraction) > decimals)
}

fn of_time(text: &str, kind: &Kind) -> Option<&'static str> {
    let (before, time, after) = split_at_time(text)?;
    let (&Kind::Time { has_zone: keeps_zone, decimals } | &Kind::Timestamp { has_zone: keeps_zone, decimals }) = kind
    else {
        let is_midnight = time.bytes().all(|byte| b"0:.".contains(&byte));
        return (!is_midnight || has_zone(after)).then_some("would lose its time");
    };
    if matches!(kind, Kind::Time { .. }) && before.contains(|sign: char| sign.is_ascii_digit()) {
        Some("would lose its date")
    } else if !keeps_zone && has_zone(after) {
        Some("would lose its zone")
    } else {
        has_more_decimals(time, decimals).then_some("would be rounded")
    }
}

/// One in a form that we do not know may lose a field, for all that we can tell.
fn loses_a_field(interval: &str, fields: i32) -> bool {
    let least = INTERVAL_FIELDS.iter().position(|bit| fields & bit != 0);
    let Some([months, days, nanos]) = keys::interval(interval) else { return least != Some(0) };
    match least {
        Some(0) => false,
        Some(1) => nanos % (NANOS_IN_A_DAY / 24 / 60) != 0,
        Some(2) => nanos % (NANOS_IN_A_DAY / 24) != 0,
        Some(3) => nanos != 0,
        Some(_) => nanos != 0 || days != 0,
        None => nanos != 0 || days != 0 || months % 12 != 0,
    }
}

/// The values within an array, a range or a composite value, without their quotes.
fn leaves(text: &str, is_array: bool) -> Vec<String> {
    // An array may start with its bounds, as in `[0:1]={1,2}`.
    let text = if is_array { &text[text.find('{').unwrap_or(0)..] } else { text };
    let (mut leaves, mut signs, mut is_quoted) = (vec![String::new()], text.chars().peekable(), false);
    while let Some(sign) = signs.next() {
        let leaf = leaves.last_mut().expect("there is one from the start");
        match sign {
            '\\' => leaf.extend(signs.next()),
            '"' if is_quoted && signs.next_if_eq(&'"').is_some() => leaf.push('"'),
            '"' => is_quoted = !is_quoted,
            _ if is_quoted => leaf.push(sign),
            ',' => leaves.push(String::new()),
            '{' | '}' => {}
            '(' | ')' | '[' | ']' if !is_array => {}
            ' ' if is_array && (leaf.is_empty() || signs.peek().is_some_and(|next| " ,}".contains(*next))) => {}
            _ => leaf.push(sign),
        }
    }
    leaves
}

/// What would become of the text, unless it stays as it is.
pub fn change(text: &str, own: &Type) -> Option<&'static str> {
    let rounded = |is_rounded: bool| is_rounded.then_some("would be rounded");
    match &own.kind {
        Kind::Float(width) if width.primitive_width() == Some(4) => rounded(is_inexact::<f32>(text, 6)),
        Kind::Float(_) => rounded(is_inexact::<f64>(text, 15)),
        Kind::Numeric(Some((_, scale))) => rounded(is_rounded(text, *scale)),
        Kind::Money(mark, decimals) => {
            rounded(text.split_once(*mark).is_some_and(|(_, rest)| decimals_in(rest) > *decimals as usize))
        }
        // The server refuses any other text that is too long.
        Kind::Text(Some(most)) => {
            let is_cut = text.len() > *most
                && text.chars().count() > *most
                && text.trim_end_matches(' ').chars().count() <= *most;
            is_cut.then_some("would lose its last spaces")
        }
        // A `"char"` writes a byte beyond ASCII as in `\351`.
        Kind::Cutting(most) => {
            (text.len() > *most && !(text.len() == 4 && text.starts_with('\\'))).then_some("would be cut short")
        }
        Kind::Date | Kind::Time { .. } | Kind::Timestamp { .. } => of_time(text, &own.kind),
        Kind::Interval { fields, decimals } => {
            rounded(has_more_decimals(text, *decimals) || loses_a_field(text, *fields))
        }
        Kind::Array(item) => {
            leaves(text, true).iter().filter(|leaf| *leaf != "NULL").find_map(|leaf| change(leaf, item))
        }
        Kind::Parts(parts) => {
            leaves(text, false).iter().zip(parts.iter().cycle()).find_map(|(leaf, part)| change(leaf, part))
        }
        _ => None,
    }
}
