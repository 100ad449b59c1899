//! A place for work that recurses as deep as the user's text nests.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::thread;

use tokio::runtime::Handle;
use tokio::sync::oneshot;

use crate::error::{Error, Result};

/// Only address space, until it is used.
const STACK_BYTES: usize = 512 << 20;

/// Runs `work` on a thread of its own with a large stack, inside the caller's runtime.
pub(crate) async fn deep<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T> {
    let (sender, receiver) = oneshot::channel();
    let runtime = Handle::current();
    let started = builder().spawn(move || {
        let _inside = runtime.enter();
        let _ = sender.send(catch_unwind(AssertUnwindSafe(work)));
    });
    started.map_err(no_thread)?;
    Ok(receiver.await.map_err(Error::execution)?.unwrap_or_else(|panic| resume_unwind(panic)))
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
