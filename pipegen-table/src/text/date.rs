//! Dates and times in their common spellings.

use super::number::Ambiguous;
use chrono::{Datelike, Month, NaiveDate};

const DAYS_BEFORE_1970: i32 = 719_163;
pub const NANOS_IN_A_DAY: i128 = 86_400_000_000_000;

/// How a file spells a date that ends with its year.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Order {
    DayFirst,
    MonthFirst,
    /// A date is read if only one order can be meant.
    Either,
    /// All dates are `YYYY-MM-DD`.
    Iso,
}

#[derive(Debug, PartialEq)]
pub struct Moment {
    /// Since 1970.
    pub nanos: i128,
    pub has_time: bool,
    pub has_zone: bool,
}

fn days(year: u32, month: u32, day: u32) -> Option<i32> {
    Some(NaiveDate::from_ymd_opt(year as i32, month, day)?.num_days_from_ce() - DAYS_BEFORE_1970)
}

/// `YYYY-MM-DD`, as days since 1970.
#[inline(always)]
pub fn quick_date(text: &[u8]) -> Option<i32> {
    let &[a, b, c, d, b'-', e, f, b'-', g, h] = text else { return None };
    let [a, b, c, d, e, f, g, h] = [a, b, c, d, e, f, g, h].map(|digit| u32::from(digit.wrapping_sub(b'0')));
    ([a, b, c, d, e, f, g, h].iter().all(|digit| *digit < 10))
        .then(|| days(1000 * a + 100 * b + 10 * c + d, 10 * e + f, 10 * g + h))?
}

#[derive(Clone, Copy)]
struct Rest<'a>(&'a str);

impl<'a> Rest<'a> {
    fn run(&mut self, belongs: fn(&u8) -> bool) -> &'a str {
        let (run, rest) = self.0.split_at(self.0.bytes().take_while(belongs).count());
        self.0 = rest;
        run
    }

    fn number(&mut self, fewest: usize, most: usize) -> Option<u32> {
        Some(self.run(u8::is_ascii_digit)).filter(|run| (fewest..=most).contains(&run.len()))?.parse().ok()
    }

    fn sign(&mut self, signs: &str) -> Option<char> {
        let sign = self.0.chars().next().filter(|sign| signs.contains(*sign))?;
        self.0 = &self.0[1..];
        Some(sign)
    }

    fn month(&mut self) -> Option<u32> {
        Some(self.run(u8::is_ascii_alphabetic).parse::<Month>().ok()?.number_from_month())
    }

    /// Takes what `read` takes, or nothing.
    fn attempt<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let mut rest = *self;
        read(&mut rest).inspect(|_| *self = rest)
    }

    fn year_first(&mut self, order: Order) -> Option<i32> {
        let (year, sign) = (self.number(4, 4)?, self.sign(if order == Order::Iso { "-" } else { "-/." })?);
        // `2024.1.15` is as likely a version.
        let fewest = if sign == '.' || order == Order::Iso { 2 } else { 1 };
        let month = self.number(fewest, 2)?;
        self.sign("-/.").filter(|second| *second == sign)?;
        days(year, month, self.number(fewest, 2)?)
    }

    fn day_and_name(&mut self) -> Option<i32> {
        let (day, _, month, _) = (self.number(1, 2)?, self.sign(" -/")?, self.month()?, self.sign(" -/")?);
        days(self.number(4, 4)?, month, day)
    }

    fn name_and_day(&mut self) -> Option<i32> {
        let (month, _, day, _, _) =
            (self.month()?, self.sign(" ")?, self.number(1, 2)?, self.sign(","), self.sign(" ")?);
        days(self.number(4, 4)?, month, day)
    }

    fn year_last(&mut self, order: Order) -> Option<Result<i32, Ambiguous>> {
        let (first, sign, second) = (self.number(1, 2)?, self.sign("-/.")?, self.number(1, 2)?);
        self.sign("-/.").filter(|second| *second == sign)?;
        let year = self.number(4, 4)?;
        match (order, days(year, second, first), days(year, first, second)) {
            (Order::MonthFirst, _, date) | (Order::DayFirst, date, _) => date.map(Ok),
            // Nobody who writes dots puts the month first.
            (_, date, _) if sign == '.' => date.map(Ok),
            (_, Some(one), Some(other)) if one != other => Some(Err(Ambiguous)),
            (_, one, other) => one.or(other).map(Ok),
        }
    }

    fn date(&mut self, order: Order) -> Option<Result<i32, Ambiguous>> {
        match self.attempt(|rest| rest.year_first(order)) {
            None if order != Order::Iso => {
                let named = self.attempt(Self::day_and_name).or_else(|| self.attempt(Self::name_and_day));
                named.map(Ok).or_else(|| self.year_last(order))
            }
            date => date.map(Ok),
        }
    }

    /// Nanoseconds since midnight.
    fn clock(&mut self) -> Option<i128> {
        let (_, mut hour, _, minute) = (self.sign("T ")?, self.number(1, 2)?, self.sign(":")?, self.number(2, 2)?);
        let second = self.sign(":").map_or(Some(0), |_| self.number(2, 2))?;
        let fraction = self.sign(".").map_or("0", |_| self.run(u8::is_ascii_digit));
        let nanos = fraction.parse::<i128>().ok()?.checked_mul(10i128.pow(9u32.checked_sub(fraction.len() as u32)?))?;
        let half = self.attempt(|rest| {
            let (_, word) = (rest.sign(" "), rest.run(u8::is_ascii_alphabetic));
            ["am", "pm"].iter().position(|half| word.eq_ignore_ascii_case(half))
        });
        if let Some(half) = half {
            hour = (1..=12).contains(&hour).then_some(hour % 12 + 12 * half as u32)?;
        }
        (hour < 24 && minute < 60 && second < 60)
            .then(|| i128::from(3600 * hour + 60 * minute + second) * 1_000_000_000 + nanos)
    }

    /// Minutes east of Greenwich.
    fn zone(&mut self) -> Option<i128> {
        self.sign(" ");
        let Some(sign) = self.sign("+-") else {
            return matches!(self.run(u8::is_ascii_alphabetic), "Z" | "z" | "UTC" | "GMT").then_some(0);
        };
        let (hours, minutes) = match self.attempt(|rest| rest.number(4, 4)) {
            Some(both) => (both / 100, both % 100),
            None => (self.number(2, 2)?, self.sign(":").map_or(Some(0), |_| self.number(2, 2))?),
        };
        (hours < 24 && minutes < 60).then(|| i128::from(60 * hours + minutes) * if sign == '-' { -1 } else { 1 })
    }
}

pub fn moment(text: &str, order: Order) -> Result<Option<Moment>, Ambiguous> {
    let mut rest = Rest(text);
    let Some(date) = rest.date(order) else { return Ok(None) };
    let clock = rest.attempt(Rest::clock);
    let zone = clock.and_then(|_| rest.attempt(Rest::zone));
    if !rest.0.is_empty() {
        return Ok(None);
    }
    let nanos = i128::from(date?) * NANOS_IN_A_DAY + clock.unwrap_or(0) - zone.unwrap_or(0) * 60_000_000_000;
    Ok(Some(Moment { nanos, has_time: clock.is_some(), has_zone: zone.is_some() }))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seconds(text: &str) -> Option<i128> {
        Some(moment(text, Order::Either).unwrap()?.nanos / 1_000_000_000)
    }

    #[test]
    fn spellings_of_one_day_agree() {
        for text in
            ["2024-03-15", "2024/3/15", "15.03.2024", "15/03/2024", "3/15/2024", "15-Mar-2024", "March 15, 2024"]
        {
            assert_eq!(seconds(text), Some(1_710_460_800), "{text}");
        }
        for text in ["2024-03-15T13:05:00", "3/15/2024 1:05 PM", "2024-03-15 18:35:00.0+05:30", "2024-03-15 13:05 UTC"]
        {
            assert_eq!(seconds(text), Some(1_710_460_800 + 13 * 3600 + 300), "{text}");
        }
    }

    #[test]
    fn what_is_no_date_stays_text() {
        for text in [
            "2024-02-30",
            "2024-03-15 24:00",
            "2024-03-15x",
            "1.2.3",
            "2024.1.15",
            "2024-03/15",
            "2024-03-15 1:00:00.1234567891",
        ] {
            assert_eq!(seconds(text), None, "{text}");
        }
        assert_eq!(moment("01/02/2024", Order::Either), Err(Ambiguous));
    }
}
