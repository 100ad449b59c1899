//! Evaluates the functions on dates that Ontop adds to SPARQL.

use bigdecimal::{BigDecimal, RoundingMode};
use chrono::{Datelike, Days, NaiveDate};
use oxrdf::NamedNodeRef;
use oxrdf::vocab::xsd;
use oxsdatatypes::DateTime;
use serde::{Deserialize, Serialize};

use super::datum::{Datum, LiteralValue, in_utc};
use super::{parse_decimal, spell_decimal};

const OFN: &str = "http://www.ontotext.com/sparql/functions/";
const OBDAF: &str = "https://w3id.org/obda/functions#";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Calendar {
    /// Counts the whole spans of this many milliseconds between two times.
    Between(u32),
    Week,
    Quarter,
    Decade,
    /// Numbers the periods of this many years, of which the first starts in the year 1.
    Era(i64),
    /// Gives the seconds, multiplied by this factor.
    Seconds(u32),
    Truncate,
}

impl Calendar {
    pub(crate) fn named(iri: &str) -> Option<Calendar> {
        Some(match (iri.strip_prefix(OFN), iri.strip_prefix(OBDAF)) {
            (Some("weeksBetween"), _) => Calendar::Between(7 * 86_400_000),
            (Some("daysBetween"), _) => Calendar::Between(86_400_000),
            (Some("hoursBetween"), _) => Calendar::Between(3_600_000),
            (Some("minutesBetween"), _) => Calendar::Between(60_000),
            (Some("secondsBetween"), _) => Calendar::Between(1000),
            (Some("millisBetween"), _) => Calendar::Between(1),
            (_, Some("week-from-dateTime")) => Calendar::Week,
            (_, Some("quarter-from-dateTime")) => Calendar::Quarter,
            (_, Some("decade-from-dateTime")) => Calendar::Decade,
            (_, Some("century-from-dateTime")) => Calendar::Era(100),
            (_, Some("millennium-from-dateTime")) => Calendar::Era(1000),
            (_, Some("milliseconds-from-dateTime")) => Calendar::Seconds(1000),
            (_, Some("microseconds-from-dateTime")) => Calendar::Seconds(1_000_000),
            (_, Some("dateTrunc")) => Calendar::Truncate,
            _ => return None,
        })
    }

    pub(super) fn datatype(self) -> NamedNodeRef<'static> {
        match self {
            Calendar::Between(_) => xsd::LONG,
            Calendar::Seconds(_) => xsd::DECIMAL,
            Calendar::Truncate => xsd::DATE_TIME,
            Calendar::Week | Calendar::Quarter | Calendar::Decade | Calendar::Era(_) => {
                xsd::INTEGER
            }
        }
    }

    /// Returns the lexical form of the result, or `None` for an error.
    pub(super) fn apply(self, args: &[Datum<'_>]) -> Option<String> {
        let first = moment(args.first()?)?;
        Some(match (self, &args[1..]) {
            (Calendar::Between(span), [last]) => {
                let seconds = in_utc(moment(last)?)?.checked_sub(in_utc(first)?)?.as_seconds();
                let spans = parse_decimal(&seconds.to_string())? * 1000 / BigDecimal::from(span);
                spell_decimal(&BigDecimal::with_scale_round(&spans, 0, RoundingMode::Down))
            }
            (Calendar::Week, []) => day(first)?.iso_week().week().to_string(),
            (Calendar::Quarter, []) => first.month().div_ceil(3).to_string(),
            (Calendar::Decade, []) => first.year().div_euclid(10).to_string(),
            (Calendar::Era(years), []) => {
                let before = (first.year() - 1).div_euclid(years);
                (before + i64::from(before >= 0)).to_string()
            }
            (Calendar::Seconds(factor), []) => spell_decimal(
                &(parse_decimal(&first.second().to_string())? * BigDecimal::from(factor)),
            ),
            (Calendar::Truncate, [unit]) => {
                truncated(first, &unit.simple()?.to_ascii_lowercase())?.to_string()
            }
            _ => return None,
        })
    }
}

/// Reads a date or a timestamp as a timestamp. A date stands for its midnight.
fn moment(datum: &Datum<'_>) -> Option<DateTime> {
    match datum.value {
        LiteralValue::DateTime(moment) => Some(moment),
        LiteralValue::Date(date) => date.try_into().ok(),
        _ => None,
    }
}

fn day(moment: DateTime) -> Option<NaiveDate> {
    NaiveDate::from_ymd_opt(
        moment.year().try_into().ok()?,
        moment.month().into(),
        moment.day().into(),
    )
}

/// Truncates a timestamp to `unit`, keeping its time zone.
fn truncated(moment: DateTime, unit: &str) -> Option<DateTime> {
    let (day, second) = (day(moment)?, parse_decimal(&moment.second().to_string())?);
    let year = |years: i32, first: i32| {
        NaiveDate::from_ymd_opt(day.year() - (day.year() - first).rem_euclid(years), 1, 1)
    };
    let time = |digits| {
        (moment.hour(), moment.minute(), second.with_scale_round(digits, RoundingMode::Down))
    };
    let (hour, minute, second) = match unit {
        "microsecond" => time(6),
        "millisecond" => time(3),
        "second" => time(0),
        "minute" => time(-2),
        "hour" => (moment.hour(), 0, 0.into()),
        _ => (0, 0, 0.into()),
    };
    let day = match unit {
        "microsecond" | "millisecond" | "second" | "minute" | "hour" | "day" => day,
        "week" => day.checked_sub_days(Days::new(day.weekday().num_days_from_monday().into()))?,
        "month" => day.with_day(1)?,
        "quarter" => day.with_day(1)?.with_month0(day.month0() / 3 * 3)?,
        "year" => year(1, 0)?,
        "decade" => year(10, 0)?,
        "century" => year(100, 1)?,
        "millennium" => year(1000, 1)?,
        _ => return None,
    };
    let (zone, pad) =
        (moment.timezone_offset().map(|it| it.to_string()), if second < 10 { "0" } else { "" });
    let (day, second) = (day.to_string(), spell_decimal(&second));
    format!(
        "{}T{hour:02}:{minute:02}:{pad}{second}{}",
        day.trim_start_matches('+'),
        zone.unwrap_or_default()
    )
    .parse()
    .ok()
}
