//! Takes a part of a small plan off the threads that serve sockets.

use std::convert::identity;
use std::sync::Arc;

use datafusion::error::Result;
use datafusion::execution::TaskContext;
use futures::StreamExt;

use super::{Operator, Plan};
use crate::runtime::Batches;
use crate::runtime::cpu::{self, Io};

/// It does nothing in a plan that is on the CPU pool already.
pub(crate) enum OffloadExec {
    /// A single batch of the input may take long, and cannot be given up and computed again.
    AtOnce,
    /// The input is read by a task of its own, which does not move with the rest of the plan.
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
        let is_apart = Io::of(&context).is_apart();
        let rows = inputs[0].execute(partition, context)?.boxed();
        Ok(match *self {
            _ if is_apart => rows,
            OffloadExec::AtOnce => cpu::offloaded(rows, identity),
            OffloadExec::WhenBusy => cpu::offloaded_when_busy(rows, identity),
        })
    }
}
