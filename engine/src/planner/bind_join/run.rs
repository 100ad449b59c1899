//! Reads a bind join's parts in waves, and then joins them.

use std::sync::Arc;

use datafusion::error::{DataFusionError, Result};
use datafusion::execution::TaskContext;
use futures::future::{BoxFuture, try_join_all};
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use ontolake_sparql::iq::SideKind;

use super::keys::JoinState;
use super::{Join, needs_keys};
use crate::exec::admitted;
use crate::planner::Planner;
use crate::planner::physical::Execution;
use crate::planner::shared::BufferedRows;
use crate::planner::source_plan::{Node, SourcePlan};
use crate::runtime::large_stack;
use crate::runtime::{Batches, locked};
use crate::sources::QueryContext;

/// A part that outgrew its estimate is assumed to have this many times the rows that were read.
const OVERFLOW: f64 = 100.0;

/// The query, the execution and the task context of one run of a join.
#[derive(Clone)]
struct RunContext {
    query: Arc<QueryContext>,
    execution: Execution,
    context: Arc<TaskContext>,
}

/// The facts about one part on which the plan that joins the parts depends.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Size {
    /// The binary logarithm of the part's number of rows.
    magnitude: i32,
    /// Whether the plan scans the part itself, and is not handed its rows.
    is_scanned: bool,
}

struct Run {
    known: JoinState,
    place: RunContext,
    /// The rows of each part that was not read to its end, if its statement is still running.
    open: Vec<Option<Batches>>,
    /// The rows that were expected of each part when it was last asked and did not end.
    tried: Vec<Option<f64>>,
    is_limited: bool,
}

/// Runs the join, and returns its rows in at most as many streams as the run has partitions.
pub(in crate::planner) async fn start(
    join: Arc<Join>,
    execution: Execution,
    context: Arc<TaskContext>,
) -> Result<Vec<Batches>> {
    let (count, is_limited) = (join.parts.len(), join.is_limited);
    let place = RunContext { query: QueryContext::of(&context)?, execution, context };
    Run::new(JoinState::new(join), place, vec![None; count], is_limited).streams().await
}

/// Returns a part's rows, narrowed by the keys known now. Nothing is sent until they are polled.
fn fetch(
    known: JoinState,
    part: usize,
    RunContext { query, execution, context }: RunContext,
) -> Batches {
    if !known.has_offers(part) {
        return execution.rows(&known.join.parts[part].whole, context);
    }
    let pieces = large_stack::try_run(move |cancellation| -> Result<Batches> {
        let Join { vars, parts, .. } = &*known.join;
        let own = &parts[part];
        let Some(blocks) = known.narrowed(part)? else {
            return Ok(execution.rows(&own.whole, context));
        };
        let piece = |block| {
            let plan =
                Planner::new(query.clone(), vars.clone(), cancellation).block(&block, false)?;
            let plan = plan.project_as(&own.columns, own.whole.layout.clone());
            plan.compile().map(|()| plan)
        };
        let pieces = blocks.into_iter().map(piece).collect::<Result<Vec<_>>>()?;
        Ok(stream::iter(pieces).flat_map(move |it| execution.rows(&it, context.clone())).boxed())
    });
    stream::once(pieces).try_flatten().boxed()
}

/// Plans the join of parts that have these numbers of `rows`. It needs a large stack.
fn joining(join: &Join, sizes: Vec<Size>, rows: &[f64]) -> Result<Arc<SourcePlan>> {
    let part = |(at, whole): (usize, &SourcePlan)| {
        let estimate = whole.estimate.clone().with_rows(rows[at]);
        match sizes[at].is_scanned {
            true => SourcePlan { estimate, ..whole.clone() },
            false => SourcePlan::leaf(Node::Part(at), whole.layout.clone(), estimate),
        }
    };
    let plan = Arc::new(join.assembled(join.plans().enumerate().map(part).collect())?);
    plan.compile()?;
    *locked(&join.latest) = Some((sizes, plan.clone()));
    Ok(plan)
}

impl Run {
    fn new(known: JoinState, place: RunContext, tried: Vec<Option<f64>>, is_limited: bool) -> Run {
        Run { open: tried.iter().map(|_| None).collect(), known, place, tried, is_limited }
    }

    fn streams(self) -> BoxFuture<'static, Result<Vec<Batches>>> {
        self.read_all().boxed()
    }

    fn rows(self) -> Batches {
        self.streams().into_stream().map_ok(stream::select_all).try_flatten().boxed()
    }

    /// Whether a part is yet to be asked, or should be again with keys that it did not have.
    fn is_due(&self, part: usize) -> bool {
        self.known.whole[part].is_none()
            && !self.known.is_deferred(part)
            && self.tried[part].is_none_or(|then| 2.0 * self.known.expected(part) < then)
    }

    /// Returns the parts that are due and whose keys may reach `part`, directly or through others.
    fn givers(&self, part: usize, due: &[usize]) -> Vec<usize> {
        let mut found = vec![part];
        let mut next = 0;
        while let Some(&taker) = found.get(next) {
            for (giver, _) in self.known.join.edges().filter(|(_, to)| *to == taker) {
                if due.contains(&giver) && !found.contains(&giver) {
                    found.push(giver);
                }
            }
            next += 1;
        }
        found.split_off(1)
    }

    /// Chooses the parts to read now, which are those that have nothing to gain by waiting.
    fn wave(&self, due: &[usize]) -> Vec<usize> {
        let Join { parts, tuning, .. } = &*self.known.join;
        // A semi join without a condition goes first: if it is empty, nothing else is read.
        let is_test = |part: &&usize| {
            matches!(&parts[**part].side, Some((SideKind::Semi, on)) if on.is_empty())
                && self.tried[**part].is_none()
        };
        if let Some(test) = due.iter().find(is_test) {
            return vec![*test];
        }
        let size: Vec<f64> = (0..parts.len()).map(|part| self.known.expected(part)).collect();
        let is_late = |part: usize| needs_keys(&parts[part].block);
        let waits = |part: usize| {
            let only_takes =
                parts[part].side.as_ref().is_some_and(|(kind, _)| *kind != SideKind::Semi);
            let is_large = size[part] > tuning.most_rows || self.is_limited;
            let goes_first = |giver: usize| match is_large {
                _ if is_late(giver) != is_late(part) => is_late(part),
                _ if size[part] <= tuning.few_rows => false,
                _ if only_takes => true,
                true => (size[giver], giver) < (size[part], part),
                false => 2.0 * size[giver] < size[part],
            };
            self.givers(part, due).into_iter().any(goes_first)
        };
        let wave: Vec<usize> = due.iter().copied().filter(|part| !waits(*part)).collect();
        if wave.is_empty() { due.to_vec() } else { wave }
    }

    /// Returns the number of rows after which it is better to stop reading a part into memory.
    fn cap(&self, part: usize, due: &[usize]) -> usize {
        let (known, Join { links, tuning, .. }) = (&self.known, &*self.known.join);
        let is_open = |taker: usize| known.whole[taker].is_none() && !known.is_deferred(taker);
        let takers = known.join.edges().filter(|(from, to)| *from == part && is_open(*to));
        let Some(largest) = takers.map(|(_, to)| known.rows(to)).reduce(f64::max) else {
            let is_scanned =
                |other: usize| known.whole[other].is_none() && known.is_deferred(other);
            if (0..known.whole.len()).any(is_scanned) && known.expected(part) <= tuning.most_held {
                return tuning.most_held as usize;
            }
            return tuning.trial_rows.max(if self.is_alone(part) { 0.0 } else { tuning.most_rows })
                as usize;
        };
        if self.may_split(part) {
            return tuning.first_rows;
        }
        let is_whole = |giver: usize| known.whole[giver].is_some();
        let has_spare_keys = known.offers(part).is_empty()
            && links.iter().any(|link| link.to.part == part && is_whole(link.from.part));
        let is_forced = due.iter().any(|other| needs_keys(&known.join.parts[*other].block));
        if is_forced || !has_spare_keys && self.givers(part, due).is_empty() {
            return tuning.most_rows as usize;
        }
        let own =
            Some(known.expected(part)).filter(|rows| *rows <= tuning.most_rows).unwrap_or(0.0);
        (4.0 * own).max(largest / OVERFLOW / 4.0).clamp(tuning.trial_rows, tuning.most_rows)
            as usize
    }

    /// Whether a part's statements can stay open. Another one on the connection would drain them.
    fn is_alone(&self, part: usize) -> bool {
        let (parts, query) = (&self.known.join.parts, &self.place.query);
        let databases =
            || parts[part].sources.iter().filter(|source| query.dialect(source).is_some());
        let shares = |other: usize| databases().any(|source| parts[other].sources.contains(source));
        (0..parts.len())
            .all(|other| other == part || self.known.whole[other].is_some() || !shares(other))
    }

    /// Whether a part may be joined piece by piece, which is right only for an inner part.
    fn may_split(&self, part: usize) -> bool {
        self.is_limited && self.known.join.parts[part].side.is_none() && self.is_alone(part)
    }

    /// Reads up to `cap` rows of a part, and also returns the rest of its stream if there is more.
    async fn read(
        known: JoinState,
        part: usize,
        cap: usize,
        place: RunContext,
    ) -> Result<(BufferedRows, Option<Batches>)> {
        let mut held = BufferedRows::new("a part of a join", &place.context);
        let mut rest = admitted(fetch(known, part, place.clone()), &place.context);
        while let Some(batch) = rest.try_next().await? {
            let wanted = batch.num_rows().min(cap - held.rows);
            let taken = if held.push(&batch.slice(0, wanted))? { wanted } else { 0 };
            if taken < batch.num_rows() {
                let spare = batch.slice(taken, batch.num_rows() - taken);
                return Ok((held, Some(stream::iter([Ok(spare)]).chain(rest).boxed())));
            }
        }
        Ok((held, None))
    }

    async fn read_all(mut self) -> Result<Vec<Batches>> {
        let join = self.known.join.clone();
        loop {
            let decides =
                |part: usize| matches!(join.parts[part].side, None | Some((SideKind::Semi, _)));
            if (0..join.parts.len()).any(|part| decides(part) && self.known.rows(part) == 0.0) {
                return Ok(Vec::new());
            }
            let due: Vec<usize> = (0..join.parts.len()).filter(|part| self.is_due(*part)).collect();
            if due.is_empty() {
                return self.join().await;
            }
            let mut reads = Vec::new();
            for part in self.wave(&due) {
                self.open[part] = None;
                let (cap, stays) = (self.cap(part, &due), self.is_alone(part));
                let (expected, splits) = (self.known.expected(part), cap == join.tuning.first_rows);
                let read = Run::read(self.known.clone(), part, cap, self.place.clone());
                reads.push(async move {
                    let (held, rest) = read.await?;
                    // A stream that cannot stay open is dropped before another statement drains it.
                    let rest = rest.map(|rest| stays.then_some(rest));
                    Ok::<_, DataFusionError>((part, expected, splits, Arc::new(held), rest))
                });
            }
            let mut outcomes = try_join_all(reads).await?;
            outcomes.sort_by_key(|(.., splits, _, rest)| *splits && rest.is_some());
            let mut outcomes = outcomes.into_iter().peekable();
            while let Some((part, expected, splits, held, rest)) = outcomes.next() {
                let Some(rest) = rest else {
                    self.known.whole[part] = Some(held);
                    continue;
                };
                let before = self.known.clone();
                let excess = (held.rows as f64 * if splits { 1.0 } else { OVERFLOW }
                    / expected.max(1.0))
                .max(1.0);
                self.known.excess[part] *= excess;
                let was_narrowed = !before.offers(part).is_empty();
                self.tried[part] = Some(if was_narrowed {
                    self.known.expected(part)
                } else {
                    self.known.rows(part)
                });
                let is_last = outcomes.peek().is_none() && self.open.iter().all(Option::is_none);
                if splits && is_last && rest.is_some() {
                    let mut first = Run::new(before, self.place.clone(), self.tried.clone(), false);
                    first.known.whole[part] = Some(held);
                    (self.open[part], self.is_limited) = (rest, false);
                    // Asking for this part again would repeat its first rows.
                    self.tried[part] = Some(0.0);
                    return Ok(vec![first.rows().chain(self.rows()).boxed()]);
                }
                // Files are better scanned again in the last join, with its filters and partitions.
                let rest = rest.filter(|_| !join.parts[part].is_files);
                self.open[part] = rest.map(|rest| held.replayed().chain(rest).boxed());
            }
        }
    }

    async fn join(mut self) -> Result<Vec<Batches>> {
        let (join, known) = (self.known.join.clone(), &self.known);
        // A part that has not ended is larger than any that has, whatever its estimate.
        let largest = known.whole.iter().flatten().map(|held| held.rows).max().unwrap_or(0) as f64;
        let (mut feeds, mut sizes, mut counts) = (Vec::new(), Vec::new(), Vec::new());
        for part in 0..join.parts.len() {
            let feed =
                known.whole[part].clone().map(BufferedRows::replayed).or(self.open[part].take());
            let late = || fetch(known.clone(), part, self.place.clone());
            let has_box = known.spatial_offers(part).next().is_some();
            let feed = feed.or_else(|| (has_box || !join.parts[part].is_files).then(late));
            let rows = match (&known.whole[part], &feed) {
                (None, Some(_)) => known.rows(part).max(2.0 * largest),
                (None, None) => join.parts[part].whole.estimate.rows * known.excess[part],
                (Some(_), _) => known.rows(part),
            };
            sizes.push(Size { magnitude: rows.max(1.0).log2() as i32, is_scanned: feed.is_none() });
            feeds.push(feed);
            counts.push(rows);
        }
        let Run { place: RunContext { execution, context, .. }, .. } = self;
        let latest = locked(&join.latest).clone().filter(|(latest, _)| *latest == sizes);
        let plan = match latest {
            Some((_, plan)) => plan,
            None => large_stack::try_run(move |_| joining(&join, sizes, &counts)).await?,
        };
        execution.with_parts(feeds).streams(&plan, &context)
    }
}
