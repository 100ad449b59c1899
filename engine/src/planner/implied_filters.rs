//! Derives a filter for each table from a disjunction over several, so that scans can drop rows.
//!
//! ```text
//! (a.x = 1 AND b.y = 2) OR (a.x = 3 AND b.y = 4)   implies   a.x = 1 OR a.x = 3
//! ```

use ontolake_catalog::op::Op;
use ontolake_sparql::iq::{Block, Expr, Input, VarSet};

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
