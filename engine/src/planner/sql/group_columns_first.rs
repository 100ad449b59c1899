//! Groups by columns of few values first, so that a key is computed per value, not per row.
//!
//! ```text
//! group (?2): ?3 = count()           =>  group (?2): ?3 = sum(?3)
//!   select ?2 = parse_integer(?1)          select ?2 = parse_integer(?1), ?3
//!     scan t(code: ?1)                       group (?1): ?3 = count()
//!                                              scan t(code: ?1)
//! ```
//!
//! Both groupings use an aggregate's variable, which is no valid IQ. SQL scopes them by subquery.
//!
//! Preconditions:
//! 1. A key is costly to compute.
//! 2. The catalog says that the columns behind the keys have far fewer values than there are rows.
//! 3. Each aggregate can be put together from those of parts of its group.

use ontolake_catalog::op::{Aggregate, Op};
use ontolake_sparql::eval::Local;
use ontolake_sparql::iq::{Aggregation, Block, Expr, Input, Var, vars_of};

use crate::planner::estimate::Estimate;

/// The fewest rows for each combination of values that make up for a second grouping.
const FEWEST_REPEATS: f64 = 100.0;

/// Returns the rewritten block, with the rows and the variables of `group`, if the rule applies.
pub(super) fn apply(group: &Input) -> Option<Block> {
    let Input::Group { input, keys, aggregates } = group else { return None };
    let (computed, mut arguments): (Vec<_>, Vec<_>) =
        input.outputs.iter().cloned().partition(|(var, _)| keys.contains(var));
    computed.iter().any(|(_, expr)| is_costly(expr)).then_some(())?; // (1)
    let columns = vars_of(computed.iter().map(|(_, expr)| expr));
    let values: f64 = columns.iter().map(|var| distinct(input, *var)).product::<Option<_>>()?;
    let is_split = |(_, call): &(Var, Aggregation)| {
        !call.distinct && !call.argument.is_some_and(|var| keys.contains(&var))
    };
    let is_native = input.exprs().any(Expr::is_native);
    if values * FEWEST_REPEATS > Estimate::of(input).rows // (2)
        || !aggregates.iter().all(is_split) // (3)
        || is_native
    {
        return None;
    }

    let is_late = |it: &Expr| is_costly(it) && !it.mentions(|var| !columns.contains(&var));
    let (late, filters): (Vec<Expr>, Vec<Expr>) = input.filters.iter().cloned().partition(is_late);
    arguments.retain(|(var, _)| !columns.contains(var));
    let outputs = [Block::passing(columns.iter().copied()), arguments].concat();
    let mut parts = Input::Group {
        input: Block { filters, outputs, ..input.clone() },
        keys: columns.into_iter().collect(),
        aggregates: aggregates.clone(),
    };
    if !late.is_empty() {
        // Without a slice between them, the database would move the filters back to each row.
        let limit = Some(u64::MAX);
        parts = Input::Order { input: parts.into(), keys: Vec::new(), offset: 0, limit };
    }

    let (mut totals, mut results) = (Vec::new(), Block::passing(keys.iter().copied()));
    for (var, call) in aggregates {
        let is_count = call.function == Aggregate::Count;
        let function = if is_count { Aggregate::Sum } else { call.function.clone() };
        let total = Var { ty: function.result_type(Some(var.ty)), ..*var };
        totals.push((total, Aggregation { function, distinct: false, argument: Some(*var) }));
        let count = Expr::local(Local::Count, [total.into()]);
        results.push((*var, if is_count { count } else { total.into() }));
    }
    let outputs = [computed, Block::passing(aggregates.iter().map(|(var, _)| *var))].concat();
    let input = Block { inputs: vec![parts], sides: Vec::new(), filters: late, outputs };
    let inputs = vec![Input::Group { input, keys: keys.clone(), aggregates: totals }];
    Some(Block { inputs, outputs: results, ..Block::default() })
}

fn is_costly(expr: &Expr) -> bool {
    expr.any(&|part| {
        let Expr::Op(op, _) = part else { return false };
        !matches!(op, Op::And | Op::Or | Op::Not | Op::NotNull | Op::Case | Op::Coalesce)
            && !matches!(op, Op::Same | Op::In | Op::Compare(_) | Op::Valid | Op::ToDecimal)
    })
}

/// Returns the number of distinct values in a column of one of the block's tables.
fn distinct(block: &Block, var: Var) -> Option<f64> {
    let mut columns = block.inputs.iter().filter_map(Input::as_scan).flat_map(|it| &it.columns);
    Some(columns.find(|(own, _)| *own == var)?.1.distinct? as f64)
}
