//! Reads a side's columns from the row that it is joined to, where both are one row of a table.
//!
//! ```text
//! select ?3                    =>  select ?3 = case(not_null(?5), ?4, null:text)
//!   scan emp(id: ?1)                 scan emp(id: ?1, name: ?4)
//!   left on same(?1, ?2)             left on same(?1, ?1)
//!     scan emp(id: ?2, name: ?3)       select ?5 = 0
//! ```
//!
//! What is left of the side reads nothing, as here, or one other input.
//!
//! Preconditions:
//! 1. A match is the same as an input's row on a unique key. Where duplicates make no
//!    difference, it is enough that it is the same on all that is read, or on what determines that.
//! 2. The side has at most one other input, so that no product is left inside it.
//! 3. The side has no sides of its own, and nothing that must stay where it is.

use ontolake_catalog::value::Type;

use super::Context;
use crate::iq::condition::Known;
use crate::iq::constraints::can_stand_for;
use crate::iq::{Block, Expr, Input, Side, SideKind, VarSet, facts};

pub(super) fn apply(block: &mut Block, context: &mut Context<'_>) -> bool {
    let fits = |side: &Side| side.block.sides.is_empty(); // (3)
    let mut sides = block.sides.iter().enumerate().filter(|(_, side)| fits(side));
    let found = sides.find_map(|(at, side)| Some((at, same_row(block, side, context.set)?)));
    let Some((at, (outer, inner))) = found else { return false };
    let side = &mut block.sides[at];
    let on = facts::inlined_condition(side);
    let (Input::Scan(merged), Input::Scan(kept)) =
        (side.block.inputs.remove(inner), &mut block.inputs[outer])
    else {
        return false;
    };

    // Each variable inside the side gets one outside it.
    let mut outside = kept.adopt(&merged, context.vars);
    let moved: Vec<Expr> = side
        .block
        .filters
        .extract_if(.., |filter| filter.mentions(|var| outside.contains_key(&var)))
        .collect();
    let marker = context.vars.fresh(Type::Int);
    let old = std::mem::replace(&mut side.block.outputs, vec![(marker, Expr::int(0))]);
    for var in side.block.input_vars() {
        let exposed = context.vars.fresh(var.ty);
        side.block.outputs.push((exposed, var.into()));
        outside.insert(var, exposed.into());
    }
    side.on = on.iter().chain(&moved).map(|each| each.substitute(&outside)).collect();

    if side.kind == SideKind::Left {
        let exposed = side.block.vars();
        let guarded = |expr: Expr| match expr.substitute(&outside) {
            Expr::Var(var) if exposed.contains(&var) => var.into(),
            expr => expr.when(Expr::from(marker).not_null()),
        };
        block.substitute(&old.into_iter().map(|(var, expr)| (var, guarded(expr))).collect());
    }
    true
}

/// Finds a scan of the block and one of the side that read the same row, by their positions.
pub(super) fn same_row(block: &Block, side: &Side, set: bool) -> Option<(usize, usize)> {
    let inner = &side.block;
    if inner.inputs.len() > 2 // (2)
        || inner.is_volatile() // (3)
        || inner.filters.iter().any(Expr::is_native)
    {
        return None;
    }
    let conditions =
        [block.input_filters(), inner.input_filters(), facts::inlined_condition(side)].concat();
    let known = Known::new(&conditions, VarSet::new());
    let set = set || side.kind != SideKind::Left;
    let mut pairs =
        (0..block.inputs.len()).flat_map(|a| (0..inner.inputs.len()).map(move |b| (a, b)));
    // (1)
    pairs.find(|(a, b)| {
        let scans = block.inputs[*a].as_scan().zip(inner.inputs[*b].as_scan());
        scans.is_some_and(|(a, b)| can_stand_for(a, b, &known, set))
    })
}
