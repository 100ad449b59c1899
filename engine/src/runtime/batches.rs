//! Tables and plans whose one partition is whatever a function streams.

use std::fmt;
use std::sync::{Arc, Mutex};

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::catalog::streaming::StreamingTable;
use datafusion::common::resources_datafusion_err;
use datafusion::error::Result;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use datafusion::prelude::SessionConfig;
use futures::StreamExt;
use futures::stream::{self, BoxStream};

pub(crate) type Batches = BoxStream<'static, Result<RecordBatch>>;

struct Partition<F>(SchemaRef, F);

impl<F> fmt::Debug for Partition<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Partition").finish_non_exhaustive()
    }
}

impl<F: Fn(Arc<TaskContext>) -> Batches + Send + Sync> PartitionStream for Partition<F> {
    fn schema(&self) -> &SchemaRef {
        &self.0
    }

    fn execute(&self, context: Arc<TaskContext>) -> SendableRecordBatchStream {
        Box::pin(RecordBatchStreamAdapter::new(self.0.clone(), self.1(context)))
    }
}

pub(crate) fn stream_table(
    schema: SchemaRef,
    batches: impl Fn(Arc<TaskContext>) -> Batches + Send + Sync + 'static,
) -> Result<Arc<dyn TableProvider>> {
    Ok(Arc::new(StreamingTable::try_new(
        schema.clone(),
        vec![Arc::new(Partition(schema, batches))],
    )?))
}

pub(crate) fn streamed(
    schema: SchemaRef,
    limit: Option<usize>,
    batches: impl Fn(Arc<TaskContext>) -> Batches + Send + Sync + 'static,
) -> Result<Arc<dyn ExecutionPlan>> {
    let partition = Arc::new(Partition(schema.clone(), batches));
    Ok(Arc::new(StreamingTableExec::try_new(schema, vec![partition], None, [], false, limit)?))
}

/// For rows that cannot be had again. An operator asks twice only when they did not fit in memory.
pub(crate) fn read_once(rows: Batches) -> impl Fn(Arc<TaskContext>) -> Batches + Send + Sync {
    let rows = Mutex::new(Some(rows));
    let twice = || resources_datafusion_err!("one side of a join without keys does not fit");
    move |_| super::locked(&rows).take().unwrap_or_else(|| stream::iter([Err(twice())]).boxed())
}

/// Our plans hold their functions, so their contexts list none.
pub(crate) fn task(config: SessionConfig, runtime: Arc<RuntimeEnv>) -> Arc<TaskContext> {
    let (scalar, higher, aggregate, window) = Default::default();
    TaskContext::new(None, String::new(), config, scalar, higher, aggregate, window, runtime).into()
}

/// The same context, in which leaves also find `extension`.
pub(crate) fn extended<T: Send + Sync + 'static>(
    context: &TaskContext,
    extension: Arc<T>,
) -> Arc<TaskContext> {
    task(context.session_config().clone().with_extension(extension), context.runtime_env())
}

/// A batch that knows its rows even if it has no columns.
pub(crate) fn batch_of(
    schema: &SchemaRef,
    columns: Vec<ArrayRef>,
    rows: usize,
) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(schema.clone(), columns, &options)?)
}
