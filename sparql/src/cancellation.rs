//! Defines the flag that stops the work for a query that nobody waits for any more.
//!
//! Each phase of the compiler looks at the flag between its steps. A phase that only improves a
//! query then leaves the rest undone, and the entry point that ran it returns an error. What
//! queries share, such as a T-mapping, is always built to its end.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use ontolake_catalog::diagnostic::Diagnostic;

/// A flag that all its clones share. The default one is never set.
#[derive(Clone, Debug, Default)]
pub struct Cancellation(Arc<AtomicBool>);

impl Cancellation {
    /// Makes a flag, and the guard that sets it when it is dropped.
    pub fn new() -> (Cancellation, CancelOnDrop) {
        let cancellation = Cancellation::default();
        (cancellation.clone(), CancelOnDrop(cancellation))
    }

    #[inline]
    pub fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    pub fn check(&self) -> Result<(), Diagnostic> {
        if self.is_cancelled() { Err(Diagnostic::error("the query was cancelled")) } else { Ok(()) }
    }
}

/// Whoever waits for the work holds this guard.
#[derive(Debug)]
pub struct CancelOnDrop(Cancellation);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        let Cancellation(flag) = &self.0;
        flag.store(true, Ordering::Relaxed);
    }
}
