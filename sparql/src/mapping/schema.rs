//! Lists, as triples, what an ontology entails about its own classes and properties.

use std::collections::BTreeSet;

use ontolake_catalog::ontology::{Concept, Constraint, EntityKind, Ontology, Role, SuperConcept};
use ontolake_catalog::rdf::STANDARD_PREFIXES;
use oxrdf::vocab::{rdf, rdfs};
use oxrdf::{NamedNode, NamedNodeRef, Triple};

use super::Mappings;
use super::hierarchy::class_name;

const EQUIVALENT_CLASS: NamedNodeRef<'_> =
    NamedNodeRef::new_unchecked("http://www.w3.org/2002/07/owl#equivalentClass");
const EQUIVALENT_PROPERTY: NamedNodeRef<'_> =
    NamedNodeRef::new_unchecked("http://www.w3.org/2002/07/owl#equivalentProperty");
const INVERSE_OF: NamedNodeRef<'_> =
    NamedNodeRef::new_unchecked("http://www.w3.org/2002/07/owl#inverseOf");
const DISJOINT_WITH: NamedNodeRef<'_> =
    NamedNodeRef::new_unchecked("http://www.w3.org/2002/07/owl#disjointWith");

/// Builds the schema triples for every name of the ontology, the mappings and the facts.
pub(super) fn entailed(ontology: &Ontology, mappings: &Mappings) -> Vec<Triple> {
    let (classes, properties) = names(ontology, mappings);
    let (concepts, roles) = (&mappings.hierarchy.concepts, &mappings.hierarchy.roles);
    let mut triples = Vec::new();
    let mut add = |subject: &NamedNode, predicate: NamedNodeRef<'_>, object: &NamedNode| {
        triples.push(Triple::new(subject.clone(), predicate, object.clone()));
    };
    for class in &classes {
        let own = Concept::Class(class.clone());
        add(class, rdf::TYPE, &rdfs::CLASS.into());
        for (predicate, related) in [
            (rdfs::SUB_CLASS_OF, Vec::from_iter(concepts.above([own.clone()]))),
            (EQUIVALENT_CLASS, concepts.equivalents(&own)),
        ] {
            related.iter().filter_map(class_name).for_each(|other| add(class, predicate, other));
        }
    }
    for property in &properties {
        let own = Role::new(property.clone());
        add(property, rdf::TYPE, &rdf::PROPERTY.into());
        for above in roles.above([own.clone()]).iter().filter(|role| !role.inverse) {
            add(property, rdfs::SUB_PROPERTY_OF, &above.property);
            let ranges = ontology.data_ranges.iter().filter(|(of, _)| *of == above.property);
            ranges.for_each(|(_, datatype)| add(property, rdfs::RANGE, datatype));
        }
        for other in roles.equivalents(&own) {
            add(
                property,
                if other.inverse { INVERSE_OF } else { EQUIVALENT_PROPERTY },
                &other.property,
            );
        }
        for (predicate, role) in [(rdfs::RANGE, own.inverted()), (rdfs::DOMAIN, own)] {
            let above = concepts.above([Concept::Some(role)]);
            above.iter().filter_map(class_name).for_each(|class| add(property, predicate, class));
        }
    }
    for constraint in &ontology.constraints {
        let Constraint::Disjoint(a, b) = constraint else { continue };
        let [some, others] = [a, b].map(|concept| concepts.below([concept.clone()]));
        for a in some.iter().filter_map(class_name) {
            for b in others.iter().filter_map(class_name) {
                add(a, DISJOINT_WITH, b);
                add(b, DISJOINT_WITH, a);
            }
        }
    }
    triples
}

/// The classes and the properties, without those of RDF, RDFS and OWL.
fn names(ontology: &Ontology, mappings: &Mappings) -> (BTreeSet<NamedNode>, BTreeSet<NamedNode>) {
    let mut classes: BTreeSet<_> = mappings.class_names().cloned().collect();
    let mut properties: BTreeSet<_> = mappings.property_names().cloned().collect();
    for (name, kind) in &ontology.declarations {
        match kind {
            EntityKind::Class => _ = classes.insert(name.clone()),
            EntityKind::Datatype => {}
            _ => _ = properties.insert(name.clone()),
        }
    }
    for (below, above) in &ontology.class_inclusions {
        match below {
            Concept::Class(class) => _ = classes.insert(class.clone()),
            Concept::Some(Role { property, .. }) | Concept::Typed(property, _) => {
                properties.insert(property.clone());
            }
            Concept::One(_) => {}
        }
        if let SuperConcept::Some { role, .. } = above {
            properties.insert(role.property.clone());
        }
    }
    properties.extend(ontology.property_inclusions.iter().map(|(below, _)| below.property.clone()));
    properties.extend(ontology.data_ranges.iter().map(|(property, _)| property.clone()));
    for names in [&mut classes, &mut properties] {
        names.retain(|name| {
            !STANDARD_PREFIXES.iter().any(|(_, space)| name.as_str().starts_with(space))
        });
    }
    (classes, properties)
}
