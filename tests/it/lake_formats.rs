//! Delta and Iceberg tables, judged by those formats' own libraries, which `.ci/clients`
//! installs. The checks are the scripts in `tests/lake`.

use std::process::Command;

use crate::support::{needed, say, shared};

/// The script, about to run the `ontolake` binary.
fn script(name: &str) -> Command {
    let clients = needed("ONTOLAKE_TEST_CLIENTS");
    let mut command = Command::new(format!("{clients}/python/bin/python"));
    // With `-B`, Python leaves no folder of bytecode among the tables.
    command.current_dir(env!("CARGO_MANIFEST_DIR")).arg("-B");
    command.arg(format!("tests/lake/{name}")).arg(env!("CARGO_BIN_EXE_ontolake"));
    command
}

fn passes(suite: &str, script: &mut Command) {
    let output = script.output().unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success(), "{report}{}", String::from_utf8_lossy(&output.stderr));
    say(&format!("{suite}: {}", report.trim_end()));
}

#[test]
#[ignore = "needs the corpus and the clients"]
fn the_corpus_gives_its_rows() {
    passes("lake corpus", script("corpus.py").arg(shared("corpus")));
}

#[test]
#[ignore = "needs the clients"]
fn random_histories_give_the_writers_rows() {
    let mut script = script("histories.py");
    passes("lake histories", &mut script);
}

#[test]
#[ignore = "needs the clients"]
fn a_look_up_needs_only_its_own_file() {
    let mut script = script("pruning.py");
    passes("lake pruning", &mut script);
}

#[test]
#[ignore = "needs PostgreSQL, S3 and the clients"]
fn a_rest_catalog_serves_its_tables() {
    let mut script = script("catalog.py");
    // The script reads these itself.
    needed("ONTOLAKE_TEST_S3");
    needed("ONTOLAKE_TEST_POSTGRES");
    passes("lake catalog", &mut script);
}
