//! Rewrites a statement that needs few rows of a large subquery, so that indexes can find them.
//!
//! The rules copy parts of the query with their variables, which is no valid IQ. SQL scopes the
//! copies by subquery.

mod distribute_limit;
mod few_rows;
mod restrict_subqueries;

use ontolake_catalog::project::When;
use ontolake_connectors::Dialect;
use ontolake_sparql::iq::{Block, Input, Var};

use crate::planner::estimate::Estimate;

/// A branch with fewer rows is read about as fast as a further join is planned.
const MANY_ROWS: f64 = 2000.0;
/// The search takes too long in a query with larger joins than this, or with more levels.
const MOST_JOINED: usize = 48;
const MOST_LEVELS: usize = 24;

/// Applies the rules if they change anything, and gives the magic sets too.
pub(super) fn apply(block: &Block, dialect: &Dialect, when: When) -> Option<(Block, Vec<Input>)> {
    let thresholds = Thresholds { is_forced: when == When::Always };
    let is_wanted = when != When::Never && dialect.has_index_joins();
    let may_apply = || is_moderate(block, MOST_LEVELS) && joins_a_subquery(block, thresholds);
    let mut block = (is_wanted && may_apply()).then(|| block.clone())?;
    let is_distributed = distribute_limit::apply(&mut block, thresholds);
    let sets = restrict_subqueries::apply(&mut block, dialect, thresholds);
    (is_distributed || !sets.is_empty()).then_some((block, sets))
}

/// Decides whether a subquery is large enough to be rewritten.
#[derive(Clone, Copy)]
struct Thresholds {
    /// Whether the rules apply wherever they are right, whatever they cost.
    is_forced: bool,
}

impl Thresholds {
    fn is_worth(self, rows: f64, least: f64) -> bool {
        rows >= if self.is_forced { 1.0 } else { least }
    }

    fn are_many(self, rows: f64) -> bool {
        self.is_worth(rows, MANY_ROWS)
    }
}

fn is_moderate(block: &Block, levels: usize) -> bool {
    levels > 0
        && block.inputs.len() + block.sides.len() <= MOST_JOINED
        && block.children().all(|inner| is_moderate(inner, levels - 1))
}

fn joins_a_subquery(block: &Block, thresholds: Thresholds) -> bool {
    block.inputs.len() + block.sides.len() > 1 && thresholds.are_many(largest_within(block))
        || block.children().any(|inner| joins_a_subquery(inner, thresholds))
}

/// Lists the variables of an input that a condition can be moved below it for.
fn keys(input: &Input) -> Vec<Var> {
    match input {
        Input::Union { .. } | Input::Distinct(_) | Input::Block(_) => input.vars(),
        Input::Group { keys, .. } | Input::Rank { partition: keys, .. } => keys.clone(),
        _ => Vec::new(),
    }
}

/// Estimates the rows of the largest branch of a subquery that a condition can be moved into.
fn largest(input: &Input) -> f64 {
    let branch = |block: &Block| match (&block.inputs[..], &block.sides[..]) {
        ([only], []) if !keys(only).is_empty() => largest(only),
        _ => Estimate::of(block).rows.max(largest_within(block)),
    };
    match input {
        Input::Block(block) => largest_within(block),
        _ if keys(input).is_empty() => 0.0,
        _ => input.blocks().into_iter().map(branch).fold(0.0, f64::max),
    }
}

fn largest_within(block: &Block) -> f64 {
    let sides = block.sides.iter().map(|side| largest_within(&side.block));
    block.inputs.iter().map(largest).chain(sides).fold(0.0, f64::max)
}
