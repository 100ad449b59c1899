//! What an endpoint that runs for months meets: faults, greedy queries and hostile input.

mod access;
mod clients;
mod faults;
mod hostile;
mod large;
mod limits;
mod logins;
mod memory;
#[cfg(unix)]
mod signals;
mod slow;
mod sql;
mod stores;
mod wide;

use std::path::Path;
use std::process::Command;

/// The binary, after shell commands such as `ulimit`.
fn under(setup: &str, folder: &Path, arguments: &[&str]) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", &format!("{setup}; exec \"$0\" \"$@\""), env!("CARGO_BIN_EXE_ontolake")]);
    command.args(arguments).current_dir(folder).env("TOKIO_WORKER_THREADS", "2");
    command
}

/// The output, or the message of exit status 1, within 8 GB of address space and two minutes of
/// processor time.
fn capped(folder: &Path, arguments: &[&str]) -> Result<String, String> {
    let output = under("ulimit -v 8000000; ulimit -t 120", folder, arguments).output().unwrap();
    let [out, error] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    let error = &error[..error.floor_char_boundary(2000)];
    match output.status.code() {
        Some(0) => Ok(out.replace('\r', "")),
        Some(1) if !error.contains("panicked") => Err(error.to_owned()),
        _ => panic!("{arguments:?} ended with {}: {error}", output.status),
    }
}
