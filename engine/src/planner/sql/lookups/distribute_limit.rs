//! Joins each branch of a union by itself where only the first rows are wanted.
//!
//! A database computes a union whole before it joins it, but it stops a join of tables as soon as
//! it has enough rows.
//!
//! ```text
//! order (?1) limit 10          =>  order (?1) limit 10
//!   distinct                         distinct union
//!     R(?1)                            order (?1) limit 10 (R(?1), A)
//!     union A, B                       order (?1) limit 10 (R(?1), B)
//! ```
//!
//! Preconditions:
//! 1. The join has a large union, and far more rows than are wanted.
//! 2. It reads only stored columns and has no slice, so each copy of a part has the same rows.
//! 3. No large subquery is left in a branch.
//! 4. A DISTINCT moves above the branches only if neither the join nor a branch has duplicates.
//! 5. A branch without matches is read to its end, so the copies must not be too large.

use ontolake_catalog::schema::RelationName;
use ontolake_sparql::iq::{Block, Expr, Input, Scan, Side, SortKey, VarSet};

use super::{Thresholds, largest, largest_within};
use crate::planner::estimate::Estimate;

const MOST_BRANCHES: usize = 16;
/// The greatest share of the join's rows that may be wanted.
const GREATEST_SHARE: f64 = 0.05;
/// The copied tables may have this many times the rows that the join would have to compute.
const MOST_COPIED: f64 = 2.0;

/// Applies the rule to each LIMIT in a block, and tells whether that changed anything.
pub(super) fn apply(block: &mut Block, thresholds: Thresholds) -> bool {
    let mut changed = false;
    for outer in &mut block.inputs {
        if let Input::Order { input, keys, offset, limit: Some(limit) } = outer
            && let Some(union) = distributed(input, keys, offset.saturating_add(*limit), thresholds)
        {
            (*input, changed) = (union, true);
        } else {
            outer.blocks_mut().into_iter().for_each(|inner| changed |= apply(inner, thresholds));
        }
    }
    block.sides.iter_mut().for_each(|side| changed |= apply(&mut side.block, thresholds));
    changed
}

/// Builds a block that has at least the first `wanted` rows of `join`, and no row that it lacks.
fn distributed(
    join: &Block,
    keys: &[SortKey],
    wanted: u64,
    thresholds: Thresholds,
) -> Option<Block> {
    let largest = Some(largest_within(join)).filter(|rows| thresholds.are_many(*rows))?; // (1)
    let rows = Estimate::of(join).rows;
    (thresholds.is_forced || wanted as f64 <= GREATEST_SHARE * rows).then_some(())?; // (1)
    is_repeatable(join).then_some(())?; // (2)
    let (branches, is_distinct) = match branches(join, thresholds, false) {
        Some(branches) => (branches, false),
        None => (distinct_branches(join, thresholds)?, true),
    };
    let computed = if is_distinct { largest.max(rows) } else { largest };
    let copied = branches.iter().map(table_rows).sum::<f64>() - table_rows(join);
    let is_cheap = thresholds.is_forced || copied <= MOST_COPIED * computed; // (5)
    let vars = branches.first().filter(|_| is_cheap && branches.len() > 1)?.vars();

    let top = |input| Input::Order { input, keys: keys.to_vec(), offset: 0, limit: Some(wanted) };
    let branches = branches.into_iter().map(top).map(Block::from).collect();
    let union = Input::Union { vars, branches };
    Some(Block {
        inputs: vec![if is_distinct { Input::Distinct(union.into()) } else { union }],
        outputs: Block::passing(join.vars()),
        ..Block::default()
    })
}

/// Splits a join into branches without duplicates. They output all that the join reads, so that a
/// DISTINCT merges only the rows that the join has once.
fn distinct_branches(join: &Block, thresholds: Thresholds) -> Option<Vec<Block>> {
    let mut read = join.input_vars();
    read.extend(join.sides.iter().flat_map(Side::vars));
    let further = Block::passing(&read - &VarSet::from_iter(join.vars()));
    let join = Block { outputs: [join.outputs.clone(), further].concat(), ..join.clone() };
    let is_unique = |block: &Block| block.is_key(block.vars());
    is_unique(&join).then_some(())?; // (4)
    branches(&join, thresholds, true).filter(|branches| branches.iter().all(is_unique))
}

/// Lists blocks whose union is `block`, by multiplying out its large unions.
fn branches(block: &Block, thresholds: Thresholds, drops_distinct: bool) -> Option<Vec<Block>> {
    let choices = |input: &Input| {
        if !thresholds.are_many(largest(input)) {
            return Some(vec![input.clone()]);
        }
        (drops_distinct || !matches!(input, Input::Distinct(_))).then_some(())?; // (3)
        let each = input.blocks().into_iter().map(|it| branches(it, thresholds, drops_distinct));
        Some(each.collect::<Option<Vec<_>>>()?.into_iter().flatten().map(Input::Block).collect())
    };
    let mut in_sides = block.sides.iter().map(|side| largest_within(&side.block));
    in_sides.all(|rows| !thresholds.are_many(rows)).then_some(())?; // (3)
    let mut joins = vec![Vec::new()];
    for input in &block.inputs {
        let choices = choices(input).filter(|it| it.len() * joins.len() <= MOST_BRANCHES)?;
        let extended = |join: &Vec<Input>| {
            Vec::from_iter(choices.iter().map(|it| [join, std::slice::from_ref(it)].concat()))
        };
        joins = joins.iter().flat_map(extended).collect();
    }
    Some(joins.into_iter().map(|inputs| Block { inputs, ..block.clone() }).collect())
}

fn is_repeatable(block: &Block) -> bool {
    let is_plain = |input: &Input| match input {
        Input::Scan(scan) => is_stored(scan),
        Input::Values(_) | Input::Block(_) | Input::Union { .. } | Input::Distinct(_) => true,
        Input::Group { .. } | Input::Order { .. } | Input::Rank { .. } | Input::Closure(_) => false,
    };
    block.inputs.iter().all(is_plain)
        && !block.exprs().any(Expr::is_volatile)
        && block.children().all(is_repeatable)
}

fn is_stored(scan: &Scan) -> bool {
    matches!(scan.relation.name, RelationName::Table(_))
        && scan.columns.iter().all(|(_, column)| column.name().is_some())
}

/// Adds up the rows of all the tables that a block reads.
fn table_rows(block: &Block) -> f64 {
    block.all_scans().iter().map(|scan| scan.relation.rows.unwrap_or(0) as f64).sum()
}
