//! Compares an integer or decimal column with a double constant, without casting each row.
//!
//! Rounding keeps order, so `double(x) >= c` holds from some value of the column upwards. An index
//! can find those rows, and a lake can skip files by it.

use bigdecimal::{BigDecimal, RoundingMode};
use ontolake_catalog::op::{Comparison, Op};
use ontolake_catalog::value::{Type, Value};
use oxrdf::vocab::xsd;

use super::compare;
use super::typed_value::TypedValue;
use crate::binding::Cases;
use crate::eval;
use crate::eval::number::Rank;
use crate::iq::Expr;
use crate::shape::{Part, Spelling, Term};

/// Within this size and scale, every database can hold the threshold exactly.
const GREATEST: f64 = 1e15;
const MOST_SCALE: u32 = 20;

/// Rewrites the comparison, if it is between an exact column and a double constant.
pub(super) fn compared(
    how: Comparison,
    terms: [&Term; 2],
    views: [&TypedValue; 2],
) -> Option<Cases> {
    if views[0].rank?.max(views[1].rank?) != Rank::Double {
        return None;
    }
    let at = usize::from(terms[0].constant_text().is_some());
    let (term, view, other) = (terms[at], views[at], views[1 - at]);
    let (Expr::Const(Value::Double(constant)), [Part::Placeholder(column, Spelling::Raw)]) =
        (other.double(), &term.parts[..])
    else {
        return None;
    };
    let scale = match column.ty() {
        Type::Int => 0,
        Type::Decimal => term.notes.scale.filter(|scale| *scale <= MOST_SCALE)?,
        _ => return None,
    };
    if other.valid != Expr::TRUE || constant.is_nan() || constant.abs() >= GREATEST {
        return None;
    }
    let bound = |double| eval::parse(column.ty(), &least(double, scale)?).map(Expr::Const);
    let (equal, above) = (bound(constant)?, bound(constant.next_up())?);
    let from = |bound| compare(Comparison::GreaterOrEqual, column.clone(), bound);
    let below = |bound| compare(Comparison::Less, column.clone(), bound);
    let value = match (how, at) {
        (Comparison::Equal, _) => Expr::and([from(equal), below(above)]),
        (Comparison::NotEqual, _) => Expr::or([below(equal), from(above)]),
        (Comparison::Less, 0) | (Comparison::Greater, 1) => below(equal),
        (Comparison::LessOrEqual, 0) | (Comparison::GreaterOrEqual, 1) => below(above),
        (Comparison::Greater | Comparison::Less, _) => from(above),
        (Comparison::GreaterOrEqual | Comparison::LessOrEqual, _) => from(equal),
    };
    // The view differs from the column if that may hold a NaN, which is a valid double.
    let (is_number, is_nan) = if view.value == *column {
        (view.valid.clone(), Expr::FALSE)
    } else {
        let nan = Expr::Const(Value::Spelled(Type::Decimal, "NaN".into()));
        (Expr::op(Op::Valid, [column.clone()]), column.clone().same(nan))
    };
    let of_nan = Expr::Const(Value::Bool(how == Comparison::NotEqual));
    let cases = [(is_number, value), (is_nan, of_nan)].into_iter();
    Some(cases.map(|(guard, value)| (guard, Term::computed(xsd::BOOLEAN, value))).collect())
}

/// Spells the least number of `scale` fractional digits that rounds to `double` or above.
fn least(double: f64, scale: u32) -> Option<String> {
    let exact = |double: f64| BigDecimal::try_from(double).ok();
    let halfway = (exact(double.next_down())? + exact(double)?).half();
    let mut least = halfway.with_scale_round(scale.into(), RoundingMode::Ceiling);
    if least.to_plain_string().parse::<f64>().ok()? < double {
        least += BigDecimal::new(1.into(), scale.into());
    }
    Some(eval::decimal(&least).to_string())
}
