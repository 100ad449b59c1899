//! Reads constant IRIs as instances of the mappings' templates.
//!
//! A fact or a VALUES row then has the shape of the mapped terms that it can meet, and
//! joins with them on columns.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use oxrdf::TermRef;

use super::segment::{Segments, fillings};
use super::{Notes, Part, Shape, Term};
use crate::iq::Expr;
use crate::term::Kind;

#[derive(Debug, Default)]
pub(crate) struct Templates {
    known: HashSet<Shape>,
    /// The templates, keyed by the text before their first placeholder.
    by_head: HashMap<Arc<str>, Vec<Term>>,
    /// The lengths of the keys of `by_head`, longest first.
    lengths: Vec<usize>,
}

impl Templates {
    pub(crate) fn add(&mut self, term: &Term) {
        let [Part::Text(head), _, ..] = &term.parts[..] else { return };
        if term.kind == Some(Kind::Iri)
            && self.known.insert(term.shape())
            && Segments::cut(&term.parts).is_some()
        {
            self.by_head
                .entry(head.clone())
                .or_default()
                .push(Term { notes: Notes::default(), ..term.clone() });
            if let Err(at) = self.lengths.binary_search_by(|length| head.len().cmp(length)) {
                self.lengths.insert(at, head.len());
            }
        }
    }

    /// Gives a constant the shape of the most specific template that yields it, if any does.
    pub(crate) fn shape(&self, constant: TermRef<'_>) -> Term {
        let TermRef::NamedNode(iri) = constant else { return Term::constant(constant) };
        let candidates =
            self.lengths.iter().filter_map(|length| self.by_head.get(iri.as_str().get(..*length)?));
        let filled = |template: &Term| {
            let [values] = <[_; 1]>::try_from(fillings(&template.parts, iri.as_str(), 2)).ok()?;
            Some(template.with_placeholders(values.into_iter().map(Expr::Const)))
        };
        candidates.flatten().find_map(filled).unwrap_or_else(|| Term::constant(constant))
    }
}
