//! Sums up which terms a class or property can have, without the rows that give them.

use std::sync::Arc;

use indexmap::IndexSet;
use oxrdf::NamedNode;

use super::{Entry, Mappings};
use crate::shape::{Term, TermIndex, distinct, overlap};
use crate::term::Kind;

#[derive(Debug)]
pub(crate) struct Signature {
    /// The subjects of a property, or the members of a class.
    pub subjects: Shapes,
    pub objects: Shapes,
    pub in_default_graph: bool,
    pub in_named_graphs: bool,
}

#[derive(Debug)]
pub(crate) struct Shapes {
    /// One term for each shape.
    pub terms: Vec<Term>,
    /// The kinds of those terms, or `None` if one varies by row.
    pub kinds: Option<Vec<Kind>>,
}

impl Mappings {
    /// Gives the signature of a class or property, if anything names it.
    pub(crate) fn signature(&self, iri: &NamedNode, is_class: bool) -> Option<&Signature> {
        let name = if is_class { self.classes.get(iri) } else { self.properties.get(iri) }?;
        Some(name.signature.get_or_init(|| {
            let entries = if is_class { self.class(iri) } else { self.property(iri) };
            Signature {
                subjects: Shapes::at(0, &entries),
                objects: Shapes::at(2, &entries),
                in_default_graph: entries.iter().any(|entry| entry.terms.len() == 3),
                in_named_graphs: entries.iter().any(|entry| entry.terms.len() > 3),
            }
        }))
    }
}

impl Shapes {
    fn at(position: usize, entries: &[Arc<Entry>]) -> Shapes {
        let terms = distinct(entries.iter().map(|entry| &entry.terms[position]));
        let kinds: Option<IndexSet<Kind>> = terms.iter().map(|term| term.kind.clone()).collect();
        Shapes { terms, kinds: kinds.map(Vec::from_iter) }
    }

    /// Whether some term can have one of these shapes and one of the others.
    pub(crate) fn meet(&self, other: &Shapes) -> bool {
        /// Up to this many pairs, trying each is faster than building an index.
        const MOST_PAIRS: usize = 4096;
        if self.terms.len() * other.terms.len() <= MOST_PAIRS {
            return self.terms.iter().any(|term| other.admit(term));
        }
        let index = TermIndex::new(&other.terms);
        self.terms.iter().any(|term| index.meets(term))
    }

    pub(crate) fn admit(&self, term: &Term) -> bool {
        self.terms.iter().any(|own| overlap(own, term))
    }
}
