//! The commands that write mappings, projects and metadata.

mod convert;
mod direct;
mod init;
mod round_trip;

use std::path::Path;

use crate::support::command::run;

/// The output of a command that must succeed.
#[track_caller]
fn done(folder: &Path, arguments: &[&str]) -> String {
    let (status, output, messages) = run(folder, arguments);
    assert_eq!(status, 0, "{messages}");
    output
}
