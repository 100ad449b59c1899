//! Converts mappings from one format to another.

pub(crate) mod obda;
mod r2rml;
#[cfg(test)]
mod tests;
mod upgrade;

use std::collections::HashSet;
use std::sync::Arc;

use itertools::Itertools;
use oxrdf::Triple;

pub use self::upgrade::{Upgraded, upgrade};
use super::{Mappings, Part, QuadSpec, TermSpec};
use crate::diagnostic::{Diagnostic, Diagnostics, SourceFile};
use crate::rdf::{self, turtle};

impl Mappings {
    pub fn to_obda(&self) -> Result<String, Diagnostics> {
        self.mistakes.clone().or(())?;
        Ok(obda::of(self)?)
    }

    pub fn to_r2rml(&self) -> Result<String, Diagnostics> {
        self.mistakes.clone().or(())?;
        if self.entries.is_empty() {
            return Err(Diagnostic::error("the mapping has no entry to convert").into());
        }
        Ok(r2rml::of(self))
    }
}

/// Rewrites a file's triples as Turtle that is easy to read.
pub fn prettified(file: &Arc<SourceFile>) -> Result<String, Diagnostic> {
    let document = rdf::parse(file, None)?;
    let triples: Vec<Triple> = document.quads.into_iter().map(Triple::from).collect();
    Ok(turtle::write(&triples, &document.prefixes, Some(&rdf::file_url(&file.name))))
}

/// Strips from an entry's name what messages put around it.
fn id(name: &str) -> String {
    let name = name.trim_matches(['`', '<', '>']);
    let name = name.strip_prefix("urn:").unwrap_or(name);
    let name = percent_encoding::percent_decode_str(name).decode_utf8_lossy();
    name.split_whitespace().join(" ")
}

/// Returns `name`, or `name-2` and so on if it is among those `taken`, and adds it to them.
fn unused_name(name: String, taken: &mut HashSet<String>) -> String {
    let mut names = [name.clone()].into_iter().chain((2..).map(|n| format!("{name}-{n}")));
    names.find(|name| taken.insert(name.clone())).unwrap_or_default()
}

fn escaped(text: &str) -> String {
    text.replace('\\', "\\\\").replace('{', "\\{").replace('}', "\\}")
}

/// Writes a template as R2RML has it, before Turtle's escapes.
fn template(parts: &[Part]) -> String {
    let part = |part: &Part| match part {
        Part::Text(text) => escaped(text),
        Part::Raw(column) | Part::Encoded(column) => format!("{{{}}}", escaped(&column.name)),
    };
    parts.iter().map(part).collect()
}

impl TermSpec {
    pub(crate) fn columns_mut(&mut self) -> impl Iterator<Item = &mut super::ColumnRef> {
        let parts = if let TermSpec::Built(_, parts) = self { &mut parts[..] } else { &mut [] };
        parts.iter_mut().filter_map(|part| match part {
            Part::Raw(column) | Part::Encoded(column) => Some(column),
            Part::Text(_) => None,
        })
    }
}

impl QuadSpec {
    /// Iterates over the columns that the quad reads, each with whether it stands in the object.
    pub(crate) fn columns_mut(&mut self) -> impl Iterator<Item = (&mut super::ColumnRef, bool)> {
        let own = [&mut self.subject, &mut self.predicate].into_iter().chain(&mut self.graph);
        let own = own.flat_map(TermSpec::columns_mut).map(|column| (column, false));
        own.chain(self.object.columns_mut().map(|column| (column, true)))
    }
}
