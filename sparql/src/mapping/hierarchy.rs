//! Classification: everything that the ontology puts below a class or property.

use std::collections::HashMap;
use std::hash::Hash;

use indexmap::IndexSet;
use ontolake_catalog::ontology::{Concept, Ontology, Role, SuperConcept};
use oxrdf::NamedNode;

/// The direct inclusions, from above to below. Reachability is all that OWL 2 QL needs.
#[derive(Debug, Default)]
pub(super) struct Hierarchy {
    concepts: HashMap<Concept, Vec<Concept>>,
    roles: HashMap<Role, Vec<Role>>,
}

fn inverse(role: &Role) -> Role {
    Role { property: role.property.clone(), inverse: !role.inverse }
}

impl Hierarchy {
    pub(super) fn new(ontology: &Ontology) -> Hierarchy {
        let mut this = Hierarchy::default();
        for (below, above) in &ontology.class_inclusions {
            let above = match above {
                SuperConcept::Class(class) => Concept::Class(class.clone()),
                SuperConcept::Some { role, .. } => Concept::Some(role.clone()),
            };
            this.concepts.entry(above).or_default().push(below.clone());
        }
        for (below, above) in &ontology.property_inclusions {
            for (below, above) in [(below.clone(), above.clone()), (inverse(below), inverse(above))]
            {
                this.concepts
                    .entry(Concept::Some(above.clone()))
                    .or_default()
                    .push(Concept::Some(below.clone()));
                this.roles.entry(above).or_default().push(below);
            }
        }
        this
    }

    /// The classes that have something below them.
    pub(super) fn classes(&self) -> impl Iterator<Item = &NamedNode> {
        self.concepts.keys().filter_map(|concept| match concept {
            Concept::Class(class) => Some(class),
            Concept::Some(_) => None,
        })
    }

    /// The properties that have something below them.
    pub(super) fn properties(&self) -> impl Iterator<Item = &NamedNode> {
        self.roles.keys().map(|role| &role.property)
    }

    /// The class itself comes first.
    pub(super) fn below_class(&self, class: &NamedNode) -> IndexSet<Concept> {
        reachable(&self.concepts, Concept::Class(class.clone()))
    }

    /// The property itself comes first.
    pub(super) fn below_property(&self, property: &NamedNode) -> IndexSet<Role> {
        reachable(&self.roles, Role { property: property.clone(), inverse: false })
    }
}

fn reachable<T: Clone + Eq + Hash>(edges: &HashMap<T, Vec<T>>, start: T) -> IndexSet<T> {
    let mut found = IndexSet::from([start]);
    let mut next = 0;
    while let Some(below) = found.get_index(next).map(|node| edges.get(node)) {
        found.extend(below.into_iter().flatten().cloned());
        next += 1;
    }
    found
}
