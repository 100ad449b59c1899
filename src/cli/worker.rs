//! Runs the `worker` command.

use std::num::NonZeroUsize;

use clap::Args;
use ontolake_server::Worker;

use super::inputs::Inputs;
use super::listen::{Access, Signals, start_log};
use super::{Failure, tell};

#[derive(Args)]
pub(super) struct Flags {
    /// The port to listen on; 0 takes any that is free
    #[arg(long, value_name = "N")]
    port: u16,
    /// The threads that run stages [default: one for each core]
    #[arg(long, value_name = "N")]
    pub threads: Option<NonZeroUsize>,
    #[command(flatten)]
    access: Access,
}

pub(super) async fn serve(flags: Flags, inputs: Inputs) -> Result<(), Failure> {
    start_log()?;
    // A panic aborts the process, since a reader would take the task's rows to have ended.
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort();
    }));
    let mut options = flags.access.options();
    options.port = flags.port;
    let scheme = if options.tls.is_some() { "https" } else { "http" };
    let (worker, signals) = (Worker::bind(options, inputs.project()?).await?, Signals::count()?);
    tell(&format!("{:12}{scheme}://{}", "Worker", worker.address()));
    signals.serve(worker.run(signals.after(1))).await
}
