//! Builds T-mappings: all the rows that give a class or property its triples, even by inference.
//!
//! A name's definitions are saturated when a query first asks for them, and kept. So loading
//! costs one pass over the mappings, and a query pays only for the names that it uses.

mod assertion;
mod canonical;
pub(crate) mod constants;
mod entry;
mod hierarchy;
mod literal;
mod schema;
mod signature;

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use ontolake_catalog::ontology::{Concept, Role};
use oxrdf::vocab::rdf;
use oxrdf::{GraphNameRef, NamedNode, NamedNodeRef, Quad, Triple};

use self::assertion::iri_term;
pub(crate) use self::assertion::{Assertion, Origin, constant_iri};
pub(crate) use self::entry::Entry;
pub use self::hierarchy::semantic_order;
pub(crate) use self::hierarchy::{Hierarchy, class_name};
pub(crate) use self::literal::check_datatypes;
pub(crate) use self::signature::{Shapes, Signature};
use crate::compiler::{Inputs, Options};
use crate::iq::Expr;
use crate::lower::in_range;
use crate::shape::{self, Templates};

pub(crate) const SAME_AS: NamedNodeRef<'_> =
    NamedNodeRef::new_unchecked("http://www.w3.org/2002/07/owl#sameAs");

/// The stated triples and the cached T-mapping of one class or property.
#[derive(Debug, Default)]
struct Name {
    stated: Vec<Assertion>,
    entries: OnceLock<Vec<Arc<Entry>>>,
    signature: OnceLock<Signature>,
}

#[derive(Debug)]
pub(crate) struct Mappings {
    pub templates: Templates,
    pub hierarchy: Hierarchy,
    pub minimise: bool,
    /// Whether some template is ambiguous, and only queries, not mappings, join on it.
    pub can_split: bool,
    classes: BTreeMap<NamedNode, Name>,
    /// The properties, apart from `rdf:type`.
    properties: BTreeMap<NamedNode, Name>,
    /// The triples of `rdf:type` whose class is not a constant IRI.
    open_classes: Name,
    /// The triples whose predicate is not constant.
    open_properties: Name,
    /// A cache of the entries for unions of concepts, which have no name of their own.
    members: Mutex<HashMap<Vec<Concept>, Vec<Arc<Entry>>>>,
}

impl Mappings {
    pub(crate) fn new(inputs: &Inputs, options: &Options, split: bool) -> Mappings {
        let Inputs { definitions, facts, ontology, hidden, .. } = inputs;
        let mut hierarchy = Hierarchy::new(ontology);
        if options.reasoning.same_as {
            let same_as = Role::new(SAME_AS.into());
            hierarchy.include(&same_as.inverted(), &same_as);
        }
        let name = |iri: &NamedNode| (iri.clone(), Name::default());
        let mut this = Mappings {
            templates: Templates::default(),
            classes: hierarchy.classes().map(name).collect(),
            properties: hierarchy.properties().filter(|iri| **iri != rdf::TYPE).map(name).collect(),
            hierarchy,
            open_classes: Name::default(),
            open_properties: Name::default(),
            members: Mutex::default(),
            minimise: options.optimize,
            can_split: false,
        };
        let rdf_type = Role::new(rdf::TYPE.into());
        let below_type = this.hierarchy.roles.below([rdf_type.clone()]);
        let assertions = definitions.iter().map(|each| Assertion::new(each, options, split));
        let mut assertions =
            Vec::from_iter(assertions.filter_map(|each| each.without(hidden, &below_type)));
        assertions
            .iter_mut()
            .flat_map(Assertion::nodes_mut)
            .for_each(|term| this.templates.add(term));
        let facts = facts.iter().map(Quad::as_ref);
        assertions.extend(constants::assertions(facts, &this.templates, Origin::Facts));
        let links = ontology.links.iter().filter(|_| options.reasoning.same_as);
        assertions.extend(this.tabulate(ontology.assertions.iter().chain(links), Origin::Ontology));
        this.can_split = assertions.iter().flat_map(Assertion::terms).any(|it| it.notes.ambiguous)
            && !assertions.iter().any(canonical::is_link);
        canonical::canonicalised(assertions).into_iter().for_each(|each| this.add(each));
        if options.reasoning.schema_triples {
            let entailed = schema::entailed(ontology, &this);
            let schema = this.tabulate(ontology.triples.iter().chain(&entailed), Origin::Schema);
            schema.into_iter().for_each(|each| this.add(each));
        }

        let implied = below_type.iter().filter(|own| **own != rdf_type);
        let mut open: Vec<Assertion> = implied.flat_map(|own| this.of_role(own)).collect();
        let stated = this.open_properties.stated.iter();
        open.extend(stated.filter_map(|each| each.having(|a| &mut a.predicate, rdf::TYPE)));
        this.open_classes.stated.extend(
            open.into_iter().map(|each| Assertion { predicate: iri_term(rdf::TYPE), ..each }),
        );
        this
    }

    fn tabulate<'a>(
        &self,
        triples: impl Iterator<Item = &'a Triple>,
        origin: Origin,
    ) -> Vec<Assertion> {
        let quads = triples.map(|triple| triple.as_ref().in_graph(GraphNameRef::DefaultGraph));
        constants::assertions(quads, &self.templates, origin)
    }

    fn add(&mut self, mut assertion: Assertion) {
        let name = match (constant_iri(&assertion.predicate), constant_iri(&assertion.object)) {
            (None, _) => &mut self.open_properties,
            (Some(property), _) if property != rdf::TYPE => {
                self.properties.entry(property).or_default()
            }
            (_, Some(class)) => self.classes.entry(class).or_default(),
            (_, None) => &mut self.open_classes,
        };
        for term in assertion.nodes_mut() {
            if let Some(iri) = constant_iri(term) {
                *term = self.templates.shape(iri.as_ref().into());
            }
        }
        name.stated.push(assertion);
    }

    /// Registers a class or property that gets its triples only from rules.
    pub(crate) fn declare(&mut self, name: &NamedNode, is_class: bool) {
        let names = if is_class { &mut self.classes } else { &mut self.properties };
        if *name != rdf::TYPE {
            names.entry(name.clone()).or_default();
        }
    }

    pub(crate) fn class_names(&self) -> impl Iterator<Item = &NamedNode> {
        self.classes.keys()
    }

    /// Lists the properties, apart from `rdf:type`.
    pub(crate) fn property_names(&self) -> impl Iterator<Item = &NamedNode> {
        self.properties.keys()
    }

    /// Lists all the assertions that the mappings, the facts and the ontology state.
    pub(crate) fn stated(&self) -> impl Iterator<Item = &Assertion> {
        let named = self.classes.values().chain(self.properties.values());
        named.chain([&self.open_classes, &self.open_properties]).flat_map(|name| &name.stated)
    }

    /// Finds the entries that can give a triple with this predicate and object. `None` is any.
    pub(crate) fn entries(
        &self,
        predicate: Option<&NamedNode>,
        object: Option<&NamedNode>,
    ) -> Vec<Arc<Entry>> {
        match (predicate, object) {
            (Some(property), _) if *property != rdf::TYPE => self.property(property),
            (Some(_), Some(class)) => self.class(class),
            (Some(_), None) => self
                .class_names()
                .flat_map(|class| self.class(class))
                .chain(self.unnamed(true))
                .collect(),
            (None, _) => {
                let properties = self.property_names().flat_map(|property| self.property(property));
                self.entries(Some(&rdf::TYPE.into()), object)
                    .into_iter()
                    .chain(properties)
                    .chain(self.unnamed(false))
                    .collect()
            }
        }
    }

    /// Finds the entries whose class (with `classes`) or else whose predicate is from the data.
    pub(crate) fn unnamed(&self, classes: bool) -> Vec<Arc<Entry>> {
        let name = if classes { &self.open_classes } else { &self.open_properties };
        cached(Some(name), || Entry::all(name.stated.clone(), self.minimise))
    }

    fn property(&self, property: &NamedNode) -> Vec<Arc<Entry>> {
        cached(self.properties.get(property), || {
            let own = || iri_term(property.as_ref());
            let equivalents = self.hierarchy.roles.equivalents(&Role::new(property.clone()));
            match equivalents.iter().find(|role| !role.inverse && role.property != rdf::TYPE) {
                Some(Role { property: other, .. }) if other != property => {
                    self.property(other).iter().map(|entry| entry.with(1, own())).collect()
                }
                _ => {
                    let assertions = self.below_property(property).into_iter();
                    Entry::all(
                        assertions.map(|it| Assertion { predicate: own(), ..it }),
                        self.minimise,
                    )
                }
            }
        })
    }

    fn class(&self, class: &NamedNode) -> Vec<Arc<Entry>> {
        cached(self.classes.get(class), || match self.hierarchy.canonical_class(class) {
            other if other != *class => {
                self.class(&other).iter().map(|it| it.with(2, iri_term(class.as_ref()))).collect()
            }
            _ => self.as_class(&[Concept::Class(class.clone())], class.as_ref()),
        })
    }

    /// Finds the entries whose subjects are the members of any of the concepts.
    pub(crate) fn members(&self, concepts: &[Concept]) -> Vec<Arc<Entry>> {
        if let [Concept::Class(class)] = concepts {
            return self.class(class);
        }
        let mut known = self.members.lock().unwrap_or_else(PoisonError::into_inner);
        known.entry(concepts.to_vec()).or_insert_with(|| self.as_class(concepts, rdf::NIL)).clone()
    }

    fn as_class(&self, concepts: &[Concept], class: NamedNodeRef<'_>) -> Vec<Arc<Entry>> {
        let as_member = |each: Assertion| Assertion {
            predicate: iri_term(rdf::TYPE),
            object: iri_term(class),
            ..each
        };
        Entry::all(self.below_concepts(concepts).into_iter().map(as_member), self.minimise)
    }

    /// Finds the assertions whose subject and object the property links, even by inference.
    pub(crate) fn below_property(&self, property: &NamedNode) -> Vec<Assertion> {
        let below = self.hierarchy.roles.below([Role::new(property.clone())]);
        below.iter().flat_map(|role| self.of_role(role)).collect()
    }

    /// Finds the assertions whose subjects are the members of any of the concepts.
    pub(crate) fn below_concepts(&self, concepts: &[Concept]) -> Vec<Assertion> {
        let below = self.hierarchy.concepts.below(concepts.iter().cloned());
        below.iter().flat_map(|concept| self.of_concept(concept)).collect()
    }

    /// Finds the assertions about exactly this concept, without those below it.
    fn of_concept(&self, concept: &Concept) -> Vec<Assertion> {
        match concept {
            Concept::Some(role) => self.of_role(role),
            Concept::Class(class) => {
                let stated = self.classes.get(class).into_iter().flat_map(|it| it.stated.clone());
                let open = self.open_classes.stated.iter();
                let open = open.filter_map(|it| it.having(|a| &mut a.object, class.as_ref()));
                stated.chain(open).collect()
            }
            Concept::Typed(property, range) => {
                let all = self.below_property(property).into_iter();
                all.filter_map(|it| it.only(&in_range(&it.object, range))).collect()
            }
            Concept::One(name) => {
                let itself = Triple::new(name.clone(), SAME_AS, name.clone());
                self.tabulate([&itself].into_iter(), Origin::Ontology)
            }
        }
    }

    /// Finds the assertions about exactly this role, without those below it.
    fn of_role(&self, role: &Role) -> Vec<Assertion> {
        let stated =
            self.properties.get(&role.property).into_iter().flat_map(|it| it.stated.clone());
        let open = self.open_properties.stated.iter();
        let open =
            open.filter_map(|each| each.having(|a| &mut a.predicate, role.property.as_ref()));
        let all =
            stated.chain(open).filter_map(|it| if role.inverse { it.inverted() } else { Some(it) });
        let loops = self.hierarchy.reflexive.contains(&role.property).then(|| self.loops());
        all.chain(loops.into_iter().flatten()).collect()
    }

    /// Builds assertions that link each individual to itself. An individual is a subject, or an
    /// object that is neither a literal nor a class.
    fn loops(&self) -> Vec<Assertion> {
        let ends = |each: &Assertion| {
            let is_typing = shape::same(&each.predicate, &iri_term(rdf::TYPE));
            let backwards = each.only(&Expr::not_true(is_typing)).and_then(Assertion::inverted);
            [each.clone()].into_iter().chain(backwards)
        };
        let data = self.stated().filter(|each| each.origin != Origin::Schema);
        let promised = self.hierarchy.individuals().flat_map(|one| self.of_concept(one));
        data.flat_map(ends)
            .chain(promised)
            .map(|each| Assertion { object: each.subject.clone(), ..each })
            .collect()
    }
}

fn cached(name: Option<&Name>, build: impl FnOnce() -> Vec<Arc<Entry>>) -> Vec<Arc<Entry>> {
    match name {
        Some(name) => name.entries.get_or_init(build).clone(),
        None => build(),
    }
}
