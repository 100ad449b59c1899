//! Converts values to the plain Arrow types that SQL and its clients work with.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::{
    ArrowPrimitiveType, DataType, Date32Type, Decimal64Type, Decimal128Type, Decimal256Type,
    TimeUnit, TimestampMicrosecondType, i256,
};
use arrow::error::Result;
use ontolake_catalog::value::{Type, USUAL_TIME_SCALE};

use super::convert::misfit;
use super::decimal::Unscaled;
use super::{ColumnType, Reader, cast, convert, imported, spelled};

/// The scale that a decimal column gets in Arrow if it declares none.
const DEFAULT_SCALE: u32 = 20;

/// The Arrow type that SQL sees a column as. `scale` is that of a decimal or of a timestamp.
pub fn natural_type(ty: Type, scale: Option<u32>) -> DataType {
    match ty {
        Type::Bool => DataType::Boolean,
        Type::Int => DataType::Int64,
        Type::Decimal => DataType::Decimal128(38, scale.unwrap_or(DEFAULT_SCALE).min(38) as i8),
        Type::Double => DataType::Float64,
        Type::Text => DataType::Utf8,
        Type::Date => DataType::Date32,
        Type::Timestamp | Type::Instant if scale > Some(USUAL_TIME_SCALE) => {
            ColumnType::nanoseconds(ty).data_type
        }
        Type::Timestamp => DataType::Timestamp(TimeUnit::Microsecond, None),
        Type::Instant => DataType::Timestamp(TimeUnit::Microsecond, Some("+00:00".into())),
    }
}

/// Undoes [`imported`] for an array in any form of `ty`. It fails where a value would change.
pub fn natural(array: &ArrayRef, ty: Type, to: &DataType) -> Result<ArrayRef> {
    if matches!(ty, Type::Bool | Type::Int | Type::Double) {
        return cast(array, to);
    }
    match to {
        DataType::Utf8 | DataType::LargeUtf8 => return cast(&spelled(array, ty)?, to),
        DataType::Utf8View => return convert(array, &ColumnType::general(ty)),
        _ => {}
    }
    let form = ColumnType::of_data_type(to);
    let is_whole =
        matches!(array.data_type(), DataType::Decimal64(_, 0) | DataType::Decimal128(_, 0));
    let source: ArrayRef = match () {
        () if form.ty == ty => convert(array, &form)?,
        () if form.ty == Type::Int && is_whole => array.clone(),
        () => Arc::new(spelled(array, ty)?),
    };
    let reader = Reader::new(ty, &source)?;
    if let Some(row) = first_special(&source) {
        return Err(misfit(reader.value(row), to));
    }
    let result = cast(&source, to)?;
    if source.data_type() == to || matches!(form.ty, Type::Bool | Type::Int | Type::Double) {
        return Ok(result);
    }
    // A cast rounds what is too fine for its type, so the result is compared with its source.
    let back = imported(&result)?;
    if *back == *source {
        return Ok(result);
    }
    let (back, mut scratch) = (Reader::new(form.ty, &back)?, [String::new(), String::new()]);
    let [own, other] = &mut scratch;
    let mut rows = (0..source.len()).filter(|row| !reader.is_null(*row));
    match rows.find(|row| reader.spelling(*row, own) != back.spelling(*row, other)) {
        Some(row) => Err(misfit(reader.value(row), to)),
        None => Ok(result),
    }
}

/// The first row that is NaN or infinite, which plain SQL types have no value for.
fn first_special(array: &dyn Array) -> Option<usize> {
    fn find<T: ArrowPrimitiveType>(
        array: &dyn Array,
        is_special: impl Fn(T::Native) -> bool,
    ) -> Option<usize> {
        let values = array.as_primitive::<T>().values();
        // The first pass has no branch, and nearly always settles it.
        values.iter().fold(false, |any, value| any | is_special(*value)).then_some(())?;
        (0..values.len()).find(|row| is_special(values[*row]) && array.is_valid(*row))
    }
    let is_infinite = |micros| (micros == i64::MIN) | (micros == i64::MAX);
    match array.data_type() {
        DataType::Decimal64(..) => find::<Decimal64Type>(array, |value| value == i64::NAN),
        DataType::Decimal128(..) => find::<Decimal128Type>(array, |value| value == i128::NAN),
        DataType::Decimal256(..) => find::<Decimal256Type>(array, |value| value == i256::NAN),
        DataType::Date32 => {
            find::<Date32Type>(array, |days| (days == i32::MIN) | (days == i32::MAX))
        }
        DataType::Timestamp(TimeUnit::Microsecond, _) => {
            find::<TimestampMicrosecondType>(array, is_infinite)
        }
        _ => None,
    }
}
