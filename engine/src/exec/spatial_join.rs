//! Joins rows whose shapes are near each other, through an R-tree over the build side.
//!
//! The build side is held in memory, and each of its shapes is read and prepared once. The rows of
//! the probe side stream by, and are the ones that an outer, semi or anti join keeps.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, RecordBatch, StringViewArray, UInt32Array,
};
use arrow::compute::{concat_batches, filter, take};
use arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::physical_plan::execute_stream;
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use ontolake_geometry::{Index, Proximity, Shape};
use ontolake_sparql::Cancellation;
use ontolake_sparql::iq::{SideKind, Var};

use super::admission::admitted;
use super::partitions::Partitions;
use super::{Operator, Plan, Predicate, partition_count, partitions_of};
use crate::kernels::{Budget, Layout};
use crate::runtime::{Batches, batch_of, cancellation, compacted, cooperative, size};

/// A batch of pairs is handed on once it has this many.
const BATCH_PAIRS: usize = 8192;

/// What a spatial join computes. It is the same for each run.
pub(crate) struct SpatialJoin {
    /// The kind of join, with the probe side on its left, or `None` for an inner join.
    pub kind: Option<SideKind>,
    pub proximity: Proximity,
    /// The column of shapes of the build side, and that of the probe side.
    pub shapes: [Var; 2],
    /// Whether the build side's shape is the first argument of the condition.
    pub is_build_first: bool,
    /// The further conditions on a pair of rows.
    pub filter: Option<Predicate>,
}

pub(crate) struct SpatialJoinExec {
    join: Arc<SpatialJoin>,
    /// The columns of the build side, of the probe side and of the result.
    layouts: Arc<[Layout; 3]>,
    partitions: Partitions,
}

impl SpatialJoinExec {
    pub fn new(join: Arc<SpatialJoin>, layouts: [Layout; 3]) -> SpatialJoinExec {
        SpatialJoinExec { join, layouts: layouts.into(), partitions: Partitions::default() }
    }
}

impl Operator for SpatialJoinExec {
    fn name(&self) -> &'static str {
        "SpatialJoinExec"
    }

    fn schema(&self, _: &[Plan]) -> SchemaRef {
        self.layouts[2].schema()
    }

    fn execute(
        self: Arc<Self>,
        inputs: &[Plan],
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<Batches> {
        let (build, probe) = (inputs[0].clone(), &inputs[1]);
        Ok(self.partitions.rows(partition, partition_count(probe), || {
            let (this, probe) = (self.clone(), partitions_of(probe, &context));
            let started = async move {
                let built = Arc::new(Built::read(&this, build, context).await?);
                if built.rows.num_rows() == 0
                    && matches!(this.join.kind, None | Some(SideKind::Semi))
                {
                    return Ok(Vec::new());
                }
                Ok(probe.into_iter().map(|rows| built.clone().probed(rows)).collect())
            };
            started.boxed()
        }))
    }
}

/// The build side of one run.
struct Built {
    join: Arc<SpatialJoin>,
    layouts: Arc<[Layout; 3]>,
    schema: SchemaRef,
    rows: RecordBatch,
    index: Index,
    cancellation: Cancellation,
    _memory: MemoryReservation,
}

/// The rows of the build side and of the probe side that belong together. The first is NULL where
/// an outer join pads a row.
struct Pairs([UInt32Array; 2]);

impl Built {
    async fn read(exec: &SpatialJoinExec, plan: Plan, context: Arc<TaskContext>) -> Result<Built> {
        let (join, layouts) = (exec.join.clone(), exec.layouts.clone());
        let memory = MemoryConsumer::new("a spatial join").register(context.memory_pool());
        let mut batches =
            admitted(execute_stream(plan.clone(), context.clone())?.boxed(), &context);
        let (mut held, mut shapes) = (Vec::new(), Vec::new());
        let cancellation = cancellation(&context);
        while let Some(batch) = batches.try_next().await? {
            let batch = compacted(&batch)?;
            let texts = shapes_of(&batch, &layouts[0], join.shapes[0]);
            let encoded: usize = texts.iter().flatten().map(str::len).sum();
            let each = Index::BYTES_PER_SHAPE * batch.num_rows();
            memory.try_grow(2 * size(&batch) + each + Index::BYTES_PER_ENCODED_BYTE * encoded)?;
            Budget::new(cancellation.clone()).for_each_row(batch.num_rows(), |row| {
                let text = texts.is_valid(row).then(|| texts.value(row));
                shapes.push(text.and_then(Shape::decoded).map(Shape::reused));
                Ok(())
            })?;
            held.push(batch);
        }
        Ok(Built {
            rows: concat_batches(&plan.schema(), &held)?,
            index: Index::new(join.proximity, join.is_build_first, shapes),
            schema: layouts[2].schema(),
            join,
            layouts,
            cancellation,
            _memory: memory,
        })
    }

    fn probed(self: Arc<Self>, rows: Batches) -> Batches {
        let each = rows.map_ok(move |batch| {
            let (built, mut start) = (self.clone(), 0);
            let next = move || {
                (start < batch.num_rows()).then(|| {
                    let joined = built.joined(&batch, start);
                    start = joined.as_ref().map_or(usize::MAX, |(_, end)| *end);
                    joined.map(|(batch, _)| batch)
                })
            };
            cooperative(stream::iter(std::iter::from_fn(next)).boxed())
        });
        each.try_flatten().try_filter(|batch| std::future::ready(batch.num_rows() > 0)).boxed()
    }

    /// Joins rows of a batch from `start` on, until it has a batch of pairs. It also returns the
    /// first row that is left.
    fn joined(&self, batch: &RecordBatch, start: usize) -> Result<(RecordBatch, usize)> {
        let budget = Budget::new(self.cancellation.clone());
        let (mut pairs, end) = self.near(batch, start, &budget)?;
        if let Some(predicate) = &self.join.filter {
            let columns =
                predicate.layout.0.iter().map(|(var, _)| self.column(*var, batch, &pairs));
            let mask =
                predicate.mask(&columns.collect::<Result<Vec<_>>>()?, pairs.0[1].len(), &budget)?;
            let [build, probe] = pairs.0.map(|rows| filter(&rows, &mask));
            pairs = Pairs([build?, probe?].map(|rows| rows.as_primitive().clone()));
        }
        let mut has_match = vec![false; end - start];
        pairs.0[1].values().iter().for_each(|row| has_match[*row as usize - start] = true);
        let those = |wanted: bool| {
            let rows = (start as u32..).zip(&has_match);
            rows.filter(move |(_, own)| **own == wanted).map(|(row, _)| row)
        };
        let alone = |rows: UInt32Array| Pairs([UInt32Array::new_null(rows.len()), rows]);
        let pairs = match self.join.kind {
            None => pairs,
            Some(SideKind::Left) => {
                let build = pairs.0[0].iter().chain(those(false).map(|_| None)).collect();
                Pairs([build, pairs.0[1].values().iter().copied().chain(those(false)).collect()])
            }
            Some(SideKind::Semi) => alone(those(true).collect()),
            Some(SideKind::Anti) => alone(those(false).collect()),
            Some(SideKind::Mark(_)) => alone((start as u32..end as u32).collect()),
        };
        let column = |(var, _): &(Var, _)| match self.join.kind {
            Some(SideKind::Mark(mark)) if mark == *var => {
                Ok(Arc::new(BooleanArray::from(has_match.clone())) as ArrayRef)
            }
            _ => self.column(*var, batch, &pairs),
        };
        let columns = self.layouts[2].0.iter().map(column).collect::<Result<_>>()?;
        Ok((batch_of(&self.schema, columns, pairs.0[1].len())?, end))
    }

    /// Finds the pairs whose shapes meet the condition, and the first row that is left.
    fn near(&self, batch: &RecordBatch, start: usize, budget: &Budget) -> Result<(Pairs, usize)> {
        let texts = shapes_of(batch, &self.layouts[1], self.join.shapes[1]);
        let needs_all =
            self.join.filter.is_some() || matches!(self.join.kind, None | Some(SideKind::Left));
        let (mut build, mut probe, mut candidates) = (Vec::new(), Vec::new(), Vec::new());
        let mut end = start;
        budget.for_each_row(batch.num_rows() - start, |_| {
            if probe.len() >= BATCH_PAIRS {
                return Ok(());
            }
            let text = texts.is_valid(end).then(|| texts.value(end));
            if let Some(shape) = text.and_then(Shape::decoded).map(Shape::reused) {
                self.index.candidates(&shape, &mut candidates);
                for at in candidates.drain(..) {
                    budget.check()?;
                    if self.index.matches(at, &shape) {
                        build.push(at as u32);
                        probe.push(end as u32);
                        if !needs_all {
                            break;
                        }
                    }
                }
            }
            end += 1;
            Ok(())
        })?;
        Ok((Pairs([build.into(), probe.into()]), end))
    }

    fn column(&self, var: Var, probe: &RecordBatch, Pairs(rows): &Pairs) -> Result<ArrayRef> {
        Ok(match self.layouts[1].position(var) {
            Some(at) => take(probe.column(at), &rows[1], None)?,
            None => take(self.rows.column(position(&self.layouts[0], var)), &rows[0], None)?,
        })
    }
}

fn position(layout: &Layout, var: Var) -> usize {
    layout.position(var).expect("one of a join's sides has each column that it reads")
}

fn shapes_of<'b>(batch: &'b RecordBatch, layout: &Layout, var: Var) -> &'b StringViewArray {
    batch.column(position(layout, var)).as_string_view()
}
