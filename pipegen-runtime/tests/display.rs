//! `#[pipegen::typed]`: the copy of a `Display` impl writes what the impl does, wherever a value is shown.

use pipegen::{AString, AVec, DataPipe};
use std::fmt::{self, Display, Formatter, Write as _};
use std::io::Write as _;
use std::thread;

enum Value<'a> {
    Null,
    Int(i64),
    Float(f64),
    Money(u32),
    Text(&'a str),
    List(Vec<Value<'a>>),
    Broken,
}

impl Display for Value<'_> {
    #[pipegen::typed]
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => Ok(()),
            Self::Int(int) => pipegen::write!(f, "{int}"),
            Self::Float(float) => pipegen::display(float, f),
            Self::Money(cents) => pipegen::write!(f, "{}.{:02}", cents / 100, cents % 100),
            Self::Text(text) if text.is_ascii() => f.pad(text),
            Self::Text(text) => write!(f, "{text:?}"),
            Self::List(items) => {
                f.write_char('[')?;
                items.iter().try_for_each(|item| pipegen::write!(f, "{item};"))?;
                f.write_str(self::CLOSE)
            }
            Self::Broken => Err(fmt::Error),
        }
    }
}

const CLOSE: &str = "]";

/// These do more with the formatter than write to it, or have state of their own, so they get no copy.
struct Padded(u8);
#[derive(Debug)]
struct Named;
struct Counted;

impl Display for Padded {
    #[pipegen::typed]
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let width = f.width().unwrap_or(3);
        pipegen::write!(f, "{:width$}", self.0)
    }
}

impl Display for Named {
    #[pipegen::typed]
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{self:?}")
    }
}

impl Display for Counted {
    #[pipegen::typed]
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        static CALLS: std::sync::atomic::AtomicU8 = std::sync::atomic::AtomicU8::new(0);
        pipegen::write!(f, "{}", CALLS.fetch_add(1, std::sync::atomic::Ordering::Relaxed))
    }
}

fn through_a_pipe(test: &str, export: impl FnOnce(&mut DataPipe) + Send) -> String {
    let name = format!("db://display-{}-{test}?timeout=60", std::process::id());
    thread::scope(|scope| {
        scope.spawn(|| export(&mut DataPipe::create(&name).unwrap()));
        pipegen::fs::read_to_string(&name).unwrap()
    })
}

#[test]
fn each_way_to_show_a_value_gives_its_text() {
    let text = String::from("é");
    let list = Value::List(vec![Value::Int(-7), Value::Null, Value::Float(0.1), Value::List(vec![Value::Money(1205)])]);
    let values = [list, Value::Text("a"), Value::Text(&text), Value::Float(f64::NAN), Value::Int(3)];
    let got = through_a_pipe("ways", |out| {
        for value in &values {
            let (mut bytes, mut string) = (AVec::new(), AString::new());
            pipegen::write!(bytes, "{value}").unwrap();
            pipegen::write!(string, "{value}").unwrap();
            pipegen::write_all!(out, bytes).unwrap();
            let (boxed, shown) = (Box::new(value), pipegen::to_astring(value));
            pipegen::writeln!(out, "|{string}|{value}|{}|{}|{boxed}|{shown}|{value:>2}", *value, &value).unwrap();
        }
    });
    let lines = [("[-7;;0.1;[12.05;];]", ""), ("a", " "), ("\"é\"", ""), ("NaN", ""), ("3", "")];
    assert_eq!(got, lines.map(|(text, pad)| format!("{}{pad}{text}\n", format!("{text}|").repeat(7))).concat());
}

#[test]
fn an_impl_that_cannot_be_copied_runs_as_it_is() {
    let got = through_a_pipe("declined", |out| {
        (0..3).for_each(|_| pipegen::write!(out, "{},{:2},{},{}|", Padded(1), Padded(2), Named, Counted).unwrap());
    });
    assert_eq!(got, "  1, 2,Named,0|  1, 2,Named,1|  1, 2,Named,2|");
}

#[test]
fn an_error_of_the_impl_reaches_the_caller() {
    through_a_pipe("error", |_| {
        for _ in 0..2 {
            assert!(pipegen::write!(AString::new(), "{}", Value::Broken).is_err());
        }
    });
}
