//! Collects the join keys of the parts read so far, and narrows other parts to those keys.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::error::Result;
use indexmap::{IndexMap, IndexSet};
use ontolake_catalog::value::Value;
use ontolake_connectors::arrow_types::Reader;
use ontolake_sparql::iq::{Block, Expr, Var};

use super::links::{Key, Link};
use super::restrict::{among, inverted, is_stored, restrict};
use super::{Join, is_repeatable, needs_keys};
use crate::planner::shared::BufferedRows;

/// The state of a join's parts at one moment: which have been read, and how large they are.
#[derive(Clone)]
pub(super) struct JoinState {
    pub join: Arc<Join>,
    /// The rows of each part that has been read to its end.
    pub whole: Vec<Option<Arc<BufferedRows>>>,
    /// The least factor by which each part has turned out to exceed its estimate.
    pub excess: Vec<f64>,
}

impl JoinState {
    pub fn new(join: Arc<Join>) -> JoinState {
        let count = join.parts.len();
        JoinState { join, whole: vec![None; count], excess: vec![1.0; count] }
    }

    pub fn rows(&self, part: usize) -> f64 {
        match &self.whole[part] {
            Some(held) => held.rows as f64,
            None => self.join.parts[part].estimate.rows * self.excess[part],
        }
    }

    /// Estimates the number of distinct values in a column.
    pub fn values(&self, Key { part, var }: Key) -> f64 {
        let own = &self.join.parts[part];
        (own.estimate.unbounded(own.column(var).1) * self.excess[part])
            .min(self.rows(part))
            .max(1.0)
    }

    /// Returns, for each key of a part, the useful link from the smallest part that is fully read.
    pub fn offers(&self, part: usize) -> Vec<&Link> {
        let is_needed = needs_keys(&self.join.parts[part].block);
        let mut best: IndexMap<Var, &Link> = IndexMap::new();
        for link in self.join.links.iter().filter(|link| link.to.part == part) {
            let (given, wanted) = (self.rows(link.from.part), self.rows(part));
            let is_useful = self.join.pushdown
                && wanted > self.join.tuning.few_rows
                && self.values(link.from) * self.join.tuning.key_cost < wanted;
            if self.whole[link.from.part].is_some() && (is_useful || is_needed || given == 0.0) {
                let known = best.entry(link.to.var).or_insert(link);
                if given < self.rows(known.from.part) {
                    *known = link;
                }
            }
        }
        best.into_values().collect()
    }

    /// Whether the parts that are fully read have keys or a box for this one.
    pub fn has_offers(&self, part: usize) -> bool {
        !self.offers(part).is_empty() || self.spatial_offers(part).next().is_some()
    }

    /// Estimates the share of a part's rows that match one of this many keys.
    fn share(&self, to: Key, keys: f64) -> f64 {
        let own = &self.join.parts[to.part];
        (keys / (own.estimate.unbounded(own.column(to.var).1) * self.excess[to.part])).min(1.0)
    }

    /// Estimates the rows that a part would have if it were asked now.
    pub fn expected(&self, part: usize) -> f64 {
        let shares =
            self.offers(part).into_iter().map(|link| self.share(link.to, self.values(link.from)));
        self.rows(part) * shares.fold(1.0, f64::min)
    }

    /// Whether a part in files is left to the last join, since no statement would gain by its keys.
    pub fn is_deferred(&self, part: usize) -> bool {
        let Join { parts, links, tuning, is_limited, .. } = &*self.join;
        let is_of_use = |link: &Link| {
            let (taker, rows) = (&parts[link.to.part], self.rows(link.to.part));
            let keys = self.values(link.from).min(self.expected(part));
            let cost =
                if keys > tuning.batch_keys as f64 { tuning.batch_gain } else { tuning.key_cost };
            let pays =
                self.expected(part) <= tuning.most_rows && rows > tuning.few_rows.max(keys * cost);
            // A large part gets keys anyway, since the estimate may be wrong.
            let is_worth_a_try = rows > tuning.most_held;
            !taker.is_files
                && self.whole[link.to.part].is_none()
                && (pays || is_worth_a_try || *is_limited || needs_keys(&taker.block))
        };
        parts[part].is_files
            && !self.gives_box(part)
            && !links.iter().filter(|link| link.from.part == part).any(is_of_use)
    }

    pub fn column(&self, Key { part, var }: Key) -> Result<Vec<Value>> {
        let (at, mut values) = (self.join.parts[part].column(var).0, Vec::new());
        for batch in self.whole[part].iter().flat_map(|held| &held.batches) {
            let reader = Reader::new(var.ty, batch.column(at))?;
            values.extend((0..batch.num_rows()).map(|row| reader.value(row)));
        }
        Ok(values)
    }

    /// Marks the rows of a fully read part that have a partner in the fully read parts around it.
    /// Unless `thorough` is set, only smaller parts are looked at.
    fn alive(
        &self,
        part: usize,
        visited: &mut HashSet<usize>,
        thorough: bool,
    ) -> Result<Vec<bool>> {
        visited.insert(part);
        let mut alive = vec![true; self.rows(part) as usize];
        for giver in 0..self.whole.len() {
            let is_own = |link: &&Link| {
                link.from.part == giver && link.to.part == part && link.unless.is_none()
            };
            let links: Vec<&Link> = self.join.links.iter().filter(is_own).collect();
            let is_cheap = thorough || self.rows(giver) < self.rows(part);
            if links.is_empty()
                || self.whole[giver].is_none()
                || !is_cheap
                || visited.contains(&giver)
            {
                continue;
            }
            let theirs = self.alive(giver, visited, thorough)?;
            for link in links {
                let given = kept(self.column(link.from)?, &theirs);
                alive
                    .iter_mut()
                    .zip(self.column(link.to)?)
                    .for_each(|(alive, key)| *alive &= given.contains(&key));
            }
        }
        Ok(alive)
    }

    /// Narrows a part by keys, if that pays, into disjoint blocks that hold every row that matters.
    pub fn narrowed(&self, part: usize) -> Result<Option<Vec<Block>>> {
        let own = &self.join.parts[part];
        let is_needed = needs_keys(&own.block);
        let mut lists = Vec::new();
        let mut masks: IndexMap<usize, Vec<bool>> = IndexMap::new();
        for link in self.offers(part) {
            if !masks.contains_key(&link.from.part) {
                masks.insert(
                    link.from.part,
                    self.alive(link.from.part, &mut HashSet::new(), is_needed)?,
                );
            }
            let values = kept(self.column(link.from)?, &masks[&link.from.part]);
            let share = self.share(link.to, values.len() as f64);
            let is_cheap =
                values.len() as f64 * self.join.tuning.key_cost < self.rows(part) * (1.0 - share);
            if is_cheap || is_needed || values.is_empty() {
                let (tested, values) =
                    inverted(own.column(link.to.var).1, values.into_iter().collect());
                lists.push((share, tested, values, &link.unless));
            }
        }
        lists.sort_by(|a, b| a.0.total_cmp(&b.0));

        let mut blocks = vec![own.block.clone()];
        let mut is_narrowed = false;
        for (_, tested, values, unless) in lists {
            let size = if is_needed { usize::MAX } else { self.join.tuning.batch_keys };
            let splits = !is_narrowed
                && unless.is_none()
                && !own.is_files
                && values.len() as f64 * self.join.tuning.batch_gain < self.rows(part)
                && tested.as_var().is_some_and(|var| is_stored(&own.block, var))
                && is_repeatable(&own.block);
            if values.len() > size && !splits {
                continue;
            }
            let mut batches: Vec<&[Value]> = values.chunks(size).collect();
            batches.extend(values.is_empty().then_some(&[][..]));
            let each = blocks
                .iter()
                .flat_map(|block| batches.iter().map(move |batch| (block.clone(), batch)));
            let each = each.map(|(mut block, batch)| {
                restrict(
                    &mut block,
                    &Expr::or(unless.iter().cloned().chain([among(&tested, batch)])),
                );
                block
            });
            (blocks, is_narrowed) = (each.collect(), true);
        }
        for test in self.boxes(part)? {
            blocks.iter_mut().for_each(|block| restrict(block, &test));
            is_narrowed = true;
        }
        Ok(is_narrowed.then_some(blocks))
    }
}

fn kept(values: Vec<Value>, alive: &[bool]) -> IndexSet<Value> {
    let rows = values.into_iter().zip(alive);
    rows.filter(|(value, alive)| **alive && !value.is_null()).map(|(value, _)| value).collect()
}
