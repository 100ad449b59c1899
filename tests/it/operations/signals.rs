//! A command that is asked to end leaves nothing behind.

use std::process::Command;

use crate::support::command::ontolake;
use crate::support::{entries, eventually, write};

#[test]
fn a_signal_removes_the_partial_file() {
    let folder = tempfile::tempdir().unwrap();
    write(&folder, "facts.ttl", "<x:s> <x:p> 1 .");
    let out = folder.path().join("out");
    std::fs::create_dir(&out).unwrap();
    let numbers: String = (0..3000).map(|number| format!("{number} ")).collect();
    let tables: String = (0..4).map(|at| format!("VALUES ?v{at} {{ {numbers} }}")).collect();
    let endless = format!("ASK {{ {tables} FILTER (?v0 + ?v1 + ?v2 + ?v3 < 0) }}");
    write(&folder, "endless.rq", &endless);
    for signal in ["INT", "TERM"] {
        let arguments = ["query", "-a", "facts.ttl", "-q", "endless.rq", "-o", "out/a.csv"];
        let mut command = ontolake(folder.path(), &arguments);
        let mut process = command.args(["--set", "limits.timeout=1m"]).spawn().unwrap();
        eventually("the partial file is there", || entries(&out).len() == 1);
        let kill = format!("kill -{signal} {}", process.id());
        let sent = Command::new("sh").args(["-c", &kill]).status();
        assert_eq!(process.wait().unwrap().code(), Some(130), "{sent:?}");
        assert!(entries(&out).is_empty());
    }
}
