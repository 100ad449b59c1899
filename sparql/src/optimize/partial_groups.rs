//! Lets each source of a union group its own rows, so that only groups travel.
//!
//! ```text
//! group (?1): count()          =>  group (?1): sum(?9)
//!   union                            union
//!     scan a.t(…)                      group (?1): ?9 = count()
//!     scan b.t(…)                        scan a.t(…)
//!                                      group (?1): ?9 = count()
//!                                        scan b.t(…)
//! ```
//!
//! The argument of a distinct count becomes a key of the partial groups.
//!
//! Preconditions:
//! 1. No filter or join stands between the grouping and the union.
//! 2. The branches read different sources. One source does as well with the whole.

use std::collections::BTreeSet;

use indexmap::{IndexMap, IndexSet};
use ontolake_catalog::op::{Aggregate, Op};

use super::Context;
use super::flatten_union::{flattened, projects_union};
use crate::eval::Local;
use crate::iq::{Aggregation, Block, Expr, Input, Var};

pub(super) fn apply(block: &mut Block, context: &mut Context<'_>) -> bool {
    let is_grouped = |branch: &Block| matches!(branch.inputs[..], [Input::Group { .. }]);
    for outer in &mut block.inputs {
        let Input::Group { input, keys, aggregates } = outer else { continue };
        if !projects_union(input) // (1)
            || input.children().all(is_grouped)
            || input.children().map(Block::sources).collect::<BTreeSet<_>>().len() < 2
            || input.sources().len() < 2
        {
            continue; // (2)
        }
        let mut partial_keys: IndexSet<Var> = keys.iter().copied().collect();
        let (mut partial, mut total) = (Vec::new(), Vec::new());
        let mut outputs = Block::passing(keys.iter().copied());
        for (var, call) in aggregates.drain(..) {
            if call.distinct {
                partial_keys.extend(call.argument);
                outputs.push((var, var.into()));
                total.push((var, call));
                continue;
            }
            let is_count = call.function == Aggregate::Count;
            let function = if is_count { Aggregate::Sum } else { call.function.clone() };
            let part = context.vars.fresh(var.ty);
            let whole = context.vars.fresh(function.result_type(Some(var.ty)));
            let count =
                Expr::op(Op::Coalesce, [Expr::local(Local::Count, [whole.into()]), Expr::int(0)]);
            outputs.push((var, if is_count { count } else { whole.into() }));
            total.push((whole, Aggregation { function, distinct: false, argument: Some(part) }));
            partial.push((part, call));
        }

        let mut parts: IndexMap<_, Vec<Block>> = IndexMap::new();
        for branch in flattened(std::mem::take(input)) {
            parts.entry(branch.sources()).or_default().push(branch);
        }
        let grouped = |branches: Vec<Block>| {
            let input = Input::Union { vars: branches[0].vars(), branches }.into();
            let keys = partial_keys.iter().copied().collect();
            Block::from(Input::Group { input, keys, aggregates: partial.clone() })
        };
        let branches: Vec<Block> = parts.into_values().map(grouped).collect();
        let input = Input::Union { vars: branches[0].vars(), branches }.into();
        let inputs = vec![Input::Group { input, keys: std::mem::take(keys), aggregates: total }];
        *outer = Input::Block(Block { inputs, outputs, ..Block::default() });
        return true;
    }
    false
}
