//! Converts arrays between the Arrow forms of one type.

use std::fmt::Display;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, PrimitiveArray, StringArray, StringViewArray, StringViewBuilder,
};
use arrow::buffer::{NullBuffer, OffsetBuffer, ScalarBuffer};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{
    DataType, DecimalType, Int64Type, TimeUnit, TimestampMicrosecondType, i256,
};
use arrow::error::{ArrowError, Result};
use ontolake_catalog::value::Type;

use super::decimal::{self, Unscaled};
use super::reader::not_a_form;
use super::temporal::{self, Epoch};
use super::{Builder, Cell, ColumnType, Reader};

/// Applies Arrow's cast, but fails where a value does not fit.
pub fn cast(array: &dyn Array, to: &DataType) -> Result<ArrayRef> {
    cast_with_options(array, to, &CastOptions { safe: false, ..CastOptions::default() })
}

pub(super) fn misfit(value: impl Display, to: &DataType) -> ArrowError {
    ArrowError::CastError(format!("{value} does not fit {to}"))
}

/// Spells each value of an array that is in any form of `ty`.
pub fn spelled(array: &ArrayRef, ty: Type) -> Result<StringArray> {
    if let Some(texts) = array.as_string_opt() {
        return Ok(texts.clone());
    }
    let too_long = |_| ArrowError::CastError("one batch of texts is longer than 2 GiB".to_owned());
    let reader = Reader::new(ty, array)?;
    let room = match array.as_string_view_opt() {
        Some(views) => views.lengths().map(|length| length as usize).sum(),
        None => 12 * array.len(),
    };
    let mut texts = String::with_capacity(room.min(i32::MAX as usize));
    let mut ends = Vec::with_capacity(array.len() + 1);
    ends.push(0);
    for row in 0..array.len() {
        if !reader.is_null(row) {
            reader.spell(row, &mut texts);
        }
        ends.push(i32::try_from(texts.len()).map_err(too_long)?);
    }
    let (ends, texts) = (OffsetBuffer::new(ends.into()), texts.into_bytes().into());
    StringArray::try_new(ends, texts, array.nulls().cloned())
}

/// Parses a spelled array into the narrowest native form that holds its values. Any other array,
/// and one that no native form holds, is returned as it is.
pub fn parsed(array: &ArrayRef, ty: Type) -> Result<ArrayRef> {
    let Some(texts) = array.as_string_view_opt() else { return Ok(array.clone()) };
    match ty {
        // Dates have only one native form to try, so they need no pass to choose it.
        Type::Date => {
            let native = from_spellings(texts, &ColumnType::temporal(ty, Epoch::Unix));
            Ok(native.unwrap_or_else(|_| array.clone()))
        }
        _ => convert(array, &ColumnType::of_spellings(ty, texts.iter().flatten())),
    }
}

/// Converts an array in any form of `to.ty` to the form `to`. It fails if a value does not fit.
/// Where the type is `Decimal`, the array may also be of `Int`.
pub fn convert(array: &ArrayRef, to: &ColumnType) -> Result<ArrayRef> {
    use DataType::*;
    match (to.ty, array.data_type(), &to.data_type) {
        (_, from, wanted) if from == wanted => Ok(array.clone()),
        (_, Utf8, _) => convert(&cast(array, &Utf8View)?, to),
        (_, Utf8View, _) => from_spellings(array.as_string_view(), to),
        (Type::Decimal, Int64, Utf8View) => to_spellings(array, Type::Int),
        (ty, _, Utf8View) => to_spellings(array, ty),
        (Type::Decimal, from, _) => match *from {
            Int64 => {
                let values = array.as_primitive::<Int64Type>().values();
                Rescaler { values, nulls: array.nulls(), precision: 19, scale: 0, has_nan: false }
                    .convert(&to.data_type)
            }
            Decimal64(..) => Rescaler::<i64>::of(array.as_primitive()).convert(&to.data_type),
            Decimal128(..) => Rescaler::<i128>::of(array.as_primitive()).convert(&to.data_type),
            Decimal256(..) => Rescaler::<i256>::of(array.as_primitive()).convert(&to.data_type),
            _ => Err(not_a_form(to.ty, from)),
        },
        (Type::Timestamp | Type::Instant, Int64, Timestamp(TimeUnit::Microsecond, _)) => {
            let micros =
                array.as_primitive::<Int64Type>().try_unary::<_, TimestampMicrosecondType, _>(
                    |micros| rebase(micros, Epoch::Postgres, Epoch::Unix, to),
                );
            Ok(Arc::new(micros?.with_data_type(to.data_type.clone())))
        }
        (Type::Timestamp | Type::Instant, Timestamp(TimeUnit::Microsecond, _), Int64) => {
            let micros =
                array.as_primitive::<TimestampMicrosecondType>().try_unary::<_, Int64Type, _>(
                    |micros| rebase(micros, Epoch::Unix, Epoch::Postgres, to),
                );
            Ok(Arc::new(micros?))
        }
        // One of the two forms counts in nanoseconds.
        (ty @ (Type::Timestamp | Type::Instant), Int64 | Timestamp(..), Int64 | Timestamp(..)) => {
            convert(&to_spellings(array, ty)?, to)
        }
        (ty, from, wanted) => Err(ArrowError::InvalidArgumentError(format!(
            "{from} and {wanted} are not both forms of {}",
            ty.name()
        ))),
    }
}

#[inline]
fn rebase(micros: i64, from: Epoch, epoch: Epoch, to: &ColumnType) -> Result<i64> {
    from.rebase(micros, epoch).ok_or_else(|| {
        let mut text = String::new();
        temporal::write_timestamp(&mut text, micros, to.ty, from);
        misfit(text, &to.data_type)
    })
}

fn from_spellings(texts: &StringViewArray, to: &ColumnType) -> Result<ArrayRef> {
    let mut builder = Builder::new(to, texts.len())?;
    for text in texts {
        let pushed = builder.push(text.map_or(Cell::Null, Cell::Spelled));
        pushed.ok_or_else(|| misfit(text.unwrap_or_default(), &to.data_type))?;
    }
    Ok(builder.finish())
}

fn to_spellings(array: &ArrayRef, ty: Type) -> Result<ArrayRef> {
    let reader = Reader::new(ty, array)?;
    let (mut texts, mut scratch) = (StringViewBuilder::with_capacity(array.len()), String::new());
    for row in 0..array.len() {
        match reader.is_null(row) {
            true => texts.append_null(),
            false => texts.append_value(reader.spelling(row, &mut scratch)),
        }
    }
    Ok(Arc::new(texts.finish()))
}

/// Integers or native decimals that are to get another precision and scale.
struct Rescaler<'a, T: Unscaled> {
    values: &'a ScalarBuffer<T>,
    nulls: Option<&'a NullBuffer>,
    precision: u8,
    scale: i8,
    /// Whether the greatest integer stands for NaN.
    has_nan: bool,
}

impl<'a, T: Unscaled> Rescaler<'a, T> {
    fn of(array: &'a PrimitiveArray<T::Arrow>) -> Self {
        let (precision, scale) = (array.precision(), array.scale());
        Rescaler { values: array.values(), nulls: array.nulls(), precision, scale, has_nan: true }
    }

    fn convert(&self, to: &DataType) -> Result<ArrayRef> {
        Ok(match *to {
            DataType::Decimal64(p, s) => Arc::new(self.rescale::<i64>(p, s, to)?),
            DataType::Decimal128(p, s) => Arc::new(self.rescale::<i128>(p, s, to)?),
            DataType::Decimal256(p, s) => Arc::new(self.rescale::<i256>(p, s, to)?),
            _ => return Err(not_a_form(Type::Decimal, to)),
        })
    }

    fn rescale<U: Unscaled>(
        &self,
        precision: u8,
        scale: i8,
        to: &DataType,
    ) -> Result<PrimitiveArray<U::Arrow>> {
        let values = match self.rescale_all(precision, scale) {
            Some(values) => values,
            None => self.rescale_each(precision, scale, to)?,
        };
        Ok(PrimitiveArray::<U::Arrow>::new(values, self.nulls.cloned()).with_data_type(to.clone()))
    }

    /// Rescales without checks, if the values' magnitude proves that all fit and none is NaN.
    fn rescale_all<U: Unscaled>(&self, precision: u8, scale: i8) -> Option<ScalarBuffer<U>> {
        let shift = u32::try_from(i32::from(scale) - i32::from(self.scale)).ok()?;
        let is_unchanged = shift == 0 && size_of::<T>() == size_of::<U>();
        let shared = || ScalarBuffer::from(self.values.inner().clone());
        if is_unchanged && self.has_nan && self.precision <= precision {
            return Some(shared());
        }
        let digits = decimal::digits_of_bits(T::magnitude_bits(self.values));
        let fits = digits <= T::Arrow::MAX_PRECISION.into()
            && digits + shift <= U::Arrow::MAX_PRECISION.into()
            && digits.min(self.precision.into()) + shift <= precision.into();
        let factor = decimal::power_of_ten::<U>(shift).filter(|_| fits)?;
        let values = self.values.iter().map(|value| U::truncate(value.widen()));
        Some(match shift {
            _ if is_unchanged => shared(),
            0 => values.collect::<Vec<U>>().into(),
            _ => values.map(|value| value.mul_wrapping(factor)).collect::<Vec<U>>().into(),
        })
    }

    fn rescale_each<U: Unscaled>(
        &self,
        precision: u8,
        scale: i8,
        to: &DataType,
    ) -> Result<ScalarBuffer<U>> {
        let rescale = |(row, value): (usize, &T)| match *value {
            _ if self.nulls.is_some_and(|nulls| nulls.is_null(row)) => Ok(U::ZERO),
            value if self.has_nan && value == T::NAN => Ok(U::NAN),
            value => decimal::rescale(value.widen(), self.scale.into(), precision, scale)
                .ok_or_else(|| {
                    let mut text = String::new();
                    decimal::write_finite(&mut text, value.widen(), self.scale.into());
                    misfit(text, to)
                }),
        };
        Ok(self.values.iter().enumerate().map(rescale).collect::<Result<Vec<U>>>()?.into())
    }
}
