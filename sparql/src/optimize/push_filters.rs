//! Moves a condition into the one input or side whose columns it reads.
//!
//! Preconditions:
//! 1. The input is a union, a DISTINCT, or a grouping of which the condition reads only keys.
//!    Below a LIMIT or a ranking it would change which rows are counted.
//! 2. A source is likely to compute it. Otherwise all that is above it would run in Arrow too.

use ontolake_catalog::op::Op;

use super::Context;
use crate::iq::{Block, Expr, Input, Var};

pub(super) fn apply(block: &mut Block, _: &mut Context<'_>) -> bool {
    let mut changed = false;
    for input in &mut block.inputs {
        // (1)
        let vars = match &input {
            Input::Union { .. } | Input::Distinct(_) => input.vars(),
            Input::Group { keys, .. } => keys.clone(),
            _ => continue,
        };
        for condition in take_local(&mut block.filters, &vars) {
            input.blocks_mut().into_iter().for_each(|inner| inner.restrict(&condition));
            changed = true;
        }
    }
    for side in &mut block.sides {
        for condition in take_local(&mut side.on, &side.block.vars()) {
            side.block.restrict(&condition);
            changed = true;
        }
    }
    changed
}

fn take_local(conditions: &mut Vec<Expr>, vars: &[Var]) -> Vec<Expr> {
    let is_local = |each: &mut Expr| {
        each.mentions(|_| true)
            && !each.mentions(|var| !vars.contains(&var))
            && !stays_in_arrow(each) // (2)
    };
    conditions.extract_if(.., is_local).collect()
}

/// Whether sources are unlikely to compute it.
pub(super) fn stays_in_arrow(expr: &Expr) -> bool {
    expr.any(&|part| {
        matches!(part, Expr::Local(..) | Expr::Op(Op::Matches { .. } | Op::Upper | Op::Lower, _))
    })
}
