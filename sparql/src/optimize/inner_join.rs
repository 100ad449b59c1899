//! Turns a left or semi join into an inner one, which can be reordered and merged.
//!
//! ```text
//! scan emp(dept: ?1)           =>  scan emp(dept: ?1)
//! left on same(?1, ?2)             scan dept(id: ?2, name: ?3)
//!   scan dept(id: ?2, name: ?3)    where same(?1, ?2)
//! ```
//!
//! One of these must hold:
//! 1. A left join, and a filter rejects NULL in one of its columns.
//! 2. A left join in which every row has a match, as along a foreign key that is not NULL.
//! 3. A semi join in which a row has at most one match, or duplicates make no difference.

use super::Context;
use super::containment::Target;
use crate::iq::{Block, Input, Side, SideKind, facts, nulls};

pub(super) fn apply(block: &mut Block, context: &mut Context<'_>) -> bool {
    if block.sides.is_empty() {
        return false;
    }
    let semi =
        block.sides.iter().filter(|side| side.kind == SideKind::Semi).flat_map(|side| &side.on);
    let rejected = nulls::rejected(block.filters.iter().chain(semi));
    let is_inner = |side: &Side| match side.kind {
        SideKind::Left => {
            side.block.vars().iter().any(|var| rejected.contains(var)) // (1)
                || always_matches(block, side) // (2)
        }
        SideKind::Semi => context.set || facts::matches_once(side), // (3)
        SideKind::Anti | SideKind::Mark(_) => false,
    };
    let Some(at) = block.sides.iter().position(is_inner) else { return false };
    let mut side = block.sides.remove(at);
    block.inputs.push(Input::Block(side.block));
    block.filters.append(&mut side.on);
    true
}

fn always_matches(block: &Block, side: &Side) -> bool {
    let (target, on) = (Target::of_inputs(block), facts::inlined_condition(side));
    !side.block.is_volatile()
        && target
            .embed(&side.block, |image| on.iter().all(|on| target.implies(on, image)))
            .is_some()
}
