//! `key=value` lines, in which all messages that are not data are written. Bytes stand in them as hex.

/// A value in `key=value` lines. Keys that a reader does not know are passed over.
pub fn field<T: std::str::FromStr>(payload: &[u8], key: &str) -> Option<T> {
    let mut lines = payload.split(|byte| *byte == b'\n');
    let value = lines.find_map(|line| line.strip_prefix(key.as_bytes())?.strip_prefix(b"="))?;
    let value = std::str::from_utf8(value).ok()?;
    if !value.contains('\\') {
        return value.parse().ok();
    }
    value.split("\\\\").map(|part| part.replace("\\n", "\n")).collect::<Vec<_>>().join("\\").parse().ok()
}

pub fn hex(bytes: &[u8]) -> String {
    bytes
        .iter()
        .flat_map(|byte| [byte >> 4, byte & 15])
        .filter_map(|digit| char::from_digit(digit.into(), 16))
        .collect()
}

pub fn unhex(text: &str) -> Option<Vec<u8>> {
    (0..text.len()).step_by(2).map(|at| u8::from_str_radix(text.get(at..at + 2)?, 16).ok()).collect()
}
