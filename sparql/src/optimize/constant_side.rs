//! Replaces a side that reads nothing, and so has at most one row, by expressions.
//!
//! ```text
//! select ?2                    =>  select ?2 = case(greater(?1, 0), 'x', null:text)
//!   scan t(a: ?1)                    scan t(a: ?1)
//!   left on greater(?1, 0)
//!     select ?2 = 'x'
//! ```
//!
//! Precondition: the side has no input and nothing volatile, or it can never match.

use super::Context;
use crate::iq::{Block, Expr, Side, SideKind, Substitution, facts};

pub(super) fn apply(block: &mut Block, _: &mut Context<'_>) -> bool {
    let never_matches = |side: &Side| side.block.is_empty() || side.on.contains(&Expr::FALSE);
    let reads_nothing = |side: &Side| {
        side.block.inputs.is_empty() && side.block.sides.is_empty() && !side.block.is_volatile()
    };
    let Some(at) = block.sides.iter().position(|side| never_matches(side) || reads_nothing(side))
    else {
        return false;
    };
    let side = block.sides.remove(at);
    let matches = match never_matches(&side) {
        true => Expr::FALSE,
        false => Expr::and(facts::inlined_condition(&side).into_iter().chain(side.block.filters)),
    };
    match side.kind {
        SideKind::Semi => block.filters.push(matches),
        SideKind::Anti => block.filters.push(matches.not_true()),
        SideKind::Mark(mark) => {
            block.substitute(&Substitution::from([(mark, matches.not_true().negated())]))
        }
        SideKind::Left => {
            block.substitute(
                &side
                    .block
                    .outputs
                    .into_iter()
                    .map(|(var, expr)| (var, expr.when(matches.clone())))
                    .collect(),
            );
        }
    }
    true
}
