//! Holds a plan that is ready to run, any number of times and for any [`QueryContext`].

use std::convert::identity;
use std::sync::Arc;

use datafusion::error::{DataFusionError, Result};
use datafusion::execution::TaskContext;
use futures::{StreamExt, TryStreamExt, stream};
use ontolake_catalog::schema::Relation;
use ontolake_sparql::Cancellation;
use ontolake_sparql::iq::Block;

use super::physical::Execution;
use super::source_plan::{Node, SourcePlan};
use crate::runtime::{Batches, cpu, extended, memory};
use crate::sources::QueryContext;
use crate::sources::lake::FileTable;

/// A plan is large if this many rows are expected to be scanned, joined, grouped or sorted here.
const MANY_ROWS: f64 = 100_000.0;
/// Each partition has its own hash tables and sort buffers, so it needs about this much memory.
const PARTITION_BYTES: usize = 256 << 20;

/// Runs large queries on other machines.
pub(crate) trait Distributor: Send + Sync {
    /// Whether the query should run on the workers.
    fn wants(&self, block: &Block, query: &QueryContext) -> bool;

    fn run(self: Arc<Self>, work: Runnable, context: Arc<TaskContext>) -> Batches;
}

#[derive(Clone)]
pub(crate) struct Runnable {
    pub plan: Arc<SourcePlan>,
    is_large: bool,
    /// The most columns that any of its operators gives.
    width: usize,
    /// This is set if the plan is for the workers of a cluster.
    distributor: Option<Arc<dyn Distributor>>,
    unread: Arc<Unread>,
}

/// The tables that a plan does not read, but whose constraints must hold for it to be right.
pub(super) struct Unread {
    files: Vec<FileTable>,
    /// Whether one is in a database that gets no statement, which would verify it.
    has_idle_database: bool,
}

impl Unread {
    pub fn announced(relations: &[Arc<Relation>], query: &QueryContext) -> Unread {
        let (mut files, mut has_idle_database) = (Vec::new(), false);
        for relation @ Relation { source, .. } in relations.iter().map(|it| &**it) {
            files.extend(query.sources.file_table(relation).filter(|_| !relation.keys.is_empty()));
            if !query.involves(source) && query.tables_to_verify(source).is_some() {
                query.require_snapshot(source);
                has_idle_database = true;
            }
        }
        Unread { files, has_idle_database }
    }

    async fn verify(&self, context: &Arc<TaskContext>) -> Result<()> {
        for table in &self.files {
            table.require_whole_key(context).await?;
        }
        if self.has_idle_database {
            cpu::Io::of(context).future(QueryContext::of(context)?.verify()).await?;
        }
        Ok(())
    }
}

fn is_large(plan: &SourcePlan) -> bool {
    let children = plan.children();
    let is_own = match &plan.node {
        Node::LakeScan(scan) => scan.table_rows >= MANY_ROWS,
        Node::Compute(_) | Node::Terms(_) | Node::Limit { .. } | Node::Union => false,
        _ => children.iter().any(|child| child.estimate.rows >= MANY_ROWS),
    };
    is_own || children.into_iter().any(is_large)
}

fn width(plan: &SourcePlan) -> usize {
    plan.children().into_iter().map(width).fold(plan.layout.0.len(), usize::max)
}

impl Runnable {
    /// Compiles the plan's expressions, and judges its size. It needs a large stack.
    pub(super) fn new(
        plan: SourcePlan,
        distributor: Option<Arc<dyn Distributor>>,
        unread: Unread,
    ) -> Result<Runnable> {
        plan.compile()?;
        Ok(Runnable {
            is_large: is_large(&plan),
            width: width(&plan),
            plan: plan.into(),
            distributor,
            unread: unread.into(),
        })
    }

    /// Gives the plan as `explain` prints it.
    pub fn text(&self, has_estimates: bool) -> String {
        let place = self.distributor.as_ref().map(|_| "\nIt runs on the workers of the cluster.");
        let plan = if has_estimates { self.plan.to_string() } else { format!("{:#}", self.plan) };
        plan + place.unwrap_or_default()
    }

    /// Returns the source, if the plan is one statement and then only batch-by-batch steps.
    pub fn only_statement(&self) -> Option<&str> {
        let mut plan = &*self.plan;
        loop {
            match &plan.node {
                Node::Sql(remote) => return Some(&remote.source),
                Node::Compute(_) | Node::Terms(_) => plan = &plan.inputs[0],
                _ => return None,
            }
        }
    }

    /// Returns the plan's rows. Nothing starts until they are polled, and dropping them cancels it.
    pub fn run(&self, context: &TaskContext) -> Batches {
        let (cancellation, guard) = Cancellation::new();
        let (this, context) = (self.clone(), extended(context, Arc::new(cancellation)));
        let rows = async move {
            this.unread.verify(&context).await?;
            Ok::<_, DataFusionError>(match this.distributor.clone() {
                Some(distributor) => distributor.run(this, context),
                None => this.run_here(&*QueryContext::of(&context)?, context),
            })
        };
        stream::once(rows)
            .try_flatten()
            .inspect(move |_| {
                let _held = &guard;
            })
            .boxed()
    }

    /// Runs the plan on this machine. A small plan has one partition, and runs on its reader's task
    /// until it turns out slow. A large one uses every core.
    pub fn run_here(self, query: &QueryContext, context: Arc<TaskContext>) -> Batches {
        let context = memory::for_columns(context, self.width);
        let forced = query.sources.settings.partitions;
        let room = (memory::limit(&context.runtime_env()) / PARTITION_BYTES).max(1);
        let partitions = forced.unwrap_or(if self.is_large { cpu::threads().min(room) } else { 1 });
        let execution = Execution::new(partitions, forced.is_some(), query.profile.get().cloned());
        let is_pooled = self.is_large || partitions > 1 || cpu::Io::of(&context).is_on_cpu_pool();
        let rows = move |context| execution.rows(&self.plan, context);
        if is_pooled {
            cpu::on_pool(context, rows)
        } else {
            cpu::offloaded_when_busy(rows(context), identity)
        }
    }
}
