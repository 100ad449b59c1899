//! Computes fields and casts of native dates and timestamps. Spelled ones are declined.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Date32Array, Int64Array, TimestampMicrosecondArray};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::datatypes::{Date32Type, Int64Type, TimestampMicrosecondType, TimestampNanosecondType};
use ontolake_catalog::op::Field;
use ontolake_catalog::value::Type;
use ontolake_connectors::arrow_types::temporal::{DAY_MICROS, Epoch, civil};

use super::arithmetic::decimals;
use super::datum::{Datum, booleans, nulls_of, test_each};

const MINUTE_MICROS: i64 = 60_000_000;

#[derive(Clone, Copy)]
enum Moments<'a> {
    Days(&'a [i32]),
    Micros(&'a [i64], Epoch),
}

impl Moments<'_> {
    fn of(value: &Datum) -> Option<Moments<'_>> {
        let array = &value.array;
        Some(match (value.ty, array.as_primitive_opt::<Int64Type>()) {
            (Type::Date, _) => Moments::Days(array.as_primitive_opt::<Date32Type>()?.values()),
            (Type::Timestamp | Type::Instant, Some(micros)) => {
                Moments::Micros(micros.values(), Epoch::Postgres)
            }
            _ => Moments::Micros(
                array.as_primitive_opt::<TimestampMicrosecondType>()?.values(),
                Epoch::Unix,
            ),
        })
    }

    fn are_finite(&self) -> BooleanBuffer {
        match *self {
            Moments::Days(days) => test_each(days, |it| (it != i32::MIN) & (it != i32::MAX)),
            Moments::Micros(micros, _) => {
                test_each(micros, |it| (it != i64::MIN) & (it != i64::MAX))
            }
        }
    }

    /// Marks as NULL the rows of `value`, whose moments these are, that are NULL or infinite.
    fn nulls(&self, value: &Datum) -> Option<NullBuffer> {
        NullBuffer::union(value.array.nulls(), nulls_of(self.are_finite()).as_ref())
    }

    /// Applies a function to each moment's year, month and day.
    #[inline]
    fn map_days(&self, field: impl Fn((i64, u32, u32)) -> i64) -> Vec<i64> {
        match *self {
            Moments::Days(days) => days.iter().map(|day| field(civil((*day).into()))).collect(),
            Moments::Micros(micros, epoch) => {
                let day = |micros: &i64| micros.div_euclid(DAY_MICROS) + epoch.days();
                micros.iter().map(|micros| field(civil(day(micros)))).collect()
            }
        }
    }
}

/// Drops the value's nanoseconds, for functions that do not depend on them.
fn coarsened(value: &Datum) -> Datum {
    let Some(nanos) = value.array.as_primitive_opt::<TimestampNanosecondType>() else {
        return value.clone();
    };
    let micros = nanos.unary::<_, TimestampMicrosecondType>(|nanos| nanos.div_euclid(1000));
    Datum { array: Arc::new(micros), ..*value }
}

pub(super) fn is_valid(value: &Datum) -> Option<ArrayRef> {
    let value = &coarsened(value);
    Some(booleans(Moments::of(value)?.are_finite(), value.array.nulls().cloned()))
}

pub(super) fn extract(field: Field, value: &Datum) -> Option<ArrayRef> {
    let value = &coarsened(value);
    let moments = Moments::of(value)?;
    let minute = |micros: &i64| micros.rem_euclid(DAY_MICROS) / MINUTE_MICROS;
    let fields = match (field, &moments) {
        (Field::Year, _) => moments.map_days(|(year, _, _)| year),
        (Field::Month, _) => moments.map_days(|(_, month, _)| month.into()),
        (Field::Day, _) => moments.map_days(|(_, _, day)| day.into()),
        (Field::Hour, Moments::Micros(all, _)) => all.iter().map(|it| minute(it) / 60).collect(),
        (Field::Minute, Moments::Micros(all, _)) => all.iter().map(|it| minute(it) % 60).collect(),
        _ => return None,
    };
    Some(Arc::new(Int64Array::new(fields.into(), moments.nulls(value))))
}

pub(super) fn seconds(value: &Datum) -> Option<ArrayRef> {
    let moments @ Moments::Micros(all, _) = Moments::of(value)? else { return None };
    let micros = Vec::from_iter(all.iter().map(|it| it.rem_euclid(MINUTE_MICROS)));
    decimals(micros, MINUTE_MICROS.ilog2() + 1, 6, moments.nulls(value))
}

pub(super) fn to_date(value: &Datum) -> Option<ArrayRef> {
    let value = &coarsened(value);
    let Moments::Micros(all, epoch) = Moments::of(value)? else { return None };
    let days = all.iter().map(|micros| match *micros {
        i64::MIN => i32::MIN,
        i64::MAX => i32::MAX,
        finite => (finite.div_euclid(DAY_MICROS) + epoch.days()) as i32,
    });
    Some(Arc::new(Date32Array::new(days.collect(), value.array.nulls().cloned())))
}

/// Casts dates, and declines a batch with a day too far away to be counted in microseconds.
pub(super) fn to_timestamp(value: &Datum) -> Option<ArrayRef> {
    let moments @ Moments::Days(days) = Moments::of(value)? else { return None };
    let micros = days.iter().map(|day| i64::from(*day).checked_mul(DAY_MICROS));
    let micros = micros.collect::<Option<Vec<i64>>>()?;
    Some(Arc::new(TimestampMicrosecondArray::new(micros.into(), moments.nulls(value))))
}
