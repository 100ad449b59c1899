//! The `ontolake` binary, run in a folder.

use std::path::Path;
use std::process::Command;

pub fn ontolake(folder: &Path, arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_ontolake"));
    command.current_dir(folder).args(arguments);
    command
}

/// The exit status, the output and the messages.
pub fn run(folder: &Path, arguments: &[&str]) -> (i32, String, String) {
    let output = ontolake(folder, arguments).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap().replace('\r', "");
    (output.status.code().unwrap(), text(output.stdout), text(output.stderr))
}
