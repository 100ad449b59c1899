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
use super::containers::Containers;
use super::containment::Target;
use crate::iq::{Block, Expr, Input, facts};

pub(super) fn apply(block: &mut Block, context: &mut Context<'_>) -> bool {
    let mut changed = false;
    // (1)
    for input in block.inputs.iter_mut().filter(|_| context.set) {
        let Input::Union { branches, .. } = input else { continue };
        let mut is_dropped = vec![false; branches.len()];
        for group in facts::separated(branches).0.iter().filter(|group| group.len() > 1) {
            let containers = Containers::new(group.iter().map(|at| (*at, &branches[*at])));
            for &at in group.iter().rev().take_while(|_| !context.cancellation.is_cancelled()) {
                let others = containers.of(&branches[at]);
                let others = others.filter(|other| *other != at && !is_dropped[*other]);
                is_dropped[at] = is_contained(&branches[at], others.map(|other| &branches[other]));
            }
        }
        changed |= is_dropped.contains(&true);
        let mut is_dropped = is_dropped.into_iter();
        branches.retain(|_| is_dropped.next() == Some(false));
    }
    changed
}

fn is_contained<'a>(branch: &Block, others: impl Iterator<Item = &'a Block>) -> bool {
    let mut others = others.filter(|other| facts::separator(branch, other).is_none()).peekable();
    others.peek().is_some() && {
        let target = Target::new(branch);
        let values: Vec<Expr> = branch.outputs.iter().map(|(_, expr)| expr.clone()).collect();
        others.any(|other| target.is_within(&values, other)) // (2)
    }
}
