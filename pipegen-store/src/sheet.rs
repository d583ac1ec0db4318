//! The text of catalogs and orders: lines of words, in which `%` and two hex digits stand for a byte.

use std::fmt::{Display, Write};

pub(crate) fn escape(bytes: impl AsRef<[u8]>) -> String {
    bytes.as_ref().iter().fold(String::new(), |mut word, &byte| {
        let _ = match byte {
            b'0'..=b'9' | b'a'..=b'z' | b'A'..=b'Z' | b'_' | b'-' | b'.' => word.write_char(byte.into()),
            _ => write!(word, "%{byte:02X}"),
        };
        word
    })
}

pub(crate) fn unescape(word: &str) -> Option<Vec<u8>> {
    let mut parts = word.split('%');
    let mut bytes = parts.next()?.as_bytes().to_vec();
    for part in parts {
        let (code, rest) = part.split_at_checked(2)?;
        bytes.push(u8::from_str_radix(code, 16).ok()?);
        bytes.extend_from_slice(rest.as_bytes());
    }
    Some(bytes)
}

pub(crate) fn text(word: &str) -> Option<String> {
    Some(String::from_utf8_lossy(&unescape(word)?).into_owned())
}

pub(crate) fn add_line(sheet: &mut String, words: &[&dyn Display]) {
    for (place, word) in words.iter().enumerate() {
        let _ = write!(sheet, "{word}{}", if place + 1 == words.len() { '\n' } else { ' ' });
    }
}

/// `None` if `take` refuses a line.
pub(crate) fn for_each_line(sheet: &[u8], mut take: impl FnMut(&[&str]) -> Option<()>) -> Option<()> {
    std::str::from_utf8(sheet).ok()?.lines().try_for_each(|line| take(&line.split(' ').collect::<Vec<_>>()))
}
