//! Measures the rows and the time of its input, for `explain --analyze`.

use std::sync::Arc;

use datafusion::error::Result;
use datafusion::execution::TaskContext;
use futures::StreamExt;

use super::{Operator, Plan};
use crate::runtime::{Batches, OperatorMetrics};

pub(crate) struct MeasureExec {
    pub metrics: Arc<OperatorMetrics>,
    /// Whether the input is the measured operator's last step, so that its rows are counted.
    pub is_output: bool,
}

impl Operator for MeasureExec {
    fn name(&self) -> &'static str {
        "MeasureExec"
    }

    fn execute(
        self: Arc<Self>,
        inputs: &[Plan],
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<Batches> {
        let rows = inputs[0].execute(partition, context)?.boxed();
        Ok(self.metrics.clone().measure(rows, self.is_output))
    }
}
