//! Decodes the values that DuckDB returns.

use ontolake_catalog::value::Type;

use super::library::Datum;
use crate::arrow_types::Cell;
use crate::arrow_types::temporal::Epoch;

pub(super) fn cell<'a>(datum: &Datum<'a>, ty: Type) -> Option<Cell<'a>> {
    Some(match (datum, ty) {
        (Datum::Null, _) => Cell::Null,
        (Datum::Bool(truth), _) => Cell::Bool(*truth),
        (Datum::Double(number), _) => Cell::Double(*number),
        (Datum::Text(text), Type::Text) => Cell::Spelled(text),
        (Datum::Exact(number, 0), Type::Int) => Cell::Int(i64::try_from(*number).ok()?),
        (Datum::Exact(digits, scale), Type::Decimal) => Cell::Decimal(*digits, (*scale).into()),
        // DuckDB's `-infinity` is the negated greatest integer, and ours is the least.
        (Datum::Days(days), Type::Date) => {
            Cell::Date(if *days == -i32::MAX { i32::MIN } else { *days })
        }
        (Datum::Micros(micros), Type::Timestamp | Type::Instant) => {
            Cell::Timestamp(if *micros == -i64::MAX { i64::MIN } else { *micros }, Epoch::Unix)
        }
        (Datum::Nanos(i64::MAX), Type::Timestamp) => Cell::Spelled("infinity"),
        (Datum::Nanos(nanos), Type::Timestamp) if *nanos == -i64::MAX => Cell::Spelled("-infinity"),
        (Datum::Nanos(nanos), Type::Timestamp) => Cell::Nanoseconds(*nanos),
        _ => return None,
    })
}
