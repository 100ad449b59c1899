//! Reads only those rows of a union, a DISTINCT or a grouping that a join with few rows can use.
//!
//! A database computes such a subquery whole before it joins it, even to a single row. A semi join
//! with the few rows (a magic set) in each of its branches lets it find the matches by an index.
//!
//! ```text
//! select ?3                          =>  select ?3
//!   scan sale(id: ?0, buyer: ?1)           few = select ?1
//!   left on same(?1, ?2)                     scan sale(id: ?0, buyer: ?1)
//!     distinct                               where same(?0, 5)
//!       scan phone(owner: ?2, no: ?3)      left on same(?1, ?2)
//!   where same(?0, 5)                        distinct
//!                                              scan phone(owner: ?2, no: ?3)
//!                                              semi on same(?2, ?1)
//!                                                few
//! ```
//!
//! Preconditions:
//! 1. The subquery has a branch of many rows. It is an input of the join, or lies within a side.
//! 2. Some inputs of the join, or one semi join, have few of the values in the subquery's key.
//! 3. Each copy of them has the same rows, and the copies cost little. So either the database
//!    computes them once, as a common table, or they come from few rows of stored tables.

use ontolake_connectors::Dialect;
use ontolake_sparql::iq::{Block, Classes, Expr, Input, Side, SideKind, Var};

use super::few_rows::{self, FewRows, Links, Place, links_of};
use super::{MANY_ROWS, Thresholds, keys, largest, largest_within};
use crate::planner::estimate::Estimate;
use crate::planner::sql::restrict_groups;

/// The greatest share of a subquery's keys that is worth a semi join.
const GREATEST_SHARE: f64 = 0.05;
/// A database without hash joins writes the subquery to an indexed temporary table, which is slower.
const GREATEST_SHARE_IF_WRITTEN: f64 = 0.5;
/// Putting a row into a temporary table takes at least this many times as long as reading it.
const COST_OF_WRITING: f64 = 4.0;
/// A magic set may hold copies of the earlier ones, so their size grows exponentially.
const MOST_SETS: usize = 4;
/// The most scans that the copies of one magic set may have together.
const MOST_COPIED_SCANS: usize = 500;

/// Applies the rule to each join in a block, and gives the magic sets.
pub(super) fn apply(block: &mut Block, dialect: &Dialect, thresholds: Thresholds) -> Vec<Input> {
    let mut rule = Rule { dialect, thresholds, sets: Vec::new() };
    rule.visit(block);
    rule.sets
}

struct Rule<'a> {
    dialect: &'a Dialect,
    thresholds: Thresholds,
    sets: Vec<Input>,
}

/// An input or a side that holds a large subquery.
struct Target {
    place: Place,
    estimate: Estimate,
    /// Its variables that a semi join can test, each with an equal variable of the join.
    keys: Links,
    /// The rows of its largest branch.
    largest: f64,
    /// The number of tables that it reads, and so the most copies that it gets.
    scans: usize,
}

/// A magic set, as it is copied into the branches.
struct MagicSet {
    input: Input,
    /// A branch with fewer rows is not worth a copy.
    least_rows: f64,
}

impl Rule<'_> {
    /// Gives the rows that a branch needs to be worth a copy of `few`, if they can be copied.
    fn least_rows(&self, few: &FewRows, copy: &Block) -> Option<f64> {
        if self.dialect.shares_common_tables() {
            return Some(MANY_ROWS.max(few.estimate.rows));
        }
        Some(MANY_ROWS.max(few_rows::cost(copy)?.max(few.estimate.rows) / COST_OF_WRITING))
    }

    fn visit(&mut self, block: &mut Block) {
        // That rule knows better which rows a grouping needs from the tables beside it.
        if !self.dialect.plans_subqueries() || restrict_groups::apply(block, |_| false).is_none() {
            _ = (0..MOST_SETS).try_for_each(|_| self.restrict(block));
        }
        for input in &mut block.inputs {
            if !self.is_set(input) {
                input.blocks_mut().into_iter().for_each(|inner| self.visit(inner));
            }
        }
        block.sides.iter_mut().for_each(|side| self.visit(&mut side.block));
    }

    fn is_set(&self, input: &Input) -> bool {
        matches!(input, Input::Block(_)) && self.sets.iter().any(|set| set.vars() == input.vars())
    }

    /// Restricts as many subqueries of one join as a single magic set can.
    fn restrict(&mut self, block: &mut Block) -> Option<()> {
        (block.inputs.len() + block.sides.len() > 1 && self.sets.len() < MOST_SETS).then_some(())?;
        let targets = self.targets(block); // (1)
        (!targets.is_empty()).then_some(())?;
        let large = targets.iter().filter(|target| target.estimate.rows >= MANY_ROWS);
        let large = Vec::from_iter(large.map(|target| target.place));
        let classes = Classes::of(&block.filters);
        let restricted = |few: FewRows| {
            let links = |target| Some((target, self.links(block, &classes, &few, target)?));
            let restricted: Vec<(&Target, Links)> = targets.iter().filter_map(links).collect();
            (!restricted.is_empty()).then_some((few, restricted))
        };
        let candidates = FewRows::candidates(block, &large).into_iter().filter_map(restricted);
        let (few, restricted) = candidates.rev().max_by_key(|(_, targets)| targets.len())?;

        let keys = restricted.iter().flat_map(|(_, links)| links).map(|(_, key)| *key);
        let rows = few.rows(block, keys.collect());
        let set =
            MagicSet { least_rows: self.least_rows(&few, &rows)?, input: self.magic_set(rows)? };
        for (target, links) in restricted {
            match target.place {
                Place::Input(at) => self.restrict_input(&mut block.inputs[at], &links, &set),
                Place::Side(at) => self.restrict_block(&mut block.sides[at].block, &links, &set),
            }
        }
        few.replace(block, set.input);
        Some(())
    }

    fn targets(&self, block: &Block) -> Vec<Target> {
        let inputs = block.inputs.iter().enumerate().filter(|(_, input)| !self.is_set(input));
        let inputs = inputs.filter_map(|(at, input)| {
            let largest = Some(largest(input)).filter(|rows| self.thresholds.are_many(*rows))?;
            let keys = keys(input).into_iter().map(|key| (key, key)).collect();
            let scans = input.blocks().iter().map(|inner| inner.all_scans().len()).sum();
            let estimate = Estimate::of_input(input);
            Some(Target { place: Place::Input(at), estimate, keys, largest, scans })
        });
        let sides =
            block.sides.iter().enumerate().filter(|(_, side)| self.set_in(&side.block).is_none());
        let sides = sides.filter_map(|(at, side)| {
            let largest =
                Some(largest_within(&side.block)).filter(|rows| self.thresholds.are_many(*rows))?;
            let (estimate, scans) = (Estimate::of(&side.block), side.block.all_scans().len());
            Some(Target { place: Place::Side(at), estimate, keys: links_of(side), largest, scans })
        });
        inputs.chain(sides).collect()
    }

    /// Pairs keys of the target with columns of the few rows, if a semi join on them pays.
    fn links(
        &self,
        block: &Block,
        classes: &Classes,
        few: &FewRows,
        target: &Target,
    ) -> Option<Links> {
        let link = |(key, outer): &(Var, Var)| {
            let is_equal = |it: &&(Var, Var)| classes.leader_of(it.1) == classes.leader_of(*outer);
            Some((*key, few.columns.iter().find(is_equal)?.0))
        };
        let links: Links = target.keys.iter().filter_map(link).collect();
        let (keys, columns): (Vec<Var>, Vec<Var>) = links.iter().copied().unzip();
        let has_hash_joins = self.dialect.can_join_on_expressions();
        let share = if has_hash_joins { GREATEST_SHARE } else { GREATEST_SHARE_IF_WRITTEN };
        let is_selective = few.estimate.groups(columns) <= share * target.estimate.groups(keys); // (2)
        let pays = !links.is_empty() && (is_selective || self.thresholds.is_forced);
        (pays && !few.has(target.place)).then_some(())?;
        let copy = few.rows(block, Vec::new());
        let is_cheap = self.thresholds.is_worth(target.largest, self.least_rows(few, &copy)?); // (3)
        (is_cheap && copy.all_scans().len() * target.scans <= MOST_COPIED_SCANS).then_some(links)
    }

    /// Finds the magic set of which a block only passes the rows on.
    fn set_in<'b>(&self, block: &'b Block) -> Option<&'b Input> {
        let is_plain = block.sides.is_empty() && block.filters.is_empty();
        let [only] = &block.inputs[..] else { return None };
        let is_whole = || block.outputs == Block::passing(only.vars());
        (is_plain && self.is_set(only) && is_whole()).then_some(only)
    }

    /// Makes a magic set of some rows, unless they differ each time that they are computed.
    fn magic_set(&mut self, mut rows: Block) -> Option<Input> {
        if let Some(set) = self.set_in(&rows) {
            return Some(set.clone());
        }
        Input::Block(rows.clone()).signature()?; // (3)
        if !self.dialect.shares_common_tables() {
            few_rows::break_ties(&mut rows); // (3)
        }
        self.visit(&mut rows);
        Some(self.sets.push_mut(Input::Block(rows)).clone())
    }

    fn restrict_input(&self, input: &mut Input, links: &[(Var, Var)], set: &MagicSet) {
        for block in input.blocks_mut() {
            if self
                .thresholds
                .is_worth(Estimate::of(block).rows.max(largest_within(block)), set.least_rows)
            {
                self.restrict_block(block, links, set);
            }
        }
    }

    /// Keeps the rows of a block whose outputs are the same as the linked columns of a row in `set`.
    fn restrict_block(&self, block: &mut Block, links: &[(Var, Var)], set: &MagicSet) {
        let definitions = block.definitions();
        let defined = |(key, column): &(Var, Var)| Some((definitions.get(key)?, *column));
        let links = links.iter().filter_map(defined).filter(|(key, _)| !key.is_volatile());
        if let [only] = &mut block.inputs[..] {
            let keys = keys(only);
            let below = |(key, column): (&Expr, Var)| Some((key.as_var()?, column));
            let below = links.clone().filter_map(below).filter(|(key, _)| keys.contains(key));
            if let links @ [_, ..] = &Vec::from_iter(below)[..] {
                return self.restrict_input(only, links, set);
            }
        }
        let on = links.map(|(key, column)| key.clone().same(column.into())).collect();
        block.sides.push(Side { kind: SideKind::Semi, block: set.input.clone().into(), on });
    }
}
