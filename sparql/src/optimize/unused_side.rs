//! Drops an OPTIONAL or EXISTS whose result nothing reads.
//!
//! Precondition for a left join: a row has at most one match, or duplicates make no difference.

use super::Context;
use crate::iq::{Block, SideKind, facts, vars_of};

pub(super) fn apply(block: &mut Block, context: &mut Context<'_>) -> bool {
    let is_unused = |at: &usize| {
        let side = &block.sides[*at];
        let later = block.sides[at + 1..].iter().flat_map(|side| &side.on);
        let used =
            vars_of(later.chain(&block.filters).chain(block.outputs.iter().map(|(_, expr)| expr)));
        side.vars().iter().all(|var| !used.contains(var))
            && match side.kind {
                SideKind::Left => context.set || facts::matches_once(side),
                SideKind::Mark(_) => true,
                SideKind::Semi | SideKind::Anti => false,
            }
    };
    (0..block.sides.len()).find(is_unused).map(|at| block.sides.remove(at)).is_some()
}
