//! Provides what all running queries share: memory, disk, threads, deadlines and metrics.

mod batches;
pub(crate) mod cpu;
pub(crate) mod deadline;
mod drain;
pub(crate) mod large_stack;
pub(crate) mod memory;
mod profile;
mod scan_metrics;
pub(crate) mod spill;
mod stream_table;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::prelude::SessionConfig;
use ontolake_catalog::limits::Limits;
use ontolake_sparql::Cancellation;

pub(crate) use self::batches::{
    Batches, TIME_SLICE, batch_of, compacted, cooperative, failed, renamed, size, view_bytes,
    with_most_bytes, with_most_rows, with_most_size,
};
pub(crate) use self::drain::drained_if_stalled;
pub(crate) use self::profile::OperatorMetrics;
pub(crate) use self::scan_metrics::{ScanMetrics, ScanReport, Stage};
pub(crate) use self::stream_table::streamed;

/// Makes the context in which all of a graph's plans run, and which holds their shared limits.
pub(crate) fn task_context(limits: &Limits) -> Result<Arc<TaskContext>> {
    let runtime = memory::runtime(limits)?;
    let admission = Arc::new(memory::Admission::new(limits));
    let config = SessionConfig::new().with_target_partitions(1).with_extension(admission);
    Ok(task(memory::fitted(config, &runtime), runtime))
}

/// Makes a context that lists no functions, since our plans hold their own.
pub(crate) fn task(config: SessionConfig, runtime: Arc<RuntimeEnv>) -> Arc<TaskContext> {
    let (scalar, higher, aggregate, window) = Default::default();
    TaskContext::new(None, String::new(), config, scalar, higher, aggregate, window, runtime).into()
}

/// Copies the context, and adds `extension` for operators to find.
pub(crate) fn extended<T: Send + Sync + 'static>(
    context: &TaskContext,
    extension: Arc<T>,
) -> Arc<TaskContext> {
    configured(context, context.session_config().clone().with_extension(extension))
}

fn configured(context: &TaskContext, config: SessionConfig) -> Arc<TaskContext> {
    Arc::new(TaskContext::new(
        context.task_id(),
        context.session_id(),
        config,
        // The functions are kept because SQL's `information_schema` lists them.
        context.scalar_functions().clone(),
        context.higher_order_functions().clone(),
        context.aggregate_functions().clone(),
        context.window_functions().clone(),
        context.runtime_env(),
    ))
}

/// Gives the flag that is set when the reader of the plan that runs in `context` has left.
pub(crate) fn cancellation(context: &TaskContext) -> Cancellation {
    context
        .session_config()
        .get_extension()
        .map_or_else(Cancellation::default, Arc::unwrap_or_clone)
}

pub(crate) fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
