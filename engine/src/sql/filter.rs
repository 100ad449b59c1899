//! SQL's conditions as SPARQL's, where the two keep the same rows.
//!
//! NULL is an unbound variable, and SQL's unknown is SPARQL's error: AND, OR and NOT treat
//! them alike. Whatever is not listed here stays with DataFusion.

use arrow::datatypes::DataType;
use datafusion::common::{Column, ScalarValue};
use datafusion::logical_expr::expr::InList;
use datafusion::logical_expr::{BinaryExpr, Cast, Expr, Like, Operator};
use ontolake_sparql::Kind;
use oxrdf::vocab::xsd;
use oxrdf::{Literal, NamedNode};
use spargebra::algebra::{Expression, Function};

use super::parameter::literal;
use super::view::{Slot, Terms};

pub(super) type Slots<'s> = dyn Fn(&Column) -> Option<&'s Slot> + 's;

pub(super) fn condition(expr: &Expr, slots: &Slots<'_>) -> Option<Expression> {
    Writer { slots, negated: false }.condition(expr)
}

/// Whether two values of these columns are equal exactly when they are the same term.
pub(super) fn equal_means_same(a: &Slot, b: &Slot) -> bool {
    let both = |ty: DataType| *a.field.data_type() == ty && *b.field.data_type() == ty;
    let one_kind = matches!(a.terms, Terms::Of(_)) && a.terms == b.terms;
    both(DataType::Utf8) && (one_kind || a.terms.are_nodes() && b.terms.are_nodes())
}

#[derive(Clone, Copy)]
struct Writer<'w, 's> {
    slots: &'w Slots<'s>,
    /// Under NOT, an error differs from false.
    negated: bool,
}

/// What SPARQL compares as SQL does.
#[derive(Clone, Copy, PartialEq)]
enum Family {
    Text,
    Exact,
    Double,
    Boolean,
    Date,
    /// With a time zone or without.
    Timestamp(bool),
}

impl Family {
    fn of(ty: &DataType) -> Option<Family> {
        Some(match ty {
            DataType::Utf8 | DataType::Utf8View | DataType::LargeUtf8 => Family::Text,
            DataType::Decimal128(..) => Family::Exact,
            DataType::Float64 => Family::Double,
            DataType::Boolean => Family::Boolean,
            DataType::Date32 => Family::Date,
            DataType::Timestamp(_, zone) => Family::Timestamp(zone.is_some()),
            _ => ty.is_integer().then_some(Family::Exact)?,
        })
    }
}

impl<'s> Writer<'_, 's> {
    fn condition(self, expr: &Expr) -> Option<Expression> {
        let bound = |expr| Some(Expression::Bound(self.slot(expr)?.variable.clone()));
        let unless = |negated: bool, write: &dyn Fn(Self) -> Option<Expression>| match negated {
            true => write(Writer { negated: true, ..self }).map(not),
            false => write(self),
        };
        match expr {
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::And, right }) => {
                Some(Expression::And(self.condition(left)?.into(), self.condition(right)?.into()))
            }
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::Or, right }) => {
                Some(Expression::Or(self.condition(left)?.into(), self.condition(right)?.into()))
            }
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => match (&**left, op) {
                (Expr::Literal(..), _) => self.comparison(right, op.swap()?, left),
                (_, Operator::NotEq) => {
                    unless(true, &|this| this.comparison(left, Operator::Eq, right))
                }
                _ => self.comparison(left, *op, right),
            },
            Expr::Not(inner) => unless(true, &|this| this.condition(inner)),
            Expr::IsNotNull(inner) => bound(inner),
            Expr::IsNull(inner) => bound(inner).map(not),
            Expr::Column(_) => {
                self.value(expr).filter(|(_, family)| *family == Family::Boolean).map(|it| it.0)
            }
            Expr::InList(InList { expr, list, negated }) => unless(*negated, &|this| {
                any(list
                    .iter()
                    .map(|item| this.comparison(expr, Operator::Eq, item))
                    .collect::<Option<_>>()?)
            }),
            Expr::Like(like) => unless(like.negated, &|this| this.like(like)),
            _ => None,
        }
    }

    /// Looks through the casts that keep every value.
    fn slot(self, expr: &Expr) -> Option<&'s Slot> {
        match expr {
            Expr::Column(column) => (self.slots)(column),
            Expr::Cast(Cast { expr, field }) if matches!(**expr, Expr::Column(_)) => {
                self.slot(expr).filter(|slot| match (slot.field.data_type(), field.data_type()) {
                    (DataType::Utf8, DataType::Utf8View | DataType::LargeUtf8) => true,
                    (DataType::Int64, DataType::Decimal128(_, scale)) => *scale >= 0,
                    (DataType::Decimal128(_, from), DataType::Decimal128(_, to)) => to >= from,
                    _ => false,
                })
            }
            _ => None,
        }
    }

    /// An expression with the value that SQL sees.
    fn value(self, expr: &Expr) -> Option<(Expression, Family)> {
        match expr {
            Expr::Literal(ScalarValue::Float64(Some(number)), _) if number.is_nan() => return None,
            Expr::Literal(value, _) => {
                return Some((literal(value).ok()?.into(), Family::of(&value.data_type())?));
            }
            // SPARQL promotes a number that meets a double in the same way.
            Expr::Cast(Cast { expr, field }) if *field.data_type() == DataType::Float64 => {
                let (value, family) = self.value(expr)?;
                return (family == Family::Exact).then_some((value, Family::Double));
            }
            _ => {}
        }
        let slot = self.slot(expr)?;
        let (variable, family) =
            (slot.variable.clone().into(), Family::of(slot.field.data_type())?);
        match &slot.terms {
            _ if slot.loses_zone => None,
            // Integers and decimals compare by value in both languages.
            Terms::Mixed if family == Family::Exact => Some((variable, family)),
            // As a double, its text is another number than as a float.
            Terms::Of(Kind::Typed(datatype)) if *datatype == xsd::FLOAT => None,
            Terms::Of(Kind::Typed(datatype))
                if family != Family::Text || *datatype == xsd::STRING =>
            {
                Some((variable, family))
            }
            // STR of a blank node is an error.
            Terms::Of(Kind::Blank) | Terms::Nodes | Terms::Mixed => None,
            _ => Some((text_of(variable), family)),
        }
    }

    fn comparison(self, left: &Expr, op: Operator, right: &Expr) -> Option<Expression> {
        if op == Operator::Eq
            && let Some(same) = self.identity(left, right)
        {
            return Some(same);
        }
        let ((a, family), (b, other)) = (self.value(left)?, self.value(right)?);
        let (a, b, is_double) = (Box::new(a), Box::new(b), family == Family::Double);
        Some(match op {
            // In DataFusion, NaN equals itself and is above all other numbers.
            _ if family != other || is_double && !matches!(right, Expr::Literal(..)) => {
                return None;
            }
            Operator::Gt if is_double => not(Expression::LessOrEqual(a, b)),
            Operator::GtEq if is_double => not(Expression::Less(a, b)),
            Operator::Eq => Expression::Equal(a, b),
            Operator::NotEq => not(Expression::Equal(a, b)),
            Operator::Lt => Expression::Less(a, b),
            Operator::LtEq => Expression::LessOrEqual(a, b),
            Operator::Gt => Expression::Greater(a, b),
            Operator::GtEq => Expression::GreaterOrEqual(a, b),
            _ => return None,
        })
    }

    /// Equality as `sameTerm`, which a source can answer from the columns of a template.
    fn identity(self, left: &Expr, right: &Expr) -> Option<Expression> {
        let slot = self.slot(left).filter(|slot| *slot.field.data_type() == DataType::Utf8)?;
        let variable = Expression::from(slot.variable.clone());
        let other = match right {
            Expr::Literal(value, _) => match (value.try_as_str()??, &slot.terms) {
                (text, _) if text.starts_with("_:") => return None,
                (text, terms) if terms.are_nodes() => NamedNode::new(text).ok()?.into(),
                (text, Terms::Mixed) if !self.negated => {
                    return Some(Expression::Equal(
                        text_of(variable).into(),
                        Box::new(Literal::from(text).into()),
                    ));
                }
                _ => return None,
            },
            _ => self
                .slot(right)
                .filter(|other| equal_means_same(slot, other))?
                .variable
                .clone()
                .into(),
        };
        Some(Expression::SameTerm(variable.into(), Box::new(other)))
    }

    fn like(self, like: &Like) -> Option<Expression> {
        let (text, _) = self.value(&like.expr).filter(|(_, family)| *family == Family::Text)?;
        let pattern = like.pattern.as_literal()?.try_as_str()??;
        let core = pattern.trim_matches('%');
        let function = match (pattern.starts_with('%'), pattern.ends_with('%')) {
            _ if like.case_insensitive
                || like.escape_char.is_some()
                || core.contains(['%', '_', '\\']) =>
            {
                return None;
            }
            (true, true) => Function::Contains,
            (false, true) => Function::StrStarts,
            (true, false) => Function::StrEnds,
            (false, false) => {
                return Some(Expression::Equal(text.into(), Box::new(Literal::from(core).into())));
            }
        };
        Some(Expression::FunctionCall(function, vec![text, Literal::from(core).into()]))
    }
}

fn not(condition: Expression) -> Expression {
    Expression::Not(condition.into())
}

fn text_of(term: Expression) -> Expression {
    Expression::FunctionCall(Function::Str, vec![term])
}

/// A long list must not become a deep tree.
fn any(mut conditions: Vec<Expression>) -> Option<Expression> {
    if conditions.len() <= 1 {
        return conditions.pop();
    }
    let rest = conditions.split_off(conditions.len() / 2);
    Some(Expression::Or(any(conditions)?.into(), any(rest)?.into()))
}
