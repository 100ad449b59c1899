//! Reads an ontology in any syntax. OWL/XML and the functional syntax write the same tree, which
//! is mapped to RDF.

mod functional;
#[cfg(test)]
mod tests;
mod triples;
mod xml;

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use oxiri::Iri;
use oxrdf::{BlankNode, Literal, NamedNode, Term};

use crate::diagnostic::{Diagnostic, SourceFile};
use crate::limits::past;
use crate::rdf::{self, Document, Prefixes, STANDARD_PREFIXES};

type Parsed<T> = Result<T, Diagnostic>;

/// A construct, by its name in the OWL 2 structural specification.
struct Call {
    name: String,
    arguments: Vec<Item>,
    at: Range<usize>,
}

enum Item {
    Call(Call),
    Term(Term),
}

/// The syntax is told from the content. Relative IRIs take `base`, or else the file's URL.
pub(super) fn parse(file: &Arc<SourceFile>, base: Option<&str>) -> Parsed<Document> {
    let mut lines = file.text.lines().map(str::trim);
    let first = lines.find(|line| !line.is_empty() && !line.starts_with('#')).unwrap_or("");
    let after = first.strip_prefix("Prefix").or(first.strip_prefix("Ontology"));
    let read = match after {
        Some(rest) if rest.starts_with(':') => {
            let error = format!("`{}` is in Manchester syntax, which is not supported", file.name);
            return Err(Diagnostic::error(error).hint("save it as Turtle or RDF/XML"));
        }
        Some(rest) if rest.is_empty() || rest.trim_start().starts_with('(') => functional::parse,
        _ if xml::is_owl(&file.text) => xml::parse,
        _ => return rdf::parse(file, base),
    };
    let base = base.map_or_else(|| rdf::file_url(&file.name), str::to_owned);
    let mut terms = Terms { file, base, prefixes: Prefixes::new(), blanks: HashMap::new() };
    let quads = triples::of(&read(&mut terms)?, file)?;
    Ok(Document { quads, prefixes: terms.prefixes, ends: Vec::new() })
}

/// Makes the terms of one file.
struct Terms<'a> {
    file: &'a Arc<SourceFile>,
    base: String,
    prefixes: Prefixes,
    blanks: HashMap<String, BlankNode>,
}

impl Terms<'_> {
    fn error(&self, message: impl Into<String>, at: &Range<usize>) -> Diagnostic {
        Diagnostic::error(message).at(self.file.span(at.clone()))
    }

    fn iri(&self, text: &str, at: &Range<usize>) -> Parsed<NamedNode> {
        let resolved = Iri::parse(self.base.as_str()).and_then(|base| base.resolve(text));
        let invalid = |why| self.error(format!("<{text}> is not a valid IRI: {why}"), at);
        Ok(NamedNode::new_unchecked(resolved.map_err(invalid)?.into_inner()))
    }

    fn abbreviated(&self, text: &str, at: &Range<usize>) -> Parsed<NamedNode> {
        let Some((prefix, local)) = text.split_once(':') else {
            return Err(self.error(format!("expected an IRI, found `{text}`"), at));
        };
        let standard = STANDARD_PREFIXES.iter().find(|it| it.0 == prefix).map(|it| it.1);
        let Some(namespace) = self.prefixes.get(prefix).map(String::as_str).or(standard) else {
            let error = self.error(format!("the prefix `{prefix}:` is not declared"), at);
            return Err(error.suggest(prefix, self.prefixes.keys().map(String::as_str)));
        };
        self.iri(&format!("{namespace}{local}"), at)
    }

    fn blank(&mut self, label: &str) -> Term {
        self.blanks.entry(label.to_owned()).or_default().clone().into()
    }

    fn literal(
        &self,
        text: &str,
        tag: Option<&str>,
        datatype: Option<NamedNode>,
        at: &Range<usize>,
    ) -> Parsed<Term> {
        let is_plain = |it: &NamedNode| it.as_str().strip_prefix(rdf::RDF) == Some("PlainLiteral");
        let literal = match (tag.filter(|tag| !tag.is_empty()), datatype.filter(|it| !is_plain(it)))
        {
            (Some(tag), _) => Literal::new_language_tagged_literal(text, tag)
                .map_err(|_| self.error(format!("`{tag}` is not a language tag"), at))?,
            (None, Some(datatype)) => Literal::new_typed_literal(text, datatype),
            (None, None) => Literal::new_simple_literal(text),
        };
        Ok(literal.into())
    }

    fn check_depth(&self, depth: usize, at: &Range<usize>) -> Parsed<()> {
        let most = self.file.limits.nesting;
        match depth > most {
            true => {
                Err(self
                    .error(past("nesting", format_args!("this nests more than {most} deep")), at))
            }
            false => Ok(()),
        }
    }
}

fn cardinality(digits: &str) -> Item {
    Item::Term(Literal::new_typed_literal(digits, oxrdf::vocab::xsd::NON_NEGATIVE_INTEGER).into())
}
