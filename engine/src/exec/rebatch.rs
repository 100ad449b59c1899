//! Cuts batches that are too large for the operator that they feed.

use std::sync::Arc;

use datafusion::error::Result;
use datafusion::execution::TaskContext;
use futures::StreamExt;
use serde::{Deserialize, Serialize};

use super::{Operator, Plan};
use crate::runtime::{Batches, memory, with_most_bytes, with_most_rows};

#[derive(Serialize, Deserialize)]
pub(crate) enum RebatchExec {
    /// A sort or a grouping must have room for several batches within the memory limit.
    ForMemory,
    /// A nested loop compares a whole batch with its other side before it gives way.
    ToRows(usize),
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
        let rows = inputs[0].execute(partition, context)?.boxed();
        Ok(match *self {
            RebatchExec::ForMemory => with_most_bytes(rows, (limit / 64).max(1)),
            RebatchExec::ToRows(most) => with_most_rows(rows, most),
        })
    }
}
