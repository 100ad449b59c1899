//! Makes the plan that a `TableProvider` returns for rows that a function streams.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};

use super::Batches;

struct Partition<F> {
    schema: SchemaRef,
    index: usize,
    batches: Arc<F>,
}

impl<F> fmt::Debug for Partition<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Partition").finish_non_exhaustive()
    }
}

impl<F: Fn(usize, Arc<TaskContext>) -> Batches + Send + Sync> PartitionStream for Partition<F> {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, context: Arc<TaskContext>) -> SendableRecordBatchStream {
        let batches = (self.batches)(self.index, context);
        Box::pin(RecordBatchStreamAdapter::new(self.schema.clone(), batches))
    }
}

/// Makes a plan with `partitions` partitions, each of which calls `batches` with its index.
pub(crate) fn streamed(
    schema: SchemaRef,
    partitions: usize,
    limit: Option<usize>,
    batches: impl Fn(usize, Arc<TaskContext>) -> Batches + Send + Sync + 'static,
) -> Result<Arc<dyn ExecutionPlan>> {
    let batches = Arc::new(batches);
    let partition = |index| -> Arc<dyn PartitionStream> {
        Arc::new(Partition { schema: schema.clone(), index, batches: batches.clone() })
    };
    let partitions = (0..partitions).map(partition).collect();
    Ok(Arc::new(StreamingTableExec::try_new(schema, partitions, None, [], false, limit)?))
}
