//! Runs queries on a pool of threads that is separate from the threads that serve sockets.
//!
//! A large plan is polled on the pool from its start, and any other moves there once it turns out
//! slow. Whatever it starts that does I/O is handed back to the caller's runtime through [`Io`], so
//! connections outlive the query and stay responsive.

use std::cell::Cell;
use std::num::NonZero;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use datafusion::common::exec_datafusion_err;
use datafusion::common::runtime::SpawnedTask;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::TaskContext;
use futures::future::BoxFuture;
use futures::stream::{self, BoxStream};
use futures::{FutureExt, Stream, StreamExt};
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::sync::{Semaphore, mpsc};

use super::{Batches, extended, failed};

/// A query computes for at most this long on a thread that serves sockets.
pub(crate) const BRIEF: Duration = Duration::from_millis(5);
/// Operators poll their inputs recursively, and a join of many tables is a deep plan.
const STACK_BYTES: usize = 64 << 20;

static THREADS: LazyLock<usize> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(1, NonZero::get));

static POOL: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| {
    Builder::new_multi_thread()
        .worker_threads(threads())
        .thread_name("ontolake-cpu")
        .thread_stack_size(STACK_BYTES)
        .on_thread_start(join_pool)
        .enable_all()
        .build()
});

thread_local! {
    static IS_OF_POOL: Cell<bool> = const { Cell::new(false) };
}

static HAS_LOW_PRIORITY: AtomicBool = AtomicBool::new(false);

/// Has Linux prefer the other threads of the process to those that the pool starts from now on.
/// Otherwise a short query waits for a busy core at each of its steps from thread to thread.
pub fn prefer_short_queries() {
    HAS_LOW_PRIORITY.store(true, Ordering::Relaxed);
}

fn join_pool() {
    IS_OF_POOL.set(true);
    // Only on Linux does each thread have a priority of its own.
    #[cfg(target_os = "linux")]
    if HAS_LOW_PRIORITY.load(Ordering::Relaxed) {
        // SAFETY: both calls take only numbers, and 0 stands for the calling thread.
        unsafe {
            let niceness = libc::getpriority(libc::PRIO_PROCESS, 0);
            libc::setpriority(libc::PRIO_PROCESS, 0, niceness.max(10));
        }
    }
}

fn pool() -> Result<&'static Runtime> {
    LazyLock::force(&POOL)
        .as_ref()
        .map_err(|why| exec_datafusion_err!("cannot start a thread: {why}"))
}

/// Returns the number of cores that this process may use.
pub(crate) fn threads() -> usize {
    *THREADS
}

/// Polls what `rows` gives on the pool, one batch ahead of the reader. Dropping it stops the work.
pub(crate) fn on_pool(
    context: Arc<TaskContext>,
    rows: impl FnOnce(Arc<TaskContext>) -> Batches + Send + 'static,
) -> Batches {
    if Io::of(&context).is_on_cpu_pool() {
        return rows(context);
    }
    let pool = match pool() {
        Ok(pool) => pool,
        Err(error) => return failed(error),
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

/// Polls `work` on the pool, with its I/O on the caller's runtime. Dropping it stops the work at
/// its next wait.
pub(crate) async fn run<T: Send + 'static>(
    work: impl Future<Output = T> + Send + 'static,
) -> Result<T> {
    let io = Io(Some(Handle::current()));
    let work = async move { io.future(work).await };
    let task = {
        let _inside = pool()?.enter();
        SpawnedTask::spawn(work)
    };
    task.join().await.map_err(|why| DataFusionError::ExecutionJoin(why.into()))
}

/// Computes each item on the pool when it is asked for. `failure` converts the pool's own errors.
pub(crate) fn offloaded<S, T, E>(
    items: S,
    failure: fn(DataFusionError) -> E,
) -> BoxStream<'static, Result<T, E>>
where
    S: Stream<Item = Result<T, E>> + Send + Unpin + 'static,
    T: Send + 'static,
    E: Send + 'static,
{
    let mut step: Step<S, Result<T, E>> = Step::Idle(items);
    let next = move |cx: &mut Context<'_>| loop {
        match std::mem::replace(&mut step, Step::Ended) {
            Step::Idle(items) => step = Step::Running(run(StreamExt::into_future(items)).boxed()),
            Step::Running(mut running) => {
                return match running.poll_unpin(cx) {
                    Poll::Pending => {
                        step = Step::Running(running);
                        Poll::Pending
                    }
                    Poll::Ready(Ok((Some(item), rest))) => {
                        step = Step::Idle(rest);
                        Poll::Ready(Some(item))
                    }
                    Poll::Ready(Ok((None, _))) => Poll::Ready(None),
                    Poll::Ready(Err(error)) => Poll::Ready(Some(Err(failure(error)))),
                };
            }
            Step::Ended => return Poll::Ready(None),
        }
    };
    stream::poll_fn(next).boxed()
}

/// The state of a stream whose items are computed on the pool.
enum Step<S, T> {
    Idle(S),
    Running(BoxFuture<'static, Result<(Option<T>, S)>>),
    Ended,
}

/// Works like [`offloaded`], but only once the items have kept their reader busy for [`BRIEF`].
pub(crate) fn offloaded_when_busy<T: Send + 'static, E: Send + 'static>(
    mut items: BoxStream<'static, Result<T, E>>,
    failure: fn(DataFusionError) -> E,
) -> BoxStream<'static, Result<T, E>> {
    let mut left = Some(BRIEF);
    let next = move |cx: &mut Context<'_>| {
        if left == Some(Duration::ZERO) {
            items = offloaded(std::mem::replace(&mut items, stream::empty().boxed()), failure);
            left = None;
        }
        let Some(time) = left else { return items.poll_next_unpin(cx) };
        let started = Instant::now();
        let next = items.poll_next_unpin(cx);
        left = Some(time.saturating_sub(started.elapsed()));
        next
    };
    stream::poll_fn(next).boxed()
}

/// Calls `turn` until it gives false. On the pool, another thread takes over this one's other
/// tasks, and all such callers take turns so that no more of them compute than there are cores.
pub(crate) fn in_turns(mut turn: impl FnMut() -> Result<bool>) -> Result<()> {
    static CORES: LazyLock<Semaphore> = LazyLock::new(|| Semaphore::new(threads()));
    if !IS_OF_POOL.get() {
        while turn()? {}
        return Ok(());
    }
    // Tokio takes the other thread from the current runtime, which may be the one for I/O.
    let _inside = pool()?.enter();
    tokio::task::block_in_place(|| {
        loop {
            let _core = futures::executor::block_on(CORES.acquire());
            if !turn()? {
                return Ok(());
            }
        }
    })
}

/// Lets an idle thread take over a task that this one has just woken, before this one gets busy.
///
/// Tokio keeps the task that was woken last for the waking thread, where no other can take it.
/// Unlike `yield_now`, this puts the current task back where others can.
pub(crate) async fn rebalance() {
    let mut is_first = true;
    let poll = |cx: &mut Context<'_>| {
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
    pub fn is_on_cpu_pool(&self) -> bool {
        self.0.is_some()
    }

    /// Polls `items` so that the tasks, sockets and timers it makes belong to the I/O runtime.
    pub fn stream<T: 'static>(self, mut items: BoxStream<'static, T>) -> BoxStream<'static, T> {
        let Io(Some(runtime)) = self else { return items };
        let next = move |cx: &mut Context<'_>| {
            let _inside = runtime.enter();
            items.poll_next_unpin(cx)
        };
        stream::poll_fn(next).boxed()
    }

    /// Does for a future what [`Io::stream`] does for a stream.
    pub async fn future<T>(&self, work: impl Future<Output = T>) -> T {
        let mut work = std::pin::pin!(work);
        let poll = |cx: &mut Context<'_>| {
            let _inside = self.0.as_ref().map(Handle::enter);
            work.as_mut().poll(cx)
        };
        std::future::poll_fn(poll).await
    }
}

#[cfg(test)]
mod tests {
    use std::convert::identity;

    use futures::TryStreamExt;

    use super::*;

    #[tokio::test]
    async fn a_stream_starts_on_its_reader_and_moves_when_it_is_busy() {
        let places = stream::iter(0..3).map(|_| {
            std::thread::sleep(BRIEF);
            Ok::<_, DataFusionError>(IS_OF_POOL.get())
        });
        let places: Vec<bool> =
            offloaded_when_busy(places.boxed(), identity).try_collect().await.unwrap();
        assert_eq!(places, [false, true, true]);
    }
}
