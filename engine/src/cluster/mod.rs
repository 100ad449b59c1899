//! Large queries on the workers of a cluster, by `datafusion-distributed`.
//!
//! The logical plan is the usual one. Its tables give other leaves when a [`Job`] plans them
//! ([`offer`]): workers divide the files of a lake table and the pages of a PostgreSQL table
//! between them ([`leaf`]), and the coordinator reads all else and sends them the rows ([`feed`]).
//! So each source is seen in the one snapshot that the coordinator holds.

mod channel;
mod codec;
mod feed;
mod leaf;
mod offer;
mod peers;
mod report;
mod worker;

use std::collections::BTreeMap;
use std::future::ready;
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::{SessionStateBuilder, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_optimizer::join_selection::JoinSelection;
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use datafusion::prelude::SessionConfig;
use datafusion_distributed::{
    DesiredTaskCountEvent, DesiredTaskCountEventResponse, DistributedExt, SessionStateBuilderExt,
    WorkerResolver,
};
use futures::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};
use tokio::runtime::Handle;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use url::Url;

use self::channel::Channels;
use self::codec::Codec;
use self::leaf::Leaf;
pub(super) use self::offer::offer_join;
pub(crate) use self::peers::Cluster;
pub use self::worker::Worker;
use super::{Runnable, on_large_stack, session};
use crate::leaf::{Batches, Scope, locked};

/// Protobuf's decoder refuses messages that nest much deeper than such an expression does.
const DEEPEST_EXPRESSION: usize = 25;
/// Batches of a feed that may wait to be sent.
const UNSENT: usize = 8;

type Plan = Arc<dyn ExecutionPlan>;

/// One distributed plan, on its coordinator.
struct Job {
    scope: Arc<Scope>,
    /// Of each stage that can be divided.
    tasks: usize,
    /// Of each task.
    partitions: usize,
    ticket: Mutex<Ticket>,
    unsent: Semaphore,
    /// What went wrong here. Workers tell only that they missed something.
    failure: Mutex<Option<DataFusionError>>,
    has_failed: CancellationToken,
}

/// What comes with each task of a job.
#[derive(Clone, Serialize, Deserialize)]
struct Ticket {
    id: String,
    /// The coordinator's version and project.
    identity: String,
    /// By source.
    snapshots: BTreeMap<String, String>,
}

impl Job {
    fn of(config: &SessionConfig) -> Option<Arc<Job>> {
        config.get_extension()
    }

    fn fail(&self, error: DataFusionError) {
        locked(&self.failure).get_or_insert(error);
        self.has_failed.cancel();
    }

    /// The rows, up to the first failure. The library reads on past a lost worker for as long as
    /// the others have rows.
    fn watch(self: Arc<Self>, rows: Batches) -> Batches {
        let rows = rows.take_until(self.has_failed.clone().cancelled_owned());
        let ends = rows.map(Some).chain(stream::iter([None]));
        let told = move |next: Option<Result<_>>| match next {
            Some(Ok(_)) => ready(next),
            _ => ready(locked(&self.failure).take().map(Err).or(next)),
        };
        ends.filter_map(told).boxed()
    }
}

/// With no worker that answers, it runs here.
pub(super) fn run(plan: Arc<LogicalPlan>, context: Arc<TaskContext>) -> Batches {
    let rows = async move {
        let scope = Scope::of(&context)?;
        if let Some(cluster) = &scope.sources.cluster
            && let (workers, Some(threads)) = cluster.answering().await?
        {
            let id = uuid::Uuid::new_v4().to_string();
            let ticket =
                Ticket { id, identity: cluster.identity.clone(), snapshots: BTreeMap::new() };
            let job = Arc::new(Job {
                scope: scope.clone(),
                // A single task would be taken for work that can stay on the coordinator.
                tasks: workers.len().max(2),
                partitions: threads.max(2),
                ticket: ticket.into(),
                unsent: Semaphore::new(UNSENT),
                failure: Mutex::default(),
                has_failed: CancellationToken::new(),
            });
            let config = configured(&job, cluster.channels.clone(), workers, &context)?;
            let (logical, runtime) = (plan.clone(), context.runtime_env());
            let spread = on_large_stack(move || {
                let state =
                    SessionStateBuilder::new().with_config(config).with_runtime_env(runtime);
                Handle::current().block_on(distributed(&logical, state))
            });
            if let Some((plan, context)) = spread.await? {
                return Ok(job.watch(execute_stream(plan, context)?.boxed()));
            }
        }
        on_large_stack(move || Ok(Runnable::of(&plan, None)?.run(context))).await
    };
    stream::once(rows).try_flatten().boxed()
}

fn configured(
    job: &Arc<Job>,
    channels: Channels,
    workers: Vec<Url>,
    context: &TaskContext,
) -> Result<SessionConfig> {
    let mut config = context.session_config().clone().with_extension(job.clone());
    let options = config.options_mut();
    options.execution.target_partitions = job.partitions;
    options.optimizer.enable_round_robin_repartition = false;
    // The estimate of a leaf has taken its filters into account.
    options.optimizer.default_filter_selectivity = 100;
    let tasks = job.tasks;
    let wanted = move |event: DesiredTaskCountEvent<'_>| {
        event.plan.is::<Leaf>().then(|| Ok(DesiredTaskCountEventResponse::desired(tasks)))
    };
    config
        .with_distributed_worker_resolver(Workers(workers))
        .with_distributed_channel_resolver(channels)
        .with_distributed_user_codec(Codec)
        .with_distributed_desired_task_count_handler(wanted)
        .with_distributed_work_unit_feed(Leaf::feed)
        .with_distributed_children_isolator_unions(false)?
        .with_distributed_max_tasks_per_stage(tasks)
}

/// `None` if the plan cannot be sent.
async fn distributed(
    logical: &LogicalPlan,
    state: SessionStateBuilder,
) -> Result<Option<(Plan, Arc<TaskContext>)>> {
    let state = state
        .with_physical_optimizer_rules(Vec::new())
        .with_query_planner(Arc::new(Partitioned))
        .with_distributed_planner()
        .build();
    let plan = state.query_planner().create_physical_plan(logical, &state).await?;
    fn depth(expr: &Arc<dyn PhysicalExpr>) -> usize {
        1 + expr.children().into_iter().map(depth).max().unwrap_or(0)
    }
    let mut deepest = 0;
    plan.apply(|node| {
        node.apply_expressions(&mut |expr| {
            deepest = deepest.max(depth(expr));
            Ok(TreeNodeRecursion::Continue)
        })
    })?;
    Ok((deepest <= DEEPEST_EXPRESSION).then(|| (plan, state.task_ctx())))
}

/// Plans as for one machine with several partitions, which the library then cuts into stages.
#[derive(Debug)]
struct Partitioned;

#[async_trait]
impl QueryPlanner for Partitioned {
    async fn create_physical_plan(
        &self,
        logical: &LogicalPlan,
        state: &dyn Session,
    ) -> Result<Plan> {
        let plan = DefaultPhysicalPlanner::default().create_physical_plan(logical, state).await?;
        let plan = offer::feed_the_rest(plan, state)?;
        let rules = session::rules(Arc::new(JoinSelection::new()));
        rules.iter().try_fold(plan, |plan, rule| rule.optimize(plan, state.config_options()))
    }
}

struct Workers(Vec<Url>);

impl WorkerResolver for Workers {
    fn get_urls(&self) -> Result<Vec<Url>> {
        Ok(self.0.clone())
    }
}
