//! Makes one branch of those that differ only in their filters.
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

use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};
use ontolake_catalog::schema::{Column, ColumnSql, RelationName};

use super::Context;
use crate::iq::{Block, Expr, Input, Substitution, Var};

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

/// What branches must share, over variables that stand for "this column of the n-th scan".
#[derive(PartialEq, Eq, Hash)]
struct Outline {
    relations: Vec<(Arc<str>, RelationName)>,
    outputs: Vec<Expr>,
    joins: Vec<Expr>,
}

fn outline(branch: &Block, columns: &mut IndexSet<(usize, ColumnSql)>) -> Option<Outline> {
    let scans = branch.inputs.iter().map(Input::as_scan).collect::<Option<Vec<_>>>()?;
    if !branch.sides.is_empty() || branch.is_volatile() {
        return None;
    }
    let mut names = Substitution::new();
    for (at, scan) in scans.iter().enumerate() {
        for (var, column) in &scan.columns {
            let id = u32::try_from(columns.insert_full((at, column.sql.clone())).0).ok()?;
            names.insert(*var, Var { id, ty: var.ty }.into());
        }
    }
    let is_join = |filter: &&Expr| {
        scans
            .iter()
            .filter(|scan| filter.mentions(|var| scan.columns.iter().any(|(own, _)| *own == var)))
            .count()
            > 1
    };
    Some(Outline {
        relations: scans
            .iter()
            .map(|scan| (scan.relation.source.clone(), scan.relation.name.clone()))
            .collect(), // (2)
        outputs: branch.outputs.iter().map(|(_, expr)| expr.substitute(&names)).collect(),
        joins: branch
            .filters
            .iter()
            .filter(is_join)
            .map(|filter| filter.substitute(&names))
            .collect(), // (3)
    })
}

fn merge(branches: &mut Vec<Block>, context: &mut Context<'_>) -> bool {
    let (before, mut columns) = (branches.len(), IndexSet::new());
    let mut groups: IndexMap<Result<Outline, usize>, Vec<Block>> = IndexMap::new();
    for (at, branch) in branches.drain(..).enumerate() {
        groups.entry(outline(&branch, &mut columns).ok_or(at)).or_default().push(branch);
    }
    for mut group in groups.into_values() {
        let mut first = group.remove(0);
        if !group.is_empty() {
            let mut ways = vec![Expr::and(std::mem::take(&mut first.filters))];
            ways.extend(group.into_iter().map(|other| filters_over(&mut first, other, context)));
            first.filters = Expr::or(ways).conjuncts().to_vec();
        }
        branches.push(first);
    }
    branches.len() < before
}

/// The filters of `other` over the scans of `first`, which gain the columns that they need.
fn filters_over(first: &mut Block, other: Block, context: &mut Context<'_>) -> Expr {
    let mut names = Substitution::new();
    for pair in first.inputs.iter_mut().zip(other.inputs) {
        let (Input::Scan(own), Input::Scan(scan)) = pair else { continue };
        let mut var_of = |column: Arc<Column>| {
            own.var_of(&column)
                .unwrap_or_else(|| own.columns.push_mut((context.vars.fresh(column.ty), column)).0)
        };
        names.extend(scan.columns.into_iter().map(|(var, column)| (var, var_of(column).into())));
    }
    Expr::and(other.filters.iter().map(|filter| filter.substitute(&names)))
}
