//! Builds sort keys: texts whose order by code point is the order of what they stand for.
//!
//! No key holds two NULs in a row, so [`KEY_END`] and anything else can follow a
//! key without changing its place.

use ontolake_catalog::value::{Type, Value};
use oxsdatatypes::{DateTime, DayTimeDuration};

use super::datum::{Datum, Family, LiteralValue, in_utc};
use super::number::{Number, decimal_digits};
use crate::term::KindRef;

pub(crate) const KEY_END: &str = "\0\0";
/// This bias is added to the position of a decimal's point, so that it always has twelve digits.
const POINT_BIAS: u64 = 500_000_000_000;

/// Builds the key for ORDER BY (SPARQL 1.1 §15.1), whose order is made total: literals sort by
/// family, and an ill-typed one comes after the rest of its family.
pub(super) fn term_key(datum: &Datum<'_>) -> String {
    let by_value = match &datum.value {
        LiteralValue::Number(number) => Some(number_key(number)),
        LiteralValue::Bool(value) => Some(value.to_string()),
        LiteralValue::DateTime(instant) => instant_key(*instant),
        LiteralValue::Date(date) => DateTime::try_from(*date).ok().and_then(instant_key),
        LiteralValue::Time(_) => {
            format!("2000-01-02T{}", datum.lexical).parse().ok().and_then(instant_key)
        }
        LiteralValue::Duration(duration) => {
            let origin: Option<DateTime> = "2000-01-01T00:00:00Z".parse().ok();
            origin.and_then(|origin| origin.checked_add_duration(*duration)).and_then(instant_key)
        }
        LiteralValue::Itself => Some(escaped(datum.lexical)),
        LiteralValue::Unknown => None,
    };
    // Plain and tagged strings sort together, by their text first.
    let (family, tag) = match datum.kind {
        KindRef::Tagged(tag) => (Family::String, format!("\0\u{1}{tag}")),
        kind => (Family::of(kind), String::new()),
    };
    let family = char::from(b'a' + family as u8);
    match by_value {
        Some(key) => format!("{family}0{key}{tag}"),
        None => {
            let datatype = datum.kind.datatype().map_or("", |datatype| datatype.as_str());
            format!("{family}1{datatype} {}", escaped(datum.lexical))
        }
    }
}

/// Builds the key for the order of [`Aggregate::Min`](ontolake_catalog::op::Aggregate::Min).
pub(super) fn value_key(value: &Value) -> String {
    match value {
        Value::Null(_) | Value::Bool(_) => value.to_string(),
        Value::Double(value) => number_key(&Number::Double(*value)),
        Value::Spelled(Type::Text, text) => escaped(text),
        Value::Int(value) => spelled_key(&value.to_string()),
        Value::Spelled(Type::Decimal, text) => spelled_key(text),
        Value::Spelled(_, text) => calendar_key(text),
    }
}

fn escaped(text: &str) -> String {
    text.replace('\0', "\0\u{2}")
}

fn spelled_key(text: &str) -> String {
    decimal_key(text)
        .unwrap_or_else(|| number_key(&Number::Double(text.parse().unwrap_or(f64::NAN))))
}

fn number_key(number: &Number) -> String {
    let value = match number {
        // A float is widened to a double first, as it is in a comparison.
        Number::Float(value) => Number::Double(f64::from(*value)).to_decimal(),
        other => other.to_decimal(),
    };
    match value.and_then(|value| decimal_key(&value.to_plain_string())) {
        Some(key) => key,
        None if number.to_double().is_nan() => "5".into(),
        None if number.to_double() < 0.0 => "0".into(),
        None => "4".into(),
    }
}

/// Builds a decimal's key from its sign, the position of its point and its significant digits.
fn decimal_key(text: &str) -> Option<String> {
    let (whole, fraction) = decimal_digits(text)?;
    let (whole, fraction) = (whole.trim_start_matches('0'), fraction.trim_end_matches('0'));
    let (digits, point) = match (whole, fraction) {
        ("", "") => return Some("2".into()),
        ("", _) => {
            let digits = fraction.trim_start_matches('0');
            ([digits, ""], POINT_BIAS - (fraction.len() - digits.len()) as u64)
        }
        (_, "") => ([whole.trim_end_matches('0'), ""], POINT_BIAS + whole.len() as u64),
        _ => ([whole, fraction], POINT_BIAS + whole.len() as u64),
    };
    let key = ["3", &point.to_string(), digits[0], digits[1]].concat();
    if !text.starts_with('-') {
        return Some(key);
    }
    // A negative key is complemented and ends above every digit, so that -1.5 is before -1.
    let complement = key.bytes().skip(1).map(|digit| char::from(b'9' - digit + b'0'));
    Some(std::iter::once('1').chain(complement).chain(['~']).collect())
}

fn instant_key(instant: DateTime) -> Option<String> {
    let epoch: DateTime = "1970-01-01T00:00:00Z".parse().ok()?;
    let elapsed: DayTimeDuration = in_utc(instant)?.checked_sub(epoch)?;
    decimal_key(&elapsed.as_seconds().to_string())
}

fn calendar_key(text: &str) -> String {
    let year_end = text.bytes().skip(1).position(|b| b == b'-').map_or(0, |at| at + 1);
    match text[..year_end].parse::<i32>() {
        Ok(year) => {
            let rest = text[year_end..].trim_end_matches('Z');
            format!("1{:010}{rest}", i64::from(year) - i64::from(i32::MIN))
        }
        Err(_) if text.starts_with('-') => "0".into(),
        Err(_) => "2".into(),
    }
}
