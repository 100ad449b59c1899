//! Collects IRIs and language tags that are not valid. Readers note them and go on, because it
//! depends on the triple whether one is an error: an ontology can do without an annotation.

use indexmap::IndexMap;
use oxilangtag::LanguageTag;
use oxiri::Iri;
use oxrdf::{GraphName, Literal, NamedNode, Quad, TermRef};

use crate::diagnostic::{Diagnostic, Span};

/// For each invalid IRI or tag, this has an error at the first place where it stands.
#[derive(Clone, Debug, Default)]
pub(crate) struct InvalidTerms(pub IndexMap<String, Diagnostic>);

impl InvalidTerms {
    /// Makes an IRI, resolved if there is a base. An invalid one is noted and kept as written.
    pub fn iri(
        &mut self,
        text: &str,
        base: Option<&Iri<String>>,
        place: impl FnOnce() -> Span,
    ) -> NamedNode {
        let iri = base.map_or_else(|| Iri::parse(text.to_owned()), |base| base.resolve(text));
        NamedNode::new_unchecked(iri.map(Iri::into_inner).unwrap_or_else(|why| {
            self.add(text, format!("<{text}> is not a valid IRI: {why}"), place);
            text.to_owned()
        }))
    }

    pub fn tagged(&mut self, text: &str, tag: &str, place: impl FnOnce() -> Span) -> Literal {
        let lower = tag.to_ascii_lowercase();
        if LanguageTag::parse(tag).is_err() {
            self.add(&lower, format!("`{tag}` is not a language tag"), place);
        }
        Literal::new_language_tagged_literal_unchecked(text, lower)
    }

    fn add(&mut self, text: &str, message: String, place: impl FnOnce() -> Span) {
        self.0.entry(text.to_owned()).or_insert_with(|| Diagnostic::error(message).at(place()));
    }

    /// Checks a quad from a parser that checks nothing. `place` finds where a text is written.
    pub fn check(&mut self, quad: &Quad, place: impl Fn(&str) -> Span) {
        for term in terms(quad) {
            match (term, checked_text(term)) {
                (TermRef::Literal(it), Some(tag)) if it.language().is_some() => {
                    self.tagged("", tag, || place(tag));
                }
                (_, Some(iri)) => _ = self.iri(iri, None, || place(iri)),
                (_, None) => {}
            }
        }
    }

    pub fn error_in(&self, quad: &Quad) -> Option<&Diagnostic> {
        terms(quad).find_map(|term| self.0.get(checked_text(term)?))
    }
}

fn terms(quad: &Quad) -> impl Iterator<Item = TermRef<'_>> {
    let triple: [TermRef<'_>; 3] =
        [quad.subject.as_ref().into(), quad.predicate.as_ref().into(), quad.object.as_ref()];
    let graph = match &quad.graph_name {
        GraphName::NamedNode(name) => Some(TermRef::NamedNode(name.as_ref())),
        GraphName::BlankNode(_) | GraphName::DefaultGraph => None,
    };
    triple.into_iter().chain(graph)
}

/// The part of a term that can be invalid.
fn checked_text(term: TermRef<'_>) -> Option<&str> {
    match term {
        TermRef::NamedNode(iri) => Some(iri.as_str()),
        TermRef::Literal(literal) => literal.language().or(Some(literal.datatype().as_str())),
        TermRef::BlankNode(_) => None,
    }
}
