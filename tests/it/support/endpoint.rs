//! `ontolake endpoint`, as a process that other graphs read.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};

pub struct Remote {
    process: Child,
    pub sparql: String,
    pub flight: String,
}

impl Remote {
    /// Serves a project file of this text, in `folder`.
    pub fn start(folder: impl AsRef<Path>, project: &str) -> Remote {
        let mut command = Command::new(env!("CARGO_BIN_EXE_ontolake"));
        command.args(["endpoint", "--port", "0", "--flight-port", "0", "--project"]);
        let mut process = command
            .arg(super::write(folder, "remote.toml", project))
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut lines =
            BufReader::new(process.stderr.take().unwrap()).lines().map_while(Result::ok);
        let (mut said, mut flight) = (String::new(), String::new());
        let sparql = lines.find_map(|line| {
            said += &line;
            flight.extend(line.strip_prefix("Flight SQL").map(str::trim));
            Some(line.strip_prefix("SPARQL")?.trim().to_owned())
        });
        std::thread::spawn(move || lines.for_each(drop));
        Remote { process, sparql: sparql.unwrap_or_else(|| panic!("{said}")), flight }
    }
}

impl Drop for Remote {
    fn drop(&mut self) {
        _ = self.process.kill().and_then(|()| self.process.wait());
    }
}
