//! Drops a union's branch whose rows another branch gives too.
//!
//! ```text
//! union                               =>  select ?1 = ?2
//!   select ?1 = ?2                          scan dept(id: ?2)
//!     scan dept(id: ?2)
//!   select ?1 = ?3
//!     scan emp(dept: ?3)
//! ```
//!
//! Preconditions:
//! 1. Duplicates make no difference.
//! 2. Each row of the branch is a row of the other, given the foreign keys.

use super::Context;
use super::embed::Target;
use crate::iq::{Block, Expr, Input, facts};

pub(super) fn apply(block: &mut Block, context: &mut Context<'_>) -> bool {
    let mut changed = false;
    // (1)
    for input in block.inputs.iter_mut().filter(|_| context.set) {
        let Input::Union { branches, .. } = input else { continue };
        for at in (0..branches.len()).rev() {
            let branch = &branches[at];
            let target = Target::new(branch);
            let values: Vec<Expr> = branch.outputs.iter().map(|(_, expr)| expr.clone()).collect();
            let contains = |(index, other): (usize, &Block)| {
                index != at
                    && facts::separator(branch, other).is_none()
                    && target.is_within(&values, other) // (2)
            };
            if branches.iter().enumerate().any(contains) {
                branches.remove(at);
                changed = true;
            }
        }
    }
    changed
}
