//! One field's numbers in a split: a value and a spelling for each line.

use super::decimal;
use super::fields::Syntax;
use pipegen_pipe::number::{Number, Numeral, Spelling};
use pipegen_store::internal::Values;
use pipegen_store::Column;

/// The spelling in a line that has no number in this field.
pub(super) const ABSENT: u8 = 0xFF;
/// A decimal of this many digits is the shortest spelling of the float nearest to it.
const SURE_DIGITS: u8 = 15;

/// How floats are kept. It is part of a table's identity.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Floats {
    /// As doubles, spelled as `Display` does where that fits.
    Display,
    /// As doubles, spelled as serde_json does where that fits.
    Json,
    /// The engine's serde_json rounds in its own way, so it needs the digits of a long number.
    Digits,
}

impl Floats {
    pub fn for_syntax(syntax: Syntax) -> Self {
        #[cfg(feature = "json")]
        if syntax == Syntax::Json && !crate::json_numbers::LIBRARY.is_exact {
            return Self::Digits;
        }
        if syntax == Syntax::Json {
            Self::Json
        } else {
            Self::Display
        }
    }
}

pub(super) struct Numbers {
    pub bits: Vec<u64>,
    pub spellings: Vec<u8>,
    /// Otherwise each value is an integer, whose spelling says how many of its digits are decimals.
    is_doubles: bool,
}

/// What a field's numerals call for: zeros at the end need integers, and other fractions are better as doubles.
#[derive(Default, Clone, Copy)]
pub(super) struct Census {
    padded: usize,
    fractions: usize,
    long: usize,
}

impl Census {
    #[inline(always)]
    pub fn count(&mut self, text: &[u8], numeral: Numeral) {
        let is_padded = numeral.scale > 1 && text.ends_with(b"0");
        self.padded += usize::from(is_padded);
        self.fractions += usize::from(numeral.scale > 0 && !is_padded);
        self.long += usize::from(numeral.scale > 0 && numeral.whole + numeral.scale > SURE_DIGITS && !is_padded);
    }

    fn calls_for_doubles(self, floats: Floats) -> bool {
        match floats {
            Floats::Digits => self.fractions > 0 && self.padded + self.long == 0,
            // A tenth of the numbers of a fixed precision end with a zero.
            _ => self.fractions > 0 && self.padded * 100 <= self.long,
        }
    }
}

/// Here and below, `text` starts with the numeral and may go on behind it.
#[inline(always)]
fn integer(text: &[u8], numeral: Numeral) -> Option<Number> {
    let units = i64::try_from(decimal::units(text, numeral)?).ok().filter(|units| *units != 0 || numeral.sign == 0)?;
    let spelling = if numeral.scale == 0 { Spelling::INT } else { Spelling::decimal(numeral.scale.into())? };
    Some(Number { bits: if numeral.sign == 1 { -units } else { units } as u64, spelling })
}

#[inline(always)]
fn double(text: &[u8], numeral: Numeral, floats: Floats) -> Option<Number> {
    let is_sure = numeral.whole + numeral.scale <= SURE_DIGITS;
    let has_zero = numeral.scale > 0 && text[numeral.len() - 1] == b'0';
    ((numeral.scale == 1 || !has_zero) && (is_sure || floats != Floats::Digits)).then_some(())?;
    let spelled = |value: f64| {
        let suits_json = floats != Floats::Display && numeral.scale > 0 && (1e-4..1e15).contains(&value.abs());
        Number::float(value, if has_zero || suits_json { Spelling::F64_DEBUG } else { Spelling::F64 })
    };
    let magnitude = decimal::units(text, numeral).and_then(|units| match is_sure {
        true => Some(decimal::estimate(units, numeral.scale)),
        false => decimal::shortest_for(units, numeral.scale),
    });
    match magnitude {
        Some(magnitude) => spelled(f64::from_bits(magnitude.to_bits() | u64::from(numeral.sign) << 63)),
        None => by_trial(&text[..numeral.len()], &spelled),
    }
}

#[cold]
fn by_trial(text: &[u8], spelled: &dyn Fn(f64) -> Option<Number>) -> Option<Number> {
    let (number, mut again) = (spelled(std::str::from_utf8(text).ok()?.parse().ok()?)?, Vec::with_capacity(32));
    number.push_to_bytes(&mut again);
    (again == text).then_some(number)
}

impl Numbers {
    pub fn absent(lines: usize, census: Census, floats: Floats) -> Self {
        Self { bits: vec![0; lines], spellings: vec![ABSENT; lines], is_doubles: census.calls_for_doubles(floats) }
    }

    /// Returns false if the line has a number already, or no number of this column's type is spelled as the numeral is.
    #[inline(always)]
    pub fn set(&mut self, line: usize, text: &[u8], numeral: Numeral, floats: Floats) -> bool {
        let number = if self.is_doubles { double(text, numeral, floats) } else { integer(text, numeral) };
        let (Some(number), ABSENT) = (number, self.spellings[line]) else { return false };
        (self.bits[line], self.spellings[line]) = (number.bits, number.spelling.0);
        true
    }

    pub fn to_arrays(&self) -> [Column; 2] {
        let mut values = Column::from(match self.is_doubles {
            true => Values::Float(self.bits.iter().map(|bits| f64::from_bits(*bits)).collect()),
            false => Values::Int(self.bits.iter().map(|bits| *bits as i64).collect()),
        });
        memchr::memchr_iter(ABSENT, &self.spellings).for_each(|line| values.set_null(line));
        [values, Values::Byte(self.spellings.clone()).into()]
    }

    pub fn from_arrays([values, spellings]: [Column; 2]) -> Option<Self> {
        let Values::Byte(spellings) = spellings.values else { return None };
        let (bits, is_doubles): (Vec<_>, _) = match values.values {
            Values::Float(values) => (values.into_iter().map(f64::to_bits).collect(), true),
            Values::Int(values) => (values.into_iter().map(|value| value as u64).collect(), false),
            _ => return None,
        };
        (bits.len() == spellings.len()).then_some(Self { bits, spellings, is_doubles })
    }
}
