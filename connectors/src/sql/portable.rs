//! Standard SQL that several dialects write alike.
//!
//! It is meant for systems whose decimals have at most 38 digits, and which raise an error on
//! overflow. So it has no arithmetic.

use ontolake_catalog::op::{Aggregate, Field, Op};
use ontolake_catalog::schema::Column;
use ontolake_catalog::value::{Type, Value};

use super::dialect::{list, quoted, type_arguments};
use super::scalar::{Bounds, Scalar, Stored};
use crate::spell;

pub(crate) const MAX_PRECISION: u32 = 38;
/// Any two decimals have a common type if each has at most so many digits on each side of the point.
pub(crate) const SAFE_DIGITS: u32 = 19;

/// Makes the scalar of a column that `sql` reads, with the bounds that its declared type gives.
pub(crate) fn column(sql: String, column: &Column, stored: Stored) -> Scalar {
    let mut scalar = Scalar::of_column(sql, column, stored);
    let bounds = &mut scalar.bounds;
    match column.ty {
        // The functions that we write for timestamps count in microseconds.
        Type::Timestamp | Type::Instant if let Some(scale) = column.scale => {
            (bounds.scale, bounds.fetch_only) = (scale, true);
        }
        // Systems differ on whether NaN equals itself.
        Type::Double => (bounds.always_valid, bounds.fetch_only) = (false, true),
        Type::Decimal => {
            let arguments = type_arguments(&column.native_type);
            let precision = arguments.first().and_then(|it| u32::try_from(*it).ok());
            bounds.scale = column.scale.unwrap_or(0);
            bounds.size = precision.unwrap_or(MAX_PRECISION).saturating_sub(bounds.scale);
            // A negative scale stands for zeros before the point.
            if let [_, zeros @ ..0] = arguments[..] {
                bounds.size = bounds.size.saturating_add(zeros.unsigned_abs() as u32);
            }
            bounds.fetch_only = bounds.size.max(bounds.scale) > SAFE_DIGITS;
        }
        _ => {}
    }
    scalar
}

/// Writes a constant, unless it is a double or a timestamp, which systems write differently.
pub(crate) fn literal(value: &Value) -> Option<String> {
    Some(match value {
        Value::Null(ty) => format!("CAST(NULL AS {})", type_name(*ty)),
        Value::Bool(truth) => truth.to_string().to_uppercase(),
        Value::Int(i64::MIN) => format!("CAST('{value}' AS BIGINT)"),
        Value::Int(number) => number.to_string(),
        Value::Spelled(Type::Text, text) if !text.contains('\0') => quoted(text, '\''),
        Value::Spelled(Type::Decimal, text) => {
            let Bounds { size, scale, .. } = safe_decimal(value)?;
            format!("CAST('{text}' AS DECIMAL({}, {scale}))", size + scale)
        }
        Value::Spelled(Type::Date, text) if spell::moment(Type::Date, text).is_some() => {
            format!("CAST('{text}' AS DATE)")
        }
        _ => return None,
    })
}

/// Returns the bounds of a decimal constant that is finite and within [`SAFE_DIGITS`].
pub(crate) fn safe_decimal(value: &Value) -> Option<Bounds> {
    Some(Bounds::of_value(value))
        .filter(|it| it.always_valid && it.size.max(it.scale) <= SAFE_DIGITS)
}

fn type_name(ty: Type) -> &'static str {
    match ty {
        Type::Bool => "BOOLEAN",
        Type::Int => "BIGINT",
        Type::Decimal => "DECIMAL(1, 0)",
        Type::Double => "DOUBLE",
        Type::Text => "VARCHAR",
        Type::Date => "DATE",
        Type::Timestamp | Type::Instant => "TIMESTAMP",
    }
}

pub(crate) fn holds(ty: Type, bounds: Bounds) -> bool {
    ty != Type::Decimal || bounds.size.saturating_add(bounds.scale) <= MAX_PRECISION
}

pub(crate) fn function(op: &Op, args: &[Scalar]) -> Option<String> {
    Some(match (op, args) {
        (Op::ToDecimal, [a]) if a.ty == Type::Int => format!("CAST({a} AS DECIMAL(19, 0))"),
        (Op::Spell, [a]) if matches!(a.ty, Type::Int | Type::Bool) => {
            format!("CAST({a} AS VARCHAR)")
        }
        (Op::Concat, _) => format!("({})", list(args, " || ")),
        (Op::Contains, [a, b]) => format!("(strpos({a}, {b}) > 0)"),
        (Op::StartsWith, [a, b]) => format!("starts_with({a}, {b})"),
        (Op::Length, [a]) => format!("length({a})"),
        (Op::Substring, _) => format!("substr({})", list(args, ", ")),
        (Op::Extract(Field::Year), [a]) if a.ty != Type::Instant => format!("year({a})"),
        (Op::Extract(Field::Month), [a]) if a.ty != Type::Instant => format!("month({a})"),
        (Op::Extract(Field::Day), [a]) if a.ty != Type::Instant => format!("day({a})"),
        _ => return None,
    })
}

pub(crate) fn aggregate(function: &Aggregate, distinct: &str, arg: &Scalar) -> Option<String> {
    Some(match (function, arg.ty) {
        _ if arg.bounds.fetch_only => return None,
        (Aggregate::Min, _) => format!("MIN({arg})"),
        (Aggregate::Max, _) => format!("MAX({arg})"),
        (Aggregate::Sum, Type::Int | Type::Decimal) => {
            format!("SUM({distinct}CAST({arg} AS DECIMAL({MAX_PRECISION}, {})))", arg.bounds.scale)
        }
        _ => return None,
    })
}
