//! Merges the column types of plain files, for a table that has no log to give them.

use arrow::datatypes::{DataType, Field, FieldRef, Fields, IntervalUnit, TimeUnit};
use datafusion::logical_expr::binary::binary_numeric_coercion;

use super::{EXACT_CASE, Identity, is_same_in_any_case, list_of, map_of, place};

/// Normalises a file's fields to one type per kind of value, no timestamp finer than `finest`.
pub(in crate::sources::lake) fn with_plain_types(fields: &Fields, finest: TimeUnit) -> Vec<Field> {
    let field = |field: &FieldRef| {
        let identity = Identity { has_exact_case: has_twin(fields, field), ..Identity::default() };
        identity.field(field.name(), plain(field.data_type(), finest))
    };
    fields.iter().map(field).collect()
}

/// Whether another of the fields has the same name but for its letter case.
pub(in crate::sources::lake) fn has_twin(fields: &Fields, field: &Field) -> bool {
    fields.iter().filter(|own| is_same_in_any_case(own.name(), field.name())).count() > 1
}

fn plain(data_type: &DataType, finest: TimeUnit) -> DataType {
    use DataType::*;
    let inner = |field: &FieldRef| Field::new("", plain(field.data_type(), finest), true);
    match data_type {
        Dictionary(_, values) => plain(values, finest),
        LargeUtf8 | Utf8View => Utf8,
        LargeBinary | BinaryView => Binary,
        Decimal32(precision, scale) | Decimal64(precision, scale) => Decimal128(*precision, *scale),
        Interval(_) => Interval(IntervalUnit::MonthDayNano),
        Timestamp(unit, zone) => Timestamp(finest.min(*unit), zone.clone()),
        Struct(fields) => Struct(with_plain_types(fields, finest).into()),
        List(element) | LargeList(element) | FixedSizeList(element, _) => list_of(inner(element)),
        ListView(element) | LargeListView(element) => list_of(inner(element)),
        Map(entries, _) if let Struct(pair) = entries.data_type() => {
            map_of(inner(&pair[0]), inner(&pair[1]))
        }
        other => other.clone(),
    }
}

/// Returns a field that holds the values of both, and spells each as its own field does.
pub(in crate::sources::lake) fn common(a: &Field, b: &Field) -> Option<Field> {
    use DataType::{Binary, FixedSizeBinary, List, Map, Null, Struct, Timestamp};
    let data_type = match (a.data_type(), b.data_type()) {
        (x, y) if x == y => x.clone(),
        (Null, other) | (other, Null) => other.clone(),
        (Timestamp(x, p), Timestamp(y, q)) if p.is_some() == q.is_some() => {
            Timestamp(*x.max(y), p.clone())
        }
        (Binary | FixedSizeBinary(_), Binary | FixedSizeBinary(_)) => Binary,
        (List(x), List(y)) => List(common(x, y)?.into()),
        (Map(x, _), Map(y, _)) => Map(common(x, y)?.into(), false),
        (Struct(x), Struct(y)) => {
            let mut all: Vec<FieldRef> = x.to_vec();
            for field in y {
                match place(x, field) {
                    Some(at) => all[at] = common(&all[at], field)?.into(),
                    None => all.push(field.clone()),
                }
            }
            Struct(all.into())
        }
        // The integer 1 is spelled `1`, and the double `1.0E0`.
        (x, y) if x.is_numeric() && y.is_numeric() && x.is_floating() == y.is_floating() => {
            binary_numeric_coercion(x, y)?
        }
        _ => return None,
    };
    let stricter = if b.metadata().contains_key(EXACT_CASE) { b } else { a };
    Some(a.clone().with_data_type(data_type).with_metadata(stricter.metadata().clone()))
}
