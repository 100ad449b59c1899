//! A place for work that recurses as deep as the user's text nests.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Mutex, mpsc};
use std::thread::{self, ThreadId};
use std::time::Duration;

use datafusion::error::DataFusionError;
use futures::future::{BoxFuture, Either, select};
use ontolake_sparql::unless_abandoned;
use tokio::runtime::Handle;
use tokio::sync::oneshot;

use super::locked;
use crate::error::{Error, Result};

/// Only address space, until it is used.
const STACK_BYTES: usize = 512 << 20;
/// Starting a thread costs more than translating a simple query, so one that has finished waits
/// this long for more. When it ends, it gives back the stack that it has touched.
const LINGER: Duration = Duration::from_secs(5);

/// The work, which returns the step that hands its result over.
type Job = Box<dyn FnOnce() -> Box<dyn FnOnce()> + Send>;

/// The threads that wait, the latest last.
static IDLE: Mutex<Vec<(ThreadId, mpsc::Sender<Job>)>> = Mutex::new(Vec::new());

/// Runs `work` on a thread with a large stack, inside the caller's runtime.
pub(crate) async fn deep<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T> {
    let (sender, receiver) = oneshot::channel();
    let (runtime, waiter) = (Handle::current(), Arc::new(()));
    let waits = Arc::downgrade(&waiter);
    let job: Job = Box::new(move || {
        let _inside = runtime.enter();
        let is_abandoned = move || waits.strong_count() == 0;
        let outcome = unless_abandoned(is_abandoned, || catch_unwind(AssertUnwindSafe(work)));
        Box::new(move || {
            let _inside = runtime.enter();
            let _ = sender.send(outcome);
        })
    });
    let idle = locked(&IDLE).pop();
    match idle {
        Some((_, thread)) => thread.send(job).map_err(Error::execution)?,
        None => drop(builder().spawn(move || serve(job)).map_err(no_thread)?),
    }
    Ok(receiver.await.map_err(Error::execution)?.unwrap_or_else(|panic| resume_unwind(panic)))
}

/// As [`deep`], for a future that computes for long between its waits. If this is dropped, `work`
/// is dropped at its next wait.
pub(crate) async fn deep_future<T: Send + 'static>(work: BoxFuture<'static, T>) -> Result<T> {
    let (_waiter, gone) = oneshot::channel::<()>();
    let done = deep(move || match Handle::current().block_on(select(gone, work)) {
        Either::Left(_) => None,
        Either::Right((done, _)) => Some(done),
    });
    done.await?.ok_or_else(|| Error::execution("the query was stopped"))
}

fn serve(first: Job) {
    let (own, mut next) = (thread::current().id(), Some(first));
    while let Some(job) = next {
        let hand_over = job();
        let (sender, jobs) = mpsc::channel();
        locked(&IDLE).push((own, sender));
        hand_over();
        next = jobs.recv_timeout(LINGER).ok().or_else(|| {
            // Someone may have taken the sender just now. If not, this drops it.
            locked(&IDLE).retain(|(thread, _)| *thread != own);
            jobs.recv().ok()
        });
    }
}

/// As [`deep`], for planning that is done while a query runs.
pub(crate) async fn on_large_stack<T: Send + 'static>(
    work: impl FnOnce() -> datafusion::error::Result<T> + Send + 'static,
) -> datafusion::error::Result<T> {
    deep(work).await.map_err(|error| DataFusionError::Execution(error.to_string()))?
}

/// As [`deep`], for DataFusion's interfaces that cannot wait in any other way.
pub(crate) fn deep_blocking<T: Send>(work: impl FnOnce() -> T + Send) -> Result<T> {
    let runtime = Handle::try_current().ok();
    let work = || {
        let _inside = runtime.as_ref().map(Handle::enter);
        work()
    };
    thread::scope(|scope| {
        let started = builder().spawn_scoped(scope, work).map_err(no_thread)?;
        Ok(started.join().unwrap_or_else(|panic| resume_unwind(panic)))
    })
}

fn builder() -> thread::Builder {
    thread::Builder::new().name("ontolake-compiler".to_owned()).stack_size(STACK_BYTES)
}

fn no_thread(error: std::io::Error) -> Error {
    Error::execution(format_args!("cannot start a thread: {error}"))
}
