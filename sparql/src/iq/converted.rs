//! Rewrites tests of a converted value as tests of the column that it was converted from.
//!
//! Every database can compute those, an index can serve them, and a lake can skip files by them.
//!
//! ```text
//! to_date(at) > 2024-03-09     =>  at >= 2024-03-10T00:00:00
//! to_decimal(stars) > 5        =>  stars > 5.0E0
//! ```

use chrono::NaiveDate;
use ontolake_catalog::op::{Comparison, DoubleOp, Field, Op};
use ontolake_catalog::value::{Type, Value};

use super::Expr;
use crate::eval;

/// Rewrites `op` over the original column, if it tests or takes apart a converted value.
pub(super) fn on_original(op: &Op, args: &[Expr]) -> Option<Expr> {
    let [Expr::Op(conversion, inner), rest @ ..] = args else {
        let (Op::Compare(how), [constant @ Expr::Const(_), other @ Expr::Op(..)]) = (op, args)
        else {
            return None;
        };
        return on_original(&Op::Compare(mirrored(*how)), &[other.clone(), constant.clone()]);
    };
    let original = inner.first()?;
    let is_double = || *conversion == Op::ToDecimal && original.ty() == Type::Double;
    match (op, conversion, rest) {
        (Op::Valid, Op::ToDate, [])
        | (
            Op::Extract(Field::Year | Field::Month | Field::Day),
            Op::ToDate | Op::ToTimestamp,
            [],
        ) => Some(Expr::op(op.clone(), [original.clone()])),
        (Op::Valid, _, []) if is_double() => Some(Expr::and([
            compare(Comparison::GreaterOrEqual, original, Value::Double(f64::MIN)),
            compare(Comparison::LessOrEqual, original, Value::Double(f64::MAX)),
        ])),
        (Op::Same, Op::Floor, [whole]) if whole == original => is_whole(whole),
        (Op::Same | Op::Compare(_), Op::ToTimestamp, [Expr::Op(Op::ToTimestamp, other)]) => {
            Some(Expr::op(op.clone(), [original.clone(), other[0].clone()]))
        }
        (Op::Same | Op::Compare(_), _, [Expr::Const(Value::Spelled(_, constant))]) => {
            let how = if let Op::Compare(how) = op { *how } else { Comparison::Equal };
            match conversion {
                Op::ToDate => timestamp_against_day(how, original, constant),
                Op::ToTimestamp => day_against_timestamp(how, original, constant),
                _ if is_double() => double_against_decimal(how, original, constant),
                _ => None,
            }
        }
        _ => None,
    }
}

fn compare(how: Comparison, value: &Expr, constant: Value) -> Expr {
    Expr::op(Op::Compare(how), [value.clone(), Expr::Const(constant)])
}

fn mirrored(how: Comparison) -> Comparison {
    match how {
        Comparison::Less => Comparison::Greater,
        Comparison::LessOrEqual => Comparison::GreaterOrEqual,
        Comparison::Greater => Comparison::Less,
        Comparison::GreaterOrEqual => Comparison::LessOrEqual,
        Comparison::Equal | Comparison::NotEqual => how,
    }
}

fn is_whole(decimal: &Expr) -> Option<Expr> {
    let double = decimal.args_of(&Op::ToDecimal)?.first().filter(|it| it.ty() == Type::Double)?;
    let floor = Expr::op(Op::Double(DoubleOp::Floor), [double.clone()]);
    Some(Expr::op(Op::Compare(Comparison::Equal), [floor, double.clone()]))
}

/// Compares a double with a decimal constant, if that is some double's shortest decimal. This is
/// exact, since doubles are in the order of their shortest decimals.
fn double_against_decimal(how: Comparison, double: &Expr, decimal: &str) -> Option<Expr> {
    let nearest = Value::Double(decimal.parse().ok().filter(|it: &f64| it.is_finite())?);
    let shortest = eval::apply(&Op::ToDecimal, std::slice::from_ref(&nearest));
    (shortest.as_str() == Some(decimal)).then(|| compare(how, double, nearest))
}

fn timestamp_against_day(how: Comparison, timestamp: &Expr, day: &str) -> Option<Expr> {
    let ty = timestamp.ty();
    let midnight = |day: NaiveDate| {
        let zone = if ty == Type::Instant { "Z" } else { "" };
        eval::parse(ty, format!("{day}T00:00:00{zone}").trim_start_matches('+'))
    };
    let day: NaiveDate = day.parse().ok()?;
    let (start, end) = (midnight(day)?, midnight(day.succ_opt()?)?);
    let from = |bound| compare(Comparison::GreaterOrEqual, timestamp, bound);
    let before = |bound| compare(Comparison::Less, timestamp, bound);
    Some(match how {
        Comparison::Less => before(start),
        Comparison::LessOrEqual => before(end),
        Comparison::Greater => from(end),
        Comparison::GreaterOrEqual => from(start),
        // A timestamp that is not valid is on no day, whatever comparing it gives.
        Comparison::Equal => {
            let is_null = timestamp.clone().not_null().negated();
            let is_comparable = Expr::or([Expr::op(Op::Valid, [timestamp.clone()]), is_null]);
            Expr::and([from(start), before(end), is_comparable])
        }
        Comparison::NotEqual => return None,
    })
}

fn day_against_timestamp(how: Comparison, day: &Expr, timestamp: &str) -> Option<Expr> {
    let (own_day, time) = timestamp.split_once('T')?;
    let how = match how {
        _ if time == "00:00:00" => how,
        Comparison::Less | Comparison::LessOrEqual => Comparison::LessOrEqual,
        Comparison::Greater | Comparison::GreaterOrEqual => Comparison::Greater,
        Comparison::Equal => return Some(Expr::FALSE.when(day.clone().not_null())),
        Comparison::NotEqual => return None,
    };
    Some(compare(how, day, Value::Spelled(Type::Date, own_day.into())))
}
