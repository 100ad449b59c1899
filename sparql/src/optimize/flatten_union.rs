//! Makes nested unions one, and drops empty branches. A union of one branch is that branch.
//!
//! Precondition for flattening: the branch only projects an inner union, and nothing volatile.

use super::Context;
use super::per_branch::per_branch;
use crate::iq::{Block, Input};

pub(super) fn apply(block: &mut Block, _: &mut Context<'_>) -> bool {
    let mut changed = false;
    for input in &mut block.inputs {
        let Input::Union { branches, .. } = input else { continue };
        if branches.iter().any(|branch| branch.is_empty() || projects_union(branch)) {
            *branches = std::mem::take(branches)
                .into_iter()
                .filter(|branch| !branch.is_empty())
                .flat_map(flattened)
                .collect();
            changed = true;
        }
        if branches.len() == 1 {
            *input = Input::Block(branches.remove(0));
            changed = true;
        }
    }
    changed
}

pub(super) fn projects_union(block: &Block) -> bool {
    matches!(block.inputs[..], [Input::Union { .. }])
        && block.sides.is_empty()
        && block.filters.is_empty()
        && !block.is_volatile()
}

/// Splits a block into the branches of which it is the union.
pub(super) fn flattened(mut block: Block) -> Vec<Block> {
    let is_union = projects_union(&block);
    match block.inputs.pop_if(|_| is_union) {
        Some(Input::Union { branches, .. }) => {
            let all = Vec::from_iter(&branches);
            let copies = |(var, expr): &(_, _)| (*var, per_branch(expr, &all).into_iter());
            let mut outputs: Vec<_> = block.outputs.iter().map(copies).collect();
            let projected = |branch| Block {
                inputs: vec![Input::Block(branch)],
                outputs: outputs
                    .iter_mut()
                    .filter_map(|(var, own)| Some((*var, own.next()?)))
                    .collect(),
                ..Block::default()
            };
            branches.into_iter().map(projected).collect()
        }
        _ => vec![block],
    }
}
