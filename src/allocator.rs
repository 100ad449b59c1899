//! Sets up the allocator, so that the process holds little more than its queries use.

use std::ffi::{c_int, c_long};

/// mimalloc suits translation, which makes many small values that other threads free.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

// These are options of `mimalloc.h` in version 3, which the crate does not name.
const PURGE_DELAY: c_int = 15;
const GENERIC_COLLECT: c_int = 34;
const PAGE_FULL_RETAIN: c_int = 36;

/// Freed memory is returned after this many ms. With mimalloc's own second, a query that spills
/// keeps much more than a small `limits.memory`.
const DEFAULT_DELAY: usize = 10;

unsafe extern "C" {
    fn mi_option_set_default(option: c_int, value: c_long);
    #[cfg(target_os = "linux")]
    fn prctl(option: c_int, ...) -> c_int;
}

fn set(option: c_int, value: usize) {
    // SAFETY: an option is a plain number, and mimalloc works with its old value or its new one.
    unsafe { mi_option_set_default(option, value as c_long) };
}

pub fn configure() {
    set(PURGE_DELAY, DEFAULT_DELAY);
    // A thread soon gives up the pages whose values other threads have freed.
    set(GENERIC_COLLECT, 500);
    set(PAGE_FULL_RETAIN, 0);
    // Huge pages are turned off, since partly free ones would hold as much memory again.
    // SAFETY: `PR_SET_THP_DISABLE` takes four numbers.
    #[cfg(target_os = "linux")]
    unsafe {
        const PR_SET_THP_DISABLE: c_int = 41;
        prctl(PR_SET_THP_DISABLE, 1_usize, 0_usize, 0_usize, 0_usize)
    };
}

/// Fits the delay to `limits.memory`. Up to 128 MiB, freed memory is returned at once. Each further
/// 16 MiB keep it for a millisecond, so that the kernel need not clear it again for the next query.
pub fn fit_to(limit: usize) {
    set(PURGE_DELAY, (limit.saturating_sub(128 << 20) >> 24).min(1000));
}
