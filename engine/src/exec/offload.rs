//! Takes a part of a small plan off the threads that serve sockets.

use std::convert::identity;
use std::sync::Arc;

use datafusion::error::Result;
use datafusion::execution::TaskContext;
use futures::StreamExt;

use super::{Operator, Plan};
use crate::runtime::Batches;
use crate::runtime::cpu::{self, Io};

/// Moves its input to the CPU pool. It does nothing in a plan that runs there already.
pub(crate) enum OffloadExec {
    /// The input moves at once, since a single batch may take long and cannot be started again.
    AtOnce,
    /// The input moves once it is busy, since its own task does not move with the plan.
    WhenBusy,
}

impl Operator for OffloadExec {
    fn name(&self) -> &'static str {
        "OffloadExec"
    }

    fn execute(
        self: Arc<Self>,
        inputs: &[Plan],
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<Batches> {
        let is_on_cpu_pool = Io::of(&context).is_on_cpu_pool();
        let rows = inputs[0].execute(partition, context)?.boxed();
        Ok(match *self {
            _ if is_on_cpu_pool => rows,
            OffloadExec::AtOnce => cpu::offloaded(rows, identity),
            OffloadExec::WhenBusy => cpu::offloaded_when_busy(rows, identity),
        })
    }
}
