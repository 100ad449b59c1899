//! An OWL 2 QL or RDFS ontology, as the axioms that reasoning uses.

use oxrdf::{NamedNode, Triple};

#[derive(Clone, Debug, Default)]
pub struct Ontology {
    /// `(sub, super)`. Equivalences, domains and ranges are written this way too.
    pub class_inclusions: Vec<(Concept, SuperConcept)>,
    /// `(sub, super)`. Equivalent, inverse and symmetric properties are written this way too.
    pub property_inclusions: Vec<(Role, Role)>,
    /// Class and property assertions on individuals. They join the default graph.
    pub assertions: Vec<Triple>,
}

/// A property, read forwards or backwards.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Role {
    pub property: NamedNode,
    pub inverse: bool,
}

/// What may stand on the left of an inclusion.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Concept {
    Class(NamedNode),
    /// Whatever has some value for the role.
    Some(Role),
}

/// What may stand on the right of an inclusion.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum SuperConcept {
    Class(NamedNode),
    /// Whatever has a value for the role that is in all of `filler`.
    Some { role: Role, filler: Vec<SuperConcept> },
}
