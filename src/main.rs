//! Sets up the allocator, and runs the `ontolake` command.

mod cli;

use std::ffi::{c_int, c_long};
use std::process::ExitCode;

/// mimalloc suits translation, which makes many small values that other threads free.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// `mi_option_purge_delay` of `mimalloc.h`, which the crate does not name.
const PURGE_DELAY: c_int = 15;

unsafe extern "C" {
    fn mi_option_set_default(option: c_int, value: c_long);
    #[cfg(target_os = "linux")]
    fn prctl(option: c_int, ...) -> c_int;
}

fn main() -> ExitCode {
    // Freed memory is returned after 10 ms. With the default of a second, a query that spills keeps
    // much more than `limits.memory`.
    // SAFETY: no other thread runs yet.
    unsafe { mi_option_set_default(PURGE_DELAY, 10) };
    // Huge pages are turned off, since partly free ones would hold as much memory again.
    // SAFETY: `PR_SET_THP_DISABLE` takes four numbers.
    #[cfg(target_os = "linux")]
    unsafe {
        const PR_SET_THP_DISABLE: c_int = 41;
        prctl(PR_SET_THP_DISABLE, 1_usize, 0_usize, 0_usize, 0_usize)
    };
    cli::main()
}
