//! Merges two scans that a join forces onto the same row.
//!
//! ```text
//! scan emp(id: ?1, name: ?2)   =>  scan emp(id: ?1, name: ?2, dept: ?4)
//! scan emp(id: ?3, dept: ?4)
//! where same(?1, ?3)
//! ```
//!
//! Preconditions:
//! 1. The scans read one relation.
//! 2. The filters make them the same on a unique key. That excludes NULL, in which rows may repeat.
//!    Where duplicates make no difference, it is enough that they are the same on all that one
//!    of them reads, or on what determines that.

use super::Context;
use crate::iq::condition::Known;
use crate::iq::constraints::can_stand_for;
use crate::iq::{Block, Input, Scan, Substitution, VarSet};

pub(super) fn apply(block: &mut Block, context: &mut Context<'_>) -> bool {
    let scans: Vec<(usize, &Scan)> = block
        .inputs
        .iter()
        .enumerate()
        .filter_map(|(at, input)| Some((at, input.as_scan()?)))
        .collect();
    if scans.len() < 2 {
        return false;
    }
    let known = Known::new(&block.filters, VarSet::new());
    let mut pairs = scans
        .iter()
        .enumerate()
        .flat_map(|(index, a)| scans[index + 1..].iter().map(move |b| (a, b)));
    let are_one = |a: &Scan, b: &Scan| {
        can_stand_for(a, b, &known, context.set) || context.set && can_stand_for(b, a, &known, true)
    };
    let Some((&(kept, _), &(merged, _))) = pairs.find(|((_, a), (_, b))| are_one(a, b)) else {
        return false;
    };
    let (Input::Scan(merged), Input::Scan(kept)) =
        (block.inputs.remove(merged), &mut block.inputs[kept])
    else {
        return false;
    };
    let mut substitution = Substitution::new();
    for (var, column) in merged.columns {
        match kept.var_of(&column) {
            Some(own) => _ = substitution.insert(var, own.into()),
            None => kept.columns.push((var, column)),
        }
    }
    block.substitute(&substitution);
    true
}
