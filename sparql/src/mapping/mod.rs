//! T-mappings: for each class and property, all the rows that give its triples, inferred ones included.
//!
//! A name's definitions are saturated and minimised when a query first asks for them, and kept.
//! So loading costs one pass over the mappings, and a query pays only for the names that it uses.

mod assertion;
pub(crate) mod constants;
mod hierarchy;

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, OnceLock};

use indexmap::IndexMap;
use ontolake_catalog::definition::Definition;
use ontolake_catalog::ontology::{Concept, Ontology, Role};
use oxrdf::vocab::rdf;
use oxrdf::{GraphNameRef, NamedNode, NamedNodeRef, Quad, QuadRef, TermRef};

use self::assertion::Assertion;
use self::hierarchy::Hierarchy;
use crate::binding::{Cases, Packing, pack};
use crate::compiler::Options;
use crate::iq::{Block, Expr, Input, Vars};
use crate::optimize;
use crate::shape::{self, Shape, Templates, Term};
use crate::term::Kind;

/// Rows with terms over their outputs. Duplicates among them mean nothing.
#[derive(Debug)]
pub(crate) struct Entry {
    pub block: Block,
    /// A number above the id of every variable in `block`.
    pub width: u32,
    /// For a quad: subject, predicate, object and, outside the default graph, the graph.
    pub terms: Vec<Term>,
}

impl Entry {
    /// The union of rows whose terms have the same shapes. Each block has no outputs yet.
    pub(crate) fn new(members: Vec<(Block, Vec<Term>)>, minimise: bool) -> Arc<Entry> {
        let mut vars = Vars::default();
        let (mut branches, mut rows) = (Vec::new(), Vec::new());
        for (mut block, mut terms) in members {
            let mut names = HashMap::new();
            let mut rename =
                |var: crate::iq::Var| *names.entry(var).or_insert_with(|| vars.fresh(var.ty));
            block.rename(&mut rename);
            terms.iter_mut().for_each(|term| term.rename(&mut rename));
            branches.push(block);
            rows.push(terms);
        }
        let mut terms = Vec::new();
        for position in 0..rows[0].len() {
            let values: Vec<Cases> = rows.iter().map(|row| row[position].clone().into()).collect();
            let mut packed = pack(&values, Packing::Loose, &mut vars);
            branches
                .iter_mut()
                .zip(packed.columns)
                .for_each(|(branch, columns)| branch.outputs.extend(columns));
            terms.push(packed.binding.shapes.remove(0).1);
        }
        let mut block = match branches.len() {
            1 => branches.remove(0),
            _ => Input::Union { vars: branches[0].vars(), branches }.into(),
        };
        if minimise {
            optimize::minimise(&mut block, &mut vars);
        }
        Arc::new(Entry { block, width: vars.count(), terms })
    }
}

/// A class or property.
#[derive(Debug, Default)]
struct Name {
    stated: Vec<Assertion>,
    entries: OnceLock<Vec<Arc<Entry>>>,
}

#[derive(Debug)]
pub(crate) struct Mappings {
    pub templates: Templates,
    hierarchy: Hierarchy,
    classes: BTreeMap<NamedNode, Name>,
    /// Without `rdf:type`.
    properties: BTreeMap<NamedNode, Name>,
    /// Triples of `rdf:type` whose class is not a constant IRI.
    open_classes: Name,
    /// Triples whose predicate is not constant.
    open_properties: Name,
    minimise: bool,
}

fn constant_iri(term: &Term) -> Option<NamedNode> {
    let is_plain = term.kind == Some(Kind::Iri)
        && term.holes().next().is_none()
        && term.notes.suspects.is_empty();
    term.constant_text().filter(|_| is_plain).map(|text| NamedNode::new_unchecked(&*text))
}

fn iri_term(iri: NamedNodeRef<'_>) -> Term {
    Term::constant(iri.into())
}

impl Mappings {
    pub(crate) fn new(
        definitions: &[Definition],
        facts: &[Quad],
        ontology: &Ontology,
        options: &Options,
    ) -> Mappings {
        let hierarchy = Hierarchy::new(ontology);
        let name = |iri: &NamedNode| (iri.clone(), Name::default());
        let mut this = Mappings {
            templates: Templates::default(),
            classes: hierarchy.classes().map(name).collect(),
            properties: hierarchy.properties().filter(|iri| **iri != rdf::TYPE).map(name).collect(),
            hierarchy,
            open_classes: Name::default(),
            open_properties: Name::default(),
            minimise: options.optimize,
        };
        let mut assertions: Vec<Assertion> =
            definitions.iter().map(|each| Assertion::new(each, options)).collect();
        assertions
            .iter_mut()
            .flat_map(Assertion::nodes_mut)
            .for_each(|term| this.templates.add(term));
        let stated = ontology
            .assertions
            .iter()
            .map(|triple| triple.as_ref().in_graph(GraphNameRef::DefaultGraph));
        assertions.extend(this.tabulate(facts.iter().map(Quad::as_ref).chain(stated)));
        assertions.into_iter().for_each(|assertion| this.add(assertion));

        let role = |inverse| Role { property: rdf::TYPE.into(), inverse };
        let below_type = this.hierarchy.below_property(&rdf::TYPE.into());
        let implied = below_type
            .iter()
            .filter(|own| **own != role(false))
            .flat_map(|own| this.role_assertions(own));
        let mut open: Vec<Assertion> = implied.collect();
        open.extend(
            this.open_properties
                .stated
                .iter()
                .filter_map(|each| each.having(|a| &mut a.predicate, rdf::TYPE)),
        );
        this.open_classes.stated.extend(
            open.into_iter().map(|each| Assertion { predicate: iri_term(rdf::TYPE), ..each }),
        );
        this
    }

    fn tabulate<'a>(&self, quads: impl Iterator<Item = QuadRef<'a>>) -> Vec<Assertion> {
        type Key<'a> = (NamedNodeRef<'a>, Option<NamedNodeRef<'a>>);
        let mut groups: IndexMap<Key<'a>, Vec<Vec<Term>>> = IndexMap::new();
        for quad in quads {
            let class = match quad.object {
                TermRef::NamedNode(class) if quad.predicate == rdf::TYPE => Some(class),
                _ => None,
            };
            let graph = match quad.graph_name {
                GraphNameRef::NamedNode(iri) => Some(iri.into()),
                GraphNameRef::BlankNode(node) => Some(node.into()),
                GraphNameRef::DefaultGraph => None,
            };
            let nodes = [Some(quad.subject.into()), class.is_none().then_some(quad.object), graph];
            let row = nodes.into_iter().flatten().map(|node| self.templates.shape(node)).collect();
            groups.entry((quad.predicate, class)).or_default().push(row);
        }
        let mut assertions = Vec::new();
        for ((predicate, class), rows) in groups {
            for (rows, mut terms) in constants::tabulate(rows) {
                let subject = terms.remove(0);
                let object = class.map_or_else(|| terms.remove(0), iri_term);
                assertions.push(Assertion {
                    rows,
                    subject,
                    predicate: iri_term(predicate),
                    object,
                    graph: terms.pop(),
                });
            }
        }
        assertions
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

    pub(crate) fn class_names(&self) -> impl Iterator<Item = &NamedNode> {
        self.classes.keys()
    }

    /// Without `rdf:type`.
    pub(crate) fn property_names(&self) -> impl Iterator<Item = &NamedNode> {
        self.properties.keys()
    }

    /// The entries that can give a triple with this predicate and object, where they are given.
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

    /// The entries whose class, or else whose predicate, comes from the data.
    pub(crate) fn unnamed(&self, classes: bool) -> Vec<Arc<Entry>> {
        let name = if classes { &self.open_classes } else { &self.open_properties };
        self.cached(Some(name), || name.stated.clone())
    }

    fn property(&self, property: &NamedNode) -> Vec<Arc<Entry>> {
        self.cached(self.properties.get(property), || {
            let below = self.hierarchy.below_property(property);
            let as_property =
                |each: Assertion| Assertion { predicate: iri_term(property.as_ref()), ..each };
            below.iter().flat_map(|role| self.role_assertions(role)).map(as_property).collect()
        })
    }

    fn class(&self, class: &NamedNode) -> Vec<Arc<Entry>> {
        self.cached(self.classes.get(class), || {
            let members = |concept: &Concept| match concept {
                Concept::Some(role) => self.role_assertions(role),
                Concept::Class(class) => {
                    let stated =
                        self.classes.get(class).into_iter().flat_map(|name| name.stated.clone());
                    let open = self
                        .open_classes
                        .stated
                        .iter()
                        .filter_map(|each| each.having(|a| &mut a.object, class.as_ref()));
                    stated.chain(open).collect()
                }
            };
            let as_member = |each: Assertion| Assertion {
                predicate: iri_term(rdf::TYPE),
                object: iri_term(class.as_ref()),
                ..each
            };
            self.hierarchy.below_class(class).iter().flat_map(members).map(as_member).collect()
        })
    }

    /// What is stated of exactly this role.
    fn role_assertions(&self, role: &Role) -> Vec<Assertion> {
        let stated =
            self.properties.get(&role.property).into_iter().flat_map(|name| name.stated.clone());
        let open = self
            .open_properties
            .stated
            .iter()
            .filter_map(|each| each.having(|a| &mut a.predicate, role.property.as_ref()));
        let directed = |mut each: Assertion| {
            if role.inverse {
                std::mem::swap(&mut each.subject, &mut each.object);
            }
            matches!(each.subject.kind, Some(Kind::Iri | Kind::Blank)).then_some(each)
        };
        stated.chain(open).filter_map(directed).collect()
    }

    fn cached(
        &self,
        name: Option<&Name>,
        assertions: impl FnOnce() -> Vec<Assertion>,
    ) -> Vec<Arc<Entry>> {
        let build = || {
            // Constant IRIs go together: they become one column.
            let key = |term: &Term| {
                term.holes()
                    .next()
                    .is_some()
                    .then(|| term.shape())
                    .or_else(|| constant_iri(term).is_none().then(|| term.shape()))
            };
            let mut groups: IndexMap<Vec<Option<Shape>>, Vec<_>> = IndexMap::new();
            for each in assertions() {
                let terms: Vec<Term> = [each.subject, each.predicate, each.object]
                    .into_iter()
                    .chain(each.graph)
                    .collect();
                groups.entry(terms.iter().map(key).collect()).or_default().push((each.rows, terms));
            }
            groups.into_values().map(|members| Entry::new(members, self.minimise)).collect()
        };
        match name {
            Some(name) => name.entries.get_or_init(build).clone(),
            None => build(),
        }
    }
}

impl Assertion {
    /// The part of this whose term at `position` is `iri`.
    fn having(
        &self,
        position: impl Fn(&mut Assertion) -> &mut Term,
        iri: NamedNodeRef<'_>,
    ) -> Option<Assertion> {
        let mut part = self.clone();
        let condition = shape::same(position(&mut part), &iri_term(iri));
        *position(&mut part) = iri_term(iri);
        part.rows.filters.extend_from_slice(condition.conjuncts());
        (condition != Expr::FALSE).then_some(part)
    }
}
