//! Groups each part of a union by itself, where no group can span two parts.
//!
//! ```text
//! group (?1): count()          =>  union
//!   union                            group (?1): count()
//!     select ?1 = 0 …                  select ?1 = 0 …
//!     select ?1 = 1 …                group (?1): count()
//!                                      select ?1 = 1 …
//! ```
//!
//! Preconditions:
//! 1. No filter or join stands between the grouping and the union.
//! 2. A key is a constant in every branch, and not the same in all.

use indexmap::IndexMap;

use super::Context;
use super::flatten_union::{flattened, projects_union};
use crate::iq::{Block, Expr, Input, Var};

pub(super) fn apply(block: &mut Block, _: &mut Context<'_>) -> bool {
    for outer in &mut block.inputs {
        let vars = outer.vars();
        let Input::Group { input, keys, aggregates } = outer else { continue };
        // (1)
        let Some(constants) = keys.iter().filter(|_| projects_union(input)).find_map(|key| {
            constants(input, *key).filter(|all| all.iter().any(|each| *each != all[0])) // (2)
        }) else {
            continue;
        };
        let mut parts: IndexMap<Expr, Vec<Block>> = IndexMap::new();
        for (constant, branch) in constants.into_iter().zip(flattened(std::mem::take(input))) {
            parts.entry(constant).or_default().push(branch);
        }
        let grouped = |branches: Vec<Block>| {
            let input = Input::Union { vars: branches[0].vars(), branches }.into();
            Input::Group { input, keys: keys.clone(), aggregates: aggregates.clone() }.into()
        };
        *outer = Input::Union { vars, branches: parts.into_values().map(grouped).collect() };
        return true;
    }
    false
}

/// The value of the output `key` in each branch of the block's union.
fn constants(block: &Block, key: Var) -> Option<Vec<Expr>> {
    let key = Expr::from(key).substitute(&block.definitions());
    let constant = |branch: &Block| {
        Some(key.substitute(&branch.definitions())).filter(|value| value.as_const().is_some())
    };
    block.children().map(constant).collect()
}
