//! Moves a condition into the one input or side whose columns it reads.
//!
//! Preconditions:
//! 1. The input is a union, a DISTINCT, or a grouping or ranking of which the condition reads only
//!    the keys that form its groups. Below a LIMIT it would change which rows are counted.
//! 2. A source is likely to compute it. Otherwise all that is above it would run in Arrow too.
//!    But an equality that makes a join of a product goes in, whoever computes it.

use ontolake_catalog::op::{DoubleOp, Op};

use super::Context;
use super::factors::Factors;
use super::per_branch::per_branch;
use crate::iq::{Block, Expr, Input, Var};

pub(super) fn apply(block: &mut Block, _: &mut Context<'_>) -> bool {
    let mut changed = false;
    for input in &mut block.inputs {
        // (1)
        let vars = match &input {
            Input::Union { .. } | Input::Distinct(_) => input.vars(),
            Input::Group { keys, .. } | Input::Rank { partition: keys, .. } => keys.clone(),
            _ => continue,
        };
        for condition in take_local(&mut block.filters, &vars, &input.blocks()) {
            let copies = per_branch(&condition, &input.blocks());
            input
                .blocks_mut()
                .into_iter()
                .zip(copies)
                .for_each(|(inner, own)| inner.restrict(&own));
            changed = true;
        }
    }
    for side in &mut block.sides {
        for condition in take_local(&mut side.on, &side.block.vars(), &[&side.block]) {
            side.block.restrict(&condition);
            changed = true;
        }
    }
    changed
}

fn take_local(conditions: &mut Vec<Expr>, vars: &[Var], into: &[&Block]) -> Vec<Expr> {
    let is_local = |each: &mut Expr| {
        each.mentions(|_| true)
            && !each.mentions(|var| !vars.contains(&var))
            && (!stays_in_arrow(each) || into.iter().any(|it| joins_factors(each, it))) // (2)
    };
    conditions.extract_if(.., is_local).collect()
}

/// Whether `condition`, over the block's outputs, equates values of inputs that no equality links.
fn joins_factors(condition: &Expr, block: &Block) -> bool {
    let Some([a, b]) = condition.args_of(&Op::Same) else { return false };
    let is_equality = |filter: &Expr| matches!(filter, Expr::Op(Op::Same | Op::SourceEqual, _));
    let (factors, definitions) = (Factors::of(block, is_equality), block.definitions());
    let [a, b] = [a, b].map(|side| side.substitute(&definitions));
    let places = factors.place(&a.vars()).zip(factors.place(&b.vars()));
    let is_nested_join = || {
        let inner = a.clone().same(b.clone());
        let nested = |input: &&Input| matches!(input, Input::Union { .. } | Input::Distinct(_));
        let mut inputs = block.inputs.iter().filter(nested);
        inputs.any(|input| input.blocks().into_iter().any(|it| joins_factors(&inner, it)))
    };
    places.is_some_and(|(p, q)| p != q || is_nested_join())
}

/// Whether the sources are unlikely to compute the expression.
pub(super) fn stays_in_arrow(expr: &Expr) -> bool {
    expr.any(&|part| {
        matches!(part, Expr::Local(..) | Expr::Op(Op::Matches { .. } | Op::Upper | Op::Lower, _))
            || matches!(part, Expr::Op(Op::Replace { .. } | Op::Parse(_), _))
            || matches!(part, Expr::Op(Op::Double(operation), _) if *operation != DoubleOp::Floor)
            || matches!(part, Expr::Op(Op::Slice | Op::Before | Op::After, _))
            || matches!(part, Expr::Op(Op::ToDate | Op::ToTimestamp | Op::Seconds, _))
    })
}
