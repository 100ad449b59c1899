//! The threads on which large queries compute, apart from those that serve sockets.
//!
//! A large plan is polled on the pool. Whatever it starts that does I/O is handed back to the
//! caller's runtime through [`Io`], so connections outlive the query and stay responsive.

use std::num::NonZero;
use std::sync::{Arc, LazyLock};
use std::task::Poll;

use datafusion::common::exec_datafusion_err;
use datafusion::common::runtime::SpawnedTask;
use datafusion::error::DataFusionError;
use datafusion::execution::TaskContext;
use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt};
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::sync::mpsc;

use super::{Batches, extended, failed};

/// Operators poll their inputs recursively, and a join of many tables is a deep plan.
const STACK_BYTES: usize = 16 << 20;

static THREADS: LazyLock<usize> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(1, NonZero::get));

static POOL: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| {
    Builder::new_multi_thread()
        .worker_threads(threads())
        .thread_name("ontolake-cpu")
        .thread_stack_size(STACK_BYTES)
        .enable_all()
        .build()
});

/// The number of cores that this process may use.
pub(crate) fn threads() -> usize {
    *THREADS
}

/// Polls what `rows` gives on the pool, one batch ahead of the reader. Dropping it stops the work.
pub(crate) fn on_pool(
    context: Arc<TaskContext>,
    rows: impl FnOnce(Arc<TaskContext>) -> Batches + Send + 'static,
) -> Batches {
    if Io::of(&context).is_apart() {
        return rows(context);
    }
    let pool = match &*POOL {
        Ok(pool) => pool,
        Err(why) => return failed(exec_datafusion_err!("cannot start a thread: {why}")),
    };
    let context = extended(&context, Arc::new(Io(Some(Handle::current()))));
    let (sender, mut receiver) = mpsc::channel(1);
    let _inside = pool.enter();
    let task = SpawnedTask::spawn(async move {
        let mut rows = rows(context);
        while let Some(batch) = rows.next().await {
            if sender.send(batch).await.is_err() {
                break;
            }
        }
    });
    let outcome = task.join().into_stream().filter_map(async |ended| {
        ended.err().map(|why| Err(DataFusionError::ExecutionJoin(why.into())))
    });
    stream::poll_fn(move |cx| receiver.poll_recv(cx)).chain(outcome).boxed()
}

/// Lets an idle thread take over a task that this one has just woken, before this one gets busy.
///
/// Tokio keeps the task that was woken last for the waking thread, where no other can take it.
/// Unlike `yield_now`, this puts the current task back where others can.
pub(crate) async fn rebalance() {
    let mut is_first = true;
    let poll = |cx: &mut std::task::Context<'_>| {
        if !std::mem::take(&mut is_first) {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    };
    std::future::poll_fn(poll).await;
}

/// The runtime for I/O, if the query computes on the pool.
#[derive(Clone, Debug, Default)]
pub(crate) struct Io(Option<Handle>);

impl Io {
    pub fn of(context: &TaskContext) -> Io {
        context.session_config().get_extension().map_or_else(Io::default, Arc::unwrap_or_clone)
    }

    /// Whether the query computes on the pool, where blocking holds up no socket.
    pub fn is_apart(&self) -> bool {
        self.0.is_some()
    }

    /// The tasks, sockets and timers that `items` makes belong to the runtime for I/O.
    pub fn stream<T: 'static>(self, mut items: BoxStream<'static, T>) -> BoxStream<'static, T> {
        let Io(Some(runtime)) = self else { return items };
        let next = move |cx: &mut std::task::Context<'_>| {
            let _inside = runtime.enter();
            items.poll_next_unpin(cx)
        };
        stream::poll_fn(next).boxed()
    }

    /// As [`Io::stream`], for a future.
    pub async fn future<T>(&self, work: impl Future<Output = T>) -> T {
        let mut work = std::pin::pin!(work);
        let poll = |cx: &mut std::task::Context<'_>| {
            let _inside = self.0.as_ref().map(Handle::enter);
            work.as_mut().poll(cx)
        };
        std::future::poll_fn(poll).await
    }
}
