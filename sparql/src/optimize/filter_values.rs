//! Applies filters to constant rows at once. A single row becomes constants.
//!
//! ```text
//! select ?1                    =>  select ?1 = 2
//!   values (?1): (1), (2)
//!   where greater(?1, 1)
//! ```
//!
//! Precondition: the filter reads only that table, and can be computed for each row.

use ontolake_catalog::value::Value;

use super::Context;
use crate::iq::{Block, Expr, Input, Substitution, Table, Values};

pub(super) fn apply(block: &mut Block, _: &mut Context<'_>) -> bool {
    for at in 0..block.inputs.len() {
        let Input::Values(values) = &mut block.inputs[at] else { continue };
        if let [row] = &values.table.rows[..] {
            let constants = constants(values, row);
            block.inputs.remove(at);
            block.substitute(&constants);
            return true;
        }
        let is_local = |filter: &Expr| {
            !filter.mentions(|var| values.columns.iter().all(|(own, _)| *own != var))
        };
        let condition = Expr::and(block.filters.iter().filter(|filter| is_local(filter)).cloned());
        if condition != Expr::TRUE
            && let Some(rows) = passing(values, &condition)
        {
            block.filters.retain(|filter| !is_local(filter));
            values.table = Table::new(rows);
            return true;
        }
    }
    false
}

fn constants(values: &Values, row: &[Value]) -> Substitution {
    values.columns.iter().map(|(var, at)| (*var, Expr::Const(row[*at].clone()))).collect()
}

fn passing(values: &Values, condition: &Expr) -> Option<Vec<Vec<Value>>> {
    let mut rows = Vec::new();
    for row in &values.table.rows {
        if *condition.substitute(&constants(values, row)).as_const()? == Value::Bool(true) {
            rows.push(row.clone());
        }
    }
    Some(rows)
}
