//! IQ's expressions as DataFusion's. Its own operators serve only where they mean the same.

use datafusion::logical_expr::{self as df, Case, Operator};
use ontolake_catalog::op::{Comparison, Op};
use ontolake_catalog::value::Type;
use ontolake_sparql::iq::{Expr, Var};

use super::{column, function};

/// The name of a variable's column.
pub(super) fn name(var: Var) -> String {
    format!("v{}", var.id)
}

pub(super) fn lower(expr: &Expr) -> df::Expr {
    let (op, args) = match expr {
        Expr::Var(var) => return df::ident(name(*var)),
        Expr::Const(value) => return df::lit(column::scalar(value)),
        Expr::Local(..) => return function::call(expr),
        Expr::Op(op, args) => (op, &args[..]),
    };
    match (op, args) {
        (Op::And, [_, ..]) => balanced(args, Operator::And),
        (Op::Or, [_, ..]) => balanced(args, Operator::Or),
        (Op::Not, [a]) => !lower(a),
        (Op::NotNull, [a]) => lower(a).is_not_null(),
        (Op::Same, [a, b]) => lower(a).eq(lower(b)),
        (Op::In, [a, constants @ ..]) => {
            lower(a).in_list(constants.iter().map(lower).collect(), false)
        }
        (Op::Compare(comparison), [a, b]) if matches!(a.ty(), Type::Int | Type::Text) => {
            df::binary_expr(lower(a), operator(*comparison), lower(b))
        }
        (Op::Case, [arms @ .., otherwise]) if !arms.is_empty() => {
            let arms =
                arms.chunks_exact(2).map(|arm| (lower(&arm[0]).into(), lower(&arm[1]).into()));
            df::Expr::Case(Case::new(None, arms.collect(), Some(lower(otherwise).into())))
        }
        _ => function::call(expr),
    }
}

/// A long list must not become a deep tree.
fn balanced(args: &[Expr], operator: Operator) -> df::Expr {
    match args {
        [only] => lower(only),
        _ => {
            let (left, right) = args.split_at(args.len() / 2);
            df::binary_expr(balanced(left, operator), operator, balanced(right, operator))
        }
    }
}

pub(super) fn operator(comparison: Comparison) -> Operator {
    match comparison {
        Comparison::Equal => Operator::Eq,
        Comparison::NotEqual => Operator::NotEq,
        Comparison::Less => Operator::Lt,
        Comparison::LessOrEqual => Operator::LtEq,
        Comparison::Greater => Operator::Gt,
        Comparison::GreaterOrEqual => Operator::GtEq,
    }
}
