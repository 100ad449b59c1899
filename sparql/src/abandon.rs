//! Lets the optimiser stop early for a query that nobody waits for any more.

use std::cell::RefCell;

type Test = Box<dyn Fn() -> bool>;

thread_local! {
    static TEST: RefCell<Option<Test>> = const { RefCell::new(None) };
}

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

pub(crate) fn is_abandoned() -> bool {
    TEST.with_borrow(|test| test.as_ref().is_some_and(|test| test()))
}
