//! Converts a file's array to the type of the table's column, and fails if a value would change.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, Int64Array, IntervalMonthDayNanoArray, ListArray, MapArray,
    StringArray, StructArray, new_null_array,
};
use arrow::datatypes::{DataType, Field, FieldRef, IntervalMonthDayNano, TimeUnit};
use arrow::error::ArrowError;
use datafusion::common::ScalarValue;
use ontolake_connectors::arrow_types::{self, cast};

use super::{DEFAULT, NAMES, UNSUPPORTED, place, visible};

type Result<T, E = ArrowError> = std::result::Result<T, E>;

/// The Julian day of 1970-01-01, from which INT96 timestamps are counted.
const JULIAN_EPOCH: i128 = 2_440_588;
const DAY_NANOS: i128 = 86_400_000_000_000;

/// Converts an array to the type that [`visible`] gives for `column`.
pub(in crate::sources::lake) fn converted(
    array: &ArrayRef,
    column: &Field,
) -> Result<ArrayRef, String> {
    value(array, column).map_err(|why| in_column(column, why))
}

/// Returns the values that a column has in a file that lacks it: its default, or NULL.
pub(in crate::sources::lake) fn absent(column: &Field, rows: usize) -> Result<ArrayRef, String> {
    default(column, rows).map_err(|why| in_column(column, why))
}

fn in_column(column: &Field, why: ArrowError) -> String {
    match why {
        ArrowError::CastError(why) => format!("column `{}`: {why}", column.name()),
        why => format!("column `{}`: {why}", column.name()),
    }
}

fn misfit(why: impl Into<String>) -> ArrowError {
    ArrowError::CastError(why.into())
}

fn default(field: &Field, rows: usize) -> Result<ArrayRef> {
    let data_type = visible(field).data_type().clone();
    let Some(text) = field.metadata().get(DEFAULT) else {
        return Ok(new_null_array(&data_type, rows));
    };
    let constant = match field.data_type() {
        // A struct's default is made of those of its fields.
        DataType::Struct(_) => {
            return value(
                &(Arc::new(StructArray::new_empty_fields(rows, None)) as ArrayRef),
                field,
            );
        }
        DataType::List(_) | DataType::Map(..) => {
            return Err(misfit("the default value of a list or a map is not supported"));
        }
        DataType::Binary => ScalarValue::Binary(hex::decode(text).ok()),
        _ => ScalarValue::try_from_string(text.clone(), &data_type)?,
    };
    Ok(constant.to_array_of_size(rows)?)
}

fn value(array: &ArrayRef, to: &Field) -> Result<ArrayRef> {
    use DataType::{List, Map, Null, Struct};
    if let Some(name) = to.metadata().get(UNSUPPORTED) {
        return Err(misfit(format!("its type `{name}` is not supported")));
    }
    let shown = |field: &FieldRef| Arc::new(visible(field));
    Ok(match (array.data_type(), to.data_type()) {
        (Null, _) => new_null_array(visible(to).data_type(), array.len()),
        (Struct(own), Struct(wanted)) => {
            let (structs, rows) = (array.as_struct(), array.len());
            let inner = |field: &FieldRef| match place(own, field) {
                Some(at) => value(structs.column(at), field),
                None => default(field, rows),
            };
            let arrays = wanted.iter().map(inner).collect::<Result<_>>()?;
            let (fields, nulls) = (wanted.iter().map(shown).collect(), structs.nulls().cloned());
            Arc::new(StructArray::try_new_with_length(fields, arrays, nulls, rows)?)
        }
        (List(_), List(element)) => {
            let (_, offsets, values, nulls) = array.as_list::<i32>().clone().into_parts();
            Arc::new(ListArray::try_new(shown(element), offsets, value(&values, element)?, nulls)?)
        }
        (Map(..), Map(entries, _)) if let Struct(pair) = entries.data_type() => {
            let maps = array.as_map();
            let arrays = vec![value(maps.keys(), &pair[0])?, value(maps.values(), &pair[1])?];
            let pairs = StructArray::try_new(pair.iter().map(shown).collect(), arrays, None)?;
            let (offsets, nulls) = (maps.offsets().clone(), maps.nulls().cloned());
            Arc::new(MapArray::try_new(shown(entries), offsets, pairs, nulls, false)?)
        }
        (own, wanted) if own.is_nested() || wanted.is_nested() => {
            let wanted = visible(to).data_type().clone();
            return Err(misfit(format!("the file has {own}, and the table {wanted}")));
        }
        _ => primitive(array, to)?,
    })
}

fn primitive(array: &ArrayRef, to: &Field) -> Result<ArrayRef> {
    use DataType::*;
    match (array.data_type(), to.data_type()) {
        (own, wanted) if own == wanted => Ok(array.clone()),
        (FixedSizeBinary(12), wanted @ Timestamp(unit, _)) => cast(&int96(array, *unit)?, wanted),
        (FixedSizeBinary(12), Interval(_)) => Ok(intervals(array)),
        (FixedSizeBinary(16), wanted @ (Utf8 | Utf8View)) => cast(&uuids(array), wanted),
        (own, wanted @ (Utf8 | Utf8View)) if own.is_primitive() => cast(&texts(array)?, wanted),
        // Among plain files, a float keeps the digits that it is spelled with, and so its IRI.
        // A table format promotes it to the same number.
        (Float32, Float64) if !to.metadata().contains_key(NAMES) => arrow_types::imported(array),
        (own, wanted) if may_round(own, wanted) => {
            let rounded = cast(array, wanted)?;
            match cast(&rounded, own)?.to_data() == array.to_data() {
                true => Ok(rounded),
                false => Err(misfit(format!("a value of type {own} does not fit {wanted}"))),
            }
        }
        (_, wanted) => cast(array, wanted),
    }
}

/// Spells the values as text, from which a type that the table declares is then read.
pub(in crate::sources::lake) fn texts(array: &ArrayRef) -> Result<ArrayRef> {
    let ty = arrow_types::column(&Field::new("", array.data_type().clone(), true)).ty;
    arrow_types::natural(&arrow_types::imported(array)?, ty, &DataType::Utf8)
}

/// Whether Arrow's cast may cut off digits, or the time of day, without failing.
fn may_round(from: &DataType, to: &DataType) -> bool {
    let scale = |data_type: &DataType| match data_type {
        DataType::Decimal64(_, scale)
        | DataType::Decimal128(_, scale)
        | DataType::Decimal256(_, scale) => *scale,
        _ => 0,
    };
    match (from, to) {
        (DataType::Timestamp(own, _), DataType::Timestamp(wanted, _)) => wanted < own,
        (DataType::Timestamp(..), DataType::Date32) => true,
        (DataType::Time64(own), DataType::Time64(wanted)) => wanted < own,
        (DataType::Float32, DataType::Float64) => false,
        _ if from.is_numeric() && to.is_numeric() => {
            from.is_floating() || to.is_floating() || scale(to) < scale(from)
        }
        _ => false,
    }
}

/// Splits a value of 12 bytes into three little-endian 32-bit numbers.
fn words(bytes: &[u8]) -> [u32; 3] {
    let (words, _) = bytes.as_chunks::<4>();
    [0, 1, 2].map(|at| u32::from_le_bytes(words[at]))
}

/// Decodes INT96 timestamps, which hold the nanoseconds of the day and then the Julian day.
fn int96(array: &ArrayRef, unit: TimeUnit) -> Result<Int64Array> {
    let (step, name) = match unit {
        TimeUnit::Second => (1_000_000_000, "seconds"),
        TimeUnit::Millisecond => (1_000_000, "milliseconds"),
        TimeUnit::Microsecond => (1_000, "microseconds"),
        TimeUnit::Nanosecond => (1, "nanoseconds"),
    };
    let count = |bytes: &[u8]| {
        let [low, high, day] = words(bytes);
        let time = (u64::from(high) << 32 | u64::from(low)).cast_signed();
        let nanos = (i128::from(day.cast_signed()) - JULIAN_EPOCH) * DAY_NANOS + i128::from(time);
        let count = i64::try_from(nanos / step).ok().filter(|_| nanos % step == 0);
        count.ok_or_else(|| misfit(format!("an INT96 timestamp cannot be counted in {name}")))
    };
    array.as_fixed_size_binary().iter().map(|bytes| bytes.map(count).transpose()).collect()
}

/// Decodes Parquet's INTERVAL, which holds months, days and milliseconds.
fn intervals(array: &ArrayRef) -> ArrayRef {
    let interval = |bytes: &[u8]| {
        let [months, days, millis] = words(bytes);
        let nanos = i64::from(millis) * 1_000_000;
        IntervalMonthDayNano::new(months.cast_signed(), days.cast_signed(), nanos)
    };
    let intervals = array.as_fixed_size_binary().iter().map(|bytes| bytes.map(interval));
    Arc::new(intervals.collect::<IntervalMonthDayNanoArray>())
}

fn uuids(array: &ArrayRef) -> StringArray {
    let text = |bytes: Option<&[u8]>| Some(uuid::Uuid::from_slice(bytes?).ok()?.to_string());
    array.as_fixed_size_binary().iter().map(text).collect()
}
