//! Keeps batches and turns short, so that memory can be shared and a query can be stopped.
//!
//! DataFusion's operators give way to other tasks only when a source does. A product may work for
//! hours on what its sources have long since given.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow::array::{RecordBatch, UInt32Array};
use arrow::compute::take_record_batch;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::joins::{CrossJoinExec, NestedLoopJoinExec};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::{StreamExt, TryStreamExt, stream};

use crate::leaf::Batches;

const TURN: Duration = Duration::from_millis(10);
/// A nested loop compares this many rows with its whole other side without giving way.
const LOOP_ROWS: usize = 256;

type Plan = Arc<dyn ExecutionPlan>;

pub(super) fn size(batch: &RecordBatch) -> usize {
    let columns = batch.columns().iter();
    columns.map(|column| column.to_data().get_slice_memory_size().unwrap_or(0)).sum()
}

/// Gives way once in a [`TURN`], and cuts batches that have more than `most` rows.
pub(super) fn paced(rows: Batches, most: usize) -> Batches {
    let pieces = move |batch: RecordBatch| {
        let count = batch.num_rows();
        let piece = move |start: usize| Ok(batch.slice(start, most.min(count - start)));
        stream::iter((0..count).step_by(most).map(piece))
    };
    let mut since = Instant::now();
    let take_turns = move |batch: Result<RecordBatch>| {
        let is_over = since.elapsed() > TURN;
        if is_over {
            since = Instant::now();
        }
        async move {
            if is_over {
                tokio::task::yield_now().await;
            }
            batch
        }
    };
    rows.map_ok(pieces).try_flatten().then(take_turns).boxed()
}

/// Copies batches that are larger than `most` bytes into several. A slice would count as the whole.
pub(super) fn lightened(rows: Batches, most: usize) -> Batches {
    let pieces = move |batch: RecordBatch| {
        let (count, bytes) = (batch.num_rows(), batch.get_array_memory_size());
        let step = (count / size(&batch).div_ceil(most).max(1)).max(1);
        if bytes <= most {
            return stream::iter([Ok(batch)]).left_stream();
        }
        let piece = move |start: usize| {
            let places =
                UInt32Array::from_iter_values(start as u32..count.min(start + step) as u32);
            Ok(take_record_batch(&batch, &places)?)
        };
        stream::iter((0..count).step_by(step).map(piece)).right_stream()
    };
    rows.map_ok(pieces).try_flatten().boxed()
}

#[derive(Debug)]
pub(super) struct PaceProducts;

impl PhysicalOptimizerRule for PaceProducts {
    fn optimize(&self, plan: Plan, _: &ConfigOptions) -> Result<Plan> {
        let pace = |input: Plan, most| Arc::new(Paced { input, most }) as Plan;
        let wrap = |mut plan: Plan| {
            if let Some(join) = plan.downcast_ref::<NestedLoopJoinExec>() {
                let inputs = vec![join.left().clone(), pace(join.right().clone(), LOOP_ROWS)];
                plan = replace_children_if_necessary(plan, inputs)?;
            } else if !plan.is::<CrossJoinExec>() {
                return Ok(Transformed::no(plan));
            }
            Ok(Transformed::yes(pace(plan, usize::MAX)))
        };
        plan.transform_up(wrap).data()
    }

    fn name(&self) -> &str {
        "PaceProducts"
    }

    fn schema_check(&self) -> bool {
        false
    }
}

#[derive(Debug)]
struct Paced {
    input: Plan,
    most: usize,
}

impl ExecutionPlan for Paced {
    fn name(&self) -> &str {
        "Paced"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.input.properties()
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Plan>) -> Result<Plan> {
        Ok(Arc::new(Paced { input: children.remove(0), most: self.most }))
    }

    fn execute(&self, part: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let rows = paced(self.input.execute(part, context)?.boxed(), self.most);
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), rows)))
    }
}

impl DisplayAs for Paced {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Paced")
    }
}
