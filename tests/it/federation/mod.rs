//! Lake tables, joins across sources, and SERVICE.

mod across;
mod corpus;
mod executor;
mod formats;
mod joins;
mod keys;
mod lists;
mod parquet;
mod parquet_types;
mod service;
mod systems;
mod text;
mod totals;

use std::path::Path;

use crate::support::command::run;
use crate::support::write;

/// The sorted rows that `ontolake sql` gives for a lake with these settings, or its messages.
fn sql(folder: impl AsRef<Path>, settings: &str, text: &str) -> Result<Vec<String>, String> {
    write(&folder, "ontolake.toml", &format!("[sources.lake]\n{settings}"));
    match run(folder.as_ref(), &["sql", "-f", "csv", "-e", text]) {
        (0, output, _) => {
            let mut rows: Vec<String> = output.lines().skip(1).map(String::from).collect();
            rows.sort();
            Ok(rows)
        }
        (status, _, messages) => {
            assert_eq!(status, 1, "{messages}");
            Err(messages)
        }
    }
}

/// A mapping file of these targets and sources. The prefix `:` is `http://x/`.
fn obda(entries: &[(&str, &str)]) -> String {
    crate::support::obda(entries).replace("http://e/", "http://x/")
}
