//! Computes exact arithmetic on integers and native decimals.
//!
//! The width of the loop follows from the values of the batch and not from their declared
//! precision, which is mostly far larger. Each function gives `None` where 128 bits are too few.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, Float64Array, Int64Array, NullBufferBuilder, PrimitiveArray,
};
use arrow::buffer::{BooleanBuffer, NullBuffer, ScalarBuffer};
use arrow::datatypes::{
    DataType, Decimal64Type, Decimal128Type, Decimal256Type, Float64Type, Int64Type, i256,
};
use datafusion::error::Result;
use ontolake_catalog::op::{DIVISION_SCALE, LONGEST_NUMERAL, Op};
use ontolake_catalog::value::Type;
use ontolake_connectors::ColumnType;
use ontolake_connectors::arrow_types::decimal::{Unscaled, digits_of_bits, power_of_ten};
use ontolake_sparql::eval::{SPACES, decimal_digits};

use super::datum::{Datum, booleans, nulls_of, test_each};

/// A value of this many magnitude bits and its negation fit `i64`. `WIDE_BITS` is for `i128`.
const NARROW_BITS: u32 = 62;
const WIDE_BITS: u32 = 126;

/// Numbers in the narrowest integers that hold them. A NaN has become NULL.
struct Operand {
    values: Integers,
    scale: u32,
    /// No magnitude is above two to this power.
    bits: u32,
    /// The rows that are NULL. A scalar has none.
    nulls: Option<NullBuffer>,
}

enum Integers {
    Narrow(ScalarBuffer<i64>),
    Wide(ScalarBuffer<i128>),
}

impl Operand {
    fn of(value: &Datum) -> Option<Operand> {
        let (array, scale) = (&value.array, value.column_type().digits()?.1);
        let operand = match array.data_type() {
            DataType::Int64 => {
                let values = array.as_primitive::<Int64Type>().values();
                Operand::new(values, i64::magnitude_bits(values), scale, array.nulls().cloned())
            }
            DataType::Decimal64(..) => Operand::of_decimals::<i64>(array.as_primitive(), scale),
            DataType::Decimal128(..) => Operand::of_decimals::<i128>(array.as_primitive(), scale),
            _ => Operand::of_decimals::<i256>(array.as_primitive_opt()?, scale),
        }?;
        match &operand.nulls {
            Some(nulls) if value.is_scalar => {
                (nulls.null_count() == 0).then_some(Operand { nulls: None, ..operand })
            }
            _ => Some(operand),
        }
    }

    fn of_decimals<T: Unscaled>(array: &PrimitiveArray<T::Arrow>, scale: u32) -> Option<Operand> {
        let bits = T::magnitude_bits(array.values());
        if bits < T::magnitude_bits(&[T::NAN]) {
            return Operand::new(array.values(), bits, scale, array.nulls().cloned());
        }
        let finite = array.unary_opt::<_, T::Arrow>(|value| (value != T::NAN).then_some(value));
        let bits = T::magnitude_bits(finite.values());
        Operand::new(finite.values(), bits, scale, finite.nulls().cloned())
    }

    fn new<T: Unscaled>(
        values: &ScalarBuffer<T>,
        bits: u32,
        scale: u32,
        nulls: Option<NullBuffer>,
    ) -> Option<Operand> {
        let values = match bits {
            _ if bits <= NARROW_BITS => Integers::Narrow(resized(values)),
            _ if bits <= WIDE_BITS => Integers::Wide(resized(values)),
            _ => return None,
        };
        Some(Operand { values, scale, bits, nulls })
    }

    fn values<T: Unscaled>(&self) -> ScalarBuffer<T> {
        match &self.values {
            Integers::Narrow(values) => resized(values),
            Integers::Wide(values) => resized(values),
        }
    }

    /// Returns the magnitude bits that the operand has at a scale that is not less than its own.
    fn bits_at(&self, scale: u32) -> u32 {
        self.bits + ((scale - self.scale) * 10).div_ceil(3)
    }
}

/// Converts the values to integers of another width, which must hold them.
fn resized<T: Unscaled, U: Unscaled>(values: &ScalarBuffer<T>) -> ScalarBuffer<U> {
    if size_of::<T>() == size_of::<U>() {
        return values.inner().clone().into();
    }
    values.iter().map(|value| U::truncate(value.widen())).collect::<Vec<U>>().into()
}

/// Makes an array of decimals in the narrowest form that `bits` allows.
pub(super) fn decimals<T: Unscaled>(
    values: impl Into<ScalarBuffer<T>>,
    bits: u32,
    scale: u32,
    nulls: Option<NullBuffer>,
) -> Option<ArrayRef> {
    let values = values.into();
    let to = ColumnType::decimal(digits_of_bits(bits).saturating_sub(scale), scale).data_type;
    Some(match to {
        DataType::Decimal64(..) => Arc::new(
            PrimitiveArray::<Decimal64Type>::new(resized(&values), nulls).with_data_type(to),
        ),
        DataType::Decimal128(..) => Arc::new(
            PrimitiveArray::<Decimal128Type>::new(resized(&values), nulls).with_data_type(to),
        ),
        DataType::Decimal256(..) => Arc::new(
            PrimitiveArray::<Decimal256Type>::new(resized(&values), nulls).with_data_type(to),
        ),
        _ => return None,
    })
}

/// Combines two slices of one length, or a slice and one value.
#[inline]
pub(super) fn zip<T: Copy>(a: &[T], b: &[T], mut combine: impl FnMut(T, T) -> T) -> Vec<T> {
    match (a, b) {
        (&[a], _) => b.iter().map(|b| combine(a, *b)).collect(),
        (_, &[b]) => a.iter().map(|a| combine(*a, b)).collect(),
        _ => a.iter().zip(b).map(|(a, b)| combine(*a, *b)).collect(),
    }
}

/// Computes `Add`, `Subtract` or `Multiply`.
pub(super) fn combine(op: &Op, a: &Datum, b: &Datum) -> Option<ArrayRef> {
    let (a, b) = (Operand::of(a)?, Operand::of(b)?);
    let nulls = NullBuffer::union(a.nulls.as_ref(), b.nulls.as_ref());
    let (scale, bits, shifts) = match (op, a.scale.max(b.scale)) {
        (Op::Multiply, _) => (a.scale + b.scale, a.bits + b.bits, [0, 0]),
        (_, scale) => {
            (scale, a.bits_at(scale).max(b.bits_at(scale)) + 1, [scale - a.scale, scale - b.scale])
        }
    };
    if bits <= NARROW_BITS {
        return decimals(unchecked::<i64>(op, &a, &b, shifts)?, bits, scale, nulls);
    }
    if bits <= WIDE_BITS {
        return decimals(unchecked::<i128>(op, &a, &b, shifts)?, bits, scale, nulls);
    }
    let (a_factor, b_factor) = (power_of_ten(shifts[0])?, power_of_ten(shifts[1])?);
    let checked = |a: i128, b: i128| match op {
        Op::Add => a.checked_mul(a_factor)?.checked_add(b.checked_mul(b_factor)?),
        Op::Subtract => a.checked_mul(a_factor)?.checked_sub(b.checked_mul(b_factor)?),
        _ => a.checked_mul(b),
    };
    let values = try_zip(&a, &b, checked)?;
    let bits = i128::magnitude_bits(&values);
    decimals(values, bits, scale, nulls)
}

/// Computes without checks, for operands whose magnitudes prove that nothing overflows `T`.
fn unchecked<T: Unscaled>(op: &Op, a: &Operand, b: &Operand, shifts: [u32; 2]) -> Option<Vec<T>> {
    fn shifted<T: Unscaled>(values: &[T], shift: u32) -> Option<Cow<'_, [T]>> {
        let factor = power_of_ten::<T>(shift)?;
        Some(match shift {
            0 => values.into(),
            _ => values.iter().map(|value| value.mul_wrapping(factor)).collect(),
        })
    }
    let (a, b) = (a.values::<T>(), b.values::<T>());
    let (a, b) = (shifted(&a, shifts[0])?, shifted(&b, shifts[1])?);
    Some(match op {
        Op::Add => zip(&a, &b, T::add_wrapping),
        Op::Subtract => zip(&a, &b, T::sub_wrapping),
        _ => zip(&a, &b, T::mul_wrapping),
    })
}

fn try_zip(
    a: &Operand,
    b: &Operand,
    combine: impl Fn(i128, i128) -> Option<i128>,
) -> Option<Vec<i128>> {
    let mut overflows = false;
    let values = zip(&a.values::<i128>(), &b.values::<i128>(), |a, b| {
        let result = combine(a, b);
        overflows |= result.is_none();
        result.unwrap_or(0)
    });
    (!overflows).then_some(values)
}

pub(super) fn divide(a: &Datum, b: &Datum) -> Option<ArrayRef> {
    let (a, b) = (Operand::of(a)?, Operand::of(b)?);
    let scale = a.scale.max(DIVISION_SCALE as u32);
    let factor: i128 = power_of_ten(scale + b.scale - a.scale)?;
    let values = try_zip(&a, &b, |a, b| {
        let quotient = a.checked_mul(factor)?.checked_div(b).unwrap_or(0);
        // Beyond the least scale, the quotient has only as many digits as the dividend's spelling.
        let units = (1..=scale - DIVISION_SCALE as u32).map_while(power_of_ten::<i128>);
        let unit = units.take_while(|unit| a % unit == 0).last();
        Some(unit.map_or(quotient, |unit| quotient - quotient % unit))
    })?;
    let divisors = b.values::<i128>();
    let is_defined = match *divisors {
        [0] => BooleanBuffer::new_unset(values.len()),
        [_] => BooleanBuffer::new_set(values.len()),
        _ => test_each(&divisors, |divisor| divisor != 0),
    };
    let nulls = NullBuffer::union(a.nulls.as_ref(), b.nulls.as_ref());
    let nulls = NullBuffer::union(nulls.as_ref(), nulls_of(is_defined).as_ref());
    let bits = i128::magnitude_bits(&values);
    decimals(values, bits, scale, nulls)
}

pub(super) fn abs(value: &Datum) -> Option<ArrayRef> {
    let Operand { values, scale, bits, nulls } = Operand::of(value)?;
    match values {
        Integers::Narrow(values) => {
            decimals(Vec::from_iter(values.iter().map(|value| value.abs())), bits, scale, nulls)
        }
        Integers::Wide(values) => {
            decimals(Vec::from_iter(values.iter().map(|value| value.abs())), bits, scale, nulls)
        }
    }
}

/// Computes `Floor` or `Truncate`.
pub(super) fn whole(op: &Op, value: &Datum) -> Option<ArrayRef> {
    let operand = Operand::of(value)?;
    let (bits, nulls, is_floor) = (operand.bits, operand.nulls.clone(), *op == Op::Floor);
    match (&operand.values, power_of_ten::<i64>(operand.scale)) {
        (Integers::Narrow(values), Some(unit)) => {
            let whole = |it: &i64| if is_floor { it.div_euclid(unit) } else { it / unit };
            decimals(Vec::from_iter(values.iter().map(whole)), bits, 0, nulls)
        }
        _ => {
            let (values, unit) = (operand.values::<i128>(), power_of_ten(operand.scale)?);
            let whole = |it: &i128| if is_floor { it.div_euclid(unit) } else { it / unit };
            decimals(Vec::from_iter(values.iter().map(whole)), bits, 0, nulls)
        }
    }
}

/// Parses texts as integers or decimals. It declines a batch that has a numeral of over 18 digits
/// on either side of its point.
pub(super) fn parse(value: &Datum, has_point: bool) -> Option<ArrayRef> {
    const MOST_DIGITS: usize = 18;
    let texts = value.array.as_string_view_opt()?;
    let (mut numbers, mut valid) =
        (Vec::with_capacity(texts.len()), NullBufferBuilder::new(texts.len()));
    for text in texts {
        let text =
            text.filter(|text| text.len() <= LONGEST_NUMERAL).map(|it| it.trim_matches(SPACES));
        let text = text.filter(|text| has_point || !text.contains('.')).unwrap_or_default();
        let parts = decimal_digits(text);
        valid.append(parts.is_some());
        let (whole, fraction) = parts.unwrap_or_default();
        if whole.len().max(fraction.len()) > MOST_DIGITS {
            return None;
        }
        let digits = whole.bytes().chain(fraction.bytes());
        let number = digits.fold(0, |number, digit| number * 10 + i128::from(digit - b'0'));
        numbers.push((if text.starts_with('-') { -number } else { number }, fraction.len() as u32));
    }
    let scale = numbers.iter().map(|(_, scale)| *scale).max()?;
    let scaled =
        numbers.iter().map(|(number, own)| Some(number * power_of_ten::<i128>(scale - own)?));
    let values = scaled.collect::<Option<Vec<i128>>>()?;
    let bits = i128::magnitude_bits(&values);
    decimals(values, bits, scale, valid.finish())
}

pub(super) fn to_decimal(value: &Datum) -> Option<ArrayRef> {
    match value.ty {
        Type::Decimal => Some(value.array.clone()),
        Type::Int => {
            let values = value.array.as_primitive_opt::<Int64Type>()?.values();
            decimals(values.clone(), i64::magnitude_bits(values), 0, value.array.nulls().cloned())
        }
        _ => None,
    }
}

/// Computes `Local::Count` of decimals without a fraction.
pub(super) fn to_count(value: &Datum) -> Option<ArrayRef> {
    match Operand::of(value).filter(|_| value.ty == Type::Decimal)? {
        Operand { values: Integers::Narrow(values), scale: 0, nulls, .. } => {
            Some(Arc::new(Int64Array::new(values, nulls)))
        }
        _ => None,
    }
}

pub(super) fn to_double(value: &Datum) -> Result<Option<ArrayRef>> {
    let array = &value.array;
    match value.ty {
        Type::Double => return Ok(Some(array.clone())),
        Type::Int => {
            let doubles = array.as_primitive::<Int64Type>().unary::<_, Float64Type>(|n| n as f64);
            return Ok(Some(Arc::new(doubles)));
        }
        Type::Decimal if !value.column_type().is_spelled() => {}
        _ => return Ok(None),
    }
    // Both the digits and a power of ten up to 10²² are exact as doubles, and a quotient of exact
    // doubles is rounded correctly.
    if let Some(Operand {
        values: Integers::Narrow(values),
        scale: scale @ ..=22,
        bits: ..=53,
        nulls,
    }) = Operand::of(value)
        && nulls.as_ref().map_or(0, NullBuffer::null_count) == array.null_count()
    {
        let unit = 10i128.pow(scale) as f64;
        let doubles = Vec::from_iter(values.iter().map(|digits| *digits as f64 / unit));
        return Ok(Some(Arc::new(Float64Array::new(doubles.into(), nulls))));
    }
    let (reader, mut scratch) = (value.reader()?, String::new());
    let double =
        |row| (!reader.is_null(row)).then(|| reader.spelling(row, &mut scratch).parse().ok())?;
    Ok(Some(Arc::new((0..array.len()).map(double).collect::<Float64Array>())))
}

/// Computes `Valid` of a native decimal.
pub(super) fn is_valid(value: &Datum) -> Option<ArrayRef> {
    fn finite<T: Unscaled>(array: &PrimitiveArray<T::Arrow>) -> BooleanBuffer {
        test_each(array.values(), |value| value != T::NAN)
    }
    let bits = match value.array.data_type() {
        DataType::Decimal64(..) => finite::<i64>(value.array.as_primitive()),
        DataType::Decimal128(..) => finite::<i128>(value.array.as_primitive()),
        _ => finite::<i256>(value.array.as_primitive_opt()?),
    };
    Some(booleans(bits, value.array.nulls().cloned()))
}
