//! Makes queries wait for memory, where they would otherwise fail each other.
//!
//! An operator that spills still needs some room, and many at once leave each other too little. So
//! while memory is short, only the one query that is admitted gives more rows to its sorts,
//! groupings and joins. It stays admitted until it ends, so it never waits for itself.

use std::sync::Arc;
use std::time::Duration;

use arrow::array::RecordBatch;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use futures::{StreamExt, TryStreamExt, stream};

use crate::runtime::memory::{self, Admission};
use crate::runtime::{Batches, size};
use crate::sources::QueryContext;

/// Memory is short once more than the limit divided by this number is reserved.
const SHORT_FROM: usize = 4;
/// A query that waits checks this often whether memory is still short.
const INTERVAL: Duration = Duration::from_millis(50);

/// Wraps the input of an operator that keeps its rows, so that it waits while memory is short.
pub(crate) fn admitted(rows: Batches, context: &Arc<TaskContext>) -> Batches {
    let input = Input { rows, context: context.clone(), bytes: 0 };
    stream::try_unfold(input, Input::next).boxed()
}

struct Input {
    rows: Batches,
    context: Arc<TaskContext>,
    /// The bytes that this input has given while memory was short.
    bytes: usize,
}

impl Input {
    async fn next(mut self) -> Result<Option<(RecordBatch, Input)>> {
        let Some(batch) = self.rows.try_next().await? else { return Ok(None) };
        let free = memory::free_share(&self.context.runtime_env());
        if is_short(&self.context) {
            if self.bytes <= free {
                self.bytes += size(&batch);
            }
            if self.bytes > free {
                wait(self.context.clone()).await;
            }
        }
        Ok(Some((batch, self)))
    }
}

fn is_short(context: &TaskContext) -> bool {
    context.memory_pool().reserved() > memory::limit(&context.runtime_env()) / SHORT_FROM
}

async fn wait(context: Arc<TaskContext>) {
    let admission = context.session_config().get_extension::<Admission>();
    let (Some(admission), Ok(query)) = (admission, QueryContext::of(&context)) else { return };
    // Were this query admitted now, it might wait for the connection of a query that waits here.
    if !query.has_its_connections() {
        return;
    }
    let relieved = async {
        while is_short(&context) {
            tokio::time::sleep(INTERVAL).await;
        }
    };
    tokio::select! {
        biased;
        _ = query.admission.get_or_init(|| admission.enter()) => {}
        () = relieved => {}
    }
}
