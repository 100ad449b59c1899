//! Derives filters by which scans can drop rows: bounding boxes, and the part of a disjunction over
//! several tables that concerns one.
//!
//! ```text
//! (a.x = 1 AND b.y = 2) OR (a.x = 3 AND b.y = 4)   implies   a.x = 1 OR a.x = 3
//! ```

use ontolake_catalog::op::Op;
use ontolake_sparql::iq::{Block, Expr, Input, SpatialCondition, VarSet};

use super::join::reads_only;
use crate::sources::lake::LakeScan;

pub(super) fn implied_filters(block: &Block) -> Vec<Expr> {
    let mut found = Vec::new();
    for filter in block.filters.iter().filter(|filter| filter.args_of(&Op::Or).is_some()) {
        for scan in block.inputs.iter().filter(|input| matches!(input, Input::Scan(_))) {
            let vars: VarSet = scan.vars().into_iter().collect();
            if !reads_only(filter, &vars) {
                found.extend(implied(filter, &vars).iter().flat_map(Expr::conjuncts).cloned());
            }
        }
    }
    found.retain(|filter| !block.filters.contains(filter));
    found
}

/// Derives a test of a bounding box from each condition on a column's shapes and a constant one.
pub(super) fn bounding_boxes(block: &Block) -> Vec<Expr> {
    let conditions = block.filters.iter().filter_map(SpatialCondition::of);
    let tests: Vec<Expr> = conditions.filter_map(|it| it.constant_prefilter()).collect();
    tests
        .iter()
        .flat_map(Expr::conjuncts)
        .filter(|it| !block.filters.contains(it))
        .cloned()
        .collect()
}

/// Returns a condition that compares `vars` with constants, and is true wherever `filter` is.
fn implied(filter: &Expr, vars: &VarSet) -> Option<Expr> {
    let each = || filter.args().iter().map(|arg| implied(arg, vars));
    match filter {
        Expr::Op(Op::And, _) => Some(Expr::and(each().flatten())).filter(|it| *it != Expr::TRUE),
        Expr::Op(Op::Or, _) => each().collect::<Option<Vec<_>>>().map(Expr::or),
        _ => {
            let is_plain = LakeScan::takes(filter) && !filter.is_native();
            let has_constant = filter.any(&|part| part.as_const().is_some());
            (is_plain && has_constant && reads_only(filter, vars)).then(|| filter.clone())
        }
    }
}
