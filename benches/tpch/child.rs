//! A child process that answers requests in lines. It starts when first asked, and again if it ends.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

/// The line with which the child ends each reply.
pub const END: &str = "end-of-reply";

pub struct LineProcess {
    command: Command,
    /// What a new child is sent first.
    preamble: String,
    running: Option<(Child, BufReader<ChildStdout>)>,
}

impl LineProcess {
    pub fn new(mut command: Command, preamble: String) -> LineProcess {
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        LineProcess { command, preamble, running: None }
    }

    pub fn ask(&mut self, request: &str) -> Result<Vec<String>, String> {
        self.exchange(request).map_err(|error| {
            self.stop();
            format!("{}: {error}", self.command.get_program().display())
        })
    }

    fn exchange(&mut self, request: &str) -> std::io::Result<Vec<String>> {
        let (child, replies) = match &mut self.running {
            Some(running) => running,
            None => {
                let mut child = self.command.spawn()?;
                let replies = BufReader::new(child.stdout.take().unwrap());
                let running = self.running.insert((child, replies));
                running.0.stdin.as_ref().unwrap().write_all(self.preamble.as_bytes())?;
                running
            }
        };
        child.stdin.as_ref().unwrap().write_all(format!("{request}\n").as_bytes())?;
        let mut reply = Vec::new();
        for line in replies.lines() {
            match line? {
                line if line == END => return Ok(reply),
                line => reply.push(line),
            }
        }
        Err(std::io::Error::other("it ended without an answer"))
    }

    fn stop(&mut self) {
        if let Some((mut child, _)) = self.running.take() {
            _ = child.kill();
            _ = child.wait();
        }
    }
}

impl Drop for LineProcess {
    fn drop(&mut self) {
        self.stop();
    }
}
