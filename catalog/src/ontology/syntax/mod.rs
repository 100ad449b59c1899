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
use crate::rdf::{self, Document, InvalidTerms, Prefixes, STANDARD_PREFIXES};

type Parsed<T> = Result<T, Diagnostic>;

/// A construct, by its name in the OWL 2 structural specification.
struct Construct {
    name: String,
    arguments: Vec<Item>,
    at: Range<usize>,
}

enum Item {
    Construct(Construct),
    Term(Term),
}

/// Parses a file whose syntax is told from its content. Relative IRIs take `base`, or else the
/// file's URL. IRIs and language tags that are not valid are noted in the result.
pub(super) fn parse(file: &Arc<SourceFile>, base: Option<&str>) -> Parsed<Document> {
    let mut lines = file.text.lines().map(str::trim);
    let first = lines.find(|line| !line.is_empty() && !line.starts_with('#')).unwrap_or("");
    let after = first.strip_prefix("Prefix").or(first.strip_prefix("Ontology"));
    let base = rdf::base_iri(file, base)?;
    let mapped = |read: &dyn Fn(&mut Terms<'_>) -> Parsed<Construct>| {
        let (prefixes, blanks, invalid) = Default::default();
        let mut terms = Terms { file, base: base.clone(), prefixes, blanks, invalid };
        let quads = triples::of(&read(&mut terms)?, file)?;
        Ok(Document { quads, prefixes: terms.prefixes, ends: Vec::new(), invalid: terms.invalid })
    };
    match after {
        Some(rest) if rest.starts_with(':') => {
            let error = format!("`{}` is in Manchester syntax, which is not supported", file.name);
            Err(Diagnostic::error(error).hint("save it as Turtle or RDF/XML"))
        }
        Some(rest) if rest.is_empty() || rest.trim_start().starts_with('(') => {
            mapped(&functional::parse)
        }
        _ if crate::xml::is_xml(&file.text) => {
            crate::xml::parse(file, |tree| match xml::is_owl(tree) {
                true => mapped(&|terms| xml::parse(tree, terms)),
                false => rdf::rdfxml::read(tree, base.clone()),
            })
        }
        _ => rdf::parse_leniently(file, &base),
    }
}

/// This makes the terms of one file, with its base IRI, its prefixes and its blank nodes.
struct Terms<'a> {
    file: &'a Arc<SourceFile>,
    base: Iri<String>,
    prefixes: Prefixes,
    blanks: HashMap<String, BlankNode>,
    invalid: InvalidTerms,
}

impl Terms<'_> {
    fn error(&self, message: impl Into<String>, at: &Range<usize>) -> Diagnostic {
        Diagnostic::error(message).at(self.file.span(at.clone()))
    }

    fn iri(&mut self, text: &str, at: &Range<usize>) -> NamedNode {
        self.invalid.iri(text, Some(&self.base), || self.file.span(at.clone()))
    }

    fn abbreviated(&mut self, text: &str, at: &Range<usize>) -> Parsed<NamedNode> {
        let Some((prefix, local)) = text.split_once(':') else {
            return Err(self.error(format!("expected an IRI, found `{text}`"), at));
        };
        let standard = STANDARD_PREFIXES.iter().find(|it| it.0 == prefix).map(|it| it.1);
        let Some(namespace) = self.prefixes.get(prefix).map(String::as_str).or(standard) else {
            let error = self.error(format!("the prefix `{prefix}:` is not declared"), at);
            return Err(error.suggest(prefix, self.prefixes.keys().map(String::as_str)));
        };
        Ok(self.iri(&format!("{namespace}{local}"), at))
    }

    fn blank(&mut self, label: &str) -> Term {
        self.blanks.entry(label.to_owned()).or_default().clone().into()
    }

    fn literal(
        &mut self,
        text: &str,
        tag: Option<&str>,
        datatype: Option<NamedNode>,
        at: &Range<usize>,
    ) -> Term {
        let is_plain = |it: &NamedNode| it.as_str().strip_prefix(rdf::RDF) == Some("PlainLiteral");
        let literal = match (tag.filter(|tag| !tag.is_empty()), datatype.filter(|it| !is_plain(it)))
        {
            (Some(tag), _) => self.invalid.tagged(text, tag, || self.file.span(at.clone())),
            (None, Some(datatype)) => Literal::new_typed_literal(text, datatype),
            (None, None) => Literal::new_simple_literal(text),
        };
        literal.into()
    }

    fn check_depth(&self, depth: usize, at: &Range<usize>) -> Parsed<()> {
        let most = self.file.limits.nesting;
        if depth <= most {
            return Ok(());
        }
        Err(self.error(past("nesting", format_args!("this nests more than {most} deep")), at))
    }
}

fn cardinality(digits: &str) -> Item {
    Item::Term(Literal::new_typed_literal(digits, oxrdf::vocab::xsd::NON_NEGATIVE_INTEGER).into())
}
