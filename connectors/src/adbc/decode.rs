//! Converts a driver's batches to the types that a statement asks for.
//!
//! Drivers differ in the Arrow types that they choose: one gives integers as decimals, another
//! decimals as texts. A conversion is made only where it loses nothing.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, RecordBatch, RecordBatchOptions, new_null_array,
};
use arrow::compute::min;
use arrow::datatypes::{
    DataType, Date32Type, Field, Int64Type, TimeUnit, TimestampMicrosecondType,
};
use bigdecimal::BigDecimal;
use ontolake_catalog::value::Type;

use crate::arrow_types::{self, Builder, Cell, ColumnType, arrow_schema};
use crate::error::{Failure, Result};
use crate::spell;

/// PostgreSQL's driver turns an infinite date into one that is millions of years ago.
const EARLIEST_DAY: i32 = -100_000_000;
const DAY_MICROS: i64 = 86_400_000_000;

pub(super) fn batch(batch: &RecordBatch, types: &[ColumnType]) -> Result<RecordBatch> {
    let arrays = batch.columns().iter().zip(types).map(|(array, to)| column(array, to));
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    RecordBatch::try_new_with_options(arrow_schema(types), arrays.collect::<Result<_>>()?, &options)
        .map_err(Failure::new)
}

fn column(array: &ArrayRef, to: &ColumnType) -> Result<ArrayRef> {
    if array.logical_null_count() == array.len() {
        return Ok(new_null_array(&to.data_type, array.len()));
    }
    if has_disguised_infinity(array) {
        return Err(Failure::new("a date is infinite, which its ADBC driver cannot give"));
    }
    let own = ColumnType::of_field(&Field::new("", array.data_type().clone(), true));
    let array = arrow_types::imported(array).map_err(Failure::new)?;
    let converted = match (own.ty, to.ty) {
        _ if own.ty == to.ty => arrow_types::convert(&array, to),
        (Type::Int, Type::Decimal) => arrow_types::convert(&array, to),
        (Type::Decimal, Type::Int) if own.digits().is_some_and(|(_, scale)| scale == 0) => {
            arrow_types::cast(&array, &DataType::Int64)
        }
        (Type::Int, Type::Bool) => {
            Ok(Arc::new(BooleanArray::from_unary(array.as_primitive::<Int64Type>(), |it| it != 0))
                as _)
        }
        (Type::Text, _) => return parsed(&array, to),
        _ => return Err(Failure::type_changed()),
    };
    converted.map_err(Failure::new)
}

fn has_disguised_infinity(array: &ArrayRef) -> bool {
    match array.data_type() {
        DataType::Date32 => {
            min(array.as_primitive::<Date32Type>()).is_some_and(|it| it < EARLIEST_DAY)
        }
        DataType::Timestamp(TimeUnit::Microsecond, _) => {
            let earliest = min(array.as_primitive::<TimestampMicrosecondType>());
            earliest.is_some_and(|it| it / DAY_MICROS < EARLIEST_DAY.into())
        }
        _ => false,
    }
}

fn parsed(texts: &ArrayRef, to: &ColumnType) -> Result<ArrayRef> {
    let mut builder = Builder::new(to, texts.len()).map_err(Failure::new)?;
    for text in texts.as_string_view() {
        let pushed = match (text, to.ty) {
            (None, _) => builder.push(Cell::Null),
            (Some(text), Type::Int) => text.parse().ok().and_then(|it| builder.push(Cell::Int(it))),
            (Some(text), ty) => spelling(text, ty).and_then(|it| builder.push(Cell::Spelled(&it))),
        };
        pushed.ok_or_else(Failure::type_changed)?;
    }
    Ok(builder.finish())
}

/// Gives our spelling of a value that a system has printed.
fn spelling(text: &str, ty: Type) -> Option<String> {
    Some(match (ty, text) {
        (Type::Decimal, "nan" | "NaN") => "NaN".to_owned(),
        (Type::Decimal, "inf" | "Infinity") => "Infinity".to_owned(),
        (Type::Decimal, "-inf" | "-Infinity") => "-Infinity".to_owned(),
        (Type::Decimal, _) => {
            // A larger exponent would take gigabytes to spell, and no database prints one.
            let number = text.parse::<BigDecimal>().ok();
            let number =
                number.filter(|it| it.fractional_digit_count().unsigned_abs() < 1 << 17)?;
            spell::trim_decimal(&number.normalized().to_plain_string()).to_owned()
        }
        (Type::Date, _) => spell::moment(ty, text).map(|_| text.to_owned())?,
        (Type::Timestamp, _) => spell::timestamp(spell::loose_timestamp(text)?),
        _ => return None,
    })
}
