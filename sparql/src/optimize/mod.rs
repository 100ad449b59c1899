//! Optimises IQ by applying small rules to each [`Block`] of the tree until none fires.

mod branch_signature;
mod constant_side;
mod contained_branch;
mod containers;
mod containment;
mod deduplicate_early;
mod disjoint_join;
mod distribute_join;
mod drop_distinct;
mod empty;
mod factors;
mod filter_values;
mod flatten_union;
mod group_branches;
mod inner_join;
mod lift_constants;
mod limit_branches;
mod limit_early;
mod mark_join;
mod merge_blocks;
mod merge_branches;
mod merge_self_join;
mod nested_side;
mod one_scan;
mod partial_groups;
mod per_branch;
mod prune_columns;
mod push_filters;
mod ranges;
mod redundant_input;
mod sibling_sides;
mod side_self_join;
mod simplify;
mod split_distinct;
mod stored_shapes;
#[cfg(test)]
mod tests;
pub(crate) mod unread;
mod unused_side;

use ontolake_catalog::op::{Aggregate, Op};

use crate::Cancellation;
use crate::iq::{Block, Input, SideKind, VarSet, Vars, check, vars_of};

/// What a rule knows about the query around a block.
pub(crate) struct Context<'a> {
    vars: &'a mut Vars,
    /// A rule whose search can take long gives up once this is set.
    cancellation: &'a Cancellation,
    /// Whether duplicates among the block's rows make no difference to the query's result.
    set: bool,
    /// The outputs on which a block above joins, so that an index on them may be useful. It is
    /// filled only for the last rules.
    joined: VarSet,
}

/// A rule's name and its function, which rewrites one block and tells whether it did.
type Rule = (&'static str, fn(&mut Block, &mut Context<'_>) -> bool);

macro_rules! rules {
    ($($name:ident),* $(,)?) => { &[$((stringify!($name), $name::apply)),*] };
}

/// After a rule fires the list starts again, so a rule runs only when no earlier one applies.
const RULES: &[Rule] = rules![
    merge_blocks,
    // This precedes `push_filters`, so that each input of a join learns a constant.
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
    stored_shapes,
    // This precedes the rules that compare scans, which an unused column would keep apart.
    prune_columns,
    merge_self_join,
    side_self_join,
    nested_side,
    sibling_sides,
    disjoint_join,
    redundant_input,
    merge_branches,
    contained_branch,
    // These follow the rules that make unions smaller.
    distribute_join,
    group_branches,
];

/// These rules choose how the settled query runs. They come last, as [`RULES`] would undo them.
const LAST_RULES: &[Rule] = rules![
    split_distinct,
    deduplicate_early,
    limit_branches,
    limit_early,
    partial_groups,
    one_scan,
    ranges
];

/// These rules clean up after the last rules.
const TIDYING_RULES: &[Rule] = rules![merge_blocks, flatten_union, drop_distinct, prune_columns];

/// These bounds are far above any query's need. Stopping early costs speed, never correctness.
const MOST_PASSES: usize = 32;
const MOST_STEPS: usize = 10_000;

/// Once `cancellation` is set, the block keeps its meaning but gets no better.
pub fn optimize(block: &mut Block, vars: &mut Vars, cancellation: &Cancellation) {
    Driver { stage: Stage::Settling, vars, cancellation }.run(block, false);
    Driver { stage: Stage::Last, vars, cancellation }.pass(block, false, &VarSet::new());
    Driver { stage: Stage::Tidying, vars, cancellation }.run(block, false);
}

/// Simplifies a block whose duplicates mean nothing.
pub(crate) fn minimise(block: &mut Block, vars: &mut Vars) {
    Driver { stage: Stage::Settling, vars, cancellation: &Cancellation::default() }
        .run(block, true);
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Settling,
    Last,
    Tidying,
}

struct Driver<'a> {
    stage: Stage,
    vars: &'a mut Vars,
    cancellation: &'a Cancellation,
}

impl Driver<'_> {
    fn run(&mut self, block: &mut Block, set: bool) {
        let settled = (0..MOST_PASSES).any(|_| !self.pass(block, set, &VarSet::new()));
        debug_assert!(settled, "the rules did not settle on\n{block}");
    }

    fn pass(&mut self, block: &mut Block, set: bool, joined: &VarSet) -> bool {
        if self.cancellation.is_cancelled() {
            return false;
        }
        let set = set && self.stage != Stage::Tidying && !block.is_volatile();
        let changed = self.settle(block, set, joined);
        let mut inner = VarSet::new();
        if self.stage == Stage::Last {
            inner = joined_within(block, joined);
        }
        let mut below = false;
        for input in &mut block.inputs {
            let set = ignores_duplicates(input).unwrap_or(set);
            if let (Stage::Last, Input::Closure(closure)) = (self.stage, &input) {
                inner.extend(closure.edges.vars());
            }
            input.blocks_mut().into_iter().for_each(|child| below |= self.pass(child, set, &inner));
        }
        for side in &mut block.sides {
            below |= self.pass(&mut side.block, set || side.kind != SideKind::Left, &inner);
        }
        if below {
            self.settle(block, set, joined);
        }
        changed || below
    }

    fn settle(&mut self, block: &mut Block, set: bool, joined: &VarSet) -> bool {
        let rules = match self.stage {
            Stage::Settling => RULES,
            Stage::Last => LAST_RULES,
            Stage::Tidying => TIDYING_RULES,
        };
        let cancellation = self.cancellation;
        let mut context = Context { vars: self.vars, cancellation, set, joined: joined.clone() };
        for step in 0..MOST_STEPS {
            let mut rules = rules.iter().take_while(|_| !cancellation.is_cancelled());
            let Some((name, _)) = rules.find(|(_, rule)| rule(block, &mut context)) else {
                return step > 0;
            };
            debug_assert_eq!(check::shallow(block), Ok(()), "{name} gave\n{block}");
            debug_assert!(step + 1 < MOST_STEPS, "{name} keeps firing on\n{block}");
        }
        true
    }
}

/// The columns on which the block joins, or that give one of its outputs in `joined`.
fn joined_within(block: &Block, joined: &VarSet) -> VarSet {
    let conditions = block.filters.iter().chain(block.sides.iter().flat_map(|side| &side.on));
    let equalities = conditions.filter(|condition| condition.args_of(&Op::Same).is_some());
    let outputs = block.outputs.iter().filter(|(var, _)| joined.contains(var));
    vars_of(equalities.chain(outputs.map(|(_, expr)| expr)))
}

/// Whether the input ignores duplicates in its blocks, or `None` if it just passes them on.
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
