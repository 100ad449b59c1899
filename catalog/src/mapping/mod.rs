//! Holds mappings as they are written in R2RML or `.obda`, before any name is resolved.

mod obda;
mod r2rml;
mod target;
pub(crate) mod template;
pub(crate) mod write;

use std::path::PathBuf;
use std::sync::Arc;

use oxrdf::{NamedNode, Term};

use self::template::Segment;
pub use self::write::{Upgraded, prettified, upgrade};
use crate::diagnostic::{Diagnostic, Diagnostics, SourceFile, Span};
use crate::rdf::Prefixes;
use crate::text;

#[derive(Clone, Debug, Default)]
pub struct Mappings {
    pub prefixes: Prefixes,
    pub(crate) entries: Vec<Entry>,
    /// The mistakes found while reading. They are reported with those that resolving finds.
    pub(crate) mistakes: Diagnostics,
}

impl Mappings {
    /// What is wrong with the files, as far as can be told without the database.
    /// [`resolve`](crate::resolve::resolve) fails with these and its own.
    pub fn mistakes(&self) -> &Diagnostics {
        &self.mistakes
    }

    fn add(&mut self, file: &Arc<SourceFile>) {
        if obda::is_obda(&file.text) { obda::parse(file, self) } else { r2rml::parse(file, self) }
    }
}

/// Reads mapping files, whose format is told from their content.
///
/// It fails only if nothing can be read. Otherwise the mistakes stay in the result, so that
/// the user gets them together with the wrong names in the rest.
pub fn read(paths: &[PathBuf]) -> Result<Mappings, Diagnostics> {
    let mut mappings = Mappings::default();
    for path in paths {
        if let Some(file) = mappings.mistakes.keep(text::read(path)) {
            mappings.add(&file);
        }
    }
    if mappings.entries.is_empty() { mappings.mistakes.clone().or(mappings) } else { Ok(mappings) }
}

/// Works like [`read`] for one text.
pub fn parse(file: &Arc<SourceFile>) -> Mappings {
    let mut mappings = Mappings::default();
    mappings.add(file);
    mappings
}

/// An entry gives some quads for each row of a logical table.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub name: Arc<str>,
    pub table: LogicalTable,
    /// If there is a join, the objects read the parent's columns.
    pub join: Option<Join>,
    pub quads: Vec<QuadSpec>,
}

#[derive(Clone, Debug)]
pub(crate) struct LogicalTable {
    pub form: Form,
    pub text: String,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Form {
    /// The text is an `rr:tableName`. Column names then follow SQL's rules strictly.
    Name,
    /// The text is an `rr:sqlQuery`, or the `source` of an `.obda` entry.
    Query,
}

#[derive(Clone, Debug)]
pub(crate) struct Join {
    pub parent: LogicalTable,
    /// The pairs of a child's column and a parent's column that must be equal.
    pub conditions: Vec<(ColumnRef, ColumnRef)>,
}

#[derive(Clone, Debug)]
pub(crate) struct QuadSpec {
    pub span: Span,
    pub subject: TermSpec,
    pub predicate: TermSpec,
    pub object: TermSpec,
    pub graph: Option<TermSpec>,
}

#[derive(Clone, Debug)]
pub(crate) enum TermSpec {
    Constant(Term),
    Built(Kind, Vec<Part>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Iri,
    BlankNode,
    /// A literal of one column's natural datatype.
    Natural,
    Typed(NamedNode),
    Tagged(String),
    /// The first part is the column of the language tag, and the others are the text.
    TaggedByColumn,
}

#[derive(Clone, Debug)]
pub(crate) enum Part {
    Text(String),
    Raw(ColumnRef),
    Encoded(ColumnRef),
}

/// A column's name as written, with any quotes.
#[derive(Clone, Debug)]
pub(crate) struct ColumnRef {
    pub name: String,
    pub span: Span,
}

impl ColumnRef {
    fn new(name: &str, within: &Span) -> ColumnRef {
        let name = name.trim();
        ColumnRef { name: name.to_owned(), span: within.narrow(name.trim_matches(['"', '`'])) }
    }
}

/// Splits a template into its parts. `column` decides whether the values are encoded.
fn parts(text: &str, span: &Span, column: fn(ColumnRef) -> Part) -> Result<Vec<Part>, Diagnostic> {
    let segments = template::parse(text).map_err(|why| {
        Diagnostic::error(format!("the template {why}"))
            .at(span.clone())
            .note("a brace that stands for itself is written `\\\\{` or `\\\\}`")
    })?;
    let part = |segment| match segment {
        Segment::Text(text) => Part::Text(text),
        Segment::Column(name) => column(ColumnRef::new(&name, span)),
    };
    Ok(segments.into_iter().map(part).collect())
}

fn language(tag: &str, span: &Span) -> Result<Kind, Diagnostic> {
    // BCP 47's grammar allows a longer first subtag, but none is registered.
    let first = tag.split('-').next().unwrap_or(tag);
    if oxilangtag::LanguageTag::parse(tag).is_ok() && first.len() <= 3 {
        return Ok(Kind::Tagged(tag.to_ascii_lowercase()));
    }
    let error = Diagnostic::error(format!("`{tag}` is not a language tag"));
    Err(error.at(span.clone()).hint("write a tag such as `en` or `de-CH`"))
}

fn datatype(iri: NamedNode, span: &Span) -> Result<Kind, Diagnostic> {
    if iri == oxrdf::vocab::rdf::LANG_STRING {
        let error = Diagnostic::error("a literal of `rdf:langString` needs a language tag");
        return Err(error.at(span.clone()).hint("give the tag in place of the datatype"));
    }
    Ok(Kind::Typed(iri))
}

#[cfg(test)]
mod tests;
