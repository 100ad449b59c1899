//! Makes one scan of two that a join forces onto the same row.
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

use super::Context;
use crate::iq::condition::Known;
use crate::iq::{Block, Input, Scan, Substitution, VarSet};

pub(super) fn apply(block: &mut Block, _: &mut Context<'_>) -> bool {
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
    let Some((&(kept, _), &(merged, _))) = pairs.find(|((_, a), (_, b))| is_same_row(a, b, &known))
    else {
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

pub(super) fn is_same_row(a: &Scan, b: &Scan, known: &Known) -> bool {
    let agree = |key: &Vec<usize>| {
        let pairs = a.vars_at(key).zip(b.vars_at(key));
        pairs.is_some_and(|(x, y)| {
            x.into_iter().zip(y).all(|(x, y)| known.same(&x.into(), &y.into()))
        })
    };
    a.reads_same_relation(b) // (1)
        && a.relation.keys.iter().any(agree) // (2)
}
