//! The `ontolake` command.

mod cli;

use std::process::ExitCode;

/// Translation makes many small values, and other threads free them.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    cli::main()
}
