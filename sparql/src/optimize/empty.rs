//! Empties a block that has an input without rows, so that no SQL is sent for it.
//!
//! ```text
//! select ?1                    =>  select ?1 = null:int
//!   scan t(a: ?1)                    where false
//!   where false
//! ```
//!
//! An aggregate without keys has one row whatever its input.

use super::Context;
use crate::iq::{Block, Input, SideKind};

pub(super) fn apply(block: &mut Block, _: &mut Context<'_>) -> bool {
    if block.is_empty() && block.inputs.is_empty() && block.sides.is_empty() {
        return false;
    }
    let is_empty = block.is_empty()
        || block.inputs.iter().any(has_no_rows)
        || block.sides.iter().any(|side| side.kind == SideKind::Semi && side.block.is_empty());
    if is_empty {
        *block = Block::empty(block.vars());
    }
    is_empty
}

fn has_no_rows(input: &Input) -> bool {
    match input {
        Input::Values(values) => values.table.rows.is_empty(),
        Input::Union { branches, .. } => branches.iter().all(Block::is_empty),
        Input::Group { keys, .. } if keys.is_empty() => false,
        Input::Order { limit: Some(0), .. } => true,
        _ => input.blocks().into_iter().any(Block::is_empty),
    }
}
