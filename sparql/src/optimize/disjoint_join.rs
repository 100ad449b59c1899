//! Drops a join, or a branch of a joined union, that a declared disjointness makes empty.
//!
//! ```text
//! scan emp(id: ?1)             =>  where false
//! scan ex(id: ?2)
//! where same(?1, ?2)
//! ```
//!
//! Precondition: the filters make the scans the same in every column that the declaration names.

use super::Context;
use crate::iq::condition::Known;
use crate::iq::constraints::{known_in, never_meet};
use crate::iq::{Block, Expr, Input, Scan, VarSet};

pub(super) fn apply(block: &mut Block, _: &mut Context<'_>) -> bool {
    let scans = block.inputs.iter().filter_map(Input::as_scan);
    let scans: Vec<Scan> = scans.filter(|it| !it.relation.disjoint.is_empty()).cloned().collect();
    if scans.is_empty() {
        return false;
    }
    let excludes = |inputs: &[Input], known: &Known| {
        let mut others = inputs.iter().filter_map(Input::as_scan);
        others.any(|other| scans.iter().any(|scan| never_meet(scan, other, known)))
    };
    if excludes(&block.inputs, &Known::new(&block.filters, VarSet::new())) {
        block.filters = vec![Expr::FALSE];
        return true;
    }
    let mut changed = false;
    for input in &mut block.inputs {
        let Input::Union { branches, .. } = input else { continue };
        for branch in branches.iter_mut().filter(|branch| !branch.is_volatile()) {
            if excludes(&branch.inputs, &known_in(branch, &block.filters)) {
                *branch = Block::empty(branch.vars());
                changed = true;
            }
        }
    }
    changed
}
