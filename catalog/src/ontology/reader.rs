//! Reads an ontology's axioms from its triples (OWL 2 Mapping to RDF Graphs, §3).

use indexmap::IndexMap;
use itertools::Itertools;
use oxrdf::vocab::rdf;
use oxrdf::{NamedNode, Quad, Term, Triple};

use super::expression::{Expression, Loss, Nodes, TOP_PROPERTY, is_top_property};
use super::swrl::{self, SWRL};
use super::{Concept, Constraint, EntityKind, Ontology, Role, SuperConcept};
use crate::diagnostic::{Diagnostic, Diagnostics, listing};
use crate::rdf::{Document, OWL, RDF, RDFS, abbreviate};

/// How many IRIs that are not valid get a message of their own.
const MAX_SHOWN: usize = 20;

/// The properties of RDFS and OWL that say nothing to a reasoner.
const ANNOTATING: &str = "label comment seeAlso isDefinedBy deprecated versionInfo versionIRI \
    priorVersion backwardCompatibleWith incompatibleWith annotatedSource annotatedProperty \
    annotatedTarget";

pub(super) fn axioms(documents: Vec<Document>) -> Result<(Ontology, Diagnostics), Diagnostics> {
    let quads = || documents.iter().flat_map(|document| &document.quads);
    let nodes = Nodes::new(quads());
    let mut reader = Reader { nodes: &nodes, ontology: Ontology::default(), lost: IndexMap::new() };
    for (name, namespace) in documents.iter().flat_map(|document| &document.prefixes) {
        reader.ontology.prefixes.entry(name.clone()).or_insert_with(|| namespace.clone());
    }
    reader.ontology.declarations = quads().filter_map(declaration).collect();
    let mut errors = Diagnostics::default();
    for document in &documents {
        for quad in &document.quads {
            match document.invalid.error_in(quad) {
                None => reader.axiom(quad),
                Some(_) if reader.is_only_annotation(quad) || errors.0.len() >= MAX_SHOWN => {}
                Some(error) => errors.push(error.clone()),
            }
        }
    }
    errors.or(())?;

    let mut warnings = left_out(&documents);
    warnings.extend(reader.losses());
    let mut ontology = reader.ontology;
    deduplicate(&mut ontology.class_inclusions);
    deduplicate(&mut ontology.property_inclusions);
    deduplicate(&mut ontology.chains);
    deduplicate(&mut ontology.constraints);
    deduplicate(&mut ontology.assertions);
    for Document { quads, invalid, .. } in documents {
        let valid = quads.into_iter().filter(|quad| invalid.error_in(quad).is_none());
        ontology.triples.extend(valid.map(Triple::from));
        ontology.declarations.retain(|(name, _)| !invalid.0.contains_key(name.as_str()));
    }
    Ok((ontology, warnings))
}

/// The warnings for the IRIs and language tags of annotations that are not valid.
fn left_out(documents: &[Document]) -> Diagnostics {
    let mut all = documents.iter().flat_map(|document| document.invalid.0.values());
    let warning =
        |error: &Diagnostic| error.clone().tolerated("the annotations that hold it are left out");
    let mut warnings = Diagnostics(all.by_ref().take(MAX_SHOWN).map(warning).collect());
    if let more @ 1.. = all.count() {
        let message = format!("{more} more IRIs or language tags in annotations are not valid");
        warnings.push(Diagnostic::warning(message));
    }
    warnings
}

fn deduplicate<T: Clone + Eq + std::hash::Hash>(items: &mut Vec<T>) {
    *items = items.drain(..).unique().collect();
}

/// The local name of a term of RDF, RDFS, OWL or SWRL. Those that matter here do not collide.
pub(super) fn builtin(name: &NamedNode) -> Option<&str> {
    [RDF, RDFS, OWL, SWRL].iter().find_map(|namespace| name.as_str().strip_prefix(namespace))
}

/// The built-in class that a triple gives its subject.
pub(super) fn class_of(quad: &Quad) -> Option<&str> {
    match &quad.object {
        Term::NamedNode(class) if quad.predicate == rdf::TYPE => builtin(class),
        _ => None,
    }
}

fn declaration(quad: &Quad) -> Option<(NamedNode, EntityKind)> {
    let kind = match class_of(quad)? {
        "Class" => EntityKind::Class,
        "Datatype" => EntityKind::Datatype,
        "ObjectProperty" | "SymmetricProperty" | "TransitiveProperty" => EntityKind::ObjectProperty,
        "DatatypeProperty" => EntityKind::DataProperty,
        "AnnotationProperty" => EntityKind::AnnotationProperty,
        "Property" => EntityKind::Property,
        _ => return None,
    };
    let subject = Term::from(quad.subject.clone());
    Some((named(&subject).filter(|_| !is_top_property(&subject))?, kind))
}

fn named(term: &Term) -> Option<NamedNode> {
    NamedNode::try_from(term.clone()).ok()
}

struct Reader<'a> {
    nodes: &'a Nodes<'a>,
    ontology: Ontology,
    /// For each construct outside the profile, this has the subject of each axiom that uses it.
    lost: IndexMap<&'static str, Vec<String>>,
}

impl<'a> Reader<'a> {
    fn axiom(&mut self, quad: &'a Quad) {
        let (nodes, subject, object) = (self.nodes, &quad.subject.clone().into(), &quad.object);
        let mut loss = None;
        match builtin(&quad.predicate) {
            None if self.is_assertion(subject, &quad.predicate) => {
                self.ontology.assertions.push(quad.clone().into());
            }
            // Every property and every chain is below the top properties.
            Some("subPropertyOf") if is_top_property(object) => {}
            Some("propertyChainAxiom") if is_top_property(subject) => {}
            Some("subPropertyOf" | "equivalentProperty" | "inverseOf" | "domain" | "range")
                if is_top_property(subject) || is_top_property(object) =>
            {
                loss = Some(TOP_PROPERTY);
            }
            Some("type") => loss = self.typing(quad, subject),
            Some("subClassOf") => {
                self.include(&nodes.expression(subject), &nodes.expression(object), &mut loss);
            }
            Some("equivalentClass") => {
                self.equate(&nodes.expression(subject), &nodes.expression(object), &mut loss);
            }
            Some(name @ ("subPropertyOf" | "equivalentProperty" | "inverseOf")) => {
                // On a blank node, `owl:inverseOf` is an expression and not an axiom.
                if let Some((sub, sup)) = self.role(subject).zip(nodes.role(object))
                    && (name != "inverseOf" || subject.is_named_node())
                {
                    let sup = if name == "inverseOf" { sup.inverted() } else { sup };
                    self.ontology.property_inclusions.push((sub.clone(), sup.clone()));
                    if name != "subPropertyOf" {
                        self.ontology.property_inclusions.push((sup, sub));
                    }
                }
            }
            Some(name @ ("domain" | "range")) => {
                let Some(role) = self.role(subject) else { return };
                let data = self.ontology.declares(&role.property, EntityKind::DataProperty);
                if name == "domain" || !(data || nodes.is_data_range(object)) {
                    let role = if name == "domain" { role } else { role.inverted() };
                    let some = Expression::Some(role, Expression::Anything.into());
                    self.include(&some, &nodes.expression(object), &mut loss);
                } else {
                    let parts =
                        nodes.get(object, OWL, "intersectionOf").and_then(|it| nodes.list(it));
                    let datatypes = parts.unwrap_or(vec![object]).into_iter().filter_map(named);
                    let ranges = datatypes.map(|it| (role.property.clone(), it));
                    self.ontology.data_ranges.extend(ranges);
                }
            }
            Some("propertyChainAxiom") => match self.roles(object).zip(self.role(subject)) {
                Some(chain) if !chain.0.is_empty() => self.ontology.chains.push(chain),
                _ => loss = Some("a malformed property chain"),
            },
            Some("disjointWith") => self.separate(&[subject, object], &mut loss),
            Some("propertyDisjointWith") => {
                let roles = self.role(subject).zip(self.role(object));
                let disjoint = roles.map(|(a, b)| Constraint::DisjointRoles(a, b));
                self.ontology.constraints.extend(disjoint);
            }
            Some("differentFrom") => self.differ(&[subject, object]),
            Some("hasKey") => loss = Some("owl:hasKey"),
            Some("sameAs") => self.ontology.links.push(quad.clone().into()),
            Some(name) if subject.is_named_node() && !nodes.is_data_range(subject) => {
                if let Some(definition) = nodes.definition(name, object) {
                    self.equate(&nodes.expression(subject), &definition, &mut loss);
                }
                if name == "disjointUnionOf" {
                    self.separate(&nodes.list(object).unwrap_or_default(), &mut loss);
                }
            }
            _ => {}
        }
        if let Some(what) = loss {
            let name = [subject, object].into_iter().find_map(|term| match term {
                Term::NamedNode(name) => Some(abbreviate(name.as_str(), &self.ontology.prefixes)),
                _ => None,
            });
            self.lost.entry(what).or_default().push(name.unwrap_or("(unnamed)".to_owned()));
        }
    }

    fn typing(&mut self, quad: &Quad, subject: &Term) -> Loss {
        let (nodes, mut loss) = (self.nodes, None);
        let members =
            || nodes.get(subject, OWL, "members").or(nodes.get(subject, OWL, "distinctMembers"));
        match class_of(quad) {
            Some("Imp") => {
                self.ontology.rules.extend(swrl::rule(nodes, subject, &self.ontology.prefixes));
            }
            Some("AllDisjointClasses") => self.separate(&nodes.list(members()?)?, &mut loss),
            Some("AllDifferent") => self.differ(&nodes.list(members()?)?),
            Some("AllDisjointProperties") => {
                let roles = self.roles(members()?)?;
                for (a, b) in roles.into_iter().tuple_combinations() {
                    self.ontology.constraints.push(Constraint::DisjointRoles(a, b));
                }
            }
            Some(name) => self.characterise(self.role(subject)?, name),
            None => {
                let class = nodes.expression(&quad.object);
                for concept in class.above(&mut loss) {
                    match (concept, named(subject)) {
                        (SuperConcept::Class(class), _) => {
                            let triple = Triple::new(quad.subject.clone(), rdf::TYPE, class);
                            self.ontology.assertions.push(triple);
                        }
                        (concept, Some(name)) => {
                            self.ontology.class_inclusions.push((Concept::One(name), concept));
                        }
                        _ => _ = loss.get_or_insert("an existential asserted of a blank node"),
                    }
                }
                self.exclude(&Vec::from_iter(named(subject).map(Concept::One)), &class, &mut loss);
            }
        }
        loss
    }

    /// Records that a role is of the built-in class `name`.
    fn characterise(&mut self, role: Role, name: &str) {
        let ontology = &mut self.ontology;
        match name {
            "SymmetricProperty" => ontology.property_inclusions.push((role.inverted(), role)),
            "TransitiveProperty" => ontology.chains.push((vec![role.clone(); 2], role)),
            "ReflexiveProperty" => ontology.reflexive.push(role.property),
            "IrreflexiveProperty" => ontology.constraints.push(Constraint::Irreflexive(role)),
            "AsymmetricProperty" => ontology.constraints.push(Constraint::Asymmetric(role)),
            "FunctionalProperty" => ontology.constraints.push(Constraint::Functional(role)),
            "InverseFunctionalProperty" => {
                ontology.constraints.push(Constraint::Functional(role.inverted()));
            }
            _ => {}
        }
    }

    fn roles(&self, list: &'a Term) -> Option<Vec<Role>> {
        self.nodes.list(list)?.into_iter().map(|member| self.role(member)).collect()
    }

    fn differ(&mut self, individuals: &[&Term]) {
        let names = individuals.iter().copied().filter_map(named).collect();
        self.ontology.constraints.push(Constraint::Different(names));
    }

    /// Records that the classes are pairwise disjoint.
    fn separate(&mut self, classes: &[&Term], loss: &mut Loss) {
        let each: Vec<Vec<Concept>> =
            classes.iter().map(|class| self.nodes.expression(class).below(loss)).collect();
        each.iter().tuple_combinations().for_each(|(a, b)| self.disjoint(a, b));
    }

    fn disjoint(&mut self, some: &[Concept], others: &[Concept]) {
        let pairs = some.iter().cartesian_product(others);
        let disjoint = pairs.map(|(a, b)| Constraint::Disjoint(a.min(b).clone(), a.max(b).clone()));
        self.ontology.constraints.extend(disjoint);
    }

    /// Records what the members of `concepts` cannot be, since they are in `class`.
    fn exclude(&mut self, concepts: &[Concept], class: &Expression, loss: &mut Loss) {
        for excluded in class.excluded() {
            match excluded {
                Expression::Anything => {
                    concepts.chunks(1).for_each(|concept| self.disjoint(concept, concept));
                }
                excluded => self.disjoint(concepts, &excluded.below(loss)),
            }
        }
    }

    fn is_annotation(&self, property: &NamedNode) -> bool {
        self.ontology.declares(property, EntityKind::AnnotationProperty)
            && !self.is_logical(property)
    }

    /// Whether the ontology implies the same of its named individuals without this triple.
    fn is_only_annotation(&self, quad: &Quad) -> bool {
        match builtin(&quad.predicate) {
            // The value of an annotation may be a blank node that has annotations of its own.
            None if quad.subject.is_blank_node() => !self.is_logical(&quad.predicate),
            None => !self.is_assertion(&quad.subject.clone().into(), &quad.predicate),
            Some("type") => matches!(class_of(quad), Some("AnnotationProperty" | "Ontology")),
            Some(name) => ANNOTATING.split(' ').contains(&name),
        }
    }

    fn is_logical(&self, property: &NamedNode) -> bool {
        self.ontology.declares(property, EntityKind::ObjectProperty)
            || self.ontology.declares(property, EntityKind::DataProperty)
    }

    /// The role that an axiom is about. Axioms about annotations imply nothing.
    fn role(&self, node: &Term) -> Option<Role> {
        self.nodes.role(node).filter(|role| !self.is_annotation(&role.property))
    }

    /// Plain RDFS declares nothing, so an unknown property counts unless it describes the schema.
    fn is_assertion(&self, subject: &Term, property: &NamedNode) -> bool {
        let of_schema = |quad: &Quad| {
            let axioms = ["subClassOf", "subPropertyOf", "domain", "range", "equivalentClass"];
            class_of(quad).is_some_and(|class| !matches!(class, "NamedIndividual" | "Thing"))
                || builtin(&quad.predicate).is_some_and(|name| axioms.contains(&name))
        };
        self.is_logical(property)
            || !(self.is_annotation(property) || self.nodes.about(subject).any(of_schema))
    }

    fn include(&mut self, sub: &Expression, sup: &Expression, loss: &mut Loss) {
        let above = sup.above(loss);
        if above.is_empty() && sup.excluded().is_empty() {
            return;
        }
        let below = sub.below(loss);
        self.exclude(&below, sup, loss);
        self.ontology.class_inclusions.extend(below.into_iter().cartesian_product(above));
    }

    fn equate(&mut self, a: &Expression, b: &Expression, loss: &mut Loss) {
        self.include(a, b, loss);
        self.include(b, a, loss);
    }

    fn losses(&self) -> Option<Diagnostic> {
        let count = match self.lost.values().map(Vec::len).sum() {
            0 => return None,
            1 => "1 axiom lies".to_owned(),
            count => format!("{count} axioms lie"),
        };
        let message = format!("{count} outside OWL 2 QL; only the part within it is used");
        Some(self.lost.iter().fold(Diagnostic::warning(message), |warning, (what, names)| {
            warning.note(format!("{} with {what}: {}", names.len(), listing(names.iter().unique())))
        }))
    }
}
