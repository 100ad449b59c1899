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
