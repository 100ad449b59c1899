//! An OWL 2 QL or RDFS ontology, as the axioms that reasoning uses.

mod check;
mod expression;
mod reader;

use std::collections::BTreeSet;

pub use check::check;
use oxrdf::{NamedNode, Triple};

use crate::diagnostic::Diagnostics;
use crate::project::Project;
use crate::rdf::Prefixes;

/// Reads the files as one ontology. The warnings name what of it is not used.
pub fn read(project: &Project) -> Result<(Ontology, Diagnostics), Diagnostics> {
    let mut errors = Diagnostics::default();
    let files: Vec<_> =
        project.ontology.iter().filter_map(|path| errors.keep(project.file(path))).collect();
    reader::parse(&errors.or(files)?)
}

#[derive(Clone, Debug, Default)]
pub struct Ontology {
    /// `(sub, super)`. Equivalences, domains and ranges are written this way too.
    pub class_inclusions: Vec<(Concept, SuperConcept)>,
    /// `(sub, super)`. Equivalent, inverse and symmetric properties are written this way too.
    pub property_inclusions: Vec<(Role, Role)>,
    /// Class and property assertions on individuals. They join the default graph.
    pub assertions: Vec<Triple>,
    pub prefixes: Prefixes,
    /// What each name is declared to be. One name may be of several kinds.
    pub declarations: BTreeSet<(NamedNode, EntityKind)>,
    /// `(property, datatype)`. These are checked against the mappings, and imply nothing.
    pub data_ranges: Vec<(NamedNode, NamedNode)>,
}

impl Ontology {
    pub fn declares(&self, name: &NamedNode, kind: EntityKind) -> bool {
        self.declarations.contains(&(name.clone(), kind))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum EntityKind {
    Class,
    Datatype,
    ObjectProperty,
    DataProperty,
    AnnotationProperty,
    /// An `rdf:Property`, of which nothing more is said.
    Property,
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
    Some {
        role: Role,
        filler: Vec<SuperConcept>,
    },
}

#[cfg(test)]
mod tests;
