//! The order of values that are read as text. A value's key is text too, which sorts and equals as the value does.

use super::types::Kind;
use bigdecimal::BigDecimal;
use bigdecimal::num_bigint::Sign;
use chrono::{Datelike, NaiveDate};
use std::net::IpAddr;

const NANOS_IN_A_SECOND: i128 = 1_000_000_000;
pub const NANOS_IN_A_DAY: i128 = 86_400 * NANOS_IN_A_SECOND;
/// The calendar repeats itself every 400 years, which takes it beyond chrono's.
pub const CYCLE_DAYS: i64 = 146_097;

/// Whether values that are equal have the same text. For a type that we know nothing of, that is what equal means.
pub fn has_one_spelling(kind: &Kind) -> bool {
    match kind {
        Kind::Numeric(_) | Kind::Interval { .. } | Kind::CaseInsensitive | Kind::Collated | Kind::Json => false,
        Kind::Array(item) => has_one_spelling(&item.kind),
        Kind::Parts(parts) => parts.iter().all(|part| has_one_spelling(&part.kind)),
        _ => true,
    }
}

pub fn is_ordered_as_text(kind: &Kind) -> bool {
    matches!(kind, Kind::Uuid | Kind::Ordered | Kind::Time { has_zone: false, .. })
}

pub fn has_keys(kind: &Kind) -> bool {
    use Kind::{CaseInsensitive, Cidr, Date, Enum, Inet, Interval, Numeric, Timestamp};
    is_ordered_as_text(kind)
        || matches!(
            kind,
            Numeric(_) | Interval { .. } | CaseInsensitive | Date | Timestamp { .. } | Enum(_) | Inet | Cidr
        )
}

fn of_integer(value: i128) -> String {
    format!("{:032x}", value as u128 ^ 1 << 127)
}

/// Its class, then the place of its first digit, and then the digits. Those of a negative number count backwards.
fn of_number(text: &str) -> Option<String> {
    let number: BigDecimal = match text.to_lowercase().as_str() {
        "-infinity" | "-inf" => return Some("0".into()),
        "infinity" | "inf" => return Some("4".into()),
        "nan" => return Some("5".into()),
        _ => text.parse().ok()?,
    };
    let (units, scale) = number.normalized().into_bigint_and_scale();
    let digits = units.magnitude().to_string();
    let place = digits.len() as i128 - i128::from(scale);
    Some(match units.sign() {
        Sign::Minus => {
            let backwards: String = digits.bytes().map(|digit| char::from(b'0' + b'9' - digit)).collect();
            format!("1{}{backwards}~", of_integer(-place))
        }
        Sign::NoSign => "2".into(),
        Sign::Plus => format!("3{}{digits}", of_integer(place)),
    })
}

/// `-1.5` as nanoseconds.
fn seconds(text: &str) -> Option<i128> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let fraction: u32 = format!("{fraction:0<9}").parse().ok().filter(|_| fraction.len() <= 9)?;
    let size = i128::from(whole.parse::<i64>().ok()?).abs() * NANOS_IN_A_SECOND + i128::from(fraction);
    Some(if text.starts_with('-') { -size } else { size })
}

/// `-01:02:03.5`, `+05:30` or `+02` as nanoseconds.
fn clock(text: &str) -> Option<i128> {
    let mut size = 0;
    for (part, factor) in text.trim_start_matches(['+', '-']).splitn(3, ':').zip([3600, 60, 1]) {
        size += seconds(part)? * factor;
    }
    Some(if text.starts_with('-') { -size } else { size })
}

/// The months, days and nanoseconds of an interval, as PostgreSQL or Arrow writes it.
pub fn interval(text: &str) -> Option<[i128; 3]> {
    let ([mut months, mut days, mut nanos], mut words) = ([0; 3], text.split_whitespace());
    while let Some(word) = words.next() {
        if word.contains(':') {
            nanos += clock(word)?;
            continue;
        }
        let count = || word.parse::<i64>().ok().map(i128::from);
        match words.next()?.trim_end_matches('s') {
            "year" => months += 12 * count()?,
            "mon" | "month" => months += count()?,
            "day" => days += count()?,
            "hour" => nanos += 3600 * seconds(word)?,
            "min" | "minute" => nanos += 60 * seconds(word)?,
            "sec" | "second" => nanos += seconds(word)?,
            _ => return None,
        }
    }
    Some([months, days, nanos])
}

/// The nanoseconds of an ISO date or time, from some day on. A time with no zone is taken for one in UTC.
fn moment(text: &str) -> Option<i128> {
    let (text, is_before_christ) = text.strip_suffix(" BC").map_or((text, false), |rest| (rest, true));
    let (date, time) = text.trim_end_matches('Z').split_once([' ', 'T']).unwrap_or((text, "0"));
    let mut parts = date.rsplitn(3, '-').map(str::parse::<i32>);
    let (day, month, year) = (parts.next()?.ok()?, parts.next()?.ok()?, parts.next()?.ok()?);
    let year = if is_before_christ { 1 - year } else { year };
    let in_cycle = NaiveDate::from_ymd_opt(year.rem_euclid(400), month as u32, day as u32)?.num_days_from_ce();
    let days = i64::from(year.div_euclid(400)) * CYCLE_DAYS + i64::from(in_cycle);
    let (time, offset) = time.find(['+', '-']).map_or((time, "0"), |at| time.split_at(at));
    Some(i128::from(days) * NANOS_IN_A_DAY + clock(time)? - clock(offset)?)
}

/// The family, the network, the length of its mask, and then the whole address.
fn of_address(text: &str) -> Option<String> {
    let (address, mask) = text.split_once('/').map_or((text, None), |(address, mask)| (address, Some(mask)));
    let (width, bits) = match address.parse().ok()? {
        IpAddr::V4(address) => (32, u128::from(address.to_bits()) << 96),
        IpAddr::V6(address) => (128, address.to_bits()),
    };
    let mask: u32 = mask.map_or(Ok(width), str::parse).ok()?;
    Some(format!("{width:02x}{:032x}{mask:02x}{bits:032x}", bits & !u128::MAX.unbounded_shr(mask)))
}

/// It tells only which values are equal. The server writes `jsonb` in one way, but for the zeros that end a fraction.
fn of_json(text: &str) -> String {
    let (mut key, mut is_in_string, mut is_escaped, mut is_in_fraction) = (String::new(), false, false, false);
    for sign in text.chars().chain([' ']) {
        if is_in_fraction && !sign.is_ascii_digit() {
            key.truncate(key.trim_end_matches('0').trim_end_matches('.').len());
        }
        is_in_fraction = !is_in_string && (sign == '.' || is_in_fraction && sign.is_ascii_digit());
        is_in_string ^= sign == '"' && !is_escaped;
        is_escaped = sign == '\\' && !is_escaped;
        key.extend((is_in_string || sign != ' ').then_some(sign));
    }
    key
}

/// `None` if the text is no value of this kind, or the kind has no keys.
pub fn key(kind: &Kind, text: &str) -> Option<String> {
    match (kind, text) {
        (Kind::Enum(labels), _) => Some(format!("{:08x}", labels.iter().position(|label| label == text)?)),
        (Kind::Numeric(_), _) => of_number(text),
        (Kind::Inet | Kind::Cidr, _) => of_address(text),
        (Kind::CaseInsensitive, _) => Some(text.to_lowercase()),
        (Kind::Uuid, _) => {
            let digits = text.replace(['-', '{', '}'], "").to_lowercase();
            (digits.len() == 32 && digits.bytes().all(|digit| digit.is_ascii_hexdigit())).then_some(digits)
        }
        (Kind::Ordered, _) => Some(text.replace([':', '-', '.'], "").to_lowercase()),
        (Kind::Json, _) => Some(of_json(text)),
        // These stand only in lists.
        (Kind::Integer(_) | Kind::Float(_) | Kind::Money(..), _) => of_number(text),
        (Kind::Bool | Kind::Text(_) | Kind::Cutting(_), _) => Some(text.into()),
        (Kind::Padded(_), _) => Some(text.trim_end_matches(' ').into()),
        (Kind::Time { has_zone: false, .. }, _) => clock(text).map(of_integer),
        (Kind::Interval { .. } | Kind::Date | Kind::Timestamp { .. }, "-infinity") => Some(of_integer(i128::MIN)),
        (Kind::Interval { .. } | Kind::Date | Kind::Timestamp { .. }, "infinity") => Some(of_integer(i128::MAX)),
        // The server counts a month as thirty days.
        (Kind::Interval { .. }, _) => {
            interval(text).map(|[months, days, nanos]| of_integer((30 * months + days) * NANOS_IN_A_DAY + nanos))
        }
        (Kind::Date | Kind::Timestamp { .. }, _) => moment(text).map(of_integer),
        _ => None,
    }
}
