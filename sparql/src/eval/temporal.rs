//! Extracts the fields of dates and times, and adds durations to them (SEP-0002).

use ontolake_catalog::op::Field;
use oxrdf::NamedNodeRef;
use oxrdf::vocab::xsd;
use oxsdatatypes::{DayTimeDuration, Decimal, TimezoneOffset, YearMonthDuration};

use super::datum::{Datum, LiteralValue, in_utc};
use super::number::Arithmetic;
use crate::term::{KindRef, encode};

pub(super) fn field(value: &LiteralValue, field: Field) -> Option<i64> {
    Some(match (value, field) {
        (LiteralValue::DateTime(v), Field::Year) => v.year(),
        (LiteralValue::DateTime(v), Field::Month) => v.month().into(),
        (LiteralValue::DateTime(v), Field::Day) => v.day().into(),
        (LiteralValue::DateTime(v), Field::Hour) => v.hour().into(),
        (LiteralValue::DateTime(v), Field::Minute) => v.minute().into(),
        (LiteralValue::Date(v), Field::Year) => v.year(),
        (LiteralValue::Date(v), Field::Month) => v.month().into(),
        (LiteralValue::Date(v), Field::Day) => v.day().into(),
        (LiteralValue::Time(v), Field::Hour) => v.hour().into(),
        (LiteralValue::Time(v), Field::Minute) => v.minute().into(),
        _ => return None,
    })
}

pub(super) fn seconds(value: &LiteralValue) -> Option<Decimal> {
    match value {
        LiteralValue::DateTime(v) => Some(v.second()),
        LiteralValue::Time(v) => Some(v.second()),
        _ => None,
    }
}

/// Returns the time zone. The outer `None` is an error, and the inner one means no zone.
pub(super) fn zone(value: &LiteralValue) -> Option<Option<TimezoneOffset>> {
    match value {
        LiteralValue::DateTime(v) => Some(v.timezone_offset()),
        LiteralValue::Date(v) => Some(v.timezone_offset()),
        LiteralValue::Time(v) => Some(v.timezone_offset()),
        _ => None,
    }
}

fn literal(datatype: NamedNodeRef<'_>, value: Option<impl ToString>) -> Option<String> {
    Some(encode(KindRef::Typed(datatype), &value?.to_string()))
}

pub(super) fn adjust(value: &LiteralValue, zone: &LiteralValue) -> Option<String> {
    let LiteralValue::Duration(duration) = zone else { return None };
    let zone = Some(TimezoneOffset::try_from(*duration).ok()?);
    match value {
        LiteralValue::DateTime(v) => literal(xsd::DATE_TIME, v.adjust(zone)),
        LiteralValue::Date(v) => literal(xsd::DATE, v.adjust(zone)),
        LiteralValue::Time(v) => literal(xsd::TIME, v.adjust(zone)),
        _ => None,
    }
}

pub(super) fn arithmetic(operation: Arithmetic, a: &Datum<'_>, b: &Datum<'_>) -> Option<String> {
    let subtract = match operation {
        Arithmetic::Add => false,
        Arithmetic::Subtract => true,
        Arithmetic::Multiply | Arithmetic::Divide => return None,
    };
    let LiteralValue::Duration(step) = b.value else {
        let difference = match (&a.value, &b.value) {
            (LiteralValue::DateTime(a), LiteralValue::DateTime(b)) => {
                in_utc(*a)?.checked_sub(in_utc(*b)?)
            }
            (LiteralValue::Date(a), LiteralValue::Date(b)) => a.checked_sub(*b),
            (LiteralValue::Time(a), LiteralValue::Time(b)) => a.checked_sub(*b),
            _ => None,
        };
        return literal(xsd::DAY_TIME_DURATION, difference.filter(|_| subtract));
    };
    let step = if subtract { step.checked_neg()? } else { step };
    match a.value {
        LiteralValue::DateTime(v) => literal(xsd::DATE_TIME, v.checked_add_duration(step)),
        LiteralValue::Date(v) => literal(xsd::DATE, v.checked_add_duration(step)),
        LiteralValue::Time(v) => literal(xsd::TIME, v.checked_add_duration(step)),
        LiteralValue::Duration(v) => {
            let sum = v.checked_add(step)?;
            match a.kind.datatype().filter(|_| a.kind == b.kind) {
                Some(datatype @ xsd::DAY_TIME_DURATION) => {
                    literal(datatype, DayTimeDuration::try_from(sum).ok())
                }
                Some(datatype @ xsd::YEAR_MONTH_DURATION) => {
                    literal(datatype, YearMonthDuration::try_from(sum).ok())
                }
                _ => literal(xsd::DURATION, Some(sum)),
            }
        }
        _ => None,
    }
}
