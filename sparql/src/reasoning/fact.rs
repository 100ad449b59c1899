//! Defines triple patterns with a known class or property, and what the hierarchy infers.

use std::collections::HashMap;

use ontolake_catalog::ontology::{Concept, Role};
use oxrdf::NamedNode;
use oxrdf::vocab::rdf;

use crate::mapping::{Hierarchy, class_name};
use crate::pattern::{Name, Slot};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Predicate {
    Concept(Concept),
    Property(NamedNode),
}

/// An atom of a rule or query, with one argument for a concept and two for a property.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Fact {
    pub predicate: Predicate,
    pub args: Vec<Slot>,
}

impl Fact {
    pub(crate) fn of([subject, predicate, object]: &[Slot; 3]) -> Option<Fact> {
        Some(match predicate.iri()? {
            property if *property == rdf::TYPE => {
                Fact::member(Concept::Class(object.iri()?.clone()), subject)
            }
            property => Fact::link(Role::new(property.clone()), subject, object),
        })
    }

    /// Returns the fact as a triple pattern, or `None` for a concept that has no name.
    pub(crate) fn slots(&self) -> Option<[Slot; 3]> {
        let iri = |name: &NamedNode| Slot::Constant(name.clone().into());
        Some(match &self.predicate {
            Predicate::Property(name) => [self.args[0].clone(), iri(name), self.args[1].clone()],
            Predicate::Concept(concept) => {
                [self.args[0].clone(), iri(&rdf::TYPE.into()), iri(class_name(concept)?)]
            }
        })
    }

    pub(crate) fn member(concept: Concept, of: &Slot) -> Fact {
        Fact { predicate: Predicate::Concept(concept), args: vec![of.clone()] }
    }

    pub(crate) fn link(role: Role, from: &Slot, to: &Slot) -> Fact {
        let args = if role.inverse { [to, from] } else { [from, to] };
        Fact { predicate: Predicate::Property(role.property), args: args.map(Slot::clone).into() }
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = Name> {
        self.args.iter().filter_map(Slot::name)
    }

    /// Lists the fact and all that follows from it, provided its first argument is no literal.
    pub(crate) fn consequences(&self, hierarchy: &Hierarchy) -> Vec<Fact> {
        let members = |concept: Concept, of: &Slot| {
            let above = hierarchy.concepts.above([concept]);
            above.into_iter().map(|concept| Fact::member(concept, of)).collect::<Vec<_>>()
        };
        match &self.predicate {
            Predicate::Concept(concept) => members(concept.clone(), &self.args[0]),
            Predicate::Property(property) => {
                let (role, from, to) = (Role::new(property.clone()), &self.args[0], &self.args[1]);
                let roles = hierarchy.roles.above([role.clone()]).into_iter();
                let links = roles.map(|role| Fact::link(role, from, to)).collect();
                [
                    links,
                    members(Concept::Some(role.inverted()), to),
                    members(Concept::Some(role), from),
                ]
                .concat()
            }
        }
    }

    /// Restates the fact with the one class or property that stands for all equivalent ones.
    pub(crate) fn canonical(&self, hierarchy: &Hierarchy) -> Fact {
        match &self.predicate {
            Predicate::Concept(Concept::Class(class)) => {
                Fact::member(Concept::Class(hierarchy.canonical_class(class)), &self.args[0])
            }
            Predicate::Concept(_) => self.clone(),
            Predicate::Property(property) => {
                let role = hierarchy.roles.equivalents(&Role::new(property.clone())).remove(0);
                Fact::link(role, &self.args[0], &self.args[1])
            }
        }
    }
}

/// Drops each fact that another implies. The remaining facts say the same only if the returned
/// terms are not literals.
pub(crate) fn without_implied(facts: &mut Vec<Fact>, hierarchy: &Hierarchy) -> Vec<Slot> {
    let mut resources = Vec::new();
    if facts.len() < 2 {
        return resources;
    }
    let consequences: Vec<Vec<Fact>> = facts.iter().map(|it| it.consequences(hierarchy)).collect();
    // This maps each fact to the positions of the facts that imply it.
    let mut causes: HashMap<&Fact, Vec<usize>> = facts.iter().map(|it| (it, Vec::new())).collect();
    for (at, own) in consequences.iter().enumerate() {
        for consequence in own {
            causes.get_mut(consequence).into_iter().for_each(|causes| causes.push(at));
        }
    }
    let mut is_dropped = vec![false; facts.len()];
    for (at, fact) in facts.iter().enumerate().rev() {
        is_dropped[at] = causes[fact].iter().any(|cause| *cause != at && !is_dropped[*cause]);
        resources.extend(is_dropped[at].then(|| fact.args[0].clone()));
    }
    let mut is_dropped = is_dropped.into_iter();
    facts.retain(|_| is_dropped.next() == Some(false));
    resources.retain(|slot| facts.iter().all(|fact| fact.args[0] != *slot));
    resources
}
