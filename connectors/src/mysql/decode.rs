//! Decodes the values of MySQL's binary protocol.

use std::fmt::Write;

use chrono::NaiveDate;
use mysql_async::Value;
use ontolake_catalog::value::Type;

use crate::arrow_types::Cell;
use crate::spell;

/// Decodes a value. The server picks among its numeric types freely, so all of them are accepted.
pub(super) fn cell<'a>(value: &'a Value, ty: Type, scratch: &'a mut String) -> Option<Cell<'a>> {
    scratch.clear();
    match (ty, value) {
        (_, Value::NULL) => return Some(Cell::Null),
        (Type::Bool, _) => return Some(Cell::Bool(integer(value)? != 0)),
        (Type::Int, _) => return integer(value).map(Cell::Int),
        (Type::Double, Value::Double(number)) => return Some(Cell::Double(*number)),
        (Type::Double, Value::Float(number)) => return Some(Cell::Double(spell::widen(*number))),
        (Type::Text, Value::Bytes(bytes)) => return str::from_utf8(bytes).ok().map(Cell::Spelled),
        (Type::Decimal, Value::Bytes(bytes)) => return decimal(bytes).map(Cell::Spelled),
        (Type::Decimal, Value::Int(number)) => write!(scratch, "{number}").ok()?,
        (Type::Decimal, Value::UInt(number)) => write!(scratch, "{number}").ok()?,
        (
            Type::Date | Type::Timestamp | Type::Instant,
            &Value::Date(year, month, day, hour, minute, second, micros),
        ) => {
            // A time of day shows that the column has become a DATETIME since it was loaded.
            if ty == Type::Date && (hour, minute, second, micros) != (0, 0, 0, 0) {
                return None;
            }
            spell::write_date(scratch, year.into(), month.into(), day.into());
            if ty != Type::Date {
                let valid =
                    NaiveDate::from_ymd_opt(year.into(), month.into(), day.into()).is_some();
                scratch.push(if valid { 'T' } else { ' ' });
                let seconds = u32::from(hour) * 3600 + u32::from(minute) * 60 + u32::from(second);
                spell::write_time(scratch, seconds, micros * 1000);
                if valid && ty == Type::Instant {
                    scratch.push('Z');
                }
            }
        }
        _ => return None,
    }
    Some(Cell::Spelled(scratch))
}

fn integer(value: &Value) -> Option<i64> {
    match value {
        Value::Int(number) => Some(*number),
        Value::UInt(number) => i64::try_from(*number).ok(),
        Value::Bytes(bytes) => decimal(bytes)?.parse().ok(),
        _ => None,
    }
}

fn decimal(bytes: &[u8]) -> Option<&str> {
    let mut text = str::from_utf8(bytes).ok().filter(|text| spell::is_decimal(text))?;
    // A ZEROFILL column has zeros in front.
    while let [b'0', b'0'..=b'9', ..] = text.as_bytes() {
        text = &text[1..];
    }
    Some(spell::trim_decimal(text))
}
