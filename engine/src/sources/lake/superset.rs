//! Translates IQ's conditions into DataFusion's, by which a table skips what it need not read.

use arrow::datatypes::Field;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{self as df, Operator};
use ontolake_catalog::op::{Comparison, Op};
use ontolake_catalog::value::Value;
use ontolake_connectors::{ColumnType, arrow_types};
use ontolake_sparql::iq::Expr;

/// A longer disjunction would make a deep expression, and is left out.
const MOST_ALTERNATIVES: usize = 10;

/// Returns a condition on Arrow's own types that is true wherever `filter` is.
pub(super) fn superset<'f>(
    filter: &Expr,
    field: &dyn Fn(&Expr) -> Option<&'f Field>,
) -> Option<df::Expr> {
    let Expr::Op(op, args) = filter else { return None };
    let each = || args.iter().map(|arg| superset(arg, field));
    match op {
        Op::And => return each().flatten().reduce(df::Expr::and),
        Op::Or if args.len() <= MOST_ALTERNATIVES => {
            return each().collect::<Option<Vec<_>>>()?.into_iter().reduce(df::Expr::or);
        }
        _ => {}
    }
    let (tested, constants, is_swapped) = match &args[..] {
        [Expr::Const(_), tested] => (tested, &args[..1], true),
        [tested, constants @ ..] => (tested, constants, false),
        [] => return None,
    };
    let field = field(tested)?;
    let column = df::ident(field.name());
    if *op == Op::NotNull {
        return Some(column.is_not_null());
    }
    let values: Vec<&Value> = constants.iter().map(Expr::as_const).collect::<Option<_>>()?;
    let own = ColumnType::of_values(tested.ty(), values.iter().copied());
    let values = arrow_types::array_of(&own, values.into_iter()).ok()?;
    let values = arrow_types::natural(&values, own.ty, field.data_type())
        .ok()
        .filter(|_| arrow_types::column(field).exact_equality)?;
    let literal = |at| ScalarValue::try_from_array(&values, at).ok().map(df::lit);
    match op {
        Op::Same => Some(column.eq(literal(0)?)),
        Op::In => {
            Some(column.in_list((0..values.len()).map(literal).collect::<Option<_>>()?, false))
        }
        Op::Compare(how) if is_swapped => {
            Some(df::binary_expr(literal(0)?, operator(*how), column))
        }
        Op::Compare(how) => Some(df::binary_expr(column, operator(*how), literal(0)?)),
        _ => None,
    }
}

fn operator(comparison: Comparison) -> Operator {
    match comparison {
        Comparison::Equal => Operator::Eq,
        Comparison::NotEqual => Operator::NotEq,
        Comparison::Less => Operator::Lt,
        Comparison::LessOrEqual => Operator::LtEq,
        Comparison::Greater => Operator::Gt,
        Comparison::GreaterOrEqual => Operator::GtEq,
    }
}
