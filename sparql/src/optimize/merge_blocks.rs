//! Merges a nested block into the one that reads it, so that rules see one join.
//!
//! ```text
//! select ?2                    =>  select ?2 = spell(?1)
//!   select ?2 = spell(?1)            scan t(a: ?1)
//!     scan t(a: ?1)
//! ```
//!
//! Preconditions:
//! 1. The nested block computes nothing volatile, which would differ at each use.
//! 2. Its expressions are not copied so often that the query grows much.

use super::Context;
use crate::iq::{Block, Expr, Input, Substitution};

const MOST_GROWTH: usize = 400;

pub(super) fn apply(block: &mut Block, _: &mut Context<'_>) -> bool {
    let can_merge = |input: &Input| {
        matches!(input, Input::Block(inner) if !inner.is_volatile() // (1)
            && growth(block, inner) <= MOST_GROWTH) // (2)
    };
    let Some(at) = block.inputs.iter().position(can_merge) else { return false };
    let Input::Block(mut inner) = block.inputs.remove(at) else { return false };
    let definitions: Substitution =
        inner.outputs.into_iter().filter(|(var, expr)| expr.as_var() != Some(*var)).collect();
    block.substitute(&definitions);
    block.inputs.splice(at..at, inner.inputs);
    block.sides.splice(..0, inner.sides);
    block.filters.append(&mut inner.filters);
    true
}

fn growth(block: &Block, inner: &Block) -> usize {
    fn uses(expr: &Expr, var: &Expr) -> usize {
        usize::from(expr == var) + expr.args().iter().map(|arg| uses(arg, var)).sum::<usize>()
    }
    let copies =
        |var: Expr| block.exprs().map(|expr| uses(expr, &var)).sum::<usize>().saturating_sub(1);
    let computed = inner.outputs.iter().filter(|(_, expr)| !expr.args().is_empty());
    computed.map(|(var, expr)| copies((*var).into()) * (expr.size() - 1)).sum()
}
