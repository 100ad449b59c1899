//! Lowers the XPath constructor functions (SPARQL 1.1 §17.5) on terms of known shape.

use ontolake_catalog::op::{Comparison, DoubleOp, Numeral, Op};
use ontolake_catalog::value::{Type, Value};
use oxrdf::NamedNodeRef;
use oxrdf::vocab::xsd;

use super::compare;
use super::specialise::{boolean, guarded, number, relabelled};
use super::typed_value::TypedValue;
use crate::binding::Cases;
use crate::eval::datum::Family;
use crate::eval::number::Rank;
use crate::iq::Expr;
use crate::shape::{Part, Spelling, Term};
use crate::term::{Kind, KindRef};

/// Casts on the term's columns, or returns `None` if the cast needs whole terms.
pub(super) fn cast(term: &Term, kind: KindRef<'_>, target: NamedNodeRef<'_>) -> Option<Cases> {
    if target == xsd::STRING && (kind == KindRef::Iri || kind.is_string()) {
        return relabelled(term, KindRef::STRING);
    }
    let view = TypedValue::of(term)?;
    match view.family {
        _ if target == xsd::STRING => to_string(term, &view),
        Family::String => from_string(view.value, target),
        Family::Number => from_number(view, term.notes.scale, target),
        Family::Bool => from_boolean(view, target),
        // A constant, or a column with a suffix, may have another time zone than its view.
        Family::Date | Family::DateTime
            if term.constant_text().is_none() && term.parts.len() == 1 =>
        {
            from_calendar(view, target)
        }
        _ => None,
    }
}

fn to_string(term: &Term, view: &TypedValue) -> Option<Cases> {
    let [Part::Placeholder(column, Spelling::Raw)] = &term.parts[..] else { return None };
    match (view.rank, column.ty()) {
        // These types are spelled as the cast spells them, even if the term is ill-typed.
        (Some(Rank::Integer | Rank::Decimal), Type::Int | Type::Decimal) | (None, Type::Bool) => {
            relabelled(term, KindRef::STRING)
        }
        (Some(Rank::Double), _) if view.valid == Expr::TRUE => {
            Some(Term::computed(xsd::STRING, double_as_text(view.double())).into())
        }
        _ => None,
    }
}

/// XPath Functions 3.1 §19.1.2.2 writes a double of a usual size without an exponent.
fn double_as_text(value: Expr) -> Expr {
    let size = |how, bound: f64| compare(how, magnitude(&value), double(bound));
    let is_usual = Expr::and([size(Comparison::GreaterOrEqual, 1e-6), size(Comparison::Less, 1e6)]);
    let spell = |value: Expr| Expr::op(Op::Spell, [value]);
    let arms = [
        (is_usual, spell(Expr::op(Op::ToDecimal, [value.clone()]))),
        (value.clone().same(double(0.0)), Expr::text("0")),
        (value.clone().same(double(-0.0)), Expr::text("-0")),
    ];
    Expr::case(arms, spell(value))
}

fn double(value: f64) -> Expr {
    Expr::Const(Value::Double(value))
}

fn magnitude(value: &Expr) -> Expr {
    Expr::op(Op::Double(DoubleOp::Abs), [value.clone()])
}

fn from_string(text: Expr, target: NamedNodeRef<'_>) -> Option<Cases> {
    let (numeral, rank) = match target {
        xsd::INTEGER => (Numeral::Integer, Rank::Integer),
        xsd::DECIMAL => (Numeral::Decimal, Rank::Decimal),
        xsd::DOUBLE => (Numeral::Double, Rank::Double),
        _ => return None,
    };
    let value = Expr::op(Op::Parse(numeral), [text]);
    number(value.clone().not_null(), rank, value, None)
}

fn from_number(view: TypedValue, scale: Option<u32>, target: NamedNodeRef<'_>) -> Option<Cases> {
    let (guard, exact, scale) = match view.exact() {
        Some(exact) => (view.valid.clone(), exact, scale),
        None => {
            let is_finite =
                compare(Comparison::Less, magnitude(&view.double()), double(f64::INFINITY));
            let exact = Expr::op(Op::ToDecimal, [view.double()]);
            (Expr::and([view.valid.clone(), is_finite]), exact, None)
        }
    };
    match target {
        xsd::BOOLEAN => boolean(view.valid.clone(), view.is_true()),
        xsd::INTEGER if view.rank == Some(Rank::Integer) || exact.ty() == Type::Int => {
            number(guard, Rank::Integer, exact, None)
        }
        xsd::INTEGER => number(guard, Rank::Integer, Expr::op(Op::Truncate, [exact]), None),
        xsd::DECIMAL => number(guard, Rank::Decimal, exact, scale),
        xsd::DOUBLE => number(view.valid.clone(), Rank::Double, view.double(), None),
        _ => None,
    }
}

fn from_boolean(view: TypedValue, target: NamedNodeRef<'_>) -> Option<Cases> {
    let either = |one, zero| Expr::case([(view.value.clone(), one)], zero);
    let (rank, value) = match target {
        xsd::BOOLEAN => return boolean(view.valid, view.value),
        xsd::INTEGER => (Rank::Integer, either(Expr::int(1), Expr::int(0))),
        xsd::DECIMAL => (Rank::Decimal, either(Expr::int(1), Expr::int(0))),
        xsd::DOUBLE => (Rank::Double, either(double(1.0), double(0.0))),
        _ => return None,
    };
    number(view.valid, rank, value, Some(0))
}

fn from_calendar(
    TypedValue { value, valid, .. }: TypedValue,
    target: NamedNodeRef<'_>,
) -> Option<Cases> {
    let term = match (value.ty(), target) {
        (Type::Date, xsd::DATE) | (Type::Timestamp | Type::Instant, xsd::DATE_TIME) => {
            Term::computed(target, value)
        }
        (Type::Date, xsd::DATE_TIME) => Term::computed(target, Expr::op(Op::ToTimestamp, [value])),
        (Type::Timestamp, xsd::DATE) => Term::computed(target, Expr::op(Op::ToDate, [value])),
        // The date keeps the time zone.
        (Type::Instant, xsd::DATE) => {
            let parts = vec![Part::raw(Expr::op(Op::ToDate, [value])), Part::Text("Z".into())];
            Term::new(Some(Kind::typed(target)), parts)
        }
        _ => return None,
    };
    guarded(valid, term)
}
