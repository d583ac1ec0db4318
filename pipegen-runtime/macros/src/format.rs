//! Reading a format string into its literal text and its placeholders.

/// Which argument a placeholder, a width or a precision refers to.
#[derive(Debug, Clone, PartialEq)]
pub enum Argument {
    Position(usize),
    Name(String),
}

#[derive(Debug, PartialEq)]
pub enum Part {
    Text(String),
    /// `spec` is what follows the colon. In it, `1$`, `2$` and so on stand for the elements of `counts`.
    Placeholder {
        value: Argument,
        spec: String,
        counts: Vec<Argument>,
    },
}

/// Returns `None` for a malformed string, which the standard macro then reports.
pub fn parse(format: &str) -> Option<Vec<Part>> {
    let mut parts = Vec::new();
    let mut text = String::new();
    let mut next = 0;
    let mut rest = format;
    while let Some(first) = rest.chars().next() {
        if rest.starts_with("{{") || rest.starts_with("}}") {
            text.push(first);
            rest = &rest[2..];
        } else if first == '{' {
            let (inside, after) = rest[1..].split_once('}')?;
            parts.extend((!text.is_empty()).then(|| Part::Text(std::mem::take(&mut text))));
            parts.push(placeholder(inside.trim_end(), &mut next));
            rest = after;
        } else if first == '}' {
            return None;
        } else {
            text.push(first);
            rest = &rest[first.len_utf8()..];
        }
    }
    parts.extend((!text.is_empty()).then_some(Part::Text(text)));
    Some(parts)
}

fn placeholder(inside: &str, next: &mut usize) -> Part {
    let (value, written) = inside.split_once(':').unwrap_or((inside, ""));
    let mut take_next = || {
        *next += 1;
        Argument::Position(*next - 1)
    };
    // A fill character may be anything, `$` and `*` included, so it is copied unread.
    let aligned = written.char_indices().nth(1).filter(|(_, c)| "<^>".contains(*c));
    let (fill, written) = written.split_at(aligned.map_or(0, |(at, _)| at + 1));
    let mut spec = fill.to_owned();
    let mut counts = Vec::new();
    let mut word = String::new();
    for c in written.chars() {
        match c {
            '$' => {
                if word.len() > 1 && word.starts_with('0') {
                    spec.push(word.remove(0));
                }
                counts.push(argument(&std::mem::take(&mut word)));
            }
            '*' => counts.push(take_next()),
            _ if c.is_alphanumeric() || c == '_' => word.push(c),
            _ => {
                spec += &std::mem::take(&mut word);
                spec.push(c);
            }
        }
        if c == '$' || c == '*' {
            spec += &format!("{}$", counts.len());
        }
    }
    spec += &word;
    let value = if value.trim().is_empty() { take_next() } else { argument(value.trim()) };
    Part::Placeholder { value, spec, counts }
}

fn argument(word: &str) -> Argument {
    word.parse().map_or_else(|_| Argument::Name(word.to_owned()), Argument::Position)
}

/// The value of a string literal, given its source text.
pub fn unescape(literal: &str) -> Option<String> {
    if let Some(raw) = literal.strip_prefix('r') {
        let quoted = raw.trim_matches('#');
        return Some(quoted.strip_prefix('"')?.strip_suffix('"')?.to_owned());
    }
    let mut chars = literal.strip_prefix('"')?.strip_suffix('"')?.chars().peekable();
    let mut value = String::new();
    let from_hex = |digits: String| char::from_u32(u32::from_str_radix(&digits, 16).ok()?);
    while let Some(c) = chars.next() {
        if c != '\\' {
            value.push(c);
            continue;
        }
        value.push(match chars.next()? {
            'n' => '\n',
            'r' => '\r',
            't' => '\t',
            '0' => '\0',
            'x' => from_hex(chars.by_ref().take(2).collect())?,
            'u' => {
                let braced = chars.by_ref().take_while(|c| *c != '}');
                from_hex(braced.filter(char::is_ascii_hexdigit).collect())?
            }
            '\n' => {
                while chars.next_if(|c| " \t\r\n".contains(*c)).is_some() {}
                continue;
            }
            other => other,
        });
    }
    Some(value)
}

#[cfg(test)]
mod tests {
    use super::Argument::{Name, Position};
    use super::*;

    #[test]
    fn a_star_precision_takes_its_argument_before_the_value() {
        let expected = Part::Placeholder { value: Position(1), spec: ".1$".into(), counts: vec![Position(0)] };
        assert_eq!(parse("{:.*}").unwrap(), [expected]);
    }

    #[test]
    fn named_counts_are_renumbered_and_a_fill_is_not_one() {
        let counts = vec![Name("w".into()), Name("p".into())];
        let expected = Part::Placeholder { value: Name("x".into()), spec: "$>01$.2$e".into(), counts };
        assert_eq!(parse("{{{x:$>0w$.p$e}").unwrap(), [Part::Text("{".into()), expected]);
    }

    #[test]
    fn escapes_and_raw_strings_give_their_values() {
        assert_eq!(unescape("\"a\\t\\x41\\u{e9}\\\"\\\n   b\"").unwrap(), "a\tAé\"b");
        assert_eq!(unescape("r#\"\"a\\n\"\"#").unwrap(), "\"a\\n\"");
    }
}
