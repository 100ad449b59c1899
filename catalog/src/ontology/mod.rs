//! Holds an OWL 2 QL or RDFS ontology as the axioms that reasoning uses.

mod check;
pub mod datatype;
mod expression;
mod hide;
mod imports;
mod reader;
mod swrl;
mod syntax;

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

pub use check::check;
pub use hide::Hidden;
pub use imports::Fetch;
use oxrdf::{NamedNode, Triple};

use crate::diagnostic::{Diagnostics, SourceFile};
use crate::rdf::Prefixes;
use crate::rule::Swrl;

/// Reads the files, and all that they import, as one ontology. The warnings name what of it is
/// not used. `catalogs` are XML catalogs, which tell where imported ontologies are.
pub fn read(
    files: &[Arc<SourceFile>],
    catalogs: &[PathBuf],
    fetch: Fetch<'_>,
) -> Result<(Ontology, Diagnostics), Diagnostics> {
    let closure = imports::closure(files, catalogs, fetch)?;
    let (ontology, mut warnings) = reader::axioms(closure.documents)?;
    warnings.extend(closure.not_loaded);
    Ok((Ontology { imported: closure.imported, ..ontology }, warnings))
}

#[derive(Clone, Debug, Default)]
pub struct Ontology {
    /// Pairs of a subclass and a superclass. Equivalences, domains and ranges are written so too.
    pub class_inclusions: Vec<(Concept, SuperConcept)>,
    /// Pairs of a subproperty and a superproperty, also for equivalent, inverse and symmetric ones.
    pub property_inclusions: Vec<(Role, Role)>,
    pub reflexive: Vec<NamedNode>,
    /// Each chain implies its role. A transitive property is implied by a chain of two of itself.
    pub chains: Vec<(Vec<Role>, Role)>,
    pub rules: Vec<Swrl>,
    /// The axioms that the data must satisfy. They imply nothing.
    pub constraints: Vec<Constraint>,
    /// The triples of `owl:sameAs`.
    pub links: Vec<Triple>,
    /// Every triple of the ontology's files.
    pub triples: Vec<Triple>,
    /// Class and property assertions on individuals. They join the default graph.
    pub assertions: Vec<Triple>,
    pub prefixes: Prefixes,
    /// What each name is declared to be. One name may be of several kinds.
    pub declarations: BTreeSet<(NamedNode, EntityKind)>,
    /// Pairs of a property and its datatype, which are checked against the mappings and the data.
    pub data_ranges: Vec<(NamedNode, NamedNode)>,
    /// The local files that were read because of `owl:imports`.
    pub imported: Vec<PathBuf>,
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

impl Role {
    pub fn new(property: NamedNode) -> Role {
        Role { property, inverse: false }
    }

    pub fn inverted(&self) -> Role {
        Role { property: self.property.clone(), inverse: !self.inverse }
    }
}

/// What may stand on the left of an inclusion.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Concept {
    Class(NamedNode),
    /// Whatever has some value for the role.
    Some(Role),
    /// Whatever has a value for the property that lies in the datatype.
    Typed(NamedNode, NamedNode),
    /// The class of just this individual.
    One(NamedNode),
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
    /// A datatype, which stands only in a filler.
    Datatype(NamedNode),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Constraint {
    /// Nothing is in both. A concept that is disjoint from itself is empty.
    Disjoint(Concept, Concept),
    DisjointRoles(Role, Role),
    Asymmetric(Role),
    Irreflexive(Role),
    Functional(Role),
    /// No two of these names are the same individual.
    Different(Vec<NamedNode>),
}

#[cfg(test)]
mod tests;
