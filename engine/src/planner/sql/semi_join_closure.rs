//! Tests rows against a closure that starts from a constant, where a join would be a loop.
//!
//! MariaDB takes a recursive query to have only the rows of its first step. So it puts those few in
//! a join buffer, and compares every row of an unindexed table with all that there really are. For
//! a semi join it builds an index.
//!
//! ```text
//! select ?1                          =>  select ?1
//!   scan emp(id: ?1, dept: ?2)             scan emp(id: ?1, dept: ?2)
//!   closure (?3, ?4) from 7                semi on same(?2, ?4)
//!   where same(?2, ?4)                       closure (?3, ?4) from 7
//! ```
//!
//! Preconditions:
//! 1. The closure has one start, so it has each end once.
//! 2. Each column of the end is the same as one of another input.

use ontolake_sparql::iq::{Block, Classes, Expr, Input, Side, SideKind, Substitution, Var};

/// Applies the rule, or gives `None` if nothing changes.
pub(super) fn apply(block: &Block) -> Option<Block> {
    block.inputs.iter().enumerate().find_map(|(at, input)| {
        let Input::Closure(closure) = input else { return None };
        let seed =
            closure.seeds.as_ref().filter(|it| it.inputs.is_empty() && it.sides.is_empty())?; // (1)
        let (start, end) = closure.vars.split_at(closure.vars.len() / 2);
        let classes = Classes::of(&block.filters);
        let partner = |var: &Var| {
            let mut others = block.input_vars().into_iter().filter(|it| !closure.vars.contains(it));
            others.find(|it| classes.leader_of(*it) == classes.leader_of(*var)).map(Expr::from)
        };
        let partners: Vec<Expr> = end.iter().map(partner).collect::<Option<_>>()?; // (2)
        let on = partners.iter().zip(end).map(|(it, var)| it.clone().same((*var).into())).collect();

        let values = seed.outputs.iter().map(|(_, expr)| expr.clone()).chain(partners);
        let values: Substitution = start.iter().chain(end).copied().zip(values).collect();
        let mut result = block.clone();
        let inner = Block::from(result.inputs.remove(at));
        result.substitute(&values);
        result.sides.insert(0, Side { kind: SideKind::Semi, block: inner, on });
        Some(result)
    })
}
