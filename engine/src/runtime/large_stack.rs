//! Provides threads with a large stack, for work that recurses as deep as the user's text nests.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Mutex, mpsc};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, ThreadId};
use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;
use ontolake_sparql::Cancellation;
use tokio::runtime::Handle;
use tokio::sync::{Notify, oneshot};

use super::locked;
use crate::error::{Error, Result};

/// A stack takes only address space until it is used.
const STACK_BYTES: usize = 512 << 20;
/// Starting a thread costs more than translating a simple query, so a thread that has finished
/// waits this long for more work. When it ends, it frees the stack that it has touched.
const LINGER: Duration = Duration::from_secs(5);

/// The work, which returns the step that hands its result over.
type Job = Box<dyn FnOnce() -> Box<dyn FnOnce()> + Send>;

/// The threads that wait for work, with the one that finished last at the end.
static IDLE: Mutex<Vec<(ThreadId, mpsc::Sender<Job>)>> = Mutex::new(Vec::new());

/// Runs `work` on a thread with a large stack, inside the caller's runtime.
pub(crate) async fn run<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    let ((sender, receiver), runtime) = (oneshot::channel(), Handle::current());
    let job: Job = Box::new(move || {
        let _inside = runtime.enter();
        let outcome = catch_unwind(AssertUnwindSafe(work));
        Box::new(move || {
            let _inside = runtime.enter();
            let _ = sender.send(outcome);
        })
    });
    let idle = locked(&IDLE).pop();
    if let Some((_, thread)) = idle {
        thread.send(job).map_err(Error::execution)?;
    } else {
        let thread = thread::Builder::new().name("ontolake-compiler".to_owned());
        let started = thread.stack_size(STACK_BYTES).spawn(move || serve(job));
        started.map_err(|why| Error::execution(format_args!("cannot start a thread: {why}")))?;
    }
    Ok(receiver.await.map_err(Error::execution)?.unwrap_or_else(|panic| resume_unwind(panic)))
}

/// Runs fallible work as [`run`] does, and cancels it when the returned future is dropped.
pub(crate) async fn try_run<T: Send + 'static, E: From<Error> + Send + 'static>(
    work: impl FnOnce(&Cancellation) -> Result<T, E> + Send + 'static,
) -> Result<T, E> {
    let (cancellation, _guard) = Cancellation::new();
    run(move || work(&cancellation)).await?
}

/// Polls a future on threads with a large stack. No thread is held while the future waits.
pub(crate) async fn poll<T: Send + 'static>(work: BoxFuture<'static, T>) -> Result<T> {
    let (mut work, woken) = (Unfinished(Some(work)), Arc::new(Woken::default()));
    loop {
        let waker = Waker::from(woken.clone());
        match run(move || (work.poll(&waker), work)).await? {
            (Poll::Ready(outcome), _) => return Ok(outcome),
            (Poll::Pending, rest) => work = rest,
        }
        woken.0.notified().await;
    }
}

/// Runs `work` on this thread with a large stack, for DataFusion's interfaces that cannot wait.
pub(crate) fn grow<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(STACK_BYTES / 2, STACK_BYTES, work)
}

#[derive(Default)]
struct Woken(Notify);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.notify_one();
    }
}

/// A future that may hold a deep plan, which takes a large stack even to drop.
struct Unfinished<T>(Option<BoxFuture<'static, T>>);

impl<T> Unfinished<T> {
    fn poll(&mut self, waker: &Waker) -> Poll<T> {
        let Some(mut work) = self.0.take() else { return Poll::Pending };
        let outcome = work.poll_unpin(&mut Context::from_waker(waker));
        self.0 = outcome.is_pending().then_some(work);
        outcome
    }
}

impl<T> Drop for Unfinished<T> {
    fn drop(&mut self) {
        if let Some(work) = self.0.take() {
            grow(|| drop(work));
        }
    }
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
