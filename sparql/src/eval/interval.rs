//! Parses intervals from the texts that databases print for them.
//!
//! | Style | Example |
//! |---|---|
//! | Numbers with units (PostgreSQL, DuckDB, Arrow) | `1 year 2 mons 3 days 04:05:06` |
//! | SQL's (Trino, Oracle, and MySQL's TIME) | `1-2`, `-3 04:05:06`, `100:00:00` |
//! | ISO 8601 | `P1Y2M3DT4H5M6S` |

use std::fmt::Write;

use bigdecimal::{BigDecimal, Signed, Zero};

use super::{parse_decimal, spell_decimal};

const MINUTE: u32 = 60;
const HOUR: u32 = 60 * MINUTE;
const DAY: u32 = 24 * HOUR;
/// No database prints a longer interval.
const LONGEST: usize = 200;

/// A month has no fixed length, so months are counted apart, as in `xsd:duration`.
#[derive(Debug, Default)]
pub(super) struct Interval {
    pub months: BigDecimal,
    pub seconds: BigDecimal,
}

impl Interval {
    pub fn parse(text: &str) -> Option<Interval> {
        let text = Some(text.trim()).filter(|text| (1..=LONGEST).contains(&text.len()))?;
        let interval = match (text.strip_prefix('P'), text.strip_prefix("-P")) {
            (Some(fields), _) => from_iso(fields)?,
            (_, Some(fields)) => from_iso(fields)?.negated(),
            _ if text.contains(char::is_alphabetic) => from_words(text)?,
            _ => from_sql(text)?,
        };
        interval.months.is_integer().then_some(interval)
    }

    /// Spells the canonical `xsd:duration`, unless the months and the seconds differ in sign.
    pub fn duration(&self) -> Option<String> {
        let parts = [&self.months, &self.seconds];
        let mut text = match (parts.map(Signed::is_negative), parts.map(Signed::is_positive)) {
            ([false, false], [false, false]) => return Some("PT0S".to_owned()),
            ([false, false], _) => "P".to_owned(),
            (_, [false, false]) => "-P".to_owned(),
            _ => return None,
        };
        let (months, seconds) = (self.months.abs(), self.seconds.abs());
        let split = |amount: &BigDecimal, unit: u32| {
            let rest = amount % BigDecimal::from(unit);
            ((amount - &rest) / BigDecimal::from(unit), rest)
        };
        let (years, months) = split(&months, 12);
        let (days, time) = split(&seconds, DAY);
        let (hours, rest) = split(&time, HOUR);
        let (minutes, seconds) = split(&rest, MINUTE);
        write_fields(&mut text, [(years, 'Y'), (months, 'M'), (days, 'D')]);
        text.extend((!time.is_zero()).then_some('T'));
        write_fields(&mut text, [(hours, 'H'), (minutes, 'M'), (seconds, 'S')]);
        Some(text)
    }

    fn negated(self) -> Interval {
        Interval { months: -self.months, seconds: -self.seconds }
    }

    fn add(&mut self, amount: &str, unit: &str) -> Option<()> {
        let (part, factor) = match unit.strip_suffix('s').unwrap_or(unit) {
            "year" => (&mut self.months, 12),
            "mon" | "month" => (&mut self.months, 1),
            "day" => (&mut self.seconds, DAY),
            "hour" => (&mut self.seconds, HOUR),
            "min" | "minute" => (&mut self.seconds, MINUTE),
            "sec" | "second" => (&mut self.seconds, 1),
            _ => return None,
        };
        *part += parse_decimal(amount)? * BigDecimal::from(factor);
        Some(())
    }

    /// Adds unsigned numbers with a separator between them, such as `04:05:06`, one per unit.
    fn add_fields(
        &mut self,
        sign: &str,
        fields: &str,
        between: char,
        units: &[&str],
    ) -> Option<()> {
        let mut units = units.iter();
        fields.split(between).try_for_each(|field| self.add(&[sign, field].concat(), units.next()?))
    }
}

const CLOCK: [&str; 3] = ["hour", "minute", "second"];

fn write_fields(text: &mut String, fields: [(BigDecimal, char); 3]) {
    for (amount, letter) in fields.iter().filter(|(amount, _)| !amount.is_zero()) {
        let _ = write!(text, "{}{letter}", spell_decimal(amount));
    }
}

/// Splits a word into its sign, which may be empty, and the rest.
fn signed(word: &str) -> (&str, &str) {
    word.split_at(usize::from(word.starts_with(['+', '-'])))
}

/// Parses what follows the `P` in ISO 8601. PostgreSQL gives each field a sign of its own.
fn from_iso(fields: &str) -> Option<Interval> {
    let (date, time) = fields.split_once('T').unwrap_or((fields, ""));
    let mut interval = Some(Interval::default()).filter(|_| date.len() + time.len() > 0)?;
    for (fields, letters, units) in [(date, "YMD", ["year", "month", "day"]), (time, "HMS", CLOCK)]
    {
        for field in fields.split_inclusive(char::is_alphabetic) {
            let (amount, letter) = field.split_at_checked(field.len() - 1)?;
            interval.add(amount, units[letters.find(letter)?])?;
        }
    }
    Some(interval)
}

fn from_words(text: &str) -> Option<Interval> {
    if let Some(rest) = text.strip_suffix(" ago") {
        return from_words(rest).map(Interval::negated);
    }
    let (mut interval, mut words) = (Interval::default(), text.split(' ').filter(|it| *it != "@"));
    while let Some(word) = words.next() {
        match signed(word) {
            (sign, clock) if clock.contains(':') => {
                interval.add_fields(sign, clock, ':', &CLOCK)?
            }
            _ => interval.add(word, words.next()?)?,
        }
    }
    Some(interval)
}

/// Parses SQL's style, in which a sign holds for all later fields until another sign comes.
fn from_sql(text: &str) -> Option<Interval> {
    let (mut interval, mut sign) = (Interval::default(), "");
    for (own, fields) in text.split(' ').filter(|word| *word != "@").map(signed) {
        sign = if own.is_empty() { sign } else { own };
        match (fields.contains(':'), fields.contains('-')) {
            (true, _) => interval.add_fields(sign, fields, ':', &CLOCK)?,
            (_, true) => interval.add_fields(sign, fields, '-', &["year", "month"])?,
            _ => interval.add(&[sign, fields].concat(), "day")?,
        }
    }
    Some(interval)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_style_gives_the_canonical_duration() {
        for (text, duration) in [
            ("1 year 2 mons 3 days 04:05:06.50", "P1Y2M3DT4H5M6.5S"),
            ("-1 days +02:00:00", "-PT22H"),
            ("-1 day 02:00:00", "-PT22H"),
            ("@ 14 mons 90 mins ago", "-P1Y2MT1H30M"),
            ("@ 0", "PT0S"),
            ("3 days 4 hours 0 mins 0.000000000 secs", "P3DT4H"),
            ("00:00:00", "PT0S"),
            ("838:59:59", "P34DT22H59M59S"),
            ("-3 04:05:06.000", "-P3DT4H5M6S"),
            ("+1-2 +3 -4:00:00", "P1Y2M2DT20H"),
            ("-1-2", "-P1Y2M"),
            ("PT3600S", "PT1H"),
            ("P-1Y-2M-3DT-4H", "-P1Y2M3DT4H"),
            ("-P1DT0.25S", "-P1DT0.25S"),
        ] {
            let found = Interval::parse(text).and_then(|interval| interval.duration());
            assert_eq!(found.as_deref(), Some(duration), "{text}");
        }
    }

    #[test]
    fn other_texts_give_no_duration() {
        for text in
            ["", "P", "PT", "P1é", "infinity", "1 mon -2 days", "1.5 mons", "1:2:3:4", "3 ago"]
        {
            assert_eq!(Interval::parse(text).and_then(|it| it.duration()), None, "{text}");
        }
    }
}
