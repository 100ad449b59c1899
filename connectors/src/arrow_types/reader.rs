//! Reads the values of an array in any form, one row at a time.

use std::fmt::Write;

use arrow::array::{Array, AsArray, BooleanArray, StringArray, StringViewArray};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{
    ArrowPrimitiveType, DataType, Date32Type, Decimal64Type, Decimal128Type, Decimal256Type,
    Float64Type, Int64Type, TimeUnit, TimestampMicrosecondType, TimestampNanosecondType, i256,
};
use arrow::error::{ArrowError, Result};
use ontolake_catalog::value::{Type, Value};

use super::decimal;
use super::temporal::{self, Epoch};

/// A view of an array that has been downcast once, so that reading a row is cheap.
#[derive(Clone, Copy)]
pub struct Reader<'a> {
    ty: Type,
    nulls: Option<&'a NullBuffer>,
    values: Values<'a>,
}

#[derive(Clone, Copy)]
enum Values<'a> {
    Bool(&'a BooleanArray),
    Int(&'a [i64]),
    Double(&'a [f64]),
    Views(&'a StringViewArray),
    Texts(&'a StringArray),
    Decimal64(&'a [i64], i8),
    Decimal128(&'a [i128], i8),
    Decimal256(&'a [i256], i8),
    Date(&'a [i32]),
    Timestamp(&'a [i64], Epoch),
    Nanoseconds(&'a [i64]),
}

impl<'a> Reader<'a> {
    /// Makes a reader for any form of `ty`, or for spellings in a `Utf8` array.
    pub fn new(ty: Type, array: &'a dyn Array) -> Result<Reader<'a>> {
        fn slice<T: ArrowPrimitiveType>(array: &dyn Array) -> &[T::Native] {
            array.as_primitive::<T>().values()
        }
        let has_spelled_form = !matches!(ty, Type::Bool | Type::Int | Type::Double);
        let values = match (ty, array.data_type()) {
            (Type::Bool, DataType::Boolean) => Values::Bool(array.as_boolean()),
            (Type::Int, DataType::Int64) => Values::Int(slice::<Int64Type>(array)),
            (Type::Double, DataType::Float64) => Values::Double(slice::<Float64Type>(array)),
            (_, DataType::Utf8View) if has_spelled_form => Values::Views(array.as_string_view()),
            (_, DataType::Utf8) if has_spelled_form => Values::Texts(array.as_string()),
            (Type::Decimal, DataType::Decimal64(_, scale)) => {
                Values::Decimal64(slice::<Decimal64Type>(array), *scale)
            }
            (Type::Decimal, DataType::Decimal128(_, scale)) => {
                Values::Decimal128(slice::<Decimal128Type>(array), *scale)
            }
            (Type::Decimal, DataType::Decimal256(_, scale)) => {
                Values::Decimal256(slice::<Decimal256Type>(array), *scale)
            }
            (Type::Date, DataType::Date32) => Values::Date(slice::<Date32Type>(array)),
            (Type::Timestamp | Type::Instant, DataType::Timestamp(TimeUnit::Microsecond, _)) => {
                Values::Timestamp(slice::<TimestampMicrosecondType>(array), Epoch::Unix)
            }
            (Type::Timestamp | Type::Instant, DataType::Timestamp(TimeUnit::Nanosecond, _)) => {
                Values::Nanoseconds(slice::<TimestampNanosecondType>(array))
            }
            (Type::Timestamp | Type::Instant, DataType::Int64) => {
                Values::Timestamp(slice::<Int64Type>(array), Epoch::Postgres)
            }
            (_, other) => return Err(not_a_form(ty, other)),
        };
        Ok(Reader { ty, nulls: array.nulls(), values })
    }

    #[inline]
    pub fn is_null(&self, row: usize) -> bool {
        self.nulls.is_some_and(|nulls| nulls.is_null(row))
    }

    pub fn value(&self, row: usize) -> Value {
        match self.values {
            _ if self.is_null(row) => Value::Null(self.ty),
            Values::Bool(array) => Value::Bool(array.value(row)),
            Values::Int(values) => Value::Int(values[row]),
            Values::Double(values) => Value::Double(values[row]),
            _ => Value::Spelled(self.ty, self.spelling(row, &mut String::new()).into()),
        }
    }

    #[inline]
    pub fn int(&self, row: usize) -> Option<i64> {
        if let Values::Int(values) = self.values { Some(values[row]) } else { None }
    }

    /// The spelling of a value that is not NULL. It is borrowed from the array if that has it, and
    /// otherwise replaces the contents of `scratch`.
    #[inline]
    pub fn spelling<'b>(&'b self, row: usize, scratch: &'b mut String) -> &'b str {
        match self.values {
            Values::Views(array) => array.value(row),
            Values::Texts(array) => array.value(row),
            _ => {
                scratch.clear();
                self.spell(row, scratch);
                scratch
            }
        }
    }

    /// Appends the spelling of a value that is not NULL.
    #[inline]
    pub fn spell(&self, row: usize, out: &mut String) {
        match self.values {
            Values::Bool(array) => out.push_str(if array.value(row) { "true" } else { "false" }),
            Values::Int(values) => out.push_str(itoa::Buffer::new().format(values[row])),
            Values::Double(values) => write_double(out, values[row]),
            Values::Views(array) => out.push_str(array.value(row)),
            Values::Texts(array) => out.push_str(array.value(row)),
            Values::Decimal64(values, scale) => decimal::write(out, values[row], scale),
            Values::Decimal128(values, scale) => decimal::write(out, values[row], scale),
            Values::Decimal256(values, scale) => decimal::write(out, values[row], scale),
            Values::Date(values) => temporal::write_date(out, values[row]),
            Values::Timestamp(values, epoch) => {
                temporal::write_timestamp(out, values[row], self.ty, epoch);
            }
            Values::Nanoseconds(values) => temporal::write_nanoseconds(out, values[row], self.ty),
        }
    }
}

pub(super) fn not_a_form(ty: Type, data_type: &DataType) -> ArrowError {
    ArrowError::InvalidArgumentError(format!("{data_type} is not a form of {}", ty.name()))
}

/// Appends what [`spell_floating`](ontolake_catalog::value::spell_floating) gives.
fn write_double(out: &mut String, value: f64) {
    let start = out.len();
    _ = write!(out, "{value:E}");
    match out[start..].find(['.', 'E']) {
        Some(at) if out.as_bytes()[start + at] == b'E' => out.insert_str(start + at, ".0"),
        None if !value.is_nan() => out[start..].make_ascii_uppercase(),
        _ => {}
    }
}
