//! Lake tables, joins across sources, and SERVICE.

mod across;
mod executor;
mod formats;
mod joins;
mod parquet;
mod service;
mod systems;
mod text;
mod workloads;

/// A mapping file of these targets and sources. The prefix `:` is `http://x/`.
fn obda(entries: &[(&str, &str)]) -> String {
    crate::support::obda(entries).replace("http://e/", "http://x/")
}
