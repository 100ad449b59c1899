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

use std::collections::BTreeMap;

use super::Context;
use crate::iq::{Block, Expr, Input, Substitution, Var};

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
    fn count_uses(expr: &Expr, uses: &mut BTreeMap<Var, usize>) {
        if let Some(count) = expr.as_var().and_then(|var| uses.get_mut(&var)) {
            *count += 1;
        }
        expr.args().iter().for_each(|arg| count_uses(arg, uses));
    }
    let computed = inner.outputs.iter().filter(|(_, expr)| !expr.args().is_empty());
    let mut uses: BTreeMap<Var, usize> = computed.clone().map(|(var, _)| (*var, 0)).collect();
    if !uses.is_empty() {
        block.exprs().for_each(|expr| count_uses(expr, &mut uses));
    }
    computed.map(|(var, expr)| uses[var].saturating_sub(1) * (expr.size() - 1)).sum()
}
