//! Takes a DISTINCT over a product apart, so that a join above it can link the factors.
//!
//! The triple patterns of a group share one DISTINCT, also where only a path or a subquery connects
//! them.
//!
//! ```text
//! distinct                     =>  distinct
//!   select ?1, ?2                    select ?1
//!     scan log(emp: ?1)                scan log(emp: ?1)
//!     scan log(kind: ?2)           distinct
//!                                    select ?2
//!                                      scan log(kind: ?2)
//! ```
//!
//! Preconditions:
//! 1. The inputs fall into several sets, and no filter, side or output reads two of these.
//! 2. Nothing that it computes is volatile, which would be computed less often.

use super::Context;
use super::factors::Factors;
use crate::iq::{Block, Expr, Input};

pub(super) fn apply(block: &mut Block, _: &mut Context<'_>) -> bool {
    let found = block.inputs.iter().enumerate().find_map(|(at, input)| match input {
        Input::Distinct(inner) => Some((at, split(inner)?)),
        _ => None,
    });
    let Some((at, parts)) = found else { return false };
    block.inputs.splice(at..=at, parts.into_iter().map(Input::Distinct));
    true
}

fn split(block: &Block) -> Option<Vec<Block>> {
    if block.inputs.len() < 2 || block.exprs().any(Expr::is_volatile) {
        return None; // (2)
    }
    let mut factors = Factors::of(block, |_| true);
    block.outputs.iter().for_each(|(_, expr)| factors.link(&expr.vars()));
    if factors.count() < 2 {
        return None; // (1)
    }
    let mut parts = vec![Block::default(); factors.count()];
    // An expression or side that reads no input can go into any part.
    let place = |vars| factors.place(&vars).unwrap_or(0);
    for (at, input) in block.inputs.iter().enumerate() {
        parts[factors.place_of_input(at)].inputs.push(input.clone());
    }
    for side in &block.sides {
        parts[place(Factors::read_by(side))].sides.push(side.clone());
    }
    for filter in &block.filters {
        parts[place(filter.vars())].filters.push(filter.clone());
    }
    for output in &block.outputs {
        parts[place(output.1.vars())].outputs.push(output.clone());
    }
    Some(parts)
}
