//! Takes an OPTIONAL out of another, so that the outer one can read the row that it is joined to.
//!
//! ```text
//! A left (B left C)            =>  (A left B) left C, where B matched
//! ```
//!
//! Preconditions:
//! 1. `side_self_join` can take B once it has no side of its own.
//! 2. Whether B matches does not depend on C.

use ontolake_catalog::value::Type;

use super::Context;
use super::side_self_join::same_row;
use crate::iq::{Block, Expr, Side, SideKind, facts, nulls};

pub(super) fn apply(block: &mut Block, context: &mut Context<'_>) -> bool {
    let can_flatten = |side: &Side| {
        let inner = &side.block;
        if side.kind != SideKind::Left || inner.sides.is_empty() {
            return false;
        }
        let inputs = inner.input_vars();
        let nested: Vec<_> = inner.sides.iter().flat_map(Side::vars).collect();
        let conditions = [facts::inlined_condition(side), inner.filters.clone()].concat();
        inner.sides.iter().all(|nested| nested.kind == SideKind::Left)
            && !conditions.iter().any(|it| it.mentions(|var| nested.contains(&var))) // (2)
            && !inner.exprs().any(|it| it.is_native() && it.mentions(|var| inputs.contains(&var)))
            && same_row(block, side, context.set).is_some() // (1)
    };
    let Some(at) = block.sides.iter().position(can_flatten) else { return false };
    let side = &mut block.sides[at];
    side.on = facts::inlined_condition(side);
    let (inputs, marker) = (side.block.input_vars(), context.vars.fresh(Type::Int));
    let matched = || Expr::from(marker).not_null();
    let outputs = [Block::passing(inputs.iter().copied()), vec![(marker, Expr::int(0))]].concat();
    let old = std::mem::replace(&mut side.block.outputs, outputs);
    let mut nested = std::mem::take(&mut side.block.sides);
    for side in nested.iter_mut().filter(|side| nulls::rejected(&side.on).is_disjoint(&inputs)) {
        side.on.push(matched());
    }
    let guarded = |expr: Expr| if expr.as_var().is_some() { expr } else { expr.when(matched()) };
    block.substitute(&old.into_iter().map(|(var, expr)| (var, guarded(expr))).collect());
    block.sides.splice(at + 1..at + 1, nested);
    true
}
