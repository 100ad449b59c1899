//! Computes the comparisons `Same` and `Compare`.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, StringViewArray};
use arrow::buffer::BooleanBuffer;
use arrow::compute::kernels::cmp;
use arrow::datatypes::{ArrowNativeType, DataType, Float64Type};
use bigdecimal::RoundingMode;
use datafusion::error::Result;
use ontolake_catalog::op::Comparison;
use ontolake_catalog::value::{Type, Value};
use ontolake_sparql::eval::{exact, spell_decimal};

use super::datum::{Datum, any_null, booleans, test_each};

/// A view holds a text of up to this many bytes itself, padded with zeros.
pub(super) const INLINE_BYTES: usize = 12;

pub(super) fn same(a: &Datum, b: &Datum) -> Result<ArrayRef> {
    let (a, b) = if a.is_scalar { (b, a) } else { (a, b) };
    if b.is_scalar {
        // A constant that the column's form cannot hold is none of its values.
        return match b.convert(&a.column_type()) {
            Ok(constant) => same_form(Comparison::Equal, a, &constant),
            Err(_) => Ok(always(false, a)),
        };
    }
    if a.ty == Type::Double {
        let [x, y] = [a, b].map(doubles);
        let bits = BooleanBuffer::collect_bool(x.len(), |at| x[at].to_bits() == y[at].to_bits());
        return Ok(booleans(bits, any_null([a, b])));
    }
    common_form(Comparison::Equal, a, b)
}

/// Compares two values, or gives `None` for spelled ones, whose texts do not sort as they do.
pub(super) fn compare(how: Comparison, a: &Datum, b: &Datum) -> Result<Option<ArrayRef>> {
    let (how, a, b) = if a.is_scalar { (mirrored(how), b, a) } else { (how, a, b) };
    if a.ty == Type::Double {
        let bits = match (doubles(a), doubles(b)) {
            (values, &[constant]) => with_constant(how, values, constant),
            (x, y) => BooleanBuffer::collect_bool(x.len(), |at| holds(how, x[at], y[at])),
        };
        return Ok(Some(booleans(bits, any_null([a, b]))));
    }
    if a.column_type().is_spelled() {
        return Ok(None);
    }
    if b.is_scalar {
        if let Ok(constant) = b.convert(&a.column_type()) {
            return same_form(how, a, &constant).map(Some);
        }
        if let Some(result) = with_unfit_decimal(how, a, b) {
            return result.map(Some);
        }
    }
    if a.column_type().common(&b.column_type()).is_spelled() {
        return Ok(None);
    }
    common_form(how, a, b).map(Some)
}

/// Compares a column with a constant that lies between two of its form's values, or beyond them
/// all, without converting the column.
fn with_unfit_decimal(how: Comparison, a: &Datum, b: &Datum) -> Option<Result<ArrayRef>> {
    let (form, constant) = (a.column_type(), exact(&b.as_constant()?)?);
    let floor = constant.with_scale_round(form.digits()?.1.into(), RoundingMode::Floor);
    let (is_negative, is_exact) = (floor < 0, floor == constant);
    let floor = Datum::constant(&Value::Spelled(Type::Decimal, spell_decimal(&floor).into()));
    let floor = floor.and_then(|floor| floor.convert(&form));
    // A constant may also have failed to fit for its spelling alone, as `1.50` does.
    if let (Ok(floor), true) = (&floor, is_exact) {
        return Some(same_form(how, a, floor));
    }
    let wants_less = match how {
        Comparison::Equal => return Some(Ok(always(false, a))),
        Comparison::NotEqual => return Some(Ok(always(true, a))),
        Comparison::Less | Comparison::LessOrEqual => true,
        Comparison::Greater | Comparison::GreaterOrEqual => false,
    };
    Some(match floor {
        Ok(floor) if wants_less => same_form(Comparison::LessOrEqual, a, &floor),
        Ok(floor) => same_form(Comparison::Greater, a, &floor),
        Err(_) => Ok(always(wants_less != is_negative, a)),
    })
}

fn always(truth: bool, column: &Datum) -> ArrayRef {
    let rows = column.array.len();
    let bits = if truth { BooleanBuffer::new_set(rows) } else { BooleanBuffer::new_unset(rows) };
    booleans(bits, column.array.nulls().cloned())
}

fn common_form(how: Comparison, a: &Datum, b: &Datum) -> Result<ArrayRef> {
    let form = a.column_type().common(&b.column_type());
    same_form(how, &a.convert(&form)?, &b.convert(&form)?)
}

/// Compares the bits of doubles, and other values in Arrow's order. Only `b` may be a scalar.
fn same_form(how: Comparison, a: &Datum, b: &Datum) -> Result<ArrayRef> {
    fn integers<T: ArrowNativeType>(how: Comparison, a: &Datum, b: &Datum) -> BooleanBuffer {
        let (values, constant) = (a.array.to_data(), b.array.to_data());
        with_constant(how, &values.buffer::<T>(0)[..values.len()], constant.buffer::<T>(0)[0])
    }
    let data_type = a.array.data_type();
    let bits = match (b.is_scalar, data_type.primitive_width()) {
        (true, Some(4)) => integers::<i32>(how, a, b),
        (true, Some(8)) => integers::<i64>(how, a, b),
        (true, None) if *data_type == DataType::Utf8View && how == Comparison::Equal => {
            equal_text(a.array.as_string_view(), b.array.as_string_view())
        }
        _ => {
            let kernel = match how {
                Comparison::Equal => cmp::eq,
                Comparison::NotEqual => cmp::neq,
                Comparison::Less => cmp::lt,
                Comparison::LessOrEqual => cmp::lt_eq,
                Comparison::Greater => cmp::gt,
                Comparison::GreaterOrEqual => cmp::gt_eq,
            };
            return Ok(Arc::new(kernel(a, b)?));
        }
    };
    Ok(booleans(bits, a.array.nulls().cloned()))
}

fn equal_text(texts: &StringViewArray, constant: &StringViewArray) -> BooleanBuffer {
    let (views, view, constant) = (texts.views(), constant.views()[0], constant.value(0));
    if constant.len() <= INLINE_BYTES {
        return test_each(views, |own| own == view);
    }
    // The low half of a view has the length and the first four bytes.
    let is_equal = |at: usize| views[at] as u64 == view as u64 && texts.value(at) == constant;
    BooleanBuffer::collect_bool(texts.len(), is_equal)
}

fn with_constant<T: Copy + PartialOrd>(how: Comparison, values: &[T], b: T) -> BooleanBuffer {
    match how {
        Comparison::Equal => test_each(values, |a| a == b),
        Comparison::NotEqual => test_each(values, |a| a != b),
        Comparison::Less => test_each(values, |a| a < b),
        Comparison::LessOrEqual => test_each(values, |a| a <= b),
        Comparison::Greater => test_each(values, |a| a > b),
        Comparison::GreaterOrEqual => test_each(values, |a| a >= b),
    }
}

#[inline]
fn holds(how: Comparison, a: f64, b: f64) -> bool {
    match how {
        Comparison::Equal => a == b,
        Comparison::NotEqual => a != b,
        Comparison::Less => a < b,
        Comparison::LessOrEqual => a <= b,
        Comparison::Greater => a > b,
        Comparison::GreaterOrEqual => a >= b,
    }
}

fn doubles(value: &Datum) -> &[f64] {
    value.array.as_primitive::<Float64Type>().values()
}

/// Returns the comparison that holds with the arguments swapped.
fn mirrored(how: Comparison) -> Comparison {
    match how {
        Comparison::Equal | Comparison::NotEqual => how,
        Comparison::Less => Comparison::Greater,
        Comparison::LessOrEqual => Comparison::GreaterOrEqual,
        Comparison::Greater => Comparison::Less,
        Comparison::GreaterOrEqual => Comparison::LessOrEqual,
    }
}
