//! Stops the translation of a query that nobody waits for any more.
//!
//! The compiler's basic operations, such as building an expression or visiting a pattern, each call
//! [`step`]. So every long loop passes a check without having one of its own. A check that fails
//! unwinds the stack to [`interruptible`], without calling the panic hook.
//!
//! Invariant: what queries share, such as a T-mapping, is stored only once it is complete.

use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use ontolake_catalog::diagnostic::Diagnostic;

const STEPS_PER_CHECK: u32 = 128;

type Test = Box<dyn Fn() -> bool>;

thread_local! {
    static TEST: RefCell<Option<Test>> = const { RefCell::new(None) };
    /// The steps until the next check. It is zero outside [`interruptible`].
    static STEPS_LEFT: Cell<u32> = const { Cell::new(0) };
}

/// The payload with which the stack unwinds.
struct Abandoned;

/// Runs `work`, whose translations fail soon after `is_abandoned` has become true.
pub fn unless_abandoned<T>(
    is_abandoned: impl Fn() -> bool + 'static,
    work: impl FnOnce() -> T,
) -> T {
    let outer = TEST.replace(Some(Box::new(is_abandoned)));
    let result = work();
    TEST.set(outer);
    result
}

/// Runs `work`, or fails if the query is abandoned meanwhile. A program that is built to abort on a
/// panic cannot unwind, so there `work` runs to its end.
pub(crate) fn interruptible<T>(
    work: impl FnOnce() -> Result<T, Diagnostic>,
) -> Result<T, Diagnostic> {
    let outer = STEPS_LEFT.replace(if cfg!(panic = "unwind") { STEPS_PER_CHECK } else { 0 });
    let outcome = catch_unwind(AssertUnwindSafe(work));
    STEPS_LEFT.set(outer);
    match outcome {
        Ok(result) if !is_abandoned() => result,
        Err(panic) if !panic.is::<Abandoned>() => resume_unwind(panic),
        _ => Err(Diagnostic::error("the query was cancelled")),
    }
}

/// Counts a small piece of work, and checks after every few.
#[inline]
pub(crate) fn step() {
    match STEPS_LEFT.get() {
        0 => {}
        1 => check(),
        left => STEPS_LEFT.set(left - 1),
    }
}

/// Checks at once. It stands before a piece of work that can be long by itself.
pub(crate) fn check() {
    if STEPS_LEFT.get() > 0 {
        STEPS_LEFT.set(STEPS_PER_CHECK);
        if is_abandoned() {
            resume_unwind(Box::new(Abandoned));
        }
    }
}

fn is_abandoned() -> bool {
    TEST.with_borrow(|test| test.as_ref().is_some_and(|test| test()))
}
