//! The optimiser: small rules on one [`Block`], applied all over the tree until none fires.

mod constant_side;
mod contained_branch;
mod deduplicate_early;
mod drop_distinct;
mod embed;
mod empty;
mod filter_values;
mod flatten_union;
mod inner_join;
mod lift_constants;
mod limit_branches;
mod mark_join;
mod merge_blocks;
mod merge_branches;
mod merge_self_join;
mod prune_columns;
mod push_filters;
mod redundant_input;
mod side_self_join;
mod simplify;
#[cfg(test)]
mod tests;
mod unused_side;

use ontolake_catalog::op::Aggregate;

use crate::iq::{Block, Input, SideKind, Vars, check};

/// Where a block stands.
pub(crate) struct Context<'a> {
    vars: &'a mut Vars,
    /// How often a row occurs makes no difference to the query's result.
    set: bool,
}

/// Rewrites the block itself, and tells whether it did.
type Rule = (&'static str, fn(&mut Block, &mut Context<'_>) -> bool);

macro_rules! rules {
    ($($name:ident),* $(,)?) => { &[$((stringify!($name), $name::apply)),*] };
}

/// After a rule fires the list starts again, so each rule sees the block as those above it leave it.
const RULES: &[Rule] = rules![
    merge_blocks,
    // Before filters move down, so that each input of a join learns a constant.
    simplify,
    empty,
    flatten_union,
    lift_constants,
    mark_join,
    constant_side,
    inner_join,
    filter_values,
    push_filters,
    drop_distinct,
    unused_side,
    // Before the rules that compare scans, which an unused column would keep apart.
    prune_columns,
    merge_self_join,
    side_self_join,
    redundant_input,
    merge_branches,
    contained_branch,
];

/// These choose how the settled query runs. [`RULES`] would undo them.
const LAST_RULES: &[Rule] = rules![deduplicate_early, limit_branches];

/// What the last rules can leave to do.
const TIDYING_RULES: &[Rule] = rules![merge_blocks, drop_distinct, prune_columns];

/// Far more than any query needs. Stopping early costs speed, never correctness.
const MOST_PASSES: usize = 32;
const MOST_STEPS: usize = 10_000;

pub fn optimize(block: &mut Block, vars: &mut Vars) {
    Driver { rules: RULES, vars, knows_sets: true }.run(block, false);
    Driver { rules: LAST_RULES, vars, knows_sets: true }.pass(block, false);
    Driver { rules: TIDYING_RULES, vars, knows_sets: false }.run(block, false);
}

/// For a block whose duplicates mean nothing.
pub(crate) fn minimise(block: &mut Block, vars: &mut Vars) {
    Driver { rules: RULES, vars, knows_sets: true }.run(block, true);
}

struct Driver<'a> {
    rules: &'a [Rule],
    vars: &'a mut Vars,
    knows_sets: bool,
}

impl Driver<'_> {
    fn run(&mut self, block: &mut Block, set: bool) {
        let settled = (0..MOST_PASSES).any(|_| !self.pass(block, set));
        debug_assert!(settled, "the rules did not settle on\n{block}");
    }

    fn pass(&mut self, block: &mut Block, set: bool) -> bool {
        let set = set && self.knows_sets && !block.is_volatile();
        let changed = self.settle(block, set);
        let mut below = false;
        for input in &mut block.inputs {
            let set = ignores_duplicates(input).unwrap_or(set);
            input.blocks_mut().into_iter().for_each(|child| below |= self.pass(child, set));
        }
        for side in &mut block.sides {
            below |= self.pass(&mut side.block, set || side.kind != SideKind::Left);
        }
        if below {
            self.settle(block, set);
        }
        changed || below
    }

    fn settle(&mut self, block: &mut Block, set: bool) -> bool {
        let mut context = Context { vars: self.vars, set };
        for step in 0..MOST_STEPS {
            let Some((name, _)) = self.rules.iter().find(|(_, rule)| rule(block, &mut context))
            else {
                return step > 0;
            };
            debug_assert_eq!(check::shallow(block), Ok(()), "{name} gave\n{block}");
            debug_assert!(step + 1 < MOST_STEPS, "{name} keeps firing on\n{block}");
        }
        true
    }
}

/// Whether duplicates in the input's blocks make no difference; `None` if that is as for its own rows.
fn ignores_duplicates(input: &Input) -> Option<bool> {
    match input {
        Input::Distinct(_) | Input::Closure(_) => Some(true),
        Input::Group { aggregates, .. } => Some(aggregates.iter().all(|(_, call)| {
            call.distinct || matches!(call.function, Aggregate::Min | Aggregate::Max)
        })),
        Input::Order { offset, limit, .. } => Some(*offset == 0 && *limit == Some(1)),
        Input::Rank { .. } => Some(false),
        Input::Scan(_) | Input::Values(_) | Input::Block(_) | Input::Union { .. } => None,
    }
}
