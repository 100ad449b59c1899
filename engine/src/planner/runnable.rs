//! A plan that is ready to run, any number of times and for any query's [`Scope`].

use std::sync::Arc;

use datafusion::error::Result;
use datafusion::execution::TaskContext;
use futures::{StreamExt, stream};

use super::physical::Execution;
use super::source_plan::{Node, SourcePlan};
use crate::runtime::{Batches, cpu, memory};
use crate::sources::{Scope, scoped};

/// A plan is large if so many rows are expected to be scanned, joined, grouped or sorted here.
const MANY_ROWS: f64 = 100_000.0;
/// Each partition has its own hash tables and sort buffers, so it needs about this much memory.
const PARTITION_BYTES: usize = 256 << 20;

#[derive(Clone)]
pub(crate) struct Runnable {
    pub plan: Arc<SourcePlan>,
    is_large: bool,
    /// It is for the workers of a cluster.
    pub spreads: bool,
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

impl Runnable {
    /// It recurses.
    pub(super) fn new(plan: SourcePlan, spreads: bool) -> Result<Runnable> {
        plan.compile()?;
        Ok(Runnable { is_large: is_large(&plan), plan: plan.into(), spreads })
    }

    /// The source, if the plan is one statement and then only steps that take a batch at a time.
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

    /// Nothing starts before the rows are asked for.
    pub fn run(&self, context: Arc<TaskContext>) -> Batches {
        #[cfg(feature = "cluster")]
        if self.spreads {
            return crate::cluster::run(self.clone(), context);
        }
        let this = self.clone();
        let rows = async move { scoped(context, |scope, context| this.run_here(&scope, context)) };
        stream::once(rows).flatten().boxed()
    }

    /// A small plan runs on its reader's task, in one partition. A large one uses every core.
    pub fn run_here(self, scope: &Scope, context: Arc<TaskContext>) -> Batches {
        let forced = scope.sources.partitions;
        let room = (memory::limit(&context.runtime_env()) / PARTITION_BYTES).max(1);
        let partitions = forced.unwrap_or(if self.is_large { cpu::threads().min(room) } else { 1 });
        let execution = Execution::new(partitions, forced.is_some(), scope.profile.get().cloned());
        let is_pooled = self.is_large || partitions > 1;
        let rows = move |context| execution.rows(&self.plan, context);
        if is_pooled { cpu::on_pool(context, rows) } else { rows(context) }
    }
}
