//! Queries that are ready to run.

use std::sync::Arc;

use datafusion::execution::TaskContext;
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use ontolake_sparql::Compiled;
use tokio::runtime::Handle;

use crate::answer::{Batch, Column};
use crate::error::{Error, Result};
use crate::graph::Inner;
use crate::leaf::Scope;
use crate::plan::{self, Direct, Planned};
use crate::stack::deep;

/// It runs once.
pub(crate) struct Prepared {
    pub columns: Arc<[Column]>,
    work: Work,
    /// For a shortcut: its guard, and what runs in its place if that has a row.
    detour: Option<Box<(Prepared, Exact)>>,
}

enum Work {
    Direct(Arc<Direct>, Arc<Scope>),
    Operators(Arc<dyn ExecutionPlan>),
    /// Its operators depend on the workers that answer.
    #[cfg(feature = "cluster")]
    Spread(Arc<datafusion::logical_expr::LogicalPlan>, Arc<Scope>),
}

enum Exact {
    Ready(Prepared),
    /// It is seldom needed, and planned only then.
    Later(Arc<Inner>, Arc<Compiled>, Arc<Scope>),
}

/// What it takes to prepare a query again without planning it.
pub(crate) struct Reusable {
    query: (Arc<Direct>, Arc<[Column]>),
    guard: Option<Arc<Direct>>,
}

impl Prepared {
    /// It recurses and blocks, as does [`Prepared::fastest`].
    pub fn new(planned: &Planned) -> Result<Prepared> {
        let work = match planned.direct().map_err(Error::datafusion)? {
            Some(direct) => Work::Direct(direct.into(), planned.scope.clone()),
            #[cfg(feature = "cluster")]
            None if planned.spreads => {
                Work::Spread(planned.logical.clone().into(), planned.scope.clone())
            }
            None => {
                let plan = Handle::current().block_on(plan::physical(&planned.logical));
                Work::Operators(plan.map_err(Error::datafusion)?)
            }
        };
        Ok(Prepared { columns: planned.columns.as_slice().into(), work, detour: None })
    }

    /// With the query's shortcut, if it has one. The plan has the guard's statements too.
    pub fn fastest(
        graph: &Arc<Inner>,
        compiled: &Arc<Compiled>,
        scope: &Arc<Scope>,
    ) -> Result<(Prepared, Planned)> {
        let Some(shortcut) = &compiled.shortcut else {
            let planned = graph.plan(compiled, scope)?;
            return Ok((Prepared::new(&planned)?, planned));
        };
        let guard_plan = graph.plan(&shortcut.guard, scope)?;
        let guard = Prepared::new(&guard_plan)?;
        // A query takes all its connections at its start, so it must know its sources by then.
        let exact = match &guard.work {
            Work::Direct(guard, _) if plan::reads_only(compiled, &guard.source) => {
                scope.expect(&guard.source);
                Exact::Later(graph.clone(), compiled.clone(), scope.clone())
            }
            _ => Exact::Ready(Prepared::new(&graph.plan(compiled, scope)?)?),
        };
        let mut planned = graph.plan(&shortcut.query, scope)?;
        planned.statements.splice(..0, guard_plan.statements);
        let detour = Some(Box::new((guard, exact)));
        Ok((Prepared { detour, ..Prepared::new(&planned)? }, planned))
    }

    pub fn reusable(&self) -> Option<Reusable> {
        let Work::Direct(query, _) = &self.work else { return None };
        let guard = match self.detour.as_deref() {
            None => None,
            Some((Prepared { work: Work::Direct(guard, _), .. }, Exact::Later(..))) => Some(guard),
            Some(_) => return None,
        };
        Some(Reusable { query: (query.clone(), self.columns.clone()), guard: guard.cloned() })
    }

    /// No batch is empty.
    pub fn run(mut self, context: Arc<TaskContext>) -> Result<BoxStream<'static, Result<Batch>>> {
        if let Some(detour) = self.detour.take() {
            let (guard, exact) = *detour;
            let chosen = async move {
                // Read to its end: cancelling it would end the transaction.
                let rows: Vec<Batch> = guard.run(context.clone())?.try_collect().await?;
                if rows.is_empty() { self } else { exact.prepared().await? }.run(context)
            };
            return Ok(stream::once(chosen).try_flatten().boxed());
        }
        let Prepared { work, columns, .. } = self;
        let batches = match work {
            Work::Direct(direct, scope) => direct.run(scope, context),
            #[cfg(feature = "cluster")]
            Work::Spread(plan, scope) => plan::cluster::run(plan, scope, context),
            Work::Operators(plan) => {
                execute_stream(plan, context).map_err(Error::datafusion)?.boxed()
            }
        };
        let batches = batches
            .map(move |batch| Batch::new(columns.clone(), &batch.map_err(Error::datafusion)?));
        Ok(batches.try_filter(|batch| std::future::ready(batch.len() > 0)).boxed())
    }
}

impl Exact {
    async fn prepared(self) -> Result<Prepared> {
        match self {
            Exact::Ready(prepared) => Ok(prepared),
            Exact::Later(graph, compiled, scope) => {
                deep(move || Prepared::new(&graph.plan(&compiled, &scope)?)).await?
            }
        }
    }
}

impl Reusable {
    /// `compiled` is what this was made from.
    pub fn prepare(&self, graph: &Arc<Inner>, compiled: &Arc<Compiled>) -> Prepared {
        let scope = graph.scope();
        let prepared = |direct: &Arc<Direct>, columns| {
            scope.involve(&direct.source);
            Prepared { columns, work: Work::Direct(direct.clone(), scope.clone()), detour: None }
        };
        let detour = self.guard.as_ref().map(|guard| {
            scope.expect(&guard.source);
            let exact = Exact::Later(graph.clone(), compiled.clone(), scope.clone());
            Box::new((prepared(guard, Arc::default()), exact))
        });
        Prepared { detour, ..prepared(&self.query.0, self.query.1.clone()) }
    }
}
