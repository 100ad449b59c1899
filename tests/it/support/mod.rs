//! What the suites share.

pub mod adbc;
pub mod answer;
pub mod command;
pub mod database;
pub mod elsewhere;
pub mod endpoint;
pub mod engine;
pub mod exported;
pub mod industrial;
pub mod lake;
pub mod manifest;
pub mod numbers;
pub mod proxy;
pub mod random;
pub mod servers;
pub mod tokens;
pub mod workload;

use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use tokio::runtime::Runtime;

pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());
    RUNTIME.block_on(future)
}

/// Prints past the harness, which would hide what a passing test says.
pub fn say(text: &str) {
    std::io::stderr().write_all(format!("{text}\n").as_bytes()).unwrap();
}

/// The value of a variable that names a server, a program or a folder. It panics if the variable
/// is not set, so a test that calls it must be marked `#[ignore = "needs …"]`.
pub fn needed(variable: &str) -> String {
    let remedy = match variable {
        "ONTOLAKE_SHARED" => "name the folder that holds `corpus/`, or pass `--skip corpus`",
        "ONTOLAKE_TEST_CLIENTS" => r#"run `eval "$(.ci/clients install)"`"#,
        _ => r#"run `eval "$(.ci/servers start)"`"#,
    };
    let value = std::env::var(variable).ok().filter(|value| !value.is_empty());
    value.unwrap_or_else(|| panic!("this test needs {variable}, which is not set: {remedy}"))
}

/// A path under `ONTOLAKE_SHARED`. A test that calls it must have `corpus` in its full name.
pub fn shared(path: &str) -> PathBuf {
    let path = Path::new(&needed("ONTOLAKE_SHARED")).join(path);
    path.canonicalize().unwrap_or_else(|error| panic!("{}: {error}", path.display()))
}

/// A text file, unpacked if its name ends in `.gz`.
pub fn read(path: impl AsRef<Path>) -> String {
    let path = path.as_ref();
    let bytes = std::fs::read(path).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
    if path.extension().is_none_or(|extension| extension != "gz") {
        return String::from_utf8(bytes).unwrap();
    }
    let mut text = String::new();
    flate2::read::GzDecoder::new(&bytes[..]).read_to_string(&mut text).unwrap();
    text
}

pub fn write(folder: impl AsRef<Path>, name: &str, text: &str) -> PathBuf {
    let path = folder.as_ref().join(name);
    std::fs::write(&path, text).unwrap();
    path
}

/// What a folder holds, in order of name.
pub fn entries(folder: impl AsRef<Path>) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder).unwrap();
    let mut paths: Vec<PathBuf> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths
}

pub fn stem(path: &Path) -> &str {
    path.file_stem().unwrap().to_str().unwrap()
}

/// Waits for something that must happen, however slow the machine is.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) -> Duration {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < Duration::from_secs(30), "still waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
    started.elapsed()
}

/// A mapping in which `:` is `http://e/`, from pairs of a target and its source.
pub fn obda(entries: &[(&str, &str)]) -> String {
    let entry = |(at, (target, source)): (usize, &(&str, &str))| {
        format!("mappingId m{at}\ntarget {target} .\nsource {source}\n\n")
    };
    let entries: String = entries.iter().enumerate().map(entry).collect();
    format!(
        "[PrefixDeclaration]\n: http://e/\n\n[MappingDeclaration] @collection [[\n{entries}]]\n"
    )
}

/// The outcome of a suite, which runs to its end whatever fails.
pub struct Report {
    suite: String,
    only: Option<String>,
    passed: usize,
    failures: Vec<(String, String)>,
}

impl Report {
    pub fn new(suite: impl Into<String>) -> Report {
        let only = std::env::var("ONTOLAKE_ONLY").ok();
        Report { suite: suite.into(), only, passed: 0, failures: Vec::new() }
    }

    /// Whether `ONTOLAKE_ONLY` lets a case run.
    pub fn wants(&self, case: &str) -> bool {
        self.only.as_ref().is_none_or(|only| only.split(',').any(|part| case.contains(part)))
    }

    pub fn record(&mut self, case: &str, outcome: Result<(), String>) {
        match outcome {
            Ok(()) => self.passed += 1,
            Err(why) => self.failures.push((case.to_owned(), why)),
        }
    }

    pub fn failed(&self) -> usize {
        self.failures.len()
    }

    /// `expected` guards against a suite that passes because its cases were not found.
    pub fn finish(self, expected: usize) {
        let Report { suite, only, passed, failures } = self;
        say(&format!("{suite}: {passed} passed, {} failed", failures.len()));
        for (case, why) in &failures {
            println!("FAILED {suite} {case}\n{why}\n");
        }
        let names: Vec<&str> = failures.iter().map(|(case, _)| case.as_str()).collect();
        assert!(names.is_empty(), "{suite} fails {}", names.join(", "));
        assert!(only.is_some() || passed >= expected, "{suite} ran {passed} of {expected} cases");
    }
}
