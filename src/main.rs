//! Runs the `ontolake` command.

mod allocator;
mod cli;

use std::process::ExitCode;

fn main() -> ExitCode {
    allocator::configure();
    cli::main()
}
