//! Extracts the fields of dates and times, and adds durations to them (SEP-0002).

use ontolake_catalog::op::Field;
use oxrdf::NamedNodeRef;
use oxrdf::vocab::xsd;
use oxsdatatypes::{DayTimeDuration, Decimal, TimezoneOffset, YearMonthDuration};

use super::datum::{Datum, Denoted, in_utc};
use super::number::Arithmetic;
use crate::term::{KindRef, encode};

pub(super) fn field(value: &Denoted, field: Field) -> Option<i64> {
    Some(match (value, field) {
        (Denoted::DateTime(v), Field::Year) => v.year(),
        (Denoted::DateTime(v), Field::Month) => v.month().into(),
        (Denoted::DateTime(v), Field::Day) => v.day().into(),
        (Denoted::DateTime(v), Field::Hour) => v.hour().into(),
        (Denoted::DateTime(v), Field::Minute) => v.minute().into(),
        (Denoted::Date(v), Field::Year) => v.year(),
        (Denoted::Date(v), Field::Month) => v.month().into(),
        (Denoted::Date(v), Field::Day) => v.day().into(),
        (Denoted::Time(v), Field::Hour) => v.hour().into(),
        (Denoted::Time(v), Field::Minute) => v.minute().into(),
        _ => return None,
    })
}

pub(super) fn seconds(value: &Denoted) -> Option<Decimal> {
    match value {
        Denoted::DateTime(v) => Some(v.second()),
        Denoted::Time(v) => Some(v.second()),
        _ => None,
    }
}

/// Returns the time zone. The outer `None` is an error, and the inner one means no zone.
pub(super) fn zone(value: &Denoted) -> Option<Option<TimezoneOffset>> {
    match value {
        Denoted::DateTime(v) => Some(v.timezone_offset()),
        Denoted::Date(v) => Some(v.timezone_offset()),
        Denoted::Time(v) => Some(v.timezone_offset()),
        _ => None,
    }
}

fn literal(datatype: NamedNodeRef<'_>, value: Option<impl ToString>) -> Option<String> {
    Some(encode(KindRef::Typed(datatype), &value?.to_string()))
}

pub(super) fn adjust(value: &Denoted, zone: &Denoted) -> Option<String> {
    let Denoted::Duration(duration) = zone else { return None };
    let zone = Some(TimezoneOffset::try_from(*duration).ok()?);
    match value {
        Denoted::DateTime(v) => literal(xsd::DATE_TIME, v.adjust(zone)),
        Denoted::Date(v) => literal(xsd::DATE, v.adjust(zone)),
        Denoted::Time(v) => literal(xsd::TIME, v.adjust(zone)),
        _ => None,
    }
}

pub(super) fn arithmetic(operation: Arithmetic, a: &Datum<'_>, b: &Datum<'_>) -> Option<String> {
    let subtract = match operation {
        Arithmetic::Add => false,
        Arithmetic::Subtract => true,
        Arithmetic::Multiply | Arithmetic::Divide => return None,
    };
    let Denoted::Duration(step) = b.value else {
        let difference = match (&a.value, &b.value) {
            (Denoted::DateTime(a), Denoted::DateTime(b)) => in_utc(*a)?.checked_sub(in_utc(*b)?),
            (Denoted::Date(a), Denoted::Date(b)) => a.checked_sub(*b),
            (Denoted::Time(a), Denoted::Time(b)) => a.checked_sub(*b),
            _ => None,
        };
        return literal(xsd::DAY_TIME_DURATION, difference.filter(|_| subtract));
    };
    let step = if subtract { step.checked_neg()? } else { step };
    match a.value {
        Denoted::DateTime(v) => literal(xsd::DATE_TIME, v.checked_add_duration(step)),
        Denoted::Date(v) => literal(xsd::DATE, v.checked_add_duration(step)),
        Denoted::Time(v) => literal(xsd::TIME, v.checked_add_duration(step)),
        Denoted::Duration(v) => {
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
