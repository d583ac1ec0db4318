//! Fields into Arrow arrays.

mod nested;

use super::date::{self, NANOS_IN_A_DAY};
use super::literal::{self, Digits};
use super::span::Span;
use super::syntax::{Cell, Syntax, decode};
use super::{Mark, Misfit, long_floats, number, simd};
use arrow_array::builder::StringViewBuilder;
use arrow_array::{
    ArrayRef, BooleanArray, Date32Array, Decimal128Array, Float64Array, Int64Array, ListArray, NullArray, StructArray,
};
use arrow_buffer::{NullBuffer, NullBufferBuilder, OffsetBuffer};
use arrow_cast::cast;
use arrow_schema::{ArrowError, DataType, TimeUnit};
use multiversion::multiversion;
use nested::Member;
use std::ops::Range;
use std::sync::Arc;

/// So many fields are brought into the processor's cache before they are parsed.
const AT_ONCE: usize = 128;

/// What a column is read as.
#[derive(Clone, Copy)]
pub struct Conversion<'a> {
    pub data_type: &'a DataType,
    /// Whether the user chose the type. Then `0870` may be a number, and the column cannot widen.
    pub is_given: bool,
    pub syntax: &'a Syntax,
}

enum Refusal {
    Type,
    Mark,
    Order,
    RepeatedKey,
}

enum Values<'a> {
    Null,
    Bool(Vec<bool>),
    /// Integers and timestamps.
    Int(Vec<i64>),
    Float(Vec<f64>),
    Decimal(Vec<i128>),
    Date(Vec<i32>),
    /// With room to take a value's quotes off.
    Text(StringViewBuilder, String),
    List(Vec<i32>, Box<Builder<'a>>),
    Struct(Vec<Member<'a>>),
}

struct Builder<'a> {
    target: Conversion<'a>,
    nulls: Nulls,
    values: Values<'a>,
}

/// Which values are NULL. Any other is only counted.
struct Nulls {
    len: usize,
    up_to_the_last: NullBufferBuilder,
}

impl Nulls {
    fn push_null(&mut self) {
        self.up_to_the_last.append_n_non_nulls(self.len - self.up_to_the_last.len());
        self.up_to_the_last.append_null();
        self.len += 1;
    }

    fn finish(mut self) -> Option<NullBuffer> {
        self.up_to_the_last.append_n_non_nulls(self.len - self.up_to_the_last.len());
        self.up_to_the_last.finish()
    }
}

/// The precision and scale of a type that is gathered as a decimal.
fn decimal_size(data_type: &DataType) -> (u8, i8) {
    if let DataType::Decimal128(precision, scale) = data_type { (*precision, *scale) } else { (20, 0) }
}

fn holds(data_type: &DataType, value: i128) -> bool {
    let (bits, is_signed) = (8 * data_type.primitive_width().unwrap_or(8) as u32, data_type.is_signed_integer());
    match data_type {
        DataType::Decimal128(precision, _) => value.unsigned_abs() < 10u128.pow((*precision).into()),
        _ if is_signed => (-1 << (bits - 1)..1 << (bits - 1)).contains(&value),
        _ => (0..1 << bits).contains(&value),
    }
}

impl Conversion<'_> {
    fn plain(&self, text: &str) -> Result<String, Refusal> {
        self.syntax.number(text, self.is_given).map_err(|_| Refusal::Mark)?.ok_or(Refusal::Type)
    }

    fn units(&self, text: &str) -> Result<i128, Refusal> {
        let (plain, scale) = (self.plain(text)?, decimal_size(self.data_type).1.into());
        let units = if self.is_given {
            Digits::of(&plain).and_then(|digits| digits.units(scale))
        } else if scale == 0 {
            number::int(&plain)
        } else {
            // More decimals widen the type even if they are zeros, as they would have in the first rows.
            let fits =
                |digits: &Digits<'_>| digits.size().1 <= scale as usize && digits.size().0 <= 38 - scale as usize;
            Digits::of_plain(&plain).filter(fits).and_then(|digits| digits.units(scale))
        };
        units.filter(|units| holds(self.data_type, *units)).ok_or(Refusal::Type)
    }

    /// Whole units of `unit` nanoseconds.
    fn ticks(&self, text: &str, unit: i128) -> Result<i64, Refusal> {
        let moment = date::moment(text, self.syntax.order).map_err(|_| Refusal::Order)?.ok_or(Refusal::Type)?;
        let is_alike = match self.data_type {
            DataType::Timestamp(_, zone) => zone.is_some() == moment.has_zone,
            _ => !moment.has_time,
        };
        if moment.nanos % unit != 0 || !(is_alike || self.is_given) {
            return Err(Refusal::Type);
        }
        (moment.nanos / unit).try_into().map_err(|_| Refusal::Type)
    }

    #[cold]
    fn misfit(&self, refusal: Refusal, text: &[u8], span: Span) -> Misfit {
        let shown: String = decode(&text[span.range()]).chars().take(60).collect();
        let cause = match refusal {
            Refusal::Type if !self.is_given => format!(
                "`{shown}` does not fit {}, the type that the first rows have. \
                 Give the column a wider type, such as text, with types= or a schema",
                self.data_type
            ),
            Refusal::Type => {
                format!(
                    "`{shown}` does not fit {}. Give another type with types= or a schema, or collect such rows with rejects=FILE",
                    self.data_type
                )
            }
            Refusal::Mark => {
                format!("`{shown}` may have a decimal mark or thousands. State decimal=point or decimal=comma")
            }
            Refusal::Order => format!("`{shown}` may have its day or its month first. State dates=dmy or dates=mdy"),
            Refusal::RepeatedKey => format!("a key comes twice in `{shown}`. Read the column as text with types="),
        };
        Misfit { at: span.start as usize, cause, can_widen: matches!(refusal, Refusal::Type) && !self.is_given }
    }
}

impl<'a> Builder<'a> {
    fn new(target: Conversion<'a>, rows: usize) -> Self {
        let within = |data_type| Self::new(Conversion { data_type, ..target }, rows);
        let values = match target.data_type {
            DataType::Null => Values::Null,
            DataType::Boolean => Values::Bool(Vec::with_capacity(rows)),
            DataType::Decimal128(..) | DataType::UInt64 => Values::Decimal(Vec::with_capacity(rows)),
            DataType::Timestamp(..) => Values::Int(Vec::with_capacity(rows)),
            integer if integer.is_integer() => Values::Int(Vec::with_capacity(rows)),
            float if float.is_floating() => Values::Float(Vec::with_capacity(rows)),
            DataType::Date32 => Values::Date(Vec::with_capacity(rows)),
            DataType::List(item) | DataType::LargeList(item) => {
                Values::List(vec![0], Box::new(within(item.data_type())))
            }
            DataType::Struct(fields) => Values::Struct(
                fields.iter().map(|field| Member::new(field.name(), within(field.data_type()))).collect(),
            ),
            _ => Values::Text(StringViewBuilder::with_capacity(rows), String::new()),
        };
        Self { target, nulls: Nulls { len: 0, up_to_the_last: NullBufferBuilder::new(rows) }, values }
    }

    fn push_null(&mut self) {
        self.nulls.push_null();
        match &mut self.values {
            Values::Null => {}
            Values::Bool(values) => values.push(false),
            Values::Int(values) => values.push(0),
            Values::Float(values) => values.push(0.0),
            Values::Decimal(values) => values.push(0),
            Values::Date(values) => values.push(0),
            Values::Text(values, _) => values.append_null(),
            Values::List(ends, _) => ends.push(ends[ends.len() - 1]),
            Values::Struct(members) => members.iter_mut().for_each(|member| member.values.push_null()),
        }
    }

    /// Takes the usual spellings straight from the split. `utf8` is all of it, or nothing if it is not UTF-8.
    #[inline(always)]
    fn push(&mut self, text: &[u8], utf8: &str, span: Span) -> Result<(), Refusal> {
        let (start, end, target) = (span.start as usize, span.end as usize, &self.target);
        let (syntax, raw) = (target.syntax, &text[start..end]);
        // In CSV any value may have quotes. No quote or escape is a digit, so for a number they need no closer look.
        let is_quoted = matches!(raw, [first, _, .., last] if Some(*first) == syntax.quote && last == first);
        let quotes = usize::from(is_quoted && !syntax.is_json && syntax.null.is_none());
        let inside = || match raw {
            [quote, ..] if is_quoted && (syntax.is_json || quotes > 0) => {
                (simd::quoted_run_end(text, start + 1, *quote) == end - 1).then_some(start + 1..end - 1)
            }
            [first, ..] if !syntax.is_json && !syntax.is_padded && Some(*first) != syntax.quote => Some(start..end),
            _ => None,
        };
        let pushed = match &mut self.values {
            _ if raw.is_empty() || syntax.null.as_ref().is_some_and(|null| null.as_bytes() == raw) => None,
            Values::Int(values) if matches!(target.data_type, DataType::Int64) => {
                number::quick_int(text, start + quotes, end - quotes).map(|value| values.push(value))
            }
            Values::Float(values) if syntax.mark == Mark::Point && matches!(target.data_type, DataType::Float64) => {
                number::quick_float(text, start + quotes, end - quotes).map(|value| values.push(value))
            }
            Values::Date(values) => inside().and_then(|it| date::quick_date(&text[it])).map(|value| values.push(value)),
            Values::Text(values, scratch) => match inside() {
                Some(range) => utf8.get(range),
                None if quotes > 0 => without_doubled_quotes(utf8, start..end, scratch),
                None => None,
            }
            .map(|value| values.append_value(value)),
            _ => None,
        };
        if pushed.is_none() {
            return self.push_other(text, utf8, span);
        }
        self.nulls.len += 1;
        Ok(())
    }

    /// Takes numbers for as long as they are usual ones, and returns the other spans.
    #[inline(always)]
    fn push_usual<'b>(&mut self, text: &[u8], spans: &'b [Span]) -> &'b [Span] {
        let Conversion { data_type, syntax, .. } = self.target;
        let taken = match &mut self.values {
            _ if syntax.null.is_some() => 0,
            Values::Int(values) if matches!(data_type, DataType::Int64) => push_usual_ints(text, spans, values),
            Values::Float(values) if syntax.mark == Mark::Point && matches!(data_type, DataType::Float64) => {
                push_usual_floats(text, spans, values)
            }
            _ => 0,
        };
        self.nulls.len += taken;
        &spans[taken..]
    }

    #[inline(never)]
    fn push_other(&mut self, text: &[u8], utf8: &str, span: Span) -> Result<(), Refusal> {
        let syntax = self.target.syntax;
        match (&mut self.values, syntax.cell(&text[span.range()])) {
            (Values::Text(values, _), Cell::Word(value) | Cell::String(value)) => values.append_value(value),
            (Values::Text(values, _), Cell::Nested(json)) => values.append_value(decode(json)),
            (Values::List(..), Cell::Nested([b'[', ..])) | (Values::Struct(_), Cell::Nested([b'{', ..])) => {
                return self.push_json(text, utf8, span.start as usize).map(drop);
            }
            (_, Cell::Null) => {
                self.push_null();
                return Ok(());
            }
            (Values::Null, _) | (_, Cell::Nested(_)) => return Err(Refusal::Type),
            (_, Cell::Word(word)) if word.trim().is_empty() || syntax.means_none(word.trim()) => {
                self.push_null();
                return Ok(());
            }
            (_, Cell::Word(word)) => self.parse(word.trim())?,
            (_, Cell::String(text)) if self.target.is_given || self.target.data_type.is_temporal() => {
                self.parse(&text)?
            }
            (_, Cell::String(_)) => return Err(Refusal::Type),
        }
        self.nulls.len += 1;
        Ok(())
    }

    fn parse(&mut self, text: &str) -> Result<(), Refusal> {
        let target = self.target;
        match (&mut self.values, target.data_type) {
            (Values::Bool(values), _) => {
                let is_word = |word: &&str| target.is_given && text.eq_ignore_ascii_case(word);
                let short = ["f", "t", "0", "1", "no", "yes"].iter().position(is_word);
                values.push(short.map(|place| place % 2 == 1).or(literal::boolean(text)).ok_or(Refusal::Type)?);
            }
            (Values::Int(values), DataType::Timestamp(unit, _)) => {
                let nanos = match unit {
                    TimeUnit::Nanosecond => 1,
                    TimeUnit::Microsecond => 1000,
                    TimeUnit::Millisecond => 1_000_000,
                    TimeUnit::Second => 1_000_000_000,
                };
                values.push(target.ticks(text, nanos)?)
            }
            (Values::Date(values), _) => values.push(target.ticks(text, NANOS_IN_A_DAY)? as i32),
            (Values::Int(values), _) => values.push(target.units(text)? as i64),
            (Values::Decimal(values), _) => values.push(target.units(text)?),
            (Values::Float(values), data_type) => {
                let parse = match data_type {
                    DataType::Float32 => literal::float_in_range::<f32>,
                    _ if target.is_given => literal::float_in_range::<f64>,
                    _ => number::float,
                };
                values.push(parse(&target.plain(text)?).ok_or(Refusal::Type)?);
            }
            _ => return Err(Refusal::Type),
        }
        Ok(())
    }

    fn finish(self) -> Result<ArrayRef, ArrowError> {
        let (rows, nulls, data_type) = (self.nulls.len, self.nulls.finish(), self.target.data_type);
        let array: ArrayRef = match (self.values, data_type) {
            (Values::Bool(values), _) => Arc::new(BooleanArray::new(values.into(), nulls)),
            (Values::Int(values), _) => Arc::new(Int64Array::new(values.into(), nulls)),
            (Values::Float(values), _) => Arc::new(Float64Array::new(values.into(), nulls)),
            (Values::Date(values), _) => Arc::new(Date32Array::new(values.into(), nulls)),
            (Values::Decimal(values), _) => {
                let (precision, scale) = decimal_size(data_type);
                Arc::new(
                    Decimal128Array::new(values.into(), nulls).with_data_type(DataType::Decimal128(precision, scale)),
                )
            }
            (Values::Text(mut values, _), _) => Arc::new(values.finish()),
            (Values::List(ends, items), DataType::List(item) | DataType::LargeList(item)) => {
                Arc::new(ListArray::try_new(item.clone(), OffsetBuffer::new(ends.into()), items.finish()?, nulls)?)
            }
            (Values::Struct(members), DataType::Struct(fields)) => {
                let members = members.into_iter().map(|it| it.values.finish()).collect::<Result<_, _>>()?;
                Arc::new(StructArray::try_new_with_length(fields.clone(), members, nulls, rows)?)
            }
            _ => Arc::new(NullArray::new(rows)),
        };
        cast(&array, data_type)
    }
}

/// The value of a field in quotes. `None` if it has a backslash or a lone quote, which depend on the dialect.
#[inline(always)]
fn without_doubled_quotes<'a>(utf8: &str, field: Range<usize>, value: &'a mut String) -> Option<&'a str> {
    let (text, mut at, last) = (utf8.as_bytes(), field.start + 1, field.end - 1);
    let quote = *text.get(last)?;
    value.clear();
    loop {
        let sign = simd::quoted_run_end(text, at, quote);
        if sign == last {
            value.push_str(utf8.get(at..last)?);
            return Some(value);
        }
        if sign + 1 == last || text[sign..sign + 2] != [quote, quote] {
            return None;
        }
        value.push_str(utf8.get(at..sign + 1)?);
        at = sign + 2;
    }
}

/// Returns how many of the first fields it took.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2"))]
fn push_usual_ints(text: &[u8], spans: &[Span], values: &mut Vec<i64>) -> usize {
    for (taken, span) in spans.iter().enumerate() {
        let Some(value) = number::quick_int(text, span.start as usize, span.end as usize) else { return taken };
        values.push(value);
    }
    spans.len()
}

#[multiversion(targets("x86_64+avx2+bmi1+bmi2+lzcnt+popcnt"))]
fn push_usual_floats(text: &[u8], spans: &[Span], values: &mut Vec<f64>) -> usize {
    let mut taken = 0;
    for group in spans.chunks(long_floats::GROUP) {
        let is_long = group[0].range().len() > 12;
        if is_long
            && let Some(group) = group.first_chunk()
            && let Some(all) = long_floats::read(text, group)
        {
            values.extend(all);
            taken += all.len();
            continue;
        }
        for span in group {
            let Some(value) = number::quick_float(text, span.start as usize, span.end as usize) else { return taken };
            values.push(value);
            taken += 1;
        }
    }
    taken
}

/// Whether text can be read as this type.
pub fn is_readable(data_type: &DataType) -> bool {
    use DataType::*;
    match data_type {
        List(item) | LargeList(item) => is_readable(item.data_type()),
        Struct(fields) => fields.iter().all(|field| is_readable(field.data_type())),
        Decimal128(_, scale) => *scale >= 0,
        Null | Boolean | Float32 | Float64 | Date32 | Timestamp(..) | Binary | LargeBinary | BinaryView => true,
        other => other.is_integer() || other.is_string(),
    }
}

/// `utf8` is all of `text`, or empty.
pub fn convert(text: &[u8], utf8: &str, spans: &[Span], target: Conversion<'_>) -> Result<ArrayRef, Misfit> {
    let mut builder = Builder::new(target, spans.len());
    for mut spans in spans.chunks(AT_ONCE) {
        // These reads do not wait for each other, as those between a parser's branches would.
        std::hint::black_box(spans.iter().fold(0, |all, span| all | text.get(span.start as usize).unwrap_or(&0)));
        while let [span, rest @ ..] = builder.push_usual(text, spans) {
            builder.push(text, utf8, *span).map_err(|refusal| target.misfit(refusal, text, *span))?;
            spans = rest;
        }
    }
    // Each value was checked against the type. What is left to fail is a NULL where a given type allows none.
    let at = spans.first().map_or(0, |span| span.start as usize);
    builder.finish().map_err(|error| Misfit { at, cause: format!("{error}. Give another type"), can_widen: false })
}

/// One `Int64` or `Float64`, as [`convert`] reads it. `None` if it is a misfit.
#[inline(always)]
pub fn bits<const IS_FLOAT: bool>(text: &[u8], span: Span, target: Conversion<'_>) -> Option<Option<i64>> {
    #[cold]
    fn unusual(text: &[u8], span: Span, target: Conversion<'_>) -> Option<Option<i64>> {
        if matches!(target.syntax.cell(&text[span.range()]), Cell::Null) {
            return Some(None);
        }
        let array = convert(text, "", &[span], target).ok()?.to_data();
        Some(array.is_valid(0).then(|| array.buffers()[0].typed_data()[0]))
    }
    let (start, end, syntax) = (span.start as usize, span.end as usize, target.syntax);
    let usual = match IS_FLOAT {
        _ if start == end || syntax.null.as_ref().is_some_and(|null| null.as_bytes() == &text[start..end]) => None,
        true => (syntax.mark == Mark::Point)
            .then(|| number::quick_float(text, start, end))
            .flatten()
            .map(|it| it.to_bits() as i64),
        false => number::quick_int(text, start, end),
    };
    usual.map_or_else(|| unusual(text, span, target), |bits| Some(Some(bits)))
}

/// Fails where [`convert`] would, for less.
pub fn check(text: &[u8], spans: &[Span], target: Conversion<'_>) -> Result<(), Misfit> {
    let decimal = |span: &Span| number::quick_decimal(text, span.start as usize, span.end as usize);
    let unusual: Vec<_> = match target.data_type {
        DataType::Utf8View | DataType::Utf8 | DataType::Binary => return Ok(()),
        DataType::Int64 => {
            spans.iter().filter(|it| decimal(it).is_none_or(|(.., end)| end != it.end as usize)).copied().collect()
        }
        DataType::Float64 if target.syntax.mark == Mark::Point => spans
            .iter()
            .filter(|it| !number::is_quick_float(text, it.start as usize, it.end as usize))
            .copied()
            .collect(),
        _ => return convert(text, "", spans, target).map(drop),
    };
    convert(text, "", &unusual, target).map(drop)
}
