//! A pipe equals the file: whatever an exporter writes, an importer sees the same fields, values and errors.

use fastrand::Rng;
use pipegen::{AStr, AString, DataPipe};
use std::fmt::{self, Debug, Display};
use std::io::{self, BufRead, Write};
use std::str::FromStr;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

#[derive(Debug, Clone)]
enum Value {
    Int(i64),
    Uint(u64),
    Wide(i128),
    Small(u8),
    Double(f64),
    Single(f32),
    Text(String),
}

/// A value and the index of a format.
#[derive(Debug, Clone)]
struct Cell(Value, usize);

const FORMATS: usize = 21;
const PLAIN: usize = 0;
const TWO_DECIMALS: usize = 5;

/// Writes a cell with the standard macro or with ours.
macro_rules! write_cell {
    ($home:ident, $out:expr, $cell:expr) => {
        match &$cell.0 {
            Value::Int(v) => write_cell!($home, $out, v, $cell.1),
            Value::Uint(v) => write_cell!($home, $out, v, $cell.1),
            Value::Wide(v) => write_cell!($home, $out, v, $cell.1),
            Value::Small(v) => write_cell!($home, $out, &v, $cell.1),
            Value::Double(v) => write_cell!($home, $out, v, $cell.1),
            Value::Single(v) => write_cell!($home, $out, *v, $cell.1),
            Value::Text(v) => $home::write!($out, "{v}"),
        }
    };
    ($home:ident, $out:expr, $v:expr, $format:expr) => {
        match $format {
            0..=3 => $home::write!($out, "{}", $v),
            4 => $home::write!($out, "{:?}", $v),
            5 => $home::write!($out, "{:.2}", $v),
            6 => $home::write!($out, "{:.0}", $v),
            7 => $home::write!($out, "{:.*}", 9, $v),
            8 => $home::write!($out, "{v:>w$.1}", v = $v, w = 8),
            9 => $home::write!($out, "{:+}", $v),
            10 => $home::write!($out, "{:e}", $v),
            11 => $home::write!($out, "{:05}", $v),
            12 => $home::write!($out, "{0}{0}", $v),
            13 => $home::write!($out, " {} ", $v),
            14 => $home::write!($out, "-{}", $v),
            15 => $home::write!($out, "{:7}", $v),
            16 => $home::write!($out, "{:<9.3}", $v),
            17 => $home::write!($out, "{:>32.1}", $v),
            18 => $home::write!($out, "{0:04}-{0:02}", $v),
            19 => $home::write!($out, "{0}.{0:019}", $v),
            _ => $home::write!($out, "\"{}\"", $v),
        }
    };
}

impl Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_cell!(pipegen, f, self)
    }
}

struct Table {
    rows: Vec<Vec<Cell>>,
    delimiter: &'static str,
    line_end: &'static str,
}

impl Table {
    fn text(&self) -> io::Result<Vec<u8>> {
        let mut out = Vec::new();
        for row in &self.rows {
            for (index, cell) in row.iter().enumerate() {
                out.write_all(if index > 0 { self.delimiter.as_bytes() } else { b"" })?;
                write_cell!(std, out, cell)?;
            }
            out.write_all(self.line_end.as_bytes())?;
        }
        Ok(out)
    }

    /// Each style is one way in which engines write.
    #[pipegen::guard]
    fn export(&self, name: &str, style: u8) -> io::Result<()> {
        let mut out: Box<dyn Write> = pipegen::boxed(pipegen::BufWriter::new(DataPipe::create(name)?));
        let mut whole = AString::new();
        for row in &self.rows {
            if style >= 2 {
                let cells: Vec<AString> = row.iter().map(pipegen::to_astring).collect();
                whole += &(pipegen::join(&cells, self.delimiter) + self.line_end);
                if style == 2 {
                    pipegen::write_all!(out, whole)?;
                    whole.clear();
                }
                continue;
            }
            for (index, cell) in row.iter().enumerate() {
                out.write_all(if index > 0 { self.delimiter.as_bytes() } else { b"" })?;
                if style == 0 { write_cell!(pipegen, out, cell) } else { pipegen::write!(out, "{cell}") }?;
            }
            pipegen::write!(out, "{}", self.line_end)?;
        }
        pipegen::write_all!(out, whole)
    }
}

/// All that an importer can learn of a field, asked of a `&str` or of an `AStr`.
macro_rules! observe {
    ($field:expr) => {{
        let field = $field;
        let parsed = observe!(field; i8, u8, i16, u16, i32, u32, i64, u64, isize, usize, i128, u128, f32, f64, bool, char);
        let tests = [field.is_empty(), field == "1", field == "NULL", field.contains('.'), field.contains(['e', 'E'])];
        let ends = [field.starts_with('-'), field.starts_with("#"), field.ends_with('"'), field.eq_ignore_ascii_case("nan")];
        let trimmed = (field.trim().parse::<f64>(), field.trim_matches('"').parse::<i64>(), field.strip_prefix('-'));
        let places = (field.len(), field.find('"'), field.split_once('.'), field.to_uppercase(), field.replace('"', "'"));
        let cuts = ['-', '.', 'e'].map(|sign| field.split(sign).map(|part| (part.len(), part.parse::<u8>())).collect::<Vec<_>>());
        format!("{parsed:?} {tests:?} {ends:?} {trimmed:?} {places:?} {cuts:?} {field:?}")
    }};
    ($field:ident; $($type:ty),*) => {
        [$(format!("{:?}", $field.parse::<$type>())),*]
    };
}

#[pipegen::guard]
fn import(name: &str, separator: &str, style: u8) -> io::Result<Vec<Vec<String>>> {
    let fields = |line: AStr<'_>| line.split(separator).map(|field| observe!(field)).collect();
    if style == 0 {
        return Ok(pipegen::fs::read_typed(name)?.lines().map(fields).collect());
    }
    if style == 1 {
        let reader = io::BufReader::new(pipegen::fs::open_typed(name)?);
        return pipegen::lines!(reader).map(|line| Ok(fields(line?.as_str()))).collect();
    }
    let reader: Box<dyn BufRead> = pipegen::boxed(pipegen::BufReader::new(DataPipe::open(name)?));
    pipegen::lines!(reader).map(|line| Ok(fields(line?.as_str()))).collect()
}

fn fresh_name(batch: usize) -> String {
    static COUNT: AtomicUsize = AtomicUsize::new(0);
    format!("db://equals-{}-{}?batch={batch}&timeout=60", std::process::id(), COUNT.fetch_add(1, Relaxed))
}

fn transfer<R>(table: &Table, batch: usize, style: u8, import: impl FnOnce(&str) -> io::Result<R>) -> R {
    let name = fresh_name(batch);
    std::thread::scope(|scope| {
        scope.spawn(|| table.export(&name, style).unwrap());
        import(&name).unwrap()
    })
}

fn random_double(rng: &mut Rng) -> f64 {
    let sign = if rng.bool() { 1.0 } else { -1.0 };
    sign * match rng.u8(0..8) {
        0 => f64::from_bits(rng.u64(..)),
        1 => f64::from(rng.u32(..70_000)),
        2 => f64::from(rng.u32(..100_000)) / 1000.0,
        3 => f64::from(rng.u32(..4096)) / 8.0,
        4 => 10f64.powi(rng.i32(-25..25)),
        5 => f64::from(rng.f32()) + f64::from(rng.f32()) * 2f64.powi(-24).min(rng.f64().round()),
        6 => [0.0, f64::NAN, f64::INFINITY, f64::MAX, 5e-324, 2f64.powi(53), 2f64.powi(63), 255.5][rng.usize(..8)],
        _ => rng.f64() * 1000.0,
    }
}

fn random_value(rng: &mut Rng, kind: u8) -> Value {
    const WORDS: [&str; 16] = [
        "",
        "NULL",
        "a,b",
        "x|y",
        "\"q\"",
        "1",
        "007",
        "1e5",
        "é",
        "\u{F0000}",
        "\n",
        " ",
        "#",
        "true",
        "{\"k\":",
        "\r",
    ];
    match kind {
        0 => Value::Int(rng.i64(..) >> rng.u8(..64)),
        1 => Value::Uint(rng.u64(..) >> (rng.u8(..4) * 20)),
        2 => Value::Wide(rng.i128(..) >> rng.u8(..128)),
        3 => Value::Small(rng.u8(..)),
        4 | 5 => Value::Double(random_double(rng)),
        6 => Value::Single(random_double(rng) as f32),
        _ => Value::Text((0..rng.u8(..3)).map(|_| WORDS[rng.usize(..WORDS.len())]).collect()),
    }
}

fn random_table(rng: &mut Rng) -> Table {
    let schema: Vec<_> = (0..rng.u8(1..7)).map(|_| (rng.u8(..8), rng.usize(..FORMATS))).collect();
    let unruly = rng.bool();
    let row = |_| {
        let width = if unruly && rng.u8(..5) == 0 { rng.usize(..=schema.len()) } else { schema.len() };
        let cell = |&(kind, format): &(u8, usize)| {
            let kind = if unruly && rng.u8(..6) == 0 { rng.u8(..8) } else { kind };
            Cell(random_value(rng, kind), format)
        };
        schema[..width].iter().map(cell).collect()
    };
    let rows = (0..[0, 1, 5, 40][schema[0].1 % 4]).map(row).collect();
    let delimiter = rng.choice([",", ",", "\t", "|", " ", ", ", "-", ".", "e", "0", "", "→"]).unwrap();
    Table { rows, delimiter, line_end: rng.choice(["\n", "\n", "\r\n", ";"]).unwrap() }
}

/// `PIPEGEN_TEST_SEEDS` sets how many cases run.
#[test]
fn random_tables_read_the_same_from_a_pipe_as_from_their_text() {
    let seeds = std::env::var("PIPEGEN_TEST_SEEDS").map_or(500, |count| count.parse().unwrap());
    for seed in 0..seeds {
        let rng = &mut Rng::with_seed(seed);
        let table = random_table(rng);
        let text = table.text().unwrap();
        let separator = if rng.u8(..5) == 0 { "," } else { table.delimiter };
        let fields = |line: String| line.split(separator).map(|field| observe!(field)).collect::<Vec<_>>();
        let expected: Vec<_> = text.lines().map(|line| fields(line.unwrap())).collect();
        let (batch, writing, reading) = (rng.choice([1, 3, 7, 100, 32768]).unwrap(), rng.u8(..4), rng.u8(..4));
        assert_eq!(transfer(&table, batch, writing, |name| import(name, separator, reading)), expected, "seed {seed}");
        assert_eq!(transfer(&table, batch, writing, |name| pipegen::fs::read(name)), text, "seed {seed}");
    }
}

#[test]
fn a_table_of_many_batches_and_pages_keeps_its_order() {
    let row = |key: i64| vec![Cell(Value::Int(key), PLAIN), Cell(Value::Double(key as f64 / 3.0), PLAIN)];
    let table = Table { rows: (0..90_000).map(row).collect(), delimiter: ",", line_end: "\n" };
    for style in [0, 3] {
        let text = transfer(&table, 32768, style, |name| pipegen::fs::read_typed(name));
        let keys = text.lines().map(|line| line.split(',').next().unwrap().parse::<i64>().unwrap());
        assert!(keys.eq(0..90_000));
        assert!(text.text().as_bytes() == table.text().unwrap());
    }
}

fn crossed<T: FromStr<Err: Debug>>(value: Value, format: usize) -> Result<T, T::Err> {
    let table = Table { rows: vec![vec![Cell(value, format)]], delimiter: ",", line_end: "\n" };
    transfer(&table, 100, 0, |name| pipegen::fs::read_typed(name)).trim().parse()
}

#[test]
fn a_value_is_parsed_as_its_text_would_be_and_never_cast() {
    assert_eq!(crossed(Value::Single(0.1), PLAIN), Ok(0.1_f64));
    assert_eq!(crossed(Value::Double(1.0), PLAIN), Ok(1_i64));
    assert_eq!(crossed(Value::Double(1.5), PLAIN), "1.5".parse::<i64>());
    assert_eq!(crossed(Value::Double(-0.0), PLAIN), "-0".parse::<u64>());
    assert_eq!(crossed(Value::Double(1e23), PLAIN), Ok(10_i128.pow(23)));
    assert_eq!(crossed(Value::Double(1.0 + 2f64.powi(-24)), PLAIN), Ok(1.000_000_1_f32));
    assert_eq!(crossed(Value::Double(2.675), TWO_DECIMALS), Ok(2.67_f64));
}

#[test]
fn fields_are_the_importer_s_to_find() {
    let fields = |row: Vec<Value>, delimiter| {
        let table =
            Table { rows: vec![row.into_iter().map(|value| Cell(value, PLAIN)).collect()], delimiter, line_end: "" };
        let text = transfer(&table, 100, 0, |name| pipegen::fs::read_typed(name));
        text.split(',').map(|field| field.parse::<i32>().ok()).collect::<Vec<_>>()
    };
    assert_eq!(fields(vec![Value::Int(1), Value::Int(2)], ""), [Some(12)]);
    assert_eq!(fields(vec![Value::Text("3,4".into())], ","), [Some(3), Some(4)]);
}
