//! Lake tables, joins across sources, and SERVICE.

mod across;
mod formats;
mod joins;
mod parquet;
mod service;
mod systems;
mod text;
mod workloads;

/// A mapping file of these targets and sources. The prefix `:` is `http://x/`.
fn obda(entries: &[(&str, &str)]) -> String {
    let entry = |(at, (target, source)): (usize, &(&str, &str))| {
        format!("mappingId m{at}\ntarget {target} .\nsource {source}\n\n")
    };
    let entries: String = entries.iter().enumerate().map(entry).collect();
    format!(
        "[PrefixDeclaration]\n: http://x/\n\n[MappingDeclaration] @collection [[\n{entries}]]\n"
    )
}
