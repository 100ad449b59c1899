//! Reads a join's parts in waves, and then joins them.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::internal_err;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::MemoryConsumer;
use futures::future::try_join_all;
use futures::{StreamExt, TryStreamExt, stream};
use ontolake_sparql::iq::{SideKind, Var};

use super::keys::{Held, Known};
use super::{Join, needs_keys};
use crate::leaf::{Batches, Scope, batch_of, extended, locked, read_once, stream_table};
use crate::plan::node::Node;
use crate::plan::{Planner, Runnable, on_large_stack};

/// A part that outgrew its estimate is taken to have so many times what was read of it.
const OVERFLOW: f64 = 100.0;

/// Where one run of a join takes place.
#[derive(Clone)]
struct Place {
    scope: Arc<Scope>,
    context: Arc<TaskContext>,
}

/// The rows of each part, until the plan that joins them takes them from its context.
struct Feeds(Vec<Box<dyn Fn(Arc<TaskContext>) -> Batches + Send + Sync>>);

struct Run {
    known: Known,
    place: Place,
    /// The rows of a part that is not whole, if its statement is still running.
    open: Vec<Option<Batches>>,
    /// What was expected of a part when it was last asked and did not end.
    tried: Vec<Option<f64>>,
    is_limited: bool,
}

pub(super) fn start(join: Arc<Join>, scope: Arc<Scope>, context: Arc<TaskContext>) -> Batches {
    let (count, is_limited) = (join.parts.len(), join.is_limited);
    Run::new(Known::new(join), Place { scope, context }, vec![None; count], is_limited).rows()
}

/// Only the first columns, which are `vars`.
fn plain(rows: Batches, vars: &[Var]) -> Batches {
    let schema = crate::plan::general_schema(&vars.iter().map(|var| var.ty).collect::<Vec<_>>());
    let plain = move |batch: RecordBatch| {
        batch_of(&schema, batch.columns()[..schema.fields().len()].to_vec(), batch.num_rows())
    };
    rows.map(move |batch| plain(batch?)).boxed()
}

/// The memory stays reserved until the last batch has been taken.
fn replayed(held: Arc<Held>) -> Batches {
    stream::iter(0..held.batches.len()).map(move |at| Ok(held.batches[at].clone())).boxed()
}

/// A part's rows that matter, as far as is known now. Nothing is sent before they are asked for.
fn fetch(known: Known, part: usize, Place { scope, context }: Place) -> Batches {
    let own = &known.join.parts[part];
    let vars = own.vars();
    if let Some(whole) = own.ready.get().filter(|_| known.offers(part).is_empty()) {
        return plain(whole.run(context), &vars);
    }
    let pieces = on_large_stack(move || {
        let Join { vars, pushdown, parts, .. } = &*known.join;
        let own = &parts[part];
        let piece = |block| {
            let mut planner = Planner::new(scope.clone(), vars.clone(), *pushdown);
            let plan = planner.block(&block, false)?.project(&own.columns)?.plan;
            Runnable::of(&plan, planner.last_leaf.as_ref())
        };
        let pieces = match (known.narrowed(part)?, own.ready.get()) {
            (Some(blocks), _) => blocks.into_iter().map(piece).collect::<Result<_>>()?,
            (None, Some(whole)) => vec![whole.clone()],
            (None, None) => {
                let whole = Runnable::of(&own.whole, None)?;
                vec![own.ready.get_or_init(|| whole).clone()]
            }
        };
        Ok(stream::iter(pieces).flat_map(move |piece| piece.run(context.clone())))
    });
    plain(stream::once(pieces).try_flatten().boxed(), &vars)
}

/// The plan that joins [`Feeds`] in this order. It blocks and recurses.
fn joining(join: &Join, order: Vec<usize>) -> Result<Runnable> {
    let all = join.assembled(&order, |part| {
        let vars = join.parts[part].vars();
        let schema =
            crate::plan::general_schema(&vars.iter().map(|var| var.ty).collect::<Vec<_>>());
        let rows = move |context: Arc<TaskContext>| match context
            .session_config()
            .get_extension::<Feeds>()
        {
            Some(feeds) => feeds.0[part](context),
            None => stream::iter([internal_err!("a join runs without its parts")]).boxed(),
        };
        Node::scan("part", stream_table(schema, rows)?, &vars)
    })?;
    let plan = Runnable::of(&all.plan, None)?;
    *locked(&join.latest) = Some((order, plan.clone()));
    Ok(plan)
}

impl Run {
    fn new(known: Known, place: Place, tried: Vec<Option<f64>>, is_limited: bool) -> Run {
        Run { open: tried.iter().map(|_| None).collect(), known, place, tried, is_limited }
    }

    fn rows(self) -> Batches {
        stream::once(self.read_all()).try_flatten().boxed()
    }

    /// Whether a part is yet to be asked, or should be again with keys that it did not have.
    fn is_due(&self, part: usize) -> bool {
        self.known.whole[part].is_none()
            && self.tried[part].is_none_or(|then| 2.0 * self.known.expected(part) < then)
    }

    /// The parts that are due and whose keys may reach `part`, at once or through others.
    fn givers(&self, part: usize, due: &[usize]) -> Vec<usize> {
        let mut found = vec![part];
        let mut next = 0;
        while let Some(&taker) = found.get(next) {
            for link in self.known.join.links.iter().filter(|link| link.to.part == taker) {
                if due.contains(&link.from.part) && !found.contains(&link.from.part) {
                    found.push(link.from.part);
                }
            }
            next += 1;
        }
        found.split_off(1)
    }

    /// The parts that have nothing to gain by waiting.
    fn wave(&self, due: &[usize]) -> Vec<usize> {
        let Join { parts, tuning, .. } = &*self.known.join;
        // It shares no variable with the rest, so if it is empty nothing else need be read.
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

    /// The rows after which it is better to stop reading a part into memory.
    fn cap(&self, part: usize, due: &[usize]) -> usize {
        let (known, Join { links, tuning, .. }) = (&self.known, &*self.known.join);
        let takers = links
            .iter()
            .filter(|link| link.from.part == part && known.whole[link.to.part].is_none());
        let Some(largest) = takers.map(|link| known.rows(link.to.part)).reduce(f64::max) else {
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

    /// Whether a part's statements can stay open. A sibling on their connection would drain them.
    fn is_alone(&self, part: usize) -> bool {
        let (parts, scope) = (&self.known.join.parts, &self.place.scope);
        let databases =
            || parts[part].sources.iter().filter(|source| scope.dialect(source).is_some());
        let shares = |other: usize| databases().any(|source| parts[other].sources.contains(source));
        (0..parts.len())
            .all(|other| other == part || self.known.whole[other].is_some() || !shares(other))
    }

    /// A join is the union of the joins with each piece of an inner part.
    fn may_split(&self, part: usize) -> bool {
        self.is_limited && self.known.join.parts[part].side.is_none() && self.is_alone(part)
    }

    /// A part's first rows, and the rest unless those are all.
    async fn read(
        known: Known,
        part: usize,
        cap: usize,
        place: Place,
    ) -> Result<(Held, Option<Batches>)> {
        let memory = MemoryConsumer::new("a part of a join")
            .with_can_spill(true)
            .register(place.context.memory_pool());
        let (mut held, mut rest) =
            (Held { batches: Vec::new(), rows: 0, memory }, fetch(known, part, place));
        while let Some(batch) = rest.try_next().await? {
            let fits = held.memory.try_grow(batch.get_array_memory_size()).is_ok();
            let taken = if fits { batch.num_rows().min(cap - held.rows) } else { 0 };
            held.batches.push(batch.slice(0, taken));
            held.rows += taken;
            if taken < batch.num_rows() {
                let spare = batch.slice(taken, batch.num_rows() - taken);
                return Ok((held, Some(stream::iter([Ok(spare)]).chain(rest).boxed())));
            }
        }
        Ok((held, None))
    }

    async fn read_all(mut self) -> Result<Batches> {
        let join = self.known.join.clone();
        loop {
            let decides =
                |part: usize| matches!(join.parts[part].side, None | Some((SideKind::Semi, _)));
            if (0..join.parts.len()).any(|part| decides(part) && self.known.rows(part) == 0.0) {
                return Ok(stream::empty().boxed());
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
                    // Dropped at once, before a sibling's turn drains it.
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
                    return Ok(first.rows().chain(self.rows()).boxed());
                }
                self.open[part] = rest.map(|rest| replayed(held).chain(rest).boxed());
            }
        }
    }

    async fn join(mut self) -> Result<Batches> {
        let (join, order) = (self.known.join.clone(), self.known.order());
        let mut feeds = Feeds(Vec::new());
        for part in 0..join.parts.len() {
            let held = self.known.whole[part].clone().map(replayed);
            let late = || fetch(self.known.clone(), part, self.place.clone());
            feeds.0.push(Box::new(read_once(held.or(self.open[part].take()).unwrap_or_else(late))));
        }
        let context = extended(&self.place.context, feeds.into());
        drop(self);
        let vars: Vec<Var> = join.outputs.iter().map(|(var, _)| *var).collect();
        let known = locked(&join.latest).clone().filter(|(latest, _)| *latest == order);
        let plan = match known {
            Some((_, plan)) => plan,
            None => on_large_stack(move || joining(&join, order)).await?,
        };
        Ok(plain(plan.run(context), &vars))
    }
}
