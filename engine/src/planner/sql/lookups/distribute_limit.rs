//! Joins each branch of a union by itself where only the first rows are wanted.
//!
//! A database computes a union whole before it joins it, but it stops a join of tables as soon as
//! it has enough rows.
//!
//! ```text
//! order (?1) limit 10          =>  order (?1) limit 10
//!   R(?1)                            distinct union
//!   distinct union A, B                order (?1) limit 10 (R(?1), A)
//!                                      order (?1) limit 10 (R(?1), B)
//! ```
//!
//! Preconditions:
//! 1. The join has a large union, and far more rows than are wanted.
//! 2. It reads only stored columns and has no slice, so each copy of a part has the same rows.
//! 3. No large subquery is left in a branch.
//! 4. A DISTINCT moves above the join only if the join has a key, and so has each branch.
//! 5. A branch without matches is read to its end, so the copies must not be too large.

use ontolake_catalog::schema::RelationName;
use ontolake_sparql::iq::{Block, Expr, Input, Scan, Side, SortKey, Var, VarSet};

use super::{Thresholds, largest, largest_within};
use crate::planner::estimate::Estimate;

const MOST_BRANCHES: usize = 16;
/// The greatest share of the join's rows that may be wanted.
const GREATEST_SHARE: f64 = 0.05;
/// The copied tables may have this many times the rows of the union's largest branch.
const MOST_COPIED: f64 = 8.0;

/// Applies the rule to each LIMIT in a block, and tells whether that changed anything.
pub(super) fn apply(block: &mut Block, thresholds: Thresholds) -> bool {
    let mut last_var = 0;
    block.rename(&mut |var| {
        last_var = var.id.max(last_var);
        var
    });
    Rule { thresholds, last_var }.visit(block)
}

struct Rule {
    thresholds: Thresholds,
    /// The greatest id of a variable in the statement.
    last_var: u32,
}

impl Rule {
    fn visit(&mut self, block: &mut Block) -> bool {
        let mut changed = false;
        for outer in &mut block.inputs {
            if let Input::Order { input, keys, offset, limit: Some(limit) } = outer
                && let Some(union) = self.distributed(input, keys, offset.saturating_add(*limit))
            {
                (*input, changed) = (union, true);
            } else {
                outer.blocks_mut().into_iter().for_each(|inner| changed |= self.visit(inner));
            }
        }
        block.sides.iter_mut().for_each(|side| changed |= self.visit(&mut side.block));
        changed
    }

    /// Builds a block that has at least the first `rows` of `join`, and no row that `join` lacks.
    fn distributed(&mut self, join: &Block, keys: &[SortKey], rows: u64) -> Option<Block> {
        let (largest, is_forced) = (largest_within(join), self.thresholds.is_forced);
        let are_few = || rows as f64 <= GREATEST_SHARE * Estimate::of(join).rows;
        (self.thresholds.are_many(largest) && (is_forced || are_few())).then_some(())?; // (1)
        is_repeatable(join).then_some(())?; // (2)
        let (branches, is_distinct) = match self.branches(join, false) {
            Some(branches) => (branches, false),
            None => (self.distinct_branches(join)?, true),
        };
        let copied = branches.iter().map(table_rows).sum::<f64>() - table_rows(join);
        let is_cheap = is_forced || copied <= MOST_COPIED * largest; // (5)
        let vars = branches.first().filter(|_| is_cheap && branches.len() > 1)?.vars();

        let top = |input| Input::Order { input, keys: keys.to_vec(), offset: 0, limit: Some(rows) };
        let branches = branches.into_iter().map(top).map(Block::from).collect();
        let union = Input::Union { vars, branches };
        Some(Block {
            inputs: vec![if is_distinct { Input::Distinct(union.into()) } else { union }],
            outputs: Block::passing(join.vars()),
            ..Block::default()
        })
    }

    /// Splits a join into branches without duplicates. They may share rows, as their outputs show.
    fn distinct_branches(&mut self, join: &Block) -> Option<Vec<Block>> {
        let is_unique = |block: &Block| block.is_key(block.vars());
        let join = Some(self.with_keys(join.clone())).filter(is_unique)?; // (4)
        self.branches(&join, true).filter(|branches| branches.iter().all(is_unique))
    }

    /// Makes a join read the keys of its tables again, and output all that it reads.
    fn with_keys(&mut self, mut join: Block) -> Block {
        for input in &mut join.inputs {
            let Input::Scan(scan) = input else { continue };
            // A mapping has read a table's only key. We may have no right to read one of several.
            let [key] = &scan.relation.keys[..] else { continue };
            for column in key.iter().map(|at| &scan.relation.columns[*at]) {
                if scan.var_of(column).is_none() {
                    self.last_var += 1;
                    scan.columns.push((Var { id: self.last_var, ty: column.ty }, column.clone()));
                }
            }
        }
        let mut read = join.input_vars();
        read.extend(join.sides.iter().flat_map(Side::vars));
        join.outputs.extend(Block::passing(&read - &VarSet::from_iter(join.vars())));
        join
    }

    /// Lists blocks whose union is `block`, by multiplying out its large unions.
    fn branches(&self, block: &Block, drops_distinct: bool) -> Option<Vec<Block>> {
        let mut in_sides = block.sides.iter().map(|side| largest_within(&side.block));
        in_sides.all(|rows| !self.thresholds.are_many(rows)).then_some(())?; // (3)
        let mut joins = vec![Vec::new()];
        for input in &block.inputs {
            let choices = self.choices(input, drops_distinct)?;
            (joins.len() * choices.len() <= MOST_BRANCHES).then_some(())?;
            let extended = |join: &Vec<Input>| {
                Vec::from_iter(choices.iter().map(|it| [join, std::slice::from_ref(it)].concat()))
            };
            joins = joins.iter().flat_map(extended).collect();
        }
        Some(joins.into_iter().map(|inputs| Block { inputs, ..block.clone() }).collect())
    }

    /// Lists inputs whose union is `input`.
    fn choices(&self, input: &Input, drops_distinct: bool) -> Option<Vec<Input>> {
        if !self.thresholds.are_many(largest(input)) {
            return Some(vec![input.clone()]);
        }
        (drops_distinct || !matches!(input, Input::Distinct(_))).then_some(())?; // (3)
        let each = input.blocks().into_iter().map(|block| self.branches(block, drops_distinct));
        Some(each.collect::<Option<Vec<_>>>()?.into_iter().flatten().map(Input::Block).collect())
    }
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
