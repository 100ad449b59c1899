//! Lists the classes and properties of a graph, and where their triples come from.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ontolake_catalog::definition::{Definition, TermMap};
use ontolake_catalog::diagnostic::{Span, nearest};
use ontolake_catalog::ontology::{Concept, EntityKind, Ontology, SuperConcept};
use ontolake_catalog::rdf::local_name;
use ontolake_catalog::schema::Relation;
use oxrdf::vocab::{rdf, rdfs};
use oxrdf::{Literal, NamedNode, NamedOrBlankNode, Term, Triple};

use crate::mapping::Mappings;

const SKOS: &str = "http://www.w3.org/2004/02/skos/core#";

/// Every name that is declared, mapped, stated in the facts, or named by an axiom.
#[derive(Debug, Default)]
pub struct Vocabulary {
    pub classes: BTreeMap<NamedNode, Entity>,
    /// The properties, apart from `rdf:type`.
    pub properties: BTreeMap<NamedNode, Entity>,
}

#[derive(Debug, Default)]
pub struct Entity {
    /// The classes and properties whose triples directly imply those of this one.
    pub implied_by: BTreeSet<(Link, NamedNode)>,
    /// The mappings that state triples of this class or property.
    pub origins: Vec<Origin>,
    /// The literals that the ontology states of it, such as its labels, each with its property.
    pub annotations: Vec<(NamedNode, Literal)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Link {
    /// The other name is a subclass or a subproperty of this one.
    Below,
    /// The other name is a property that has this class as its domain.
    Domain,
    /// The other name is a property that has this class as its range.
    Range,
    /// The other name is a property whose inverse implies this one.
    Inverse,
}

#[derive(Debug)]
pub struct Origin {
    pub mapping: Arc<str>,
    pub span: Span,
    pub relations: Vec<Arc<Relation>>,
    pub subject: TermMap,
    pub object: TermMap,
}

impl Entity {
    /// Returns its `rdfs:label`, or else its `skos:prefLabel`.
    pub fn label(&self) -> Option<&str> {
        self.annotation(rdfs::LABEL.as_str()).or(self.annotation(&format!("{SKOS}prefLabel")))
    }

    /// Returns its `rdfs:comment`, or else its `skos:definition`.
    pub fn comment(&self) -> Option<&str> {
        self.annotation(rdfs::COMMENT.as_str()).or(self.annotation(&format!("{SKOS}definition")))
    }

    /// Joins its label and its comment, if it has either.
    pub fn description(&self) -> Option<String> {
        let parts = Vec::from_iter(self.label().into_iter().chain(self.comment()));
        (!parts.is_empty()).then(|| parts.join(": "))
    }

    /// Picks one value of an annotation: one without a language, or else one in English.
    fn annotation(&self, property: &str) -> Option<&str> {
        let values = self.annotations.iter().filter(|(own, _)| own.as_str() == property);
        let rank = |value: &&Literal| value.language().map(|it| it.split('-').next() != Some("en"));
        values.map(|(_, value)| value).min_by_key(rank).map(Literal::value)
    }
}

impl Vocabulary {
    pub(crate) fn new(
        definitions: &[Definition],
        ontology: &Ontology,
        mappings: &Mappings,
    ) -> Self {
        let mut this = Vocabulary::default();
        mappings.class_names().for_each(|name| _ = this.class(name));
        mappings.property_names().for_each(|name| _ = this.property(name));
        this.add_axioms(ontology);
        definitions.iter().for_each(|definition| this.add_origin(definition));
        ontology.triples.iter().for_each(|triple| this.add_annotation(triple));
        this.properties.remove(&NamedNode::from(rdf::TYPE));
        this
    }

    /// Lists only the names that the ontology declares or has an axiom about.
    pub(crate) fn of_ontology(ontology: &Ontology) -> Self {
        let mut this = Vocabulary::default();
        this.add_axioms(ontology);
        let chained = ontology.chains.iter().map(|(_, role)| &role.property);
        let ranged = ontology.data_ranges.iter().map(|(property, _)| property);
        chained.chain(ranged).for_each(|name| _ = this.property(name));
        this
    }

    fn class(&mut self, name: &NamedNode) -> &mut Entity {
        self.classes.entry(name.clone()).or_default()
    }

    fn property(&mut self, name: &NamedNode) -> &mut Entity {
        self.properties.entry(name.clone()).or_default()
    }

    fn add_axioms(&mut self, ontology: &Ontology) {
        for (name, kind) in &ontology.declarations {
            match kind {
                EntityKind::Class => _ = self.class(name),
                EntityKind::Datatype => {}
                _ => _ = self.property(name),
            }
        }
        for (below, above) in &ontology.class_inclusions {
            let (link, name) = match below {
                Concept::Class(name) => (Link::Below, name),
                Concept::Some(role) if role.inverse => (Link::Range, &role.property),
                Concept::Some(role) => (Link::Domain, &role.property),
                Concept::Typed(property, _) => (Link::Domain, property),
                Concept::One(_) => continue,
            };
            _ = if link == Link::Below { self.class(name) } else { self.property(name) };
            if let SuperConcept::Class(above) = above {
                self.class(above).implied_by.insert((link, name.clone()));
            }
        }
        for (below, above) in &ontology.property_inclusions {
            let link = if below.inverse == above.inverse { Link::Below } else { Link::Inverse };
            self.property(&below.property);
            self.property(&above.property).implied_by.insert((link, below.property.clone()));
        }
    }

    fn add_annotation(&mut self, Triple { subject, predicate, object }: &Triple) {
        if let (NamedOrBlankNode::NamedNode(name), Term::Literal(value)) = (subject, object) {
            let entities = [self.classes.get_mut(name), self.properties.get_mut(name)];
            for entity in entities.into_iter().flatten() {
                entity.annotations.push((predicate.clone(), value.clone()));
            }
        }
    }

    fn add_origin(&mut self, definition: &Definition) {
        let entity = match (iri(&definition.predicate), iri(&definition.object)) {
            (Some(property), _) if *property != rdf::TYPE => self.property(property),
            (Some(_), Some(class)) => self.class(class),
            _ => return,
        };
        let relations = definition.rows.relations.iter().cloned();
        // The branches of a UNION are one mapping to their author.
        match entity.origins.last_mut().filter(|last| last.span.range == definition.span.range) {
            Some(last) if last.mapping == definition.mapping => last.relations.extend(relations),
            _ => entity.origins.push(Origin {
                mapping: definition.mapping.clone(),
                span: definition.span.clone(),
                relations: relations.collect(),
                subject: definition.subject.clone(),
                object: definition.object.clone(),
            }),
        }
    }
}

fn iri(map: &TermMap) -> Option<&NamedNode> {
    match map {
        TermMap::Constant(Term::NamedNode(iri)) => Some(iri),
        _ => None,
    }
}

/// Finds the known name whose local part is nearest, preferring the namespace of `name`.
pub(crate) fn nearest_name<'k>(
    name: &NamedNode,
    known: impl IntoIterator<Item = &'k NamedNode> + Clone,
) -> Option<&'k NamedNode> {
    let own = local_name(name.as_str());
    let local = nearest(own, known.clone().into_iter().map(|it| local_name(it.as_str())))?;
    let namespace = &name.as_str()[..name.as_str().len() - own.len()];
    let alike = known.into_iter().filter(|it| local_name(it.as_str()) == local);
    alike.min_by_key(|it| !it.as_str().starts_with(namespace))
}
