//! Queries that are ready to run.

use std::sync::Arc;

use datafusion::execution::TaskContext;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use ontolake_sparql::Compiled;

use crate::error::{Error, Result};
use crate::graph::Inner;
use crate::planner::{self, Planned, Runnable};
use crate::results::{Batch, Column};
use crate::runtime::stack::deep;
use crate::runtime::{drained_if_stalled, extended};
use crate::sources::{Involved, Scope};

type Rows = BoxStream<'static, Result<Batch>>;

/// It runs once.
pub(crate) struct Prepared {
    routine: Routine,
    scope: Arc<Scope>,
}

/// What it takes to prepare a query again without planning it.
pub(crate) struct Reusable {
    routine: Routine,
    involved: Involved,
}

#[derive(Clone)]
struct Routine {
    columns: Arc<[Column]>,
    work: Runnable,
    /// For a shortcut: its guard, and what runs in its place if that has a row.
    detour: Option<Arc<(Routine, Exact)>>,
}

#[derive(Clone)]
enum Exact {
    Ready(Routine),
    /// It is seldom needed, and planned only then.
    Later(Arc<Compiled>),
}

impl Prepared {
    pub fn new(planned: &Planned) -> Prepared {
        Prepared { routine: Routine::new(planned), scope: planned.scope.clone() }
    }

    /// With the query's shortcut, if it has one. It recurses. The plans are those of the guard, if
    /// there is one, and of the query.
    pub fn fastest(
        graph: &Inner,
        compiled: &Arc<Compiled>,
        scope: &Arc<Scope>,
    ) -> Result<(Prepared, Option<Planned>, Planned)> {
        let Some(shortcut) = &compiled.shortcut else {
            let planned = graph.plan(compiled, scope)?;
            return Ok((Prepared::new(&planned), None, planned));
        };
        let guard_plan = graph.plan(&shortcut.guard, scope)?;
        let guard = Routine::new(&guard_plan);
        // A query takes all its connections at its start, so it must know its sources by then.
        let exact = match guard.work.only_statement() {
            Some(source) if planner::reads_only(compiled, source) => {
                scope.expect(source);
                Exact::Later(compiled.clone())
            }
            _ => Exact::Ready(Routine::new(&graph.plan(compiled, scope)?)),
        };
        let planned = graph.plan(&shortcut.query, scope)?;
        let routine = Routine { detour: Some(Arc::new((guard, exact))), ..Routine::new(&planned) };
        Ok((Prepared { routine, scope: scope.clone() }, Some(guard_plan), planned))
    }

    pub fn columns(&self) -> Arc<[Column]> {
        self.routine.columns.clone()
    }

    pub fn is_one_statement(&self) -> bool {
        self.routine.work.only_statement().is_some()
    }

    pub fn reusable(&self) -> Reusable {
        Reusable { routine: self.routine.clone(), involved: self.scope.involved() }
    }

    /// No batch is empty.
    pub fn run(self, graph: &Arc<Inner>) -> Rows {
        self.routine.run(graph, extended(&graph.context, self.scope))
    }
}

impl Reusable {
    pub fn prepare(&self, scope: Arc<Scope>) -> Prepared {
        scope.involve_as(&self.involved);
        Prepared { routine: self.routine.clone(), scope }
    }
}

impl Routine {
    fn new(planned: &Planned) -> Routine {
        let (columns, work) = (planned.columns.as_slice().into(), planned.work.clone());
        Routine { columns, work, detour: None }
    }

    fn run(mut self, graph: &Arc<Inner>, context: Arc<TaskContext>) -> Rows {
        if let Some(detour) = self.detour.take() {
            let ((guard, exact), graph) = (Arc::unwrap_or_clone(detour), graph.clone());
            let chosen = async move {
                // Read to its end: cancelling it would end the transaction.
                let rows: Vec<Batch> = guard.run(&graph, context.clone()).try_collect().await?;
                let chosen =
                    if rows.is_empty() { self } else { exact.of(&graph, &context).await? };
                Ok::<_, Error>(chosen.run(&graph, context))
            };
            return stream::once(chosen).try_flatten().boxed();
        }
        let Routine { work, columns, .. } = self;
        let batch = move |batch: Result<_, _>| {
            Batch::new(columns.clone(), &batch.map_err(Error::datafusion)?)
        };
        let scope = Scope::of(&context).as_ref().map(Arc::downgrade).unwrap_or_default();
        let is_awaited = move || scope.upgrade().is_some_and(|scope| scope.is_awaited());
        let rows = drained_if_stalled(work.run(context), graph.context.clone(), is_awaited);
        let batches = rows.map(batch);
        batches.try_filter(|batch| std::future::ready(batch.len() > 0)).boxed()
    }
}

impl Exact {
    async fn of(self, graph: &Arc<Inner>, context: &TaskContext) -> Result<Routine> {
        match self {
            Exact::Ready(routine) => Ok(routine),
            Exact::Later(compiled) => {
                let (graph, scope) =
                    (graph.clone(), Scope::of(context).map_err(Error::datafusion)?);
                deep(move || Ok(Routine::new(&graph.plan(&compiled, &scope)?))).await?
            }
        }
    }
}
