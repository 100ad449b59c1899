//! Merges the branches of a union that differ only in their filters.
//!
//! ```text
//! union                               =>  select ?1 = ?2
//!   select ?1 = ?2                          scan t(id: ?2, kind: ?3)
//!     scan t(id: ?2, kind: ?3)              where in(?3, 1, 2)
//!     where same(?3, 1)
//!   select ?1 = ?4
//!     scan t(id: ?4, kind: ?5)
//!     where same(?5, 2)
//! ```
//!
//! Preconditions:
//! 1. Duplicates make no difference: a row that passes both filters comes once, not twice.
//! 2. The branches scan the same relations and give the same outputs.
//! 3. They join those relations in the same way, so that the OR hides no join condition.

use indexmap::IndexMap;

use super::Context;
use super::branch_signature::{BranchSignature, Columns, adopt, signature};
use crate::iq::{Block, Expr, Input};

pub(super) fn apply(block: &mut Block, context: &mut Context<'_>) -> bool {
    let mut changed = false;
    // (1)
    let set = context.set;
    for input in block.inputs.iter_mut().filter(|_| set) {
        if let Input::Union { branches, .. } = input {
            changed |= merge(branches, context);
        }
    }
    changed
}

fn merge(branches: &mut Vec<Block>, context: &mut Context<'_>) -> bool {
    let (before, mut columns) = (branches.len(), Columns::new());
    let mut groups: IndexMap<Result<BranchSignature, usize>, Vec<Block>> = IndexMap::new();
    for (at, branch) in branches.drain(..).enumerate() {
        groups.entry(signature(&branch, &mut columns).ok_or(at)).or_default().push(branch); // (2), (3)
    }
    for mut group in groups.into_values() {
        let mut first = group.remove(0);
        if !group.is_empty() {
            let mut ways = vec![Expr::and(std::mem::take(&mut first.filters))];
            for other in group {
                let names = adopt(&mut first, &other, context.vars);
                ways.push(Expr::and(other.filters).substitute(&names));
            }
            first.filters = Expr::or(ways).conjuncts().to_vec();
        }
        branches.push(first);
    }
    branches.len() < before
}
