//! Takes some classes and properties out of an ontology.

use std::collections::{BTreeSet, HashSet};

use oxrdf::vocab::rdf;
use oxrdf::{NamedNode, NamedOrBlankNodeRef, TermRef, TripleRef};

use super::{Concept, Constraint, Ontology, Role, SuperConcept};

const OWL: &str = "http://www.w3.org/2002/07/owl#";
const OWL_PARTS: [&str; 4] =
    ["annotatedSource", "annotatedProperty", "annotatedTarget", "onProperty"];

/// The classes and properties that a user may not see.
#[derive(Clone, Debug, Default)]
pub struct Hidden(pub BTreeSet<NamedNode>);

impl Hidden {
    /// Removes the triples that mention a hidden term. A reified statement or a restriction that
    /// is about such a term goes whole, since the rest of it would tell the term's value.
    pub fn remove_from<T>(&self, items: &mut Vec<T>, triple: impl Fn(&T) -> TripleRef<'_>) {
        let describes = |triple: &TripleRef<'_>| {
            let is_part = [rdf::SUBJECT, rdf::PREDICATE, rdf::OBJECT].contains(&triple.predicate)
                || triple
                    .predicate
                    .as_str()
                    .strip_prefix(OWL)
                    .is_some_and(|it| OWL_PARTS.contains(&it));
            is_part && self.is_in_triple(*triple)
        };
        let descriptions = items.iter().map(&triple).filter(describes);
        let descriptions: HashSet<_> = descriptions.map(|it| it.subject.into_owned()).collect();
        items.retain(|item| {
            let triple = triple(item);
            !self.is_in_triple(triple) && !descriptions.contains(&triple.subject.into_owned())
        });
    }

    fn is_in_triple(&self, triple: TripleRef<'_>) -> bool {
        self.0.iter().any(|name| {
            triple.predicate == *name
                || triple.subject == NamedOrBlankNodeRef::from(name)
                || triple.object == TermRef::from(name)
        })
    }

    fn has_role(&self, role: &Role) -> bool {
        self.0.contains(&role.property)
    }

    pub fn is_in_concept(&self, concept: &Concept) -> bool {
        match concept {
            Concept::Class(name) | Concept::Typed(name, _) => self.0.contains(name),
            Concept::Some(role) => self.has_role(role),
            Concept::One(_) => false,
        }
    }

    /// Takes the hidden terms out of a filler, and tells whether anything is left of the concept.
    fn trim(&self, concept: &mut SuperConcept) -> bool {
        match concept {
            SuperConcept::Class(name) => !self.0.contains(name),
            SuperConcept::Some { role, filler } => {
                filler.retain_mut(|part| self.trim(part));
                !self.has_role(role)
            }
            SuperConcept::Datatype(_) => true,
        }
    }
}

impl Ontology {
    /// Removes each axiom and triple that mentions a hidden term. The compiler drops what rules
    /// conclude of those terms.
    pub fn hide(&mut self, hidden: &Hidden) {
        self.class_inclusions
            .retain_mut(|(below, above)| !hidden.is_in_concept(below) && hidden.trim(above));
        self.property_inclusions.retain(|(a, b)| !hidden.has_role(a) && !hidden.has_role(b));
        self.reflexive.retain(|name| !hidden.0.contains(name));
        self.chains
            .retain(|(chain, role)| !chain.iter().chain([role]).any(|it| hidden.has_role(it)));
        self.constraints.retain(|constraint| match constraint {
            Constraint::Disjoint(a, b) => !hidden.is_in_concept(a) && !hidden.is_in_concept(b),
            Constraint::DisjointRoles(a, b) => !hidden.has_role(a) && !hidden.has_role(b),
            Constraint::Asymmetric(role)
            | Constraint::Irreflexive(role)
            | Constraint::Functional(role) => !hidden.has_role(role),
            Constraint::Different(_) => true,
        });
        for triples in [&mut self.links, &mut self.triples, &mut self.assertions] {
            hidden.remove_from(triples, |triple| triple.as_ref());
        }
        self.declarations.retain(|(name, _)| !hidden.0.contains(name));
        self.data_ranges.retain(|(name, _)| !hidden.0.contains(name));
    }
}
