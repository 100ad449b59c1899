//! Implements a hash join that spills to disk, which DataFusion's does not.
//!
//! The build side is read first, and its keys become dynamic filters for the scans of the probe
//! side. While it fits in memory, the join itself is DataFusion's. Otherwise both sides are
//! partitioned into files by their keys' hash, and each pair of files is joined in the same way.

use std::sync::{Arc, LazyLock, Mutex};

use arrow::array::{ArrayRef, RecordBatch, UInt32Array};
use arrow::compute::{concat_batches, take_record_batch};
use arrow::datatypes::SchemaRef;
use datafusion::common::hash_utils::{RandomState, create_hashes};
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use futures::future::BoxFuture;
use futures::{FutureExt, StreamExt, TryStreamExt, stream};

use super::admission::admitted;
use super::operator::lazily;
use super::partitions::Partitions;
use super::{Operator, Plan, SourceExec, partition_count, partitions_of};
use crate::runtime::{Batches, compacted, locked, memory, size, spill, task};
use crate::sources::lake::{DynamicFilter, KeySet};

const FILES: usize = 32;
/// Rows that have been partitioned this many times and are still together share their key.
const MOST_LEVELS: u64 = 4;
/// A row takes about this many bytes in the hash table.
const ENTRY_BYTES: usize = 40;
const MOST_PARTITIONED_AT_ONCE: usize = 16 << 20;

/// A runtime without a limit, for the join in memory, whose needs have been reserved already.
static UNCOUNTED: LazyLock<Arc<RuntimeEnv>> = LazyLock::new(Arc::default);

pub(crate) struct SpillingJoinExec {
    /// The join that serves as a template. Its own inputs are not read.
    join: Arc<HashJoinExec>,
    partitions: Partitions,
    /// The dynamic filters, each with the index of the key whose values it gets.
    filters: Vec<(usize, DynamicFilter)>,
}

/// One join of a build side with a probe side, which may be a pair of files.
#[derive(Clone)]
struct Pass {
    join: Arc<HashJoinExec>,
    level: u64,
    context: Arc<TaskContext>,
}

impl SpillingJoinExec {
    /// Makes the operator that takes the place of `join`, over the same inputs.
    pub fn replacing(join: &HashJoinExec, filters: Vec<(usize, DynamicFilter)>) -> Result<Plan> {
        let inputs = vec![join.left().clone(), join.right().clone()];
        // The template gets empty inputs, so that it keeps none of the real ones' state alive.
        let hollow = inputs.iter().map(|input| SourceExec::once(input.schema(), Vec::new()));
        let join = Arc::new(join.builder().with_new_children(hollow.collect())?.build()?);
        Ok(SpillingJoinExec { join, partitions: Partitions::default(), filters }.over(inputs))
    }
}

impl Operator for SpillingJoinExec {
    fn name(&self) -> &'static str {
        "SpillingJoinExec"
    }

    fn schema(&self, _: &[Plan]) -> SchemaRef {
        self.join.schema()
    }

    fn execute(
        self: Arc<Self>,
        inputs: &[Plan],
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<Batches> {
        let (build, probe) = (inputs[0].clone(), &inputs[1]);
        let pass = Pass { join: self.join.clone(), level: 0, context: context.clone() };
        if *self.join.partition_mode() == PartitionMode::Partitioned {
            let [build, probe] = [&build, probe].map(|input| lazily(input, partition, &context));
            return Ok(pass.of_pair(build, probe));
        }
        Ok(self.partitions.rows(partition, partition_count(probe), || {
            let (probe, filters) = (partitions_of(probe, &context), self.filters.clone());
            async move { pass.run(execute_stream(build, context)?.boxed(), probe, filters).await }
                .boxed()
        }))
    }
}

impl Pass {
    fn of_pair(self, build: Batches, probe: Batches) -> Batches {
        let outputs = self.run(build, vec![probe], Vec::new()).into_stream();
        outputs.map_ok(|outputs| stream::iter(outputs).flatten()).try_flatten().boxed()
    }

    /// Gives a stream of results for each stream of `probe`.
    fn run(
        self,
        build: Batches,
        probe: Vec<Batches>,
        filters: Vec<(usize, DynamicFilter)>,
    ) -> BoxFuture<'static, Result<Vec<Batches>>> {
        let mut build = admitted(build, &self.context);
        Box::pin(async move {
            let memory = MemoryConsumer::new("a join").with_can_spill(self.level < MOST_LEVELS);
            let (memory, mut held) = (memory.register(self.context.memory_pool()), Vec::new());
            while let Some(batch) = build.try_next().await? {
                let batch = compacted(&batch)?;
                // The join copies the batches into one.
                let fits = memory.try_grow(2 * size(&batch) + ENTRY_BYTES * batch.num_rows());
                held.push(batch);
                if fits.is_err() && self.level < MOST_LEVELS {
                    let build = stream::iter(held).map(Ok).chain(build).boxed();
                    return self.on_disk(build, probe, memory).await;
                }
                fits?;
            }
            for (key, filter) in filters {
                let keys = held.iter().map(|batch| evaluated(&self.join.on()[key].0, batch));
                filter.set_keys(KeySet::new(&keys.collect::<Result<Vec<_>>>()?)?);
            }
            self.in_memory(held, probe, memory)
        })
    }

    fn in_memory(
        self,
        build: Vec<RecordBatch>,
        probe: Vec<Batches>,
        memory: MemoryReservation,
    ) -> Result<Vec<Batches>> {
        let build = vec![stream::iter(build).map(Ok).boxed()];
        let inputs = vec![
            SourceExec::once(self.join.left().schema(), build),
            SourceExec::once(self.join.right().schema(), probe),
        ];
        let join = self.join.builder().with_new_children(inputs)?;
        let join = join.with_partition_mode(PartitionMode::CollectLeft).reset_state();
        let join = join.recompute_properties().build_exec()?;
        let context = task(self.context.session_config().clone(), UNCOUNTED.clone());
        let memory = Arc::new(memory);
        let reserving = |rows: Batches| {
            // The reservation ends with the last of the streams, and not when they are dropped.
            let memory = memory.clone();
            let release = stream::once(async move { drop(memory) }).filter_map(async |()| None);
            stream::iter([rows, release.boxed()]).flatten().boxed()
        };
        Ok(partitions_of(&join, &context).into_iter().map(reserving).collect())
    }

    async fn on_disk(
        self,
        build: Batches,
        probe: Vec<Batches>,
        memory: MemoryReservation,
    ) -> Result<Vec<Batches>> {
        let (left, right): (Vec<_>, Vec<_>) = self.join.on().iter().cloned().unzip();
        let (count, build) = (probe.len(), self.partitioned(build, &left).await?);
        drop(memory);
        let probe = self.partitioned(stream::select_all(probe).boxed(), &right).await?;
        let pairs = Arc::new(Mutex::new(build.into_iter().zip(probe)));
        let output = |_| {
            let (pairs, next) = (pairs.clone(), Pass { level: self.level + 1, ..self.clone() });
            let pairs = stream::iter(std::iter::from_fn(move || locked(&pairs).next()));
            pairs.flat_map(move |(build, probe)| next.clone().of_pair(build, probe)).boxed()
        };
        Ok((0..count).map(output).collect())
    }

    /// Partitions the rows into [`FILES`] files, with another hash function at each level.
    async fn partitioned(
        &self,
        mut rows: Batches,
        keys: &[Arc<dyn PhysicalExpr>],
    ) -> Result<Vec<Batches>> {
        let most = MOST_PARTITIONED_AT_ONCE.min(memory::limit(&self.context.runtime_env()) / 32);
        let (mut sinks, mut parts) = (Vec::new(), Vec::new());
        let (mut waiting, mut bytes, mut has_more) = (Vec::new(), 0, true);
        while has_more {
            let next = rows.try_next().await?.as_ref().map(compacted).transpose()?;
            (has_more, bytes) = (next.is_some(), bytes + next.as_ref().map_or(0, size));
            waiting.extend(next);
            let Some(first) = waiting.first().filter(|_| bytes > most || !has_more) else {
                continue;
            };
            if sinks.is_empty() {
                (sinks, parts) =
                    (0..FILES).map(|_| spill::files(&self.context, first.schema())).unzip();
            }
            let batch = concat_batches(&first.schema(), &waiting)?;
            (waiting, bytes) = (Vec::new(), 0);
            let keys = keys.iter().map(|key| evaluated(key, &batch)).collect::<Result<Vec<_>>>()?;
            let mut hashes = vec![0; batch.num_rows()];
            create_hashes(&keys, &RandomState::with_seed(self.level + 1), &mut hashes)?;
            let mut places = vec![Vec::new(); FILES];
            for (row, hash) in hashes.iter().enumerate() {
                places[(hash >> 32) as usize % FILES].push(row as u32);
            }
            for (sink, places) in sinks.iter().zip(places) {
                let own = take_record_batch(&batch, &UInt32Array::from(places))?;
                sink.push_batch(&compacted(&own)?)?;
            }
        }
        parts.resize_with(FILES, || stream::empty().boxed());
        Ok(parts)
    }
}

fn evaluated(key: &Arc<dyn PhysicalExpr>, batch: &RecordBatch) -> Result<ArrayRef> {
    key.evaluate(batch)?.into_array(batch.num_rows())
}
