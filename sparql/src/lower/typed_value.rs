//! Finds a term's value as a column, where its shape gives one without parsing.

use ontolake_catalog::op::{Comparison, DoubleOp, Op};
use ontolake_catalog::value::{Type, Value};
use oxrdf::NamedNodeRef;
use oxrdf::vocab::xsd;

use super::compare;
use crate::binding::Cases;
use crate::eval::datum::{Datum, Family, LiteralValue, in_utc};
use crate::eval::number::{Number, Rank, integer_bounds};
use crate::eval::{self};
use crate::iq::Expr;
use crate::shape::{MIDNIGHT, Part, Spelling, Term, spelled};
use crate::term::{Kind, KindRef};

#[derive(Clone, Debug)]
pub(super) struct TypedValue {
    pub family: Family,
    /// The numeric type, if the term is a number. It is never `Float`.
    pub rank: Option<Rank>,
    /// A column that sorts as the values do. A double may be held as an exact number.
    pub value: Expr,
    /// A condition that is true where the term is well typed, and false elsewhere.
    pub valid: Expr,
}

impl TypedValue {
    pub(super) fn of(term: &Term) -> Option<TypedValue> {
        let kind = term.kind.as_ref()?.as_ref();
        let (family, rank) = (Family::of(kind), kind.datatype().and_then(Rank::of));
        let view = |value, valid| Some(TypedValue { family, rank, value, valid });
        if kind.is_string() {
            return view(term.lexical(), Expr::TRUE);
        }
        if let Some(lexical) = term.constant_text() {
            return view(Expr::Const(constant(&Datum::new(kind, &lexical))?), Expr::TRUE);
        }
        if let [Part::Placeholder(value, Spelling::Raw), Part::Text(suffix)] = &term.parts[..] {
            let is_valid = Expr::op(Op::Valid, [value.clone()]);
            let timestamp = suffixed_timestamp(value, suffix, kind.datatype()?)?;
            return view(timestamp, if term.notes.well_typed { Expr::TRUE } else { is_valid });
        }
        let ([Part::Placeholder(value, spelling)], Some(datatype)) =
            (&term.parts[..], kind.datatype())
        else {
            return None;
        };
        let mut valid = vec![Expr::op(Op::Valid, [value.clone()])];
        match (value.ty(), datatype) {
            (Type::Int, xsd::BOOLEAN) => {
                let is_bit = Expr::op(Op::In, [value.clone(), Expr::int(0), Expr::int(1)]);
                return view(value.clone().same(Expr::int(1)), is_bit);
            }
            _ if *spelling != Spelling::Raw => return None,
            (Type::Text, xsd::BOOLEAN) => {
                let is_valid = value.clone().one_of(&["true", "1", "false", "0"]);
                return view(value.clone().one_of(&["true", "1"]), is_valid);
            }
            (Type::Bool, xsd::BOOLEAN) | (Type::Double, xsd::DOUBLE) | (Type::Date, xsd::DATE) => {}
            (Type::Timestamp | Type::Instant, xsd::DATE_TIME)
            | (Type::Instant, xsd::DATE_TIME_STAMP) => {}
            // A decimal column may hold `NaN`, which is a valid spelling of a double.
            (Type::Decimal, xsd::DOUBLE) if !term.notes.well_typed => {
                let nan = || Expr::Const(Value::Spelled(Type::Decimal, "NaN".into()));
                let double = Expr::op(Op::ToDouble, [value.clone()]);
                let double =
                    Expr::case([(valid[0].clone(), double)], Expr::Const(Value::Double(f64::NAN)));
                return view(double, Expr::or([valid.remove(0), value.clone().same(nan())]));
            }
            (Type::Int | Type::Decimal, xsd::DECIMAL | xsd::DOUBLE) => {}
            (Type::Int | Type::Decimal, _) => {
                let (least, greatest) = integer_bounds(datatype)?;
                if value.ty() == Type::Decimal && term.notes.scale != Some(0) {
                    valid.push(Expr::op(Op::Floor, [value.clone()]).same(value.clone()));
                }
                for (comparison, bound) in
                    [(Comparison::GreaterOrEqual, least), (Comparison::LessOrEqual, greatest)]
                {
                    let bound = bound.and_then(|bound| eval::parse(value.ty(), &bound.to_string()));
                    valid.extend(
                        bound.map(|bound| compare(comparison, value.clone(), Expr::Const(bound))),
                    );
                }
            }
            _ => return None,
        }
        view(value.clone(), if term.notes.well_typed { Expr::TRUE } else { Expr::and(valid) })
    }

    /// Returns the value, if it is an integer or a decimal.
    pub(super) fn exact(&self) -> Option<Expr> {
        (self.rank? <= Rank::Decimal).then(|| self.value.clone())
    }

    pub(super) fn double(&self) -> Expr {
        Expr::op(Op::ToDouble, [self.value.clone()])
    }

    /// Builds the effective Boolean value of a well-typed number: neither zero nor NaN.
    pub(super) fn is_true(&self) -> Expr {
        let zero = eval::parse(self.value.ty(), "0").unwrap_or(Value::Int(0));
        match self.exact() {
            Some(exact) => compare(Comparison::NotEqual, exact, Expr::Const(zero)),
            None => {
                let size = Expr::op(Op::Double(DoubleOp::Abs), [self.double()]);
                compare(Comparison::Greater, size, Expr::Const(Value::Double(0.0)))
            }
        }
    }

    /// Converts the values of two views of the same family to one type.
    pub(super) fn aligned(&self, other: &TypedValue) -> Option<[Expr; 2]> {
        let (a, b) = (&self.value, &other.value);
        // UTC is the implicit zone, so a constant can be spelled with it or without.
        let respelled = |constant: &Expr, like: &Expr| {
            let local = constant.as_const()?.as_str()?.trim_end_matches('Z');
            let zone = if like.ty() == Type::Instant { "Z" } else { "" };
            Some(Expr::Const(Value::Spelled(like.ty(), [local, zone].concat().into())))
        };
        Some(match self.rank.max(other.rank) {
            Some(Rank::Double) => [self.double(), other.double()],
            _ if a.ty() == b.ty() => [a.clone(), b.clone()],
            Some(_) => [a, b].map(|value| Expr::op(Op::ToDecimal, [value.clone()])),
            None => respelled(b, a)
                .map(|b| [a.clone(), b])
                .or_else(|| Some([respelled(a, b)?, b.clone()]))?,
        })
    }
}

/// Finds the timestamp that a date or timestamp column spells with `suffix` after it. UTC is the
/// implicit time zone, so a `Z` changes no value.
fn suffixed_timestamp(value: &Expr, suffix: &str, datatype: NamedNodeRef<'_>) -> Option<Expr> {
    let time = match (datatype, suffix.strip_suffix('Z')) {
        (xsd::DATE_TIME | xsd::DATE_TIME_STAMP, Some(time)) => time,
        (xsd::DATE_TIME, None) => suffix,
        _ => return None,
    };
    match (value.ty(), time) {
        (Type::Date, MIDNIGHT) => Some(Expr::op(Op::ToTimestamp, [value.clone()])),
        (Type::Timestamp, "") => Some(value.clone()),
        _ => None,
    }
}

fn constant(datum: &Datum<'_>) -> Option<Value> {
    match &datum.value {
        LiteralValue::Bool(value) => Some(Value::Bool(*value)),
        LiteralValue::Number(Number::Double(value)) => Some(Value::double(*value)),
        LiteralValue::Number(number @ (Number::Integer(value) | Number::Decimal(value))) => {
            Some(eval::parse(Type::Int, &number.spell()).unwrap_or_else(|| eval::decimal(value)))
        }
        LiteralValue::Date(date) => eval::parse(Type::Date, &date.to_string()),
        LiteralValue::DateTime(instant) => {
            eval::parse(Type::Instant, &in_utc(*instant)?.to_string())
        }
        _ => None,
    }
}

/// Builds a column that sorts as the value does and is NULL for unbound, if a source can.
pub(super) fn sort_value(value: &Cases) -> Option<Expr> {
    let kind = value.kind();
    if let (Some(Kind::Iri | Kind::Blank), [(guard, term)]) = (kind, &value.cases[..]) {
        // A prefix that all the rows share does not affect their order.
        let rest =
            if let [Part::Text(_), rest @ ..] = &term.parts[..] { rest } else { &term.parts };
        return Some(spelled(rest).when(guard.clone()));
    }
    if kind
        .map(Kind::as_ref)
        .is_some_and(|kind| kind.is_string() || matches!(kind, KindRef::Iri | KindRef::Blank))
    {
        return Some(value.column(Type::Text, |term| Some(term.lexical())));
    }
    // An ill-typed term sorts where its column puts it.
    let column = |term: &Term| {
        let view = TypedValue::of(term)
            .filter(|view| !matches!(view.family, Family::String | Family::Tagged))?;
        match &term.parts[..] {
            [Part::Placeholder(placeholder, _), ..]
                if value.cases.len() == 1 && placeholder.as_const().is_none() =>
            {
                (placeholder.ty() != Type::Text).then(|| placeholder.clone())
            }
            _ => (view.rank != Some(Rank::Double) || view.value.ty() == Type::Double)
                .then_some(view.value),
        }
    };
    let types: Vec<Type> =
        value.terms().map(|term| column(term).as_ref().map(Expr::ty)).collect::<Option<_>>()?;
    let is_number =
        |term: &Term| TypedValue::of(term).is_some_and(|view| view.family == Family::Number);
    match types.first() {
        None => Some(Expr::null(Type::Int)),
        Some(first) if types.iter().all(|ty| ty == first) => Some(value.column(*first, column)),
        _ if value.terms().all(is_number) && !types.contains(&Type::Double) => {
            Some(value.column(Type::Decimal, |term| Some(Expr::op(Op::ToDecimal, [column(term)?]))))
        }
        _ => None,
    }
}
