//! Parses and spells native dates and timestamps, in the Gregorian calendar with a year 0.
//!
//! The arithmetic is done here because `chrono` ends at the year 262,142, and databases go further.

use ontolake_catalog::value::Type;

use crate::spell;

pub const DAY_MICROS: i64 = 86_400_000_000;
pub const SECOND_NANOS: i64 = 1_000_000_000;
const DAY_NANOS: i64 = 86_400 * SECOND_NANOS;
/// The calendar repeats every 400 years, which have this many days.
const CYCLE_DAYS: i64 = 146_097;
/// The days from 0000-03-01 to 1970-01-01. A year that starts in March ends with its leap day.
const MARCH_OF_YEAR_0: i64 = 719_468;

/// The day that a timestamp counts its microseconds from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Epoch {
    /// The day 1970-01-01, as in Arrow's `Timestamp`. The first thirty years of its range, around
    /// 290,300 BC, are not used, so that the other epoch holds all of its values.
    Unix,
    /// The day 2000-01-01. PostgreSQL's last years do not fit 64 bits when counted from 1970.
    Postgres,
}

impl Epoch {
    /// Returns the number of days from 1970-01-01 to the epoch.
    pub const fn days(self) -> i64 {
        match self {
            Epoch::Unix => 0,
            Epoch::Postgres => 10_957,
        }
    }

    /// The finite timestamp that is so many microseconds after 1970-01-01, if there is one.
    #[inline]
    pub fn timestamp(self, unix_micros: i128) -> Option<i64> {
        let since = |epoch: Epoch| unix_micros - i128::from(epoch.days() * DAY_MICROS);
        let micros = i64::try_from(since(self)).ok()?;
        (micros < i64::MAX && since(Epoch::Postgres) > i64::MIN.into()).then_some(micros)
    }

    /// Moves a timestamp, which may be infinite, from this epoch to another.
    #[inline]
    pub fn rebase(self, micros: i64, to: Epoch) -> Option<i64> {
        match micros {
            i64::MIN | i64::MAX => Some(micros),
            _ => to.timestamp(i128::from(micros) + i128::from(self.days() * DAY_MICROS)),
        }
    }
}

/// The year, month and day that are so many days after 1970-01-01.
#[inline]
pub fn civil(days: i64) -> (i64, u32, u32) {
    let days = days + MARCH_OF_YEAR_0;
    let (cycle, day) = (days.div_euclid(CYCLE_DAYS), days.rem_euclid(CYCLE_DAYS) as u32);
    // In quarter days, centuries and the years within them are all equally long.
    let (century, day) = ((4 * day + 3) / 146_097, (4 * day + 3) % 146_097 / 4);
    let (year, day) = ((4 * day + 3) / 1461, (4 * day + 3) % 1461 / 4);
    // From March on, every five months have 153 days.
    let (month, day) = ((5 * day + 2) / 153, (5 * day + 2) % 153 / 5);
    let year = 400 * cycle + i64::from(100 * century + year + u32::from(month >= 10));
    (year, (month + 2) % 12 + 1, day + 1)
}

/// Undoes [`civil`], for a day that is in the calendar.
fn days(year: i64, month: i64, day: i64) -> Option<i64> {
    let length = match month {
        2 => 28 + i64::from(year % 4 == 0 && (year % 100 != 0 || year % 400 == 0)),
        4 | 6 | 9 | 11 => 30,
        1..=12 => 31,
        _ => return None,
    };
    let (year, month) = (year - i64::from(month < 3), (month + 9) % 12);
    let leap_days = year.div_euclid(4) - year.div_euclid(100) + year.div_euclid(400);
    let days = 365 * year + leap_days + (153 * month + 2) / 5 + day - 1 - MARCH_OF_YEAR_0;
    (1..=length).contains(&day).then_some(days)
}

fn write_day(out: &mut String, days: i64) {
    let (year, month, day) = civil(days);
    spell::write_date(out, year, month, day);
}

pub fn write_date(out: &mut String, days: i32) {
    match days {
        i32::MAX => out.push_str("infinity"),
        i32::MIN => out.push_str("-infinity"),
        _ => write_day(out, days.into()),
    }
}

pub fn write_timestamp(out: &mut String, micros: i64, ty: Type, epoch: Epoch) {
    match micros {
        i64::MAX => out.push_str("infinity"),
        i64::MIN => out.push_str("-infinity"),
        _ => {
            let day = micros.div_euclid(DAY_MICROS) + epoch.days();
            write_day_and_time(out, day, micros.rem_euclid(DAY_MICROS) * 1000, ty);
        }
    }
}

/// Writes the timestamp that is so many nanoseconds after 1970-01-01.
pub fn write_nanoseconds(out: &mut String, nanos: i64, ty: Type) {
    write_day_and_time(out, nanos.div_euclid(DAY_NANOS), nanos.rem_euclid(DAY_NANOS), ty);
}

fn write_day_and_time(out: &mut String, day: i64, nanos: i64, ty: Type) {
    write_day(out, day);
    out.push('T');
    spell::write_time(out, (nanos / SECOND_NANOS) as u32, (nanos % SECOND_NANOS) as u32);
    out.extend((ty == Type::Instant).then_some('Z'));
}

/// The native date that is spelled exactly as `text`, if there is one.
pub fn parse_date(text: &str) -> Option<i32> {
    match text {
        "infinity" => Some(i32::MAX),
        "-infinity" => Some(i32::MIN),
        _ => {
            let (days, []) = leading_day(text.as_bytes())? else { return None };
            i32::try_from(days).ok().filter(|days| !matches!(*days, i32::MIN | i32::MAX))
        }
    }
}

/// The native timestamp that is spelled exactly as `text`, if there is one.
pub fn parse_timestamp(text: &str, ty: Type, epoch: Epoch) -> Option<i64> {
    match text {
        "infinity" => Some(i64::MAX),
        "-infinity" => Some(i64::MIN),
        _ => {
            let (days, nanos) = day_and_time(text, ty).filter(|(_, nanos)| nanos % 1000 == 0)?;
            epoch.timestamp(i128::from(days) * i128::from(DAY_MICROS) + i128::from(nanos / 1000))
        }
    }
}

/// The nanoseconds from 1970-01-01 to the finite timestamp that is spelled exactly as `text`.
pub fn parse_nanoseconds(text: &str, ty: Type) -> Option<i128> {
    let (days, nanos) = day_and_time(text, ty)?;
    Some(i128::from(days) * i128::from(DAY_NANOS) + i128::from(nanos))
}

/// Parses a timestamp into the days since 1970-01-01 and the nanoseconds since midnight.
fn day_and_time(text: &str, ty: Type) -> Option<(i64, i64)> {
    let text = if ty == Type::Instant { text.strip_suffix('Z')? } else { text };
    let (days, time) = leading_day(text.as_bytes())?;
    let [b'T', h0, h1, b':', m0, m1, b':', s0, s1, fraction @ ..] = time else { return None };
    let field = |digits: [u8; 2], limit| number(&digits).filter(|field| *field < limit);
    let minutes = field([*h0, *h1], 24)? * 60 + field([*m0, *m1], 60)?;
    let seconds = minutes * 60 + field([*s0, *s1], 60)?;
    let nanos = match fraction {
        [] => 0,
        [b'.', .., b'1'..=b'9'] if fraction.len() <= 10 => {
            number(&fraction[1..])? * 10i64.pow(10 - fraction.len() as u32)
        }
        _ => return None,
    };
    Some((days, seconds * SECOND_NANOS + nanos))
}

/// The day that a text starts with, and the rest of the text.
fn leading_day(text: &[u8]) -> Option<(i64, &[u8])> {
    let unsigned = text.strip_prefix(b"-").unwrap_or(text);
    let (year, rest) = unsigned.split_at(unsigned.iter().position(|byte| *byte == b'-')?);
    let [b'-', m0, m1, b'-', d0, d1, rest @ ..] = rest else { return None };
    let year = match (year.len(), year.first()) {
        (4, _) | (5..=9, Some(b'1'..=b'9')) => number(year)?,
        _ => return None,
    };
    let year = if unsigned.len() < text.len() { Some(-year).filter(|it| *it != 0)? } else { year };
    Some((days(year, number(&[*m0, *m1])?, number(&[*d0, *d1])?)?, rest))
}

fn number(digits: &[u8]) -> Option<i64> {
    let next =
        |n: i64, digit: &u8| digit.is_ascii_digit().then(|| n * 10 + i64::from(digit - b'0'));
    digits.iter().try_fold(0, next)
}

#[cfg(test)]
mod tests {
    use chrono::{DateTime, Datelike};

    use super::*;

    #[test]
    fn the_calendar_agrees_with_chrono() {
        let far = (-95_000_000..95_000_000).step_by(9973);
        for number in (-MARCH_OF_YEAR_0 - 2000..-MARCH_OF_YEAR_0 + CYCLE_DAYS + 2000).chain(far) {
            let day = DateTime::from_timestamp(number * 86_400, 0).unwrap();
            assert_eq!(civil(number), (day.year().into(), day.month(), day.day()));
            assert_eq!(days(day.year().into(), day.month().into(), day.day().into()), Some(number));
        }
    }

    #[test]
    fn only_spellings_are_parsed() {
        let dates = ["0000-00-00", "-0000-01-01", "02024-01-01", "2023-02-29", "2024-1-01", "é-"];
        for text in dates.into_iter().chain(["", "2024-01-01Z", "9999999-01-01"]) {
            assert_eq!(parse_date(text), None, "{text}");
        }
        for time in ["T24:00:00", "T00:00:00.10", "T00:00:00.", " 00:00:00", "T00:00:00.1234567"] {
            let text = format!("2024-01-01{time}");
            assert_eq!(parse_timestamp(&text, Type::Timestamp, Epoch::Unix), None, "{text}");
        }
    }
}
