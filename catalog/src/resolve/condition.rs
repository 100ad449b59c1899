//! Translates a mapping's conditions to [`Condition`]s, where that provably keeps their meaning.

use std::sync::Arc;

use oxrdf::vocab::xsd;
use sqlparser::ast::{BinaryOperator, DataType, Expr, Ident, UnaryOperator, Value as Literal};

use super::user_calls::is_spelled_whole;
use crate::definition::{Condition, Operand};
use crate::op::Comparison;
use crate::schema::Column;
use crate::system::System;
use crate::user::UserCall;
use crate::value::{Type, Value};

/// So many digits survive a database's detour through a double.
const SAFE_DIGITS: usize = 15;

pub(super) struct Translator<'a> {
    pub system: &'static System,
    /// Whether strings are read the same under every setting of the database.
    pub plain_strings: bool,
    pub column: &'a dyn Fn(&[Ident]) -> Option<Operand>,
}

impl Translator<'_> {
    /// Translates an expression that has passed `row_expression::inspect`, which bounds its depth.
    pub fn condition(&self, expr: &Expr) -> Option<Condition> {
        let negate = |negated: bool, it| if negated { Condition::Not(Box::new(it)) } else { it };
        Some(match expr {
            Expr::Nested(inner) => self.condition(inner)?,
            Expr::UnaryOp { op: UnaryOperator::Not, expr } => negate(true, self.condition(expr)?),
            Expr::IsNotNull(inner) => Condition::NotNull(self.operand(inner)?),
            Expr::IsNull(inner) => {
                let operand = self.operand(inner)?;
                // In some systems, `IS NULL` also finds the zero dates of a NOT NULL column.
                let zeros = column_of(&operand).is_some_and(|it| !it.nullable && !it.always_valid);
                (!(zeros && self.system.semantics.zero_date_is_null))
                    .then(|| negate(true, Condition::NotNull(operand)))?
            }
            Expr::BinaryOp { left, op, right } => {
                let both = || Some(vec![self.condition(left)?, self.condition(right)?]);
                let comparison = match op {
                    BinaryOperator::And => return both().map(Condition::And),
                    BinaryOperator::Or => return both().map(Condition::Or),
                    BinaryOperator::Eq => Comparison::Equal,
                    BinaryOperator::NotEq => Comparison::NotEqual,
                    BinaryOperator::Lt => Comparison::Less,
                    BinaryOperator::LtEq => Comparison::LessOrEqual,
                    BinaryOperator::Gt => Comparison::Greater,
                    BinaryOperator::GtEq => Comparison::GreaterOrEqual,
                    _ => return None,
                };
                self.comparison(comparison, left, right)?
            }
            Expr::Between { expr, negated, low, high } => {
                let low = self.comparison(Comparison::GreaterOrEqual, expr, low)?;
                let high = self.comparison(Comparison::LessOrEqual, expr, high)?;
                negate(*negated, Condition::And(vec![low, high]))
            }
            Expr::InList { expr, list, negated } if !list.is_empty() => {
                let members =
                    list.iter().map(|item| self.comparison(Comparison::Equal, expr, item));
                negate(*negated, Condition::Or(members.collect::<Option<_>>()?))
            }
            _ => {
                let is_bool =
                    |column: &Arc<Column>| column.ty == Type::Bool && column.exact_equality;
                Condition::Holds(
                    self.operand(expr).filter(|it| column_of(it).is_some_and(is_bool))?,
                )
            }
        })
    }

    pub fn operand(&self, expr: &Expr) -> Option<Operand> {
        match expr {
            Expr::Nested(inner) => self.operand(inner),
            _ => self.user_call(expr).or_else(|| (self.column)(column_name(expr)?)),
        }
    }

    fn comparison(&self, comparison: Comparison, left: &Expr, right: &Expr) -> Option<Condition> {
        let constant = |expr, other: &Operand| {
            Some(Operand::Constant(self.constant(expr, column_of(other)?)?))
        };
        let (left, right) = match (self.operand(left), self.operand(right)) {
            (Some(left), Some(right)) => {
                column_of(&left).and(column_of(&right)).is_some().then_some((left, right))?
            }
            (Some(left), None) => (left.clone(), constant(right, &left)?),
            (None, Some(right)) => (constant(left, &right)?, right),
            (None, None) => return None,
        };
        with_user_name(comparison, &left, &right)
            .or_else(|| exactly(self.system, comparison, left, right))
    }

    /// Reads a literal in the column's type, where the database converts it without loss.
    fn constant(&self, expr: &Expr, column: &Column) -> Option<Value> {
        let number = |text: &str| match column.ty {
            Type::Int => decimal(text)?.parse().ok().map(Value::Int),
            Type::Decimal => Some(Value::Spelled(Type::Decimal, decimal(text)?.into())),
            _ => None,
        };
        let date = |text: &str| is_date(text).then(|| Value::Spelled(Type::Date, text.into()));
        match expr {
            Expr::Nested(inner) => self.constant(inner, column),
            Expr::UnaryOp { op: UnaryOperator::Minus, expr } => match &**expr {
                Expr::Value(value) if let Literal::Number(text, _) = &value.value => {
                    number(&format!("-{text}"))
                }
                _ => None,
            },
            Expr::TypedString(typed)
                if typed.data_type == DataType::Date && column.ty == Type::Date =>
            {
                date(&typed.value.value.clone().into_string()?)
                    .filter(|_| self.system.semantics.has_date_literals)
            }
            Expr::Value(value) => match (&value.value, column.ty) {
                (Literal::Boolean(flag), Type::Bool) => Some(Value::Bool(*flag)),
                // A database may read `70` as 1970 when the column holds years.
                (Literal::Number(..), _) if column.datatype == xsd::G_YEAR => None,
                (Literal::Number(text, _), _) => number(text),
                (Literal::SingleQuotedString(text), Type::Date) => date(text),
                (Literal::SingleQuotedString(text), Type::Text) => (self.plain_strings
                    && column.datatype == xsd::STRING)
                    .then(|| Value::text(&**text)),
                (Literal::SingleQuotedString(text), _)
                    if self.system.semantics.reads_quoted_numbers =>
                {
                    number(text).filter(|value| value.to_string() == *text)
                }
                _ => None,
            },
            _ => None,
        }
    }
}

pub(super) fn column_name(expr: &Expr) -> Option<&[Ident]> {
    match expr {
        Expr::Identifier(name) => Some(std::slice::from_ref(name)),
        Expr::CompoundIdentifier(name) => Some(name),
        Expr::Nested(inner) => column_name(inner),
        _ => None,
    }
}

pub(super) fn column_of(operand: &Operand) -> Option<&Arc<Column>> {
    match operand {
        Operand::Column { column, .. } => Some(column),
        Operand::Constant(_) => None,
    }
}

pub(super) fn type_of(operand: &Operand) -> Type {
    match operand {
        Operand::Column { column, .. } => column.ty,
        Operand::Constant(value) => value.ty(),
    }
}

/// Compares a user's name by its spelling, whatever the column's type or collation. Otherwise the
/// user `ANN` would get the rows of `ann` in some databases.
fn with_user_name(comparison: Comparison, left: &Operand, right: &Operand) -> Option<Condition> {
    let mut columns = [left, right].into_iter().filter_map(column_of);
    let has_name = columns.clone().any(|it| matches!(it.user_call, Some(UserCall::Name)));
    let alike = (has_name && columns.all(|it| is_spelled_whole(it)))
        .then(|| Condition::Alike(left.clone(), right.clone()))?;
    match comparison {
        Comparison::Equal => Some(alike),
        Comparison::NotEqual => Some(Condition::Not(alike.into())),
        _ => None,
    }
}

fn exactly(
    system: &'static System,
    comparison: Comparison,
    left: Operand,
    right: Operand,
) -> Option<Condition> {
    let columns = || [&left, &right].into_iter().filter_map(column_of);
    // Our own engine compares the texts that it was sent, whatever their source's collation.
    let is_local = system.semantics.is_local;
    let exact = columns().all(|it| it.exact_equality || is_local && it.ty == Type::Text);
    let ordered = matches!(type_of(&left), Type::Int | Type::Decimal | Type::Date)
        && columns().all(|column| column.always_valid);
    match comparison {
        _ if type_of(&left) != type_of(&right) || !exact => None,
        Comparison::Equal => Some(Condition::Same(left, right)),
        Comparison::NotEqual => Some(Condition::Not(Box::new(Condition::Same(left, right)))),
        _ => ordered.then_some(Condition::Compare(comparison, left, right)),
    }
}

/// Translates the database's `=` between columns of two relations into a condition of its own.
pub(super) fn join(system: &'static System, left: &Operand, right: &Operand) -> Option<Condition> {
    let stored = column_of(left)?.name().and(column_of(right)?.name()).is_some()
        && !system.semantics.is_local;
    exactly(system, Comparison::Equal, left.clone(), right.clone())
        .or_else(|| stored.then(|| Condition::SourceEqual(left.clone(), right.clone())))
}

/// Spells a plain number of few digits as [`Type::Decimal`] does.
fn decimal(text: &str) -> Option<String> {
    let digits = text.strip_prefix('-').unwrap_or(text);
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let count = whole.len() + fraction.len();
    if !(1..=SAFE_DIGITS).contains(&count)
        || !whole.bytes().chain(fraction.bytes()).all(|b| b.is_ascii_digit())
    {
        return None;
    }
    let (whole, fraction) = (whole.trim_start_matches('0'), fraction.trim_end_matches('0'));
    let sign = if digits != text && whole.len() + fraction.len() > 0 { "-" } else { "" };
    let point = if fraction.is_empty() { "" } else { "." };
    Some(format!("{sign}{whole:0>1}{point}{fraction}"))
}

fn is_date(text: &str) -> bool {
    let fields: Vec<u32> = text.split('-').map_while(|field| field.parse().ok()).collect();
    let [year @ 1..=9999, month @ 1..=12, day] = fields[..] else { return false };
    let leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    let days = [31, 28 + u32::from(leap), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
    (1..=days[month as usize - 1]).contains(&day)
        && text == format!("{year:04}-{month:02}-{day:02}")
}
