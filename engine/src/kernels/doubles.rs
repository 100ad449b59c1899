//! Computes arithmetic on doubles, and casts from doubles and texts to numbers.

use std::fmt::Write;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Float64Array, Int64Array};
use arrow::datatypes::Float64Type;
use datafusion::error::Result;
use ontolake_catalog::op::DoubleOp;
use ontolake_catalog::value::Type;
use ontolake_sparql::eval::{double_op, parse_double};

use super::Budget;
use super::arithmetic::{self, zip};
use super::datum::{Datum, any_null};
use super::text;

/// Every whole number up to this is a double.
const GREATEST_EXACT: f64 = (1_u64 << 53) as f64;

/// Replaces every NaN by the same one, so that equal values have equal bits.
#[inline]
fn canonical(value: f64) -> f64 {
    if value.is_nan() { f64::NAN } else { value }
}

pub(super) fn apply(operation: DoubleOp, args: &[Datum]) -> Option<ArrayRef> {
    let values = |arg: &Datum| Some(arg.array.as_primitive_opt::<Float64Type>()?.values().clone());
    let (a, b) = (values(args.first()?)?, values(args.last()?)?);
    // Each arm is a loop of its own, which the compiler can vectorise.
    macro_rules! loops {
        ($($name:ident),*) => {
            match operation {
                $(DoubleOp::$name => zip(&a, &b, |a, b| canonical(double_op(DoubleOp::$name, a, b))),)*
            }
        };
    }
    let results = loops!(Add, Subtract, Multiply, Divide, Negate, Abs, Ceil, Floor, Round);
    Some(Arc::new(Float64Array::new(results.into(), any_null(args))))
}

/// Computes `ToDecimal` of doubles.
pub(super) fn to_decimal(value: &Datum, budget: &Budget) -> Result<Option<ArrayRef>> {
    let Some(doubles) = value.array.as_primitive_opt::<Float64Type>() else { return Ok(None) };
    if doubles.values().iter().all(|it| it.abs() <= GREATEST_EXACT && *it == (*it as i64) as f64) {
        let whole: Int64Array = doubles.unary(|it| it as i64);
        return Ok(arithmetic::to_decimal(&Datum::new(Type::Int, Arc::new(whole))));
    }
    let spell = |row: usize, out: &mut String| match doubles.value(row) {
        f64::INFINITY => out.push_str("Infinity"),
        f64::NEG_INFINITY => out.push_str("-Infinity"),
        // Adding zero takes the sign from a zero.
        number => _ = write!(out, "{}", number + 0.0),
    };
    text::build(doubles.len(), doubles.nulls(), budget, spell).map(Some)
}

/// Parses texts as doubles.
pub(super) fn parse(value: &Datum) -> Result<ArrayRef> {
    let doubles = text::views(value)?.iter().map(|text| parse_double(text?).map(canonical));
    Ok(Arc::new(doubles.collect::<Float64Array>()))
}
