//! Delta and Iceberg tables, judged by those formats' own libraries, which `.ci/clients`
//! installs. The checks are the scripts in `tests/lake`.

use std::process::Command;

use crate::support::{needed, say, shared};

/// The script, about to run the `ontolake` binary. `None` without its Python.
fn script(name: &str) -> Option<Command> {
    let clients = needed("ONTOLAKE_TEST_CLIENTS")?;
    let mut command = Command::new(format!("{clients}/python/bin/python"));
    // With `-B`, Python leaves no folder of bytecode among the tables.
    command.current_dir(env!("CARGO_MANIFEST_DIR")).arg("-B");
    command.arg(format!("tests/lake/{name}")).arg(env!("CARGO_BIN_EXE_ontolake"));
    Some(command)
}

fn passes(suite: &str, script: &mut Command) {
    let output = script.output().unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success(), "{report}{}", String::from_utf8_lossy(&output.stderr));
    say(&format!("{suite}: {}", report.trim_end()));
}

#[test]
fn the_corpus_gives_its_rows() {
    let (Some(mut script), Some(corpus)) = (script("corpus.py"), shared("corpus")) else { return };
    passes("lake corpus", script.arg(corpus));
}

#[test]
fn random_histories_give_the_writers_rows() {
    let Some(mut script) = script("histories.py") else { return };
    passes("lake histories", &mut script);
}

#[test]
fn a_look_up_needs_only_its_own_file() {
    let Some(mut script) = script("pruning.py") else { return };
    passes("lake pruning", &mut script);
}

#[test]
fn a_rest_catalog_serves_its_tables() {
    let Some(mut script) = script("catalog.py") else { return };
    if needed("ONTOLAKE_TEST_S3").is_some() && needed("ONTOLAKE_TEST_POSTGRES").is_some() {
        passes("lake catalog", &mut script);
    }
}
