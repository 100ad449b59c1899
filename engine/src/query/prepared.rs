//! Holds queries that are planned, and runs them.

use std::sync::Arc;

use arrow::array::RecordBatch;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use ontolake_sparql::{Cancellation, Compiled, Form, GuardedQuery};

use crate::error::{Error, Result};
use crate::planner::{self, Distributor, Runnable};
use crate::results::{Answer, Batch, Column, Prefixes, Quads, Solutions, construct};
use crate::runtime::deadline::Deadline;
use crate::runtime::{drained_if_stalled, extended, large_stack};
use crate::sources::{QueryContext, Requirements};

/// A plan together with the query that it runs for.
#[derive(Clone)]
pub(crate) struct Prepared {
    plan: Arc<Plan>,
    query: Arc<QueryContext>,
}

/// A plan and its requirements, with which a query runs again without planning.
pub(crate) struct Reusable {
    plan: Arc<Plan>,
    requirements: Requirements,
}

struct Plan {
    form: Form,
    columns: Arc<[Column]>,
    work: Runnable,
    obstacles: Vec<String>,
    /// The guard of a [`GuardedQuery`], and what runs instead if the guard has a row.
    guard: Option<(Arc<Plan>, Fallback)>,
}

enum Fallback {
    Planned(Arc<Plan>),
    /// The fallback is seldom needed, so it is planned only when the guard has found a row.
    Unplanned(Arc<Compiled>),
}

impl Plan {
    fn new(
        compiled: &Compiled,
        query: &Arc<QueryContext>,
        cancellation: &Cancellation,
    ) -> Result<Plan> {
        let settings = query.sources.task_context.session_config();
        let distributor =
            settings.get_extension::<Arc<dyn Distributor>>().map(Arc::unwrap_or_clone);
        Plan::with(compiled, query, distributor, cancellation)
    }

    fn with(
        compiled: &Compiled,
        query: &Arc<QueryContext>,
        distributor: Option<Arc<dyn Distributor>>,
        cancellation: &Cancellation,
    ) -> Result<Plan> {
        let planner::Planned { work, obstacles } =
            planner::plan(compiled, query, distributor, cancellation)?;
        let columns = compiled.columns.iter().map(Column::of).collect();
        Ok(Plan { form: compiled.form.clone(), columns, work, obstacles, guard: None })
    }
}

impl Prepared {
    /// Plans the query, with its guard if that is safe. It needs a large stack.
    pub fn new(
        compiled: &Arc<Compiled>,
        query: Arc<QueryContext>,
        cancellation: &Cancellation,
    ) -> Result<Prepared> {
        let plan = |compiled: &Compiled| Plan::new(compiled, &query, cancellation);
        // Without a snapshot, a row that the guard would find could arrive after it has run.
        let is_safe = |guarded: &&GuardedQuery| {
            let mut relations = guarded.guard.iq.all_scans().into_iter().map(|it| &it.relation);
            relations.all(|relation| query.sources.of(relation).has_snapshots(relation))
        };
        let Some(guarded) = compiled.guarded.as_deref().filter(is_safe) else {
            return Ok(Prepared { plan: plan(compiled)?.into(), query });
        };
        let guard = plan(&guarded.guard)?;
        // A query takes all its connections at its start, so it must know its sources by then.
        let fallback = match guard.work.only_statement() {
            Some(source) if planner::reads_only(compiled, source) => {
                query.require_snapshot(source);
                Fallback::Unplanned(compiled.clone())
            }
            _ => Fallback::Planned(plan(compiled)?.into()),
        };
        let plan = Plan { guard: Some((guard.into(), fallback)), ..plan(&guarded.query)? };
        Ok(Prepared { plan: plan.into(), query })
    }

    /// Plans a query that runs inside another plan, and so locally. It needs a large stack.
    pub fn nested(
        compiled: &Compiled,
        query: Arc<QueryContext>,
        cancellation: &Cancellation,
    ) -> Result<Prepared> {
        Ok(Prepared { plan: Plan::with(compiled, &query, None, cancellation)?.into(), query })
    }

    pub fn work(&self) -> &Runnable {
        &self.plan.work
    }

    pub fn has_guard(&self) -> bool {
        self.plan.guard.is_some()
    }

    /// Returns the reasons why some operators could not be pushed down to the sources.
    pub fn obstacles(&self) -> &[String] {
        &self.plan.obstacles
    }

    /// Gives each statement with its source, those of the guard first.
    pub fn statements(&self) -> Vec<(Arc<str>, String)> {
        let plans = self.plan.guard.iter().map(|(guard, _)| guard).chain([&self.plan]);
        plans.flat_map(|plan| plan.work.plan.statements()).collect()
    }

    /// Writes the plan, and then its statements.
    pub fn text(&self) -> String {
        let statements = self.statements().into_iter().map(|(_, sql)| sql);
        let plan = large_stack::grow(|| self.work().text(true));
        Vec::from_iter([plan].into_iter().chain(statements)).join("\n")
    }

    pub fn reusable(&self) -> Reusable {
        Reusable { plan: self.plan.clone(), requirements: self.query.requirements() }
    }

    pub fn deadline(&self) -> Deadline {
        self.query.sources.deadline()
    }

    pub async fn answer(self, deadline: Deadline, prefixes: Prefixes) -> Result<Answer> {
        let (plan, context) = (self.plan.clone(), self.query.sources.task_context.clone());
        let batches = deadline.watch(self.batches());
        Ok(match &plan.form {
            Form::Select => Answer::Solutions(Solutions::new(plan.columns.clone(), batches)),
            // There is at most one row, and the tables may be verified only after it.
            Form::Ask => Answer::Boolean(!batches.try_collect::<Vec<_>>().await?.is_empty()),
            Form::Construct(template) => {
                let triples = construct(template, &plan.columns, batches, &context);
                Answer::Graph(Quads::new(
                    deadline.watch(triples),
                    prefixes,
                    context.memory_pool().clone(),
                ))
            }
        })
    }

    /// Runs the query. No batch is empty.
    pub fn batches(self) -> BoxStream<'static, Result<Batch>> {
        if self.plan.guard.is_none() {
            return self.unguarded();
        }
        stream::once(self.after_guard()).map_ok(Prepared::unguarded).try_flatten().boxed()
    }

    /// Runs the guard, and gives the plan that is right for the data.
    async fn after_guard(self) -> Result<Prepared> {
        let Some((guard, fallback)) = &self.plan.guard else { return Ok(self) };
        let guard = Prepared { plan: guard.clone(), query: self.query.clone() };
        // The guard is read to its end, since cancelling it would end the transaction.
        let plan = match (guard.unguarded().try_collect::<Vec<_>>().await?.is_empty(), fallback) {
            (true, _) => return Ok(self),
            (false, Fallback::Planned(plan)) => plan.clone(),
            (false, Fallback::Unplanned(compiled)) => {
                let (compiled, query) = (compiled.clone(), self.query.clone());
                let plan = move |cancellation: &_| Plan::new(&compiled, &query, cancellation);
                large_stack::try_run(plan).await?.into()
            }
        };
        Ok(Prepared { plan, ..self })
    }

    fn unguarded(self) -> BoxStream<'static, Result<Batch>> {
        let columns = self.plan.columns.clone();
        self.record_batches().map(move |batch| Batch::new(columns.clone(), &batch?)).boxed()
    }

    /// Runs a plan that has no guard, and returns the batches of its last operator as they are.
    pub fn record_batches(self) -> BoxStream<'static, Result<RecordBatch>> {
        let (shared, query) =
            (self.query.sources.task_context.clone(), Arc::downgrade(&self.query));
        let rows = self.plan.work.run(&extended(&shared, self.query));
        let is_awaited = move || query.upgrade().is_some_and(|query| query.is_awaited());
        let rows = drained_if_stalled(rows, shared, is_awaited).map_err(Error::from);
        rows.try_filter(|batch| std::future::ready(batch.num_rows() > 0)).boxed()
    }
}

impl Reusable {
    pub fn prepare(&self, query: Arc<QueryContext>) -> Prepared {
        query.require(&self.requirements);
        Prepared { plan: self.plan.clone(), query }
    }
}
