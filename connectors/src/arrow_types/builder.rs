//! Builds Arrow arrays in any of our forms, one value at a time.

use std::sync::Arc;

use arrow::array::{
    ArrayRef, BooleanBuilder, Date32Builder, Float64Builder, Int64Builder, PrimitiveBuilder,
    StringViewBuilder,
};
use arrow::datatypes::{
    DataType, TimeUnit, TimestampMicrosecondType, TimestampNanosecondType, i256,
};
use arrow::error::Result;
use ontolake_catalog::value::{Type, Value};

use super::ColumnType;
use super::convert::misfit;
use super::decimal::{self, Unscaled};
use super::reader::not_a_form;
use super::temporal::{self, Epoch};

/// One value that a driver has decoded.
#[derive(Clone, Copy)]
pub(crate) enum Cell<'a> {
    Null,
    Bool(bool),
    Int(i64),
    Double(f64),
    Spelled(&'a str),
    /// The digits of a finite decimal, and how many of them follow the point.
    Decimal(i128, u16),
    /// A date in days since 1970.
    Date(i32),
    /// A timestamp in microseconds since the epoch.
    Timestamp(i64, Epoch),
    /// A finite timestamp in nanoseconds since 1970, for a column of spellings.
    #[cfg(feature = "duckdb")]
    Nanoseconds(i64),
}

pub(crate) struct Builder {
    column: ColumnType,
    values: Values,
}

enum Values {
    Bool(BooleanBuilder),
    Int(Int64Builder),
    Double(Float64Builder),
    /// The string is a buffer in which cells of other forms are spelled.
    Spelled(StringViewBuilder, String),
    Decimal64(Decimals<i64>),
    Decimal128(Decimals<i128>),
    Decimal256(Decimals<i256>),
    Date(Date32Builder),
    Timestamp(Int64Builder, Epoch),
    Nanoseconds(Int64Builder),
}

impl Builder {
    pub fn new(column: &ColumnType, rows: usize) -> Result<Builder> {
        let values = match (column.ty, &column.data_type) {
            (Type::Bool, DataType::Boolean) => Values::Bool(BooleanBuilder::with_capacity(rows)),
            (Type::Int, DataType::Int64) => Values::Int(Int64Builder::with_capacity(rows)),
            (Type::Double, DataType::Float64) => {
                Values::Double(Float64Builder::with_capacity(rows))
            }
            (ty @ (Type::Bool | Type::Int | Type::Double), other) => {
                return Err(not_a_form(ty, other));
            }
            (_, DataType::Utf8View) => {
                Values::Spelled(StringViewBuilder::with_capacity(rows), String::new())
            }
            (Type::Decimal, &DataType::Decimal64(p, s)) => {
                Values::Decimal64(Decimals::new(p, s, rows))
            }
            (Type::Decimal, &DataType::Decimal128(p, s)) => {
                Values::Decimal128(Decimals::new(p, s, rows))
            }
            (Type::Decimal, &DataType::Decimal256(p, s)) => {
                Values::Decimal256(Decimals::new(p, s, rows))
            }
            (Type::Date, DataType::Date32) => Values::Date(Date32Builder::with_capacity(rows)),
            (Type::Timestamp | Type::Instant, DataType::Timestamp(TimeUnit::Microsecond, _)) => {
                Values::Timestamp(Int64Builder::with_capacity(rows), Epoch::Unix)
            }
            (Type::Timestamp | Type::Instant, DataType::Timestamp(TimeUnit::Nanosecond, _)) => {
                Values::Nanoseconds(Int64Builder::with_capacity(rows))
            }
            (Type::Timestamp | Type::Instant, DataType::Int64) => {
                Values::Timestamp(Int64Builder::with_capacity(rows), Epoch::Postgres)
            }
            (ty, other) => return Err(not_a_form(ty, other)),
        };
        Ok(Builder { column: column.clone(), values })
    }

    /// Appends a value. It returns `None`, and appends nothing, if the form cannot hold the value.
    #[inline]
    pub fn push(&mut self, cell: Cell<'_>) -> Option<()> {
        let ty = self.column.ty;
        match (&mut self.values, cell) {
            (Values::Bool(values), Cell::Null) => values.append_null(),
            (Values::Int(values) | Values::Nanoseconds(values), Cell::Null) => values.append_null(),
            (Values::Timestamp(values, _), Cell::Null) => values.append_null(),
            (Values::Double(values), Cell::Null) => values.append_null(),
            (Values::Spelled(values, _), Cell::Null) => values.append_null(),
            (Values::Date(values), Cell::Null) => values.append_null(),
            (Values::Bool(values), Cell::Bool(value)) => values.append_value(value),
            (Values::Int(values), Cell::Int(value)) => values.append_value(value),
            (Values::Double(values), Cell::Double(value)) => values.append_value(value),
            (Values::Spelled(values, _), Cell::Spelled(text)) => {
                values.try_append_value(text).ok()?;
            }
            (Values::Spelled(values, text), _) => {
                text.clear();
                match cell {
                    Cell::Decimal(digits, scale) => {
                        decimal::write_finite(text, digits.widen(), scale.into());
                    }
                    Cell::Date(days) => temporal::write_date(text, days),
                    Cell::Timestamp(micros, epoch) => {
                        temporal::write_timestamp(text, micros, ty, epoch);
                    }
                    #[cfg(feature = "duckdb")]
                    Cell::Nanoseconds(nanos) => temporal::write_nanoseconds(text, nanos, ty),
                    _ => return None,
                }
                values.append_value(text);
            }
            (Values::Decimal64(values), _) => values.push(cell)?,
            (Values::Decimal128(values), _) => values.push(cell)?,
            (Values::Decimal256(values), _) => values.push(cell)?,
            (Values::Date(values), Cell::Date(days)) => values.append_value(days),
            (Values::Date(values), Cell::Spelled(text)) => {
                values.append_value(temporal::parse_date(text)?);
            }
            (Values::Timestamp(values, own), Cell::Timestamp(micros, epoch)) => {
                values.append_value(epoch.rebase(micros, *own)?);
            }
            (Values::Timestamp(values, own), Cell::Spelled(text)) => {
                values.append_value(temporal::parse_timestamp(text, ty, *own)?);
            }
            (Values::Nanoseconds(values), Cell::Spelled(text)) => {
                values.append_value(temporal::parse_nanoseconds(text, ty)?.try_into().ok()?);
            }
            _ => return None,
        }
        Some(())
    }

    pub fn finish(&mut self) -> ArrayRef {
        match &mut self.values {
            Values::Bool(values) => Arc::new(values.finish()),
            Values::Int(values) | Values::Timestamp(values, Epoch::Postgres) => {
                Arc::new(values.finish())
            }
            Values::Double(values) => Arc::new(values.finish()),
            Values::Spelled(values, _) => Arc::new(values.finish()),
            Values::Decimal64(decimals) => decimals.finish(&self.column),
            Values::Decimal128(decimals) => decimals.finish(&self.column),
            Values::Decimal256(decimals) => decimals.finish(&self.column),
            Values::Date(values) => Arc::new(values.finish()),
            Values::Timestamp(values, Epoch::Unix) => {
                let micros = values.finish().reinterpret_cast::<TimestampMicrosecondType>();
                Arc::new(micros.with_data_type(self.column.data_type.clone()))
            }
            Values::Nanoseconds(values) => {
                let nanos = values.finish().reinterpret_cast::<TimestampNanosecondType>();
                Arc::new(nanos.with_data_type(self.column.data_type.clone()))
            }
        }
    }
}

struct Decimals<T: Unscaled> {
    values: PrimitiveBuilder<T::Arrow>,
    precision: u8,
    scale: i8,
}

impl<T: Unscaled> Decimals<T> {
    fn new(precision: u8, scale: i8, rows: usize) -> Self {
        Decimals { values: PrimitiveBuilder::with_capacity(rows), precision, scale }
    }

    #[inline]
    fn push(&mut self, cell: Cell<'_>) -> Option<()> {
        let Decimals { precision, scale, .. } = *self;
        let value = match cell {
            Cell::Null => None,
            Cell::Decimal(digits, from) => {
                Some(decimal::rescale::<T>(digits.widen(), from.into(), precision, scale)?)
            }
            Cell::Spelled(text) => Some(decimal::parse(text, precision, scale)?),
            _ => return None,
        };
        self.values.append_option(value);
        Some(())
    }

    fn finish(&mut self, column: &ColumnType) -> ArrayRef {
        Arc::new(self.values.finish().with_data_type(column.data_type.clone()))
    }
}

/// Builds an array of the values in the form `to`. It fails if one does not fit.
pub fn array_of<'a>(to: &ColumnType, values: impl Iterator<Item = &'a Value>) -> Result<ArrayRef> {
    let mut builder = Builder::new(to, values.size_hint().0)?;
    for value in values {
        let cell = match value {
            Value::Null(_) => Cell::Null,
            Value::Bool(value) => Cell::Bool(*value),
            Value::Int(value) => Cell::Int(*value),
            Value::Double(value) => Cell::Double(*value),
            Value::Spelled(_, text) => Cell::Spelled(text),
        };
        builder.push(cell).ok_or_else(|| misfit(value, &to.data_type))?;
    }
    Ok(builder.finish())
}
