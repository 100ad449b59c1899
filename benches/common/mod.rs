//! What the benchmarks share: the tests' workloads, and Ontop to compare with.
#![allow(dead_code, unused_imports, unused_macros, reason = "each benchmark uses a part")]

pub mod digest;
pub mod floor;
pub mod rival;
pub mod scaled;
pub mod server;
#[path = "../../tests/it/support/mod.rs"]
pub mod support;
pub mod timing;

/// The value of a variable that names a server, a program or a folder. If it is not set, the
/// benchmark says so and leaves out the part that needs it.
pub fn optional(variable: &str) -> Option<String> {
    let value = std::env::var(variable).ok().filter(|value| !value.is_empty());
    if value.is_none() {
        eprintln!("left out: what needs {variable}");
    }
    value
}

pub fn has_postgres() -> bool {
    optional("ONTOLAKE_TEST_POSTGRES").is_some()
}

/// Whether a workload can be loaded, which takes the corpus and PostgreSQL.
pub fn has_workloads() -> bool {
    optional("ONTOLAKE_SHARED").is_some() && has_postgres()
}
