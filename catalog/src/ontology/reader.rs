//! From an ontology's triples to its axioms (OWL 2 Mapping to RDF Graphs, §3).

use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};
use oxrdf::vocab::rdf;
use oxrdf::{NamedNode, Quad, Term, Triple};

use super::expression::{Expression, Loss, Nodes};
use super::{EntityKind, Ontology, Role, SuperConcept};
use crate::diagnostic::{Diagnostic, Diagnostics, SourceFile, listing};
use crate::rdf::{Document, OWL, RDF, RDFS, abbreviate};

const SWRL: &str = "http://www.w3.org/2003/11/swrl#";

pub(super) fn parse(files: &[Arc<SourceFile>]) -> Result<(Ontology, Diagnostics), Diagnostics> {
    let mut errors = Diagnostics::default();
    let documents: Vec<Document> = files.iter().filter_map(|f| errors.keep(document(f))).collect();
    let documents = errors.or(documents)?;
    let quads = || documents.iter().flat_map(|document| &document.quads);

    let nodes = Nodes::new(quads());
    let mut reader = Reader { nodes: &nodes, ontology: Ontology::default(), lost: IndexMap::new() };
    for (name, namespace) in documents.iter().flat_map(|document| &document.prefixes) {
        reader.ontology.prefixes.entry(name.clone()).or_insert_with(|| namespace.clone());
    }
    reader.ontology.declarations = quads().filter_map(declaration).collect();
    quads().for_each(|quad| reader.axiom(quad));

    let mut warnings = Diagnostics::default();
    warnings.extend(reader.losses());
    for import in quads().filter(|quad| builtin(&quad.predicate) == Some("imports")) {
        let names_it = |quad: &Quad| match builtin(&quad.predicate) {
            Some("versionIRI") => quad.object == import.object,
            _ => {
                class_of(quad) == Some("Ontology")
                    && import.object.as_ref() == quad.subject.as_ref().into()
            }
        };
        if !quads().any(names_it) {
            let warning = format!("the imported ontology {} is not loaded", import.object);
            warnings
                .push(Diagnostic::warning(warning).hint("list a copy among the ontology files"));
        }
    }
    let mut ontology = reader.ontology;
    deduplicate(&mut ontology.class_inclusions);
    deduplicate(&mut ontology.property_inclusions);
    deduplicate(&mut ontology.assertions);
    Ok((ontology, warnings))
}

fn deduplicate<T: Eq + std::hash::Hash>(items: &mut Vec<T>) {
    *items = items.drain(..).collect::<IndexSet<T>>().into_iter().collect();
}

fn document(file: &Arc<SourceFile>) -> Result<Document, Diagnostic> {
    let root = file.text.split('<').skip(1).find(|tag| !tag.starts_with(['?', '!']));
    let root = root.and_then(|tag| tag.split_whitespace().next());
    let xml = file.text.trim_start().starts_with('<');
    let mut lines = file.text.lines().map(str::trim);
    let first = lines.find(|line| !line.is_empty() && !line.starts_with('#')).unwrap_or("");
    let opens = |mark| {
        let rest = first.strip_prefix("Prefix").or(first.strip_prefix("Ontology"));
        rest.is_some_and(|rest| rest.trim_start().starts_with(mark) && !rest.starts_with(" :"))
    };
    let syntax = if xml && root == Some("Ontology") && !file.text.contains("rdf:about") {
        "OWL/XML"
    } else if opens('(') {
        "OWL functional syntax"
    } else if opens(':') {
        "Manchester syntax"
    } else {
        return crate::rdf::parse(file, None);
    };
    Err(Diagnostic::error(format!("`{}` is in {syntax}, which is not supported yet", file.name))
        .hint("save it as Turtle or RDF/XML"))
}

/// The local name of a term of RDF, RDFS, OWL or SWRL. Those that matter here do not collide.
fn builtin(name: &NamedNode) -> Option<&str> {
    [RDF, RDFS, OWL, SWRL].iter().find_map(|namespace| name.as_str().strip_prefix(namespace))
}

/// The built-in class that a triple gives its subject.
fn class_of(quad: &Quad) -> Option<&str> {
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
    Some((NamedNode::try_from(Term::from(quad.subject.clone())).ok()?, kind))
}

fn inverse(role: &Role) -> Role {
    Role { property: role.property.clone(), inverse: !role.inverse }
}

struct Reader<'a> {
    nodes: &'a Nodes<'a>,
    ontology: Ontology,
    /// For each construct outside the profile, the subject of each axiom that uses it.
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
                    let sup = if name == "inverseOf" { inverse(&sup) } else { sup };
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
                    let role = if name == "domain" { role } else { inverse(&role) };
                    let some = Expression::Some(role, Expression::Anything.into());
                    self.include(&some, &nodes.expression(object), &mut loss);
                } else if let Term::NamedNode(datatype) = object {
                    self.ontology.data_ranges.push((role.property, datatype.clone()));
                }
            }
            Some("propertyChainAxiom") => loss = Some("owl:propertyChainAxiom"),
            Some("hasKey") => loss = Some("owl:hasKey"),
            Some("sameAs") => loss = Some("owl:sameAs"),
            Some(name) if subject.is_named_node() && !nodes.is_data_range(subject) => {
                if let Some(definition) = nodes.definition(name, object) {
                    self.equate(&nodes.expression(subject), &definition, &mut loss);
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
        let mut loss = None;
        match class_of(quad) {
            Some("SymmetricProperty") => {
                let role = self.role(subject)?;
                self.ontology.property_inclusions.push((inverse(&role), role));
            }
            Some("TransitiveProperty") => loss = Some("owl:TransitiveProperty"),
            Some("Imp") => loss = Some("a SWRL rule"),
            Some(_) => {}
            None => {
                for concept in self.nodes.expression(&quad.object).above(&mut loss) {
                    if let SuperConcept::Class(class) = concept {
                        let triple = Triple::new(quad.subject.clone(), rdf::TYPE, class);
                        self.ontology.assertions.push(triple);
                    } else {
                        loss.get_or_insert("an existential asserted of an individual");
                    }
                }
            }
        }
        loss
    }

    fn is_annotation(&self, property: &NamedNode) -> bool {
        self.ontology.declares(property, EntityKind::AnnotationProperty)
            && !self.is_logical(property)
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
            class_of(quad).is_some_and(|class| !matches!(class, "NamedIndividual" | "Thing"))
                || matches!(
                    builtin(&quad.predicate),
                    Some("subClassOf" | "subPropertyOf" | "domain" | "range" | "equivalentClass")
                )
        };
        self.is_logical(property)
            || !(self.is_annotation(property) || self.nodes.about(subject).any(of_schema))
    }

    fn include(&mut self, sub: &Expression, sup: &Expression, loss: &mut Loss) {
        let above = sup.above(loss);
        if above.is_empty() {
            return;
        }
        for sub in sub.below(loss) {
            self.ontology
                .class_inclusions
                .extend(above.iter().map(|sup| (sub.clone(), sup.clone())));
        }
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
            let distinct: IndexSet<&String> = names.iter().collect();
            warning.note(format!("{} with {what}: {}", names.len(), listing(distinct)))
        }))
    }
}
