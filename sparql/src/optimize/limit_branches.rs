//! Copies a LIMIT, with its order, into the branches of a union, so that each source stops early.
//!
//! ```text
//! order (?1) offset 5 limit 10     =>  order (?1) offset 5 limit 10
//!   union A, B                           union (order (?1) limit 15 A), (order (?1) limit 15 B)
//! ```
//!
//! A table of constants is cut short in the same way, if no order is asked for.
//!
//! Precondition: no filter or join stands between the LIMIT and the union or table.

use super::Context;
use super::flatten_union::{flattened, projects_union};
use super::limit_early::is_limited;
use crate::iq::{Block, Input, Table};

pub(super) fn apply(block: &mut Block, _: &mut Context<'_>) -> bool {
    for outer in &mut block.inputs {
        let Input::Order { input, keys, offset, limit: Some(limit) } = outer else { continue };
        let most = offset.saturating_add(*limit);
        if let ([Input::Values(values)], [], [], []) =
            (&mut input.inputs[..], &input.sides[..], &input.filters[..], &keys[..])
            && values.table.rows.len() as u64 > most
        {
            values.table = Table::new(values.table.rows[..most as usize].to_vec());
            return true;
        }
        if !projects_union(input) || input.children().all(is_limited) {
            continue;
        }
        let vars = input.vars();
        let limited =
            |input| Input::Order { input, keys: keys.clone(), offset: 0, limit: Some(most) }.into();
        let branches = flattened(std::mem::take(input)).into_iter().map(limited).collect();
        *input = Input::Union { vars, branches }.into();
        return true;
    }
    false
}
