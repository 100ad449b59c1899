//! A hash join that goes to disk, which DataFusion's does not.
//!
//! While the hashed side fits in memory, this is DataFusion's join. Otherwise both sides are dealt
//! into files by the hash of their keys, and each pair of files is joined in the same way.

use std::fmt;
use std::sync::{Arc, LazyLock};

use arrow::array::UInt32Array;
use arrow::compute::{concat_batches, take_record_batch};
use datafusion::common::hash_utils::{RandomState, create_hashes};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::execution::memory_pool::MemoryConsumer;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{Distribution, EquivalenceProperties, PhysicalExpr};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties,
    InputDistributionRequirements, Partitioning, PlanProperties,
};
use futures::future::BoxFuture;
use futures::{StreamExt, TryStreamExt, stream};

use super::pace::{paced, size};
use crate::leaf::{Batches, read_once, streamed, task};
use crate::{memory, spill};

const FILES: usize = 32;
/// Rows that this many deals have not parted share their key.
const MOST_DEALS: u64 = 4;
/// What a row takes in the hash table.
const ENTRY_BYTES: usize = 40;
const MOST_DEALT_AT_ONCE: usize = 16 << 20;

type Plan = Arc<dyn ExecutionPlan>;

/// For the join in memory, whose needs have been reserved already.
static UNCOUNTED: LazyLock<Arc<RuntimeEnv>> = LazyLock::new(Arc::default);

#[derive(Debug)]
pub(super) struct SpillJoins;

impl PhysicalOptimizerRule for SpillJoins {
    fn optimize(&self, plan: Plan, _: &ConfigOptions) -> Result<Plan> {
        spilling(plan, |_| true)
    }

    fn name(&self) -> &str {
        "SpillJoins"
    }

    fn schema_check(&self) -> bool {
        false
    }
}

/// A join of one partition may still be given inputs that are gathered into one.
pub(super) fn spilling(plan: Plan, applies: fn(&HashJoinExec) -> bool) -> Result<Plan> {
    let replace = |plan: Plan| {
        let Some(join) = plan.downcast_ref::<HashJoinExec>().filter(|join| applies(join)) else {
            return Ok(Transformed::no(plan));
        };
        let partitions = match join.partition_mode() {
            PartitionMode::Partitioned => plan.output_partitioning().clone(),
            _ => Partitioning::UnknownPartitioning(1),
        };
        let properties = Arc::new(PlanProperties::new(
            EquivalenceProperties::new(plan.schema()),
            partitions,
            plan.pipeline_behavior(),
            plan.boundedness(),
        ));
        let (inputs, join) =
            (vec![join.left().clone(), join.right().clone()], join.builder().build()?);
        Ok(Transformed::yes(
            Arc::new(SpillingJoin { join: join.into(), inputs, properties }) as Plan
        ))
    };
    plan.transform_up(replace).data()
}

#[derive(Debug)]
struct SpillingJoin {
    /// Its own inputs are not read.
    join: Arc<HashJoinExec>,
    inputs: Vec<Plan>,
    properties: Arc<PlanProperties>,
}

fn joined(
    join: Arc<HashJoinExec>,
    [mut hashed, probing]: [Batches; 2],
    deals: u64,
    context: Arc<TaskContext>,
) -> BoxFuture<'static, Result<Batches>> {
    Box::pin(async move {
        let memory = MemoryConsumer::new("a join").with_can_spill(deals < MOST_DEALS);
        let (memory, mut held) = (memory.register(context.memory_pool()), Vec::new());
        while let Some(batch) = hashed.try_next().await? {
            // The join copies the batches into one.
            let fits = memory.try_grow(2 * size(&batch) + ENTRY_BYTES * batch.num_rows());
            held.push(Ok(batch));
            if fits.is_ok() || deals == MOST_DEALS {
                fits?;
                continue;
            }
            let (left, right): (Vec<_>, Vec<_>) = join.on().iter().cloned().unzip();
            let left =
                dealt(stream::iter(held).chain(hashed).boxed(), &left, deals, &context).await?;
            drop(memory);
            let pairs = left.into_iter().zip(dealt(probing, &right, deals, &context).await?);
            let each =
                move |pair| joined(join.clone(), <[_; 2]>::from(pair), deals + 1, context.clone());
            return Ok(stream::iter(pairs).then(each).try_flatten().boxed());
        }
        let inputs =
            [(join.left(), stream::iter(held).boxed()), (join.right(), paced(probing, usize::MAX))];
        let inputs = inputs.map(|(own, rows)| streamed(own.schema(), None, read_once(rows)));
        let plan = join.builder().with_new_children(inputs.into_iter().collect::<Result<_>>()?)?;
        let plan = plan.with_partition_mode(PartitionMode::CollectLeft).reset_state();
        let context = task(context.session_config().clone(), UNCOUNTED.clone());
        let rows = plan.recompute_properties().build_exec()?.execute(0, context)?;
        Ok(paced(rows.inspect(move |_| _ = &memory).boxed(), usize::MAX))
    })
}

/// The rows in [`FILES`] parts. Each `seed` parts them in another way.
async fn dealt(
    mut rows: Batches,
    keys: &[Arc<dyn PhysicalExpr>],
    seed: u64,
    context: &TaskContext,
) -> Result<Vec<Batches>> {
    let most = MOST_DEALT_AT_ONCE.min(memory::limit(&context.runtime_env()) / 32);
    let (mut sinks, mut parts) = (Vec::new(), Vec::new());
    let (mut waiting, mut bytes, mut has_more) = (Vec::new(), 0, true);
    while has_more {
        let next = rows.try_next().await?;
        (has_more, bytes) = (next.is_some(), bytes + next.as_ref().map_or(0, size));
        waiting.extend(next);
        let Some(first) = waiting.first().filter(|_| bytes > most || !has_more) else { continue };
        if sinks.is_empty() {
            (sinks, parts) = (0..FILES).map(|_| spill::files(context, first.schema())).unzip();
        }
        let batch = concat_batches(&first.schema(), &waiting)?;
        (waiting, bytes) = (Vec::new(), 0);
        let keys = keys.iter().map(|key| key.evaluate(&batch)?.into_array(batch.num_rows()));
        let (keys, mut hashes) = (keys.collect::<Result<Vec<_>>>()?, vec![0; batch.num_rows()]);
        create_hashes(&keys, &RandomState::with_seed(seed + 1), &mut hashes)?;
        let mut places = vec![Vec::new(); FILES];
        for (row, hash) in hashes.iter().enumerate() {
            places[(hash >> 32) as usize % FILES].push(row as u32);
        }
        for (sink, places) in sinks.iter().zip(places) {
            sink.push_batch(&take_record_batch(&batch, &UInt32Array::from(places))?)?;
        }
    }
    parts.resize_with(FILES, || stream::empty().boxed());
    Ok(parts)
}

impl ExecutionPlan for SpillingJoin {
    fn name(&self) -> &str {
        "SpillingJoin"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        self.inputs.iter().collect()
    }

    fn input_distribution_requirements(&self) -> InputDistributionRequirements {
        let is_whole = self.properties.partitioning.partition_count() == 1;
        let each = if is_whole {
            Distribution::SinglePartition
        } else {
            Distribution::UnspecifiedDistribution
        };
        InputDistributionRequirements::new(vec![each; 2])
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.join.apply_expressions(visit)
    }

    fn with_new_children(self: Arc<Self>, inputs: Vec<Plan>) -> Result<Plan> {
        let (join, properties) = (self.join.clone(), self.properties.clone());
        Ok(Arc::new(SpillingJoin { join, inputs, properties }))
    }

    fn execute(&self, part: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        // An input starts only when it is read.
        let input = |at: usize| {
            let (input, context) = (self.inputs[at].clone(), context.clone());
            let rows = async move { input.execute(part, context) };
            stream::once(rows).try_flatten().boxed()
        };
        let rows = stream::once(joined(self.join.clone(), [0, 1].map(input), 0, context.clone()));
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), rows.try_flatten())))
    }
}

impl DisplayAs for SpillingJoin {
    fn fmt_as(&self, form: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.join.fmt_as(form, f)
    }
}
