//! Moves a scan into the branches of a joined union, where they read its row anyway.
//!
//! ```text
//! scan emp(id: ?1, name: ?2)          =>  union
//! union                                     scan emp(id: ?4, name: ?2, age: ?5)
//!   scan emp(id: ?4, age: ?5)               scan emp(id: ?6, name: ?2, home: ?7)
//!   scan emp(id: ?6, home: ?7)
//! where same(?1, id)
//! ```
//!
//! The copies are left for `merge_self_join`.
//!
//! Preconditions:
//! 1. All branches but at most one read the same row, so the query reads no more tables.
//! 2. The branches read no other source, in which the scan could not be joined.
//! 3. No condition needs the table's own column, and no branch is volatile.

use super::Context;
use crate::iq::constraints::{can_stand_for, known_in};
use crate::iq::{Block, Expr, Input, Scan};

pub(super) fn apply(block: &mut Block, context: &mut Context<'_>) -> bool {
    let count = block.inputs.len();
    let mut pairs = (0..count).flat_map(|scan| (0..count).map(move |union| (scan, union)));
    let found = pairs.find_map(|(a, b)| match (&block.inputs[a], &block.inputs[b]) {
        (Input::Scan(scan), Input::Union { branches, .. }) => {
            Some((a, b, links(block, scan, branches)?))
        }
        _ => None,
    });
    let Some((at, union, links)) = found else { return false };
    let scan = Block::from(block.inputs[at].clone());
    let Input::Union { vars, branches } = &mut block.inputs[union] else { return false };
    vars.extend(scan.vars());
    for (branch, link) in branches.iter_mut().zip(links) {
        let mut copy = scan.copy(context.vars);
        let columns: Vec<_> =
            scan.vars().into_iter().zip(copy.vars().into_iter().map(Expr::Var)).collect();
        let link = link.substitute(&columns.iter().cloned().collect());
        branch.filters.extend_from_slice(link.conjuncts());
        branch.inputs.append(&mut copy.inputs);
        branch.outputs.extend(columns);
    }
    block.inputs.remove(at);
    true
}

/// For each branch, the equalities between the scan and the branch's row of its table.
fn links<'a>(block: &Block, scan: &Scan, branches: &'a [Block]) -> Option<Vec<Expr>> {
    let twins = |branch: &'a Block| -> Vec<&'a Scan> {
        let scans = branch.inputs.iter().filter_map(Input::as_scan);
        scans.filter(|own| own.reads_same_relation(scan)).collect()
    };
    let is_enough = |merging: usize| merging > 0 && merging + 1 >= branches.len(); // (1)
    let is_pinned = |expr: &Expr| expr.is_native() && expr.mentions(|var| scan.has(var));
    let is_near = |branch: &Block| branch.sources().iter().all(|it| *it == scan.relation.source);
    if !is_enough(branches.iter().filter(|branch| !twins(branch).is_empty()).count())
        || !branches.iter().all(is_near) // (2)
        || block.exprs().any(is_pinned) // (3)
        || branches.iter().any(Block::is_volatile)
    {
        return None;
    }
    let link = |branch: &'a Block| {
        let known = known_in(branch, &block.filters);
        let injective =
            twins(branch).into_iter().find(|own| can_stand_for(own, scan, &known, false))?;
        let equality = |(var, column): &(_, std::sync::Arc<_>)| {
            let (a, b) = (Expr::Var(*var), Expr::Var(injective.var_of(column)?));
            known.same(&a, &b).then(|| a.same(b))
        };
        Some(Expr::and(scan.columns.iter().filter_map(equality)))
    };
    let links: Vec<Option<Expr>> = branches.iter().map(link).collect();
    is_enough(links.iter().flatten().count())
        .then(|| links.into_iter().map(|link| link.unwrap_or(Expr::TRUE)).collect())
}
