//! Rewriting delimited text from the dialect that an exporter states into the one that its importer does.

use crate::chunk::Chunk;
use crate::fields::{field, hex, unhex};
use crate::number::ALPHABET;
use crate::page::holds_reserved;

const BOM: &[u8] = "\u{feff}".as_bytes();

/// What a side has said of its delimited text. The defaults are `,`, `"` and an empty field.
#[derive(Debug, Default, Clone, PartialEq)]
pub struct Dialect {
    pub delimiter: Option<u8>,
    pub quote: Option<u8>,
    pub null: Option<Vec<u8>>,
}

impl Dialect {
    /// It is not UTF-8, so no field of text starts with it.
    pub const NO_QUOTE: u8 = 0xFE;

    /// The delimiter, the quote and the word for NULL, unless nothing is stated.
    fn signs(&self) -> Option<Vec<u8>> {
        let signs = [self.delimiter.unwrap_or(b','), self.quote.unwrap_or(b'"')];
        (*self != Self::default()).then(|| [&signs, self.null.as_deref().unwrap_or_default()].concat())
    }

    /// As it stands in a `Hello`.
    pub fn announced(&self) -> String {
        hex(&self.signs().unwrap_or_default())
    }

    /// Which of the announced signs are no mere defaults.
    pub fn stated(&self) -> String {
        let all =
            [("delimiter", self.delimiter.is_some()), ("quote", self.quote.is_some()), ("null", self.null.is_some())];
        all.iter().filter(|(_, is_stated)| *is_stated).map(|(word, _)| format!("{word},")).collect()
    }

    /// What the exporter that sent this `Hello` has stated.
    pub fn stated_in(hello: &[u8]) -> Self {
        let signs = field::<String>(hello, "dialect").and_then(|text| unhex(&text)).unwrap_or_default();
        let [delimiter, quote, null @ ..] = &signs[..] else { return Self::default() };
        let stated = field::<String>(hello, "stated").unwrap_or_default();
        Self {
            delimiter: stated.contains("delimiter").then_some(*delimiter),
            quote: stated.contains("quote").then_some(*quote),
            null: stated.contains("null").then(|| null.to_vec()),
        }
    }
}

struct Signs {
    delimiter: u8,
    quote: u8,
    null: Vec<u8>,
}

pub struct Translator {
    from: Signs,
    to: Signs,
    /// Whether no number can be taken for a sign or hold one.
    spares_numbers: bool,
    /// The start of a field whose end has yet to come, and its length when it was last looked at.
    held: Vec<u8>,
    tried: usize,
    is_at_start: bool,
    is_in_record: bool,
    /// Once a record has had two fields, a blank line is no row.
    is_wide: bool,
}

impl Translator {
    /// `None` unless both sides state a dialect, and the two differ.
    pub fn between(hello: &[u8], own: &Dialect) -> Option<Self> {
        let (theirs, own) = (unhex(&field::<String>(hello, "dialect")?)?, own.signs()?);
        let signs =
            |bytes: &[u8]| Some(Signs { delimiter: *bytes.first()?, quote: *bytes.get(1)?, null: bytes[2..].to_vec() });
        let is_harmless = |bytes: &[u8]| {
            !bytes[..2].iter().any(|sign| ALPHABET.as_bytes().contains(sign))
                && !bytes[2..].iter().any(u8::is_ascii_digit)
                && bytes[2..].is_ascii()
        };
        let (from, to) = (signs(&theirs)?, signs(&own)?);
        let spares_numbers = is_harmless(&theirs) && is_harmless(&own);
        (theirs != own).then_some(Self {
            from,
            to,
            spares_numbers,
            held: Vec::new(),
            tried: 0,
            is_at_start: true,
            is_in_record: false,
            is_wide: false,
        })
    }

    /// The dialect of what it gives.
    pub fn target(&self) -> Dialect {
        Dialect { delimiter: Some(self.to.delimiter), quote: Some(self.to.quote), null: Some(self.to.null.clone()) }
    }

    pub fn translate(&mut self, chunk: Chunk) -> Result<Chunk, String> {
        let mut out = Vec::with_capacity(chunk.skeleton().len());
        match &chunk {
            Chunk::Rows(page) if self.held.is_empty() && self.spares_numbers => {
                let done = self.convert(chunk.skeleton(), false, &mut out)?;
                page.spell(done..chunk.skeleton().len(), &mut self.held);
                Ok(Chunk::Rows(page.with_skeleton(String::from_utf8(out).expect("only ASCII has moved")).into()))
            }
            _ => {
                self.held.append(&mut chunk.into_text());
                // A long field is looked at again only once it has doubled, or may have ended.
                if self.held.len() >= 2 * self.tried || self.held.ends_with(b"\n") {
                    let mut held = std::mem::take(&mut self.held);
                    held.drain(..self.convert(&held, false, &mut out)?);
                    (self.tried, self.held) = (held.len(), held);
                }
                Ok(Chunk::Text(out))
            }
        }
    }

    /// The last field, if no line end follows it.
    pub fn finish(&mut self) -> Result<Chunk, String> {
        let (held, mut out) = (std::mem::take(&mut self.held), Vec::new());
        self.convert(&held, true, &mut out).map(|_| Chunk::Text(out))
    }

    /// Converts the whole fields at the start of `text`, and returns their length.
    fn convert(&mut self, text: &[u8], is_last: bool, out: &mut Vec<u8>) -> Result<usize, String> {
        let (mut done, mut value) = (0, Vec::new());
        while done < text.len() || is_last && self.is_in_record {
            let mark = if self.is_at_start && text.starts_with(BOM) { BOM } else { &[] };
            let rest = &text[done + mark.len()..];
            value.clear();
            let Some(quoted) = self.quoted_part(rest, &mut value) else {
                return if is_last {
                    Err("the exporter's data ends inside quotes. Check its quote= option.".into())
                } else {
                    Ok(done)
                };
            };
            let found = memchr::memchr2(self.from.delimiter, b'\n', &rest[quoted..]).map(|at| quoted + at);
            let Some(end) = found.or(is_last.then_some(rest.len())) else { break };
            let goes_on = rest.get(end) == Some(&self.from.delimiter);
            let len = end - usize::from(!goes_on && found.is_some() && rest[quoted..end].ends_with(b"\r"));
            value.extend_from_slice(&rest[quoted..len]);
            out.extend_from_slice(mark);
            if len > 0 || goes_on || self.is_in_record || !self.is_wide {
                self.put((quoted > 0 || value != self.from.null).then_some(&value), out)?;
            }
            let next = rest.len().min(end + 1);
            out.extend_from_slice(if goes_on { std::slice::from_ref(&self.to.delimiter) } else { &rest[len..next] });
            (self.is_at_start, self.is_in_record, self.is_wide) = (false, goes_on, self.is_wide | goes_on);
            done += mark.len() + next;
        }
        Ok(done)
    }

    /// The length of the quoted part that starts a field. `None` if it does not end in `text`.
    fn quoted_part(&self, text: &[u8], value: &mut Vec<u8>) -> Option<usize> {
        match self.from.quote {
            Dialect::NO_QUOTE => Some(0),
            quote => crate::quotes::unquote(text, quote, false, value),
        }
    }

    fn put(&self, value: Option<&[u8]>, out: &mut Vec<u8>) -> Result<(), String> {
        let Signs { delimiter, quote, null } = &self.to;
        let is_special =
            |byte: &u8| [*delimiter, b'\n', b'\r'].contains(byte) || byte == quote && *quote != Dialect::NO_QUOTE;
        match value.filter(|value| value == null || value.iter().any(is_special)) {
            None => out.extend_from_slice(value.unwrap_or(null)),
            Some(value) if *quote == Dialect::NO_QUOTE => {
                let shown = if holds_reserved(value) {
                    "a value".into()
                } else {
                    format!("`{}`", value[..value.len().min(60)].escape_ascii())
                };
                return Err(format!(
                    "{shown} cannot be written without quotes. Give the importer another delimiter=, quote= or null=."
                ));
            }
            Some(value) => {
                out.push(*quote);
                value.iter().for_each(|byte| out.extend(std::iter::repeat_n(byte, 1 + usize::from(byte == quote))));
                out.push(*quote);
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::name::Name;

    fn translated(from: &str, to: &str, text: &str) -> Result<String, String> {
        let dialect = |options| Name::parse("t", "", options).unwrap().dialect;
        let hello = format!("dialect={}\n", dialect(from).announced());
        let results = [1, 2, 5, text.len()].map(|step| {
            let mut translator = Translator::between(hello.as_bytes(), &dialect(to)).unwrap();
            let mut chunks = text
                .as_bytes()
                .chunks(step)
                .map(|part| translator.translate(Chunk::Text(part.into())))
                .collect::<Result<Vec<_>, _>>()?;
            chunks.push(translator.finish()?);
            Ok(String::from_utf8(chunks.into_iter().flat_map(Chunk::into_text).collect()).unwrap())
        });
        assert!(results.iter().all(|result| *result == results[0]), "{results:?}");
        results[0].clone()
    }

    #[test]
    fn values_keep_their_meaning() {
        let (tabs, commas) = (r"delimiter=tab&null=\N", "delimiter=,");
        let pairs = [
            ("\u{feff}1\ta,b\t\\N\t\r\n\n", "\u{feff}1,\"a,b\",,\"\"\r\n\n"),
            ("\"a\n\"\"b\"\"\"\t\"\\N\"\t\\N", "\"a\n\"\"b\"\"\",\\N,"),
            ("1\n\\N\n2\n", "1\n\n2\n"),
        ];
        for (with_tabs, with_commas) in pairs {
            assert_eq!(translated(tabs, commas, with_tabs).unwrap(), with_commas);
            assert_eq!(translated(commas, tabs, with_commas).unwrap(), with_tabs);
        }
    }

    #[test]
    fn what_cannot_be_said_is_an_error() {
        assert!(translated("delimiter=,", "delimiter=;&quote=none", "a;b\n").unwrap_err().contains("`a;b`"));
        assert!(translated("delimiter=,", "delimiter=;", "\"a\n").unwrap_err().contains("inside quotes"));
    }
}
