//! Checks the lexical forms of XSD's datatypes, and converts texts into them.

use std::sync::LazyLock;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bigdecimal::num_bigint::BigUint;
use ontolake_catalog::op::LONGEST_NUMERAL;
use oxrdf::NamedNodeRef;
use oxrdf::vocab::xsd;
use oxsdatatypes::{DateTime, GDay, GMonth, GMonthDay, GYear, GYearMonth, Time};
use regex::Regex;
use serde::{Deserialize, Serialize};

use super::SPACES;
use super::datum::{Datum, Family, LiteralValue};
use super::interval::Interval;
use crate::term::KindRef;

/// Whether some texts are known not to be lexical forms of the datatype.
pub(crate) fn is_restricted(datatype: NamedNodeRef<'_>) -> bool {
    !is_well_typed(datatype, "?")
}

/// Whether `text` is a lexical form of the datatype. An unknown datatype admits every text.
pub(crate) fn is_well_typed(datatype: NamedNodeRef<'_>, text: &str) -> bool {
    let kind = KindRef::Typed(datatype);
    match datatype {
        xsd::G_YEAR => text.parse::<GYear>().is_ok(),
        xsd::G_YEAR_MONTH => text.parse::<GYearMonth>().is_ok(),
        xsd::G_MONTH => text.parse::<GMonth>().is_ok(),
        xsd::G_MONTH_DAY => text.parse::<GMonthDay>().is_ok(),
        xsd::G_DAY => text.parse::<GDay>().is_ok(),
        xsd::HEX_BINARY => hex::decode(text).is_ok(),
        xsd::BASE_64_BINARY => BASE64_STANDARD.decode(text.replace(' ', "")).is_ok(),
        _ if Family::of(kind) == Family::Unknown => true,
        _ => !matches!(Datum::new(kind, text).value, LiteralValue::Unknown),
    }
}

/// A conversion of a column's text. A text that it cannot read stays as it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Conversion {
    /// Drops the spaces around the text.
    Trim,
    /// Converts binary digits to an integer.
    Bits,
    /// Converts hexadecimal digits to Base64.
    Base64,
    /// Converts an interval to `xsd:duration` or `xsd:dayTimeDuration`.
    Duration,
    /// Converts an interval to `xsd:yearMonthDuration`, which spells zero in its own way.
    YearMonthDuration,
    /// Takes a part of a date or a timestamp that is written as in ISO 8601 or SQL.
    Calendar(CalendarType),
}

/// The datatypes that [`Conversion::Calendar`] converts to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum CalendarType {
    DateTime,
    DateTimeStamp,
    Time,
    YearMonth,
    Month,
    MonthDay,
    Day,
}

impl Conversion {
    pub(super) fn apply(self, text: &str) -> Option<String> {
        let duration = || Interval::parse(text)?.duration();
        match self {
            Conversion::Trim => Some(text.trim_matches(SPACES).to_owned()),
            Conversion::Bits if text.len() > LONGEST_NUMERAL => None,
            Conversion::Bits => Some(BigUint::parse_bytes(text.as_bytes(), 2)?.to_string()),
            Conversion::Base64 => Some(BASE64_STANDARD.encode(hex::decode(text).ok()?)),
            Conversion::Duration => duration(),
            Conversion::YearMonthDuration => {
                duration().map(|text| if text == "PT0S" { "P0M".to_owned() } else { text })
            }
            Conversion::Calendar(to) if is_well_typed(to.datatype(), text) => None,
            Conversion::Calendar(to) => to.convert(text.trim_matches(SPACES)),
        }
    }
}

impl CalendarType {
    pub(crate) fn of(datatype: NamedNodeRef<'_>) -> Option<CalendarType> {
        use CalendarType::*;
        let all = [DateTime, DateTimeStamp, Time, YearMonth, Month, MonthDay, Day];
        all.into_iter().find(|own| own.datatype() == datatype)
    }

    fn datatype(self) -> NamedNodeRef<'static> {
        match self {
            CalendarType::DateTime => xsd::DATE_TIME,
            CalendarType::DateTimeStamp => xsd::DATE_TIME_STAMP,
            CalendarType::Time => xsd::TIME,
            CalendarType::YearMonth => xsd::G_YEAR_MONTH,
            CalendarType::Month => xsd::G_MONTH,
            CalendarType::MonthDay => xsd::G_MONTH_DAY,
            CalendarType::Day => xsd::G_DAY,
        }
    }

    fn convert(self, text: &str) -> Option<String> {
        let converted = match (self, text.parse::<u8>()) {
            (CalendarType::Month, Ok(month)) => format!("--{month:02}"),
            (CalendarType::Day, Ok(day)) => format!("---{day:02}"),
            (CalendarType::Time, _) => {
                let with_time = text.contains(':').then_some(text)?;
                let moment = moment(with_time).or_else(|| moment(&format!("2000-01-01 {text}")))?;
                Time::from(moment).to_string()
            }
            _ => self.part_of(moment(text)?),
        };
        is_well_typed(self.datatype(), &converted).then_some(converted)
    }

    fn part_of(self, moment: DateTime) -> String {
        let (year, month, day) = (moment.year(), moment.month(), moment.day());
        match self {
            CalendarType::DateTimeStamp if moment.timezone().is_none() => format!("{moment}Z"),
            CalendarType::DateTime | CalendarType::DateTimeStamp => moment.to_string(),
            CalendarType::Time => Time::from(moment).to_string(),
            CalendarType::YearMonth if year < 0 => format!("{year:05}-{month:02}"),
            CalendarType::YearMonth => format!("{year:04}-{month:02}"),
            CalendarType::Month => format!("--{month:02}"),
            CalendarType::MonthDay => format!("--{month:02}-{day:02}"),
            CalendarType::Day => format!("---{day:02}"),
        }
    }
}

/// Parses a timestamp, or a date as its midnight. Seconds and a zone's minutes are optional.
fn moment(text: &str) -> Option<DateTime> {
    static FORM: LazyLock<Regex> = LazyLock::new(|| {
        let form = r"(?x-u) ^ (?<date> -?\d{4,}-\d\d-\d\d)
            (?: [T\ ] (?<hour> \d\d?) : (?<minute> \d\d) (?: : (?<second> \d\d (?:\.\d+)?) )? )?
            \ ? (?: (?<utc> Z|UTC) | (?<zone_hours> [+-]\d\d) :? (?<zone_minutes> \d\d)? )? $";
        Regex::new(form).expect("the pattern is valid")
    });
    let found = FORM.captures(text)?;
    let field = |name| found.name(name).map_or("00", |field| field.as_str());
    let zone = match (found.name("utc"), found.name("zone_hours")) {
        (Some(_), _) => "Z".to_owned(),
        (_, Some(hours)) => format!("{}:{}", hours.as_str(), field("zone_minutes")),
        _ => String::new(),
    };
    let [date, hour, minute, second] = ["date", "hour", "minute", "second"].map(field);
    format!("{date}T{hour:0>2}:{minute}:{second}{zone}").parse().ok()
}

#[cfg(test)]
mod tests {
    use super::CalendarType::*;
    use super::*;

    #[test]
    fn dates_as_people_store_them_are_converted() {
        for (to, text, expected) in [
            (DateTime, "2024-03-09 08:05", Some("2024-03-09T08:05:00")),
            (DateTime, "2024-03-09 08:05:00.250+01", Some("2024-03-09T08:05:00.25+01:00")),
            (DateTime, "2024-03-09 08:05:00 -0330", Some("2024-03-09T08:05:00-03:30")),
            (DateTime, "2024-03-09", Some("2024-03-09T00:00:00")),
            (DateTimeStamp, "2024-03-09T08:05:00", Some("2024-03-09T08:05:00Z")),
            (DateTimeStamp, "2024-03-09 08:05:00 UTC", Some("2024-03-09T08:05:00Z")),
            (Time, "8:05", Some("08:05:00")),
            (Time, "2024-03-09T08:05:00Z", Some("08:05:00Z")),
            (YearMonth, "-0043-03-15", Some("-0043-03")),
            (MonthDay, "2024-03-09T08:05:00Z", Some("--03-09")),
            (Month, "3", Some("--03")),
            (Day, "2024-03-09", Some("---09")),
            // A text that is valid keeps its spelling.
            (DateTime, "2024-03-09T08:05:00.50", None),
            (DateTime, "2024-02-30 08:05", None),
            (DateTime, "09/03/2024", None),
            (Time, "2024-03-09", None),
            (Time, "25:10:00", None),
            (Month, "13", None),
        ] {
            assert_eq!(Conversion::Calendar(to).apply(text).as_deref(), expected, "{text}");
        }
    }
}
