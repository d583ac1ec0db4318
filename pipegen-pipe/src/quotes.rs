//! Taking the quotes off a field of delimited text.

/// Appends the value of the quoted part that `text` starts with, if any, and returns the length of that part.
///
/// A doubled quote stands for one. With `has_escapes`, a backslash takes a quote or a backslash as it is, and stays before any
/// other byte. `None` if the part has no end.
pub fn unquote(text: &[u8], quote: u8, has_escapes: bool, value: &mut Vec<u8>) -> Option<usize> {
    if text.first() != Some(&quote) {
        return Some(0);
    }
    let (escape, mut at) = (if has_escapes { b'\\' } else { quote }, 1);
    loop {
        let len = memchr::memchr2(quote, escape, &text[at..])?;
        value.extend_from_slice(&text[at..at + len]);
        at += len;
        if text[at] == quote && text.get(at + 1) != Some(&quote) {
            return Some(at + 1);
        }
        let next = *text.get(at + 1)?;
        value.extend((next != quote && next != escape).then_some(escape));
        value.push(next);
        at += 2;
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_quoted_part_ends_at_its_first_lone_quote() {
        let unquoted = |text: &str, has_escapes| {
            let mut value = Vec::new();
            let len = super::unquote(text.as_bytes(), b'\'', has_escapes, &mut value)?;
            Some((String::from_utf8(value).unwrap(), len))
        };
        assert_eq!(unquoted("bare'", false), Some((String::new(), 0)));
        assert_eq!(unquoted("'a''b'c", false), Some(("a'b".into(), 6)));
        assert_eq!(unquoted(r"'a\'b'", false), Some((r"a\".into(), 4)));
        assert_eq!(unquoted(r"'a\'b'", true), Some(("a'b".into(), 6)));
        assert_eq!(unquoted(r"'C:\new\\'", true), Some((r"C:\new\".into(), 10)));
        assert_eq!([unquoted("'a''", false), unquoted(r"'a\", true)], [None, None]);
    }
}
