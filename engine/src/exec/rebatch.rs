//! Cuts batches that are too large for the operator that they feed.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use futures::StreamExt;
use serde::{Deserialize, Serialize};

use super::admission::admitted;
use super::{Operator, Plan};
use crate::runtime::{
    Batches, memory, view_bytes, with_most_bytes, with_most_rows, with_most_size,
};

#[derive(Serialize, Deserialize)]
pub(crate) enum RebatchExec {
    /// A sort or a grouping must have room for several batches within the memory limit.
    ForMemory,
    /// A nested loop join compares a whole batch with its other side before it yields.
    ToRows(usize),
    /// Each row may add this many bytes to an aggregate, which is measured only between batches.
    ForGrowth(usize),
}

impl Operator for RebatchExec {
    fn name(&self) -> &'static str {
        "RebatchExec"
    }

    fn execute(
        self: Arc<Self>,
        inputs: &[Plan],
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<Batches> {
        let limit = memory::limit(&context.runtime_env());
        let batch_bytes = memory::batch_bytes(&context.runtime_env());
        let rows = inputs[0].execute(partition, context.clone())?.boxed();
        Ok(match *self {
            RebatchExec::ForMemory => {
                admitted(with_most_bytes(rows, (limit / 64).max(1)), &context)
            }
            RebatchExec::ToRows(most) => with_most_rows(rows, most),
            RebatchExec::ForGrowth(each) => {
                let size = move |batch: &RecordBatch| {
                    let texts: usize = batch.columns().iter().map(view_bytes).sum();
                    texts.saturating_add(each.saturating_mul(batch.num_rows()))
                };
                with_most_size(rows, batch_bytes, size)
            }
        })
    }
}
