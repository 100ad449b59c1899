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
    let thread =
        thread::Builder::new().name("ontolake-compiler".to_owned()).stack_size(STACK_BYTES);
    let started = thread.spawn(move || {
        let _inside = runtime.enter();
        let _ = sender.send(catch_unwind(AssertUnwindSafe(work)));
    });
    started.map_err(|error| Error::execution(format_args!("cannot start a thread: {error}")))?;
    Ok(receiver.await.map_err(Error::execution)?.unwrap_or_else(|panic| resume_unwind(panic)))
}
