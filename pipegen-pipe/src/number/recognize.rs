//! Finding the numbers in text that someone else formatted.

use super::{Number, Spelling};
use std::ops::Range;

/// The words of `text` that start as a number does. A word is a run of letters, digits and `._+-`.
pub fn tokens(text: &[u8]) -> impl Iterator<Item = Range<usize>> + '_ {
    let in_word = |byte: &u8| byte.is_ascii_alphanumeric() || b"._+-".contains(byte) || *byte >= 0x80;
    let mut at = 0;
    std::iter::from_fn(move || loop {
        let start = at + text[at..].iter().position(in_word)?;
        at = start + text[start..].iter().take_while(|byte| in_word(byte)).count();
        if text[start..at].iter().find(|byte| !b"+-.".contains(byte)).is_some_and(u8::is_ascii_digit) {
            return Some(start..at);
        }
    })
}

/// How many numbers `text` holds, whatever their spelling.
pub fn count_numbers(text: &[u8]) -> u64 {
    let is_number = |word: &[u8]| std::str::from_utf8(word).is_ok_and(|word| word.parse::<f64>().is_ok());
    tokens(text).filter(|range| is_number(&text[range.clone()])).count() as u64
}

/// The number whose spelling is exactly `word`, if there is one.
pub fn recognize(word: &[u8], scratch: &mut String) -> Option<Number> {
    let word = std::str::from_utf8(word).ok()?;
    let mut spells_back = |number: &Number| {
        scratch.clear();
        number.push_to(scratch);
        scratch == word
    };
    let digits = word.strip_prefix('-').unwrap_or(word);
    if digits.bytes().all(|byte| byte.is_ascii_digit()) {
        if digits.starts_with('0') && word != "0" {
            return None;
        }
        return word.parse().map(Number::int).or_else(|_| word.parse().map(Number::uint)).ok();
    }
    let value: f64 = word.parse().ok()?;
    let shortest = [Spelling::F64, Spelling::F64_DEBUG];
    shortest.into_iter().filter_map(|spelling| Number::float(value, spelling)).find(&mut spells_back).or_else(|| {
        let (whole, fraction) = word.split_once('.')?;
        let units: i64 = [whole, fraction].concat().parse().ok()?;
        Some(Number { bits: units as u64, spelling: Spelling::decimal(fraction.len())? }).filter(spells_back)
    })
}
