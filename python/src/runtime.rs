//! Runs the engine's work on threads of its own, while Python waits without holding the GIL.

use std::ops::Deref;
use std::sync::LazyLock;
use std::time::Duration;

use ontolake::{Error, ErrorKind};
use ontolake_engine::internal::place;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use tokio::runtime::{Builder, Runtime};

/// Threads get a large stack, since polling a plan recurses as deep as the plan is.
const STACK_BYTES: usize = 256 << 20;
/// Python handles a signal only when it is asked to, which a waiting call does this often.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

/// The runtime, and the process that started it.
static RUNTIME: LazyLock<(std::io::Result<Runtime>, u32)> = LazyLock::new(|| {
    let runtime = Builder::new_multi_thread().enable_all().thread_stack_size(STACK_BYTES).build();
    (runtime, std::process::id())
});

fn runtime() -> PyResult<&'static Runtime> {
    let (runtime, process) = &*RUNTIME;
    if *process != std::process::id() {
        let why = "ontolake's threads do not survive a fork, so start processes with `spawn`";
        return Err(PyRuntimeError::new_err(why));
    }
    runtime.as_ref().map_err(|why| PyRuntimeError::new_err(format!("cannot start threads: {why}")))
}

/// Waits for `work`. A signal such as Ctrl+C drops it, which cancels its statements in the sources.
pub fn wait<T: Send + 'static>(
    py: Python<'_>,
    work: impl Future<Output = Result<T, Error>> + Send + 'static,
) -> PyResult<T> {
    let runtime = runtime()?;
    let mut task = runtime.spawn(work);
    loop {
        let some_time = async { tokio::time::timeout(SIGNAL_INTERVAL, &mut task).await };
        match py.detach(|| runtime.block_on(some_time)) {
            Ok(Ok(outcome)) => return outcome.map_err(|error| raised(py, &error)),
            Ok(Err(_)) => return Err(PyRuntimeError::new_err("this is a bug in ontolake")),
            Err(_) => py.check_signals().inspect_err(|_| task.abort())?,
        }
    }
}

/// Makes the package's exception for an error.
pub fn raised(py: Python<'_>, error: &Error) -> PyErr {
    let class = match error.kind() {
        ErrorKind::Input | ErrorKind::Format => "InputError",
        ErrorKind::Timeout => "QueryTimeout",
        _ => "ExecutionError",
    };
    let (text, place) = (error.to_string(), place(error));
    let (line, column) = place.as_ref().map(|it| (it.line, it.column)).unzip();
    let arguments = (text.trim_start_matches("error: "), place.map(|it| it.file), line, column);
    let exception =
        py.import("ontolake._errors").and_then(|it| it.getattr(class)?.call1(arguments));
    exception.map_or_else(|other| other, PyErr::from_value)
}

/// A value that is dropped inside the runtime, since closing a connection starts a task.
pub struct InRuntime<T>(Option<T>);

impl<T> InRuntime<T> {
    pub fn new(value: T) -> InRuntime<T> {
        InRuntime(Some(value))
    }
}

impl<T> Deref for InRuntime<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0.as_ref().expect("it is taken only when it is dropped")
    }
}

impl<T> Drop for InRuntime<T> {
    fn drop(&mut self) {
        match runtime() {
            Ok(runtime) => {
                let _inside = runtime.enter();
                self.0 = None;
            }
            // A forked child must not close the connections that its parent still uses.
            Err(_) => std::mem::forget(self.0.take()),
        }
    }
}
