//! Recognises the branches of a union that read the same relations in the same way.

use std::sync::Arc;

use indexmap::IndexSet;
use ontolake_catalog::schema::{ColumnSql, RelationName};

use crate::iq::{Block, Expr, Input, Substitution, Var, Vars};

/// The columns that occur in outlines, each with the position of its scan.
pub(super) type Columns = IndexSet<(usize, ColumnSql)>;

/// A branch without its own filters, over variables that stand for "this column of the n-th scan".
#[derive(PartialEq, Eq, Hash)]
pub(super) struct BranchSignature {
    relations: Vec<(Arc<str>, RelationName)>,
    joins: Vec<Expr>,
    pub outputs: Vec<Expr>,
}

/// Returns the branch's outline, or `None` unless the branch is a plain join of scans.
pub(super) fn signature(branch: &Block, columns: &mut Columns) -> Option<BranchSignature> {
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
        scans.iter().filter(|scan| filter.mentions(|var| scan.has(var))).count() > 1
    };
    Some(BranchSignature {
        relations: scans
            .iter()
            .map(|scan| (scan.relation.source.clone(), scan.relation.name.clone()))
            .collect(),
        joins: branch.filters.iter().filter(is_join).map(|it| it.substitute(&names)).collect(),
        outputs: branch.outputs.iter().map(|(_, expr)| expr.substitute(&names)).collect(),
    })
}

/// Maps the variables of `other` to the scans of `first`, which gain the columns that they lack.
pub(super) fn adopt(first: &mut Block, other: &Block, vars: &mut Vars) -> Substitution {
    let mut names = Substitution::new();
    for pair in first.inputs.iter_mut().zip(&other.inputs) {
        if let (Input::Scan(own), Input::Scan(scan)) = pair {
            names.extend(own.adopt(scan, vars));
        }
    }
    names
}
