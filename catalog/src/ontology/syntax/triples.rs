//! Implements OWL 2's mapping to RDF graphs, with SWRL. Annotations of axioms are left out.

use std::sync::Arc;

use itertools::Itertools;
use oxrdf::{BlankNode, GraphName, Literal, NamedNode, NamedOrBlankNode, Quad, Term};

use super::{Construct, Item, Parsed};
use crate::diagnostic::{Diagnostic, SourceFile};
use crate::ontology::swrl::SWRL;
use crate::rdf::STANDARD_PREFIXES;

const ENTITIES: [&str; 6] = [
    "Class",
    "Datatype",
    "ObjectProperty",
    "DataProperty",
    "AnnotationProperty",
    "NamedIndividual",
];

pub(super) fn of(ontology: &Construct, file: &Arc<SourceFile>) -> Parsed<Vec<Quad>> {
    let mut writer = Writer { file, quads: Vec::new() };
    let mut names = ontology.arguments.iter().map_while(|item| match item {
        Item::Term(name) => Some(name.clone()),
        Item::Construct(_) => None,
    });
    let node = names.next().unwrap_or_else(|| BlankNode::default().into());
    writer.add(&node, "rdf:type", &builtin("owl:Ontology"));
    names.take(1).for_each(|version| writer.add(&node, "owl:versionIRI", &version));
    for construct in constructs(ontology) {
        writer.axiom(construct, &node)?;
    }
    Ok(writer.quads)
}

fn builtin(name: &str) -> Term {
    let (prefix, local) = name.split_once(':').unwrap_or_default();
    let namespace = STANDARD_PREFIXES.iter().find(|it| it.0 == prefix).map_or(SWRL, |it| it.1);
    NamedNode::new_unchecked(format!("{namespace}{local}")).into()
}

fn constructs(construct: &Construct) -> impl Iterator<Item = &Construct> {
    construct.arguments.iter().filter_map(|item| {
        if let Item::Construct(construct) = item { Some(construct) } else { None }
    })
}

/// Strips from a name the `Object` or `Data` that says which kind of property it is about.
fn general(name: &str) -> String {
    if name.starts_with("Datatype") || name == "DataRangeAtom" {
        return name.to_owned();
    }
    name.replacen("Object", "", 1).replacen("Data", "", 1)
}

fn lower_first(name: &str) -> String {
    name[..1].to_lowercase() + &name[1..]
}

struct Writer<'a> {
    file: &'a Arc<SourceFile>,
    quads: Vec<Quad>,
}

impl Writer<'_> {
    fn state(&mut self, subject: &Term, property: &Term, object: &Term) -> Option<()> {
        let subject = NamedOrBlankNode::try_from(subject.clone()).ok()?;
        let property = NamedNode::try_from(property.clone()).ok()?;
        self.quads.push(Quad::new(subject, property, object.clone(), GraphName::DefaultGraph));
        Some(())
    }

    fn add(&mut self, subject: &Term, property: &str, object: &Term) {
        self.state(subject, &builtin(property), object);
    }

    fn node(&mut self, class: &str, values: &[(&str, &Term)]) -> Term {
        let node = BlankNode::default().into();
        self.add(&node, "rdf:type", &builtin(class));
        values.iter().for_each(|(property, value)| self.add(&node, property, value));
        node
    }

    fn list(&mut self, members: &[Term]) -> Term {
        members.iter().rev().fold(builtin("rdf:nil"), |rest, first| {
            let node = BlankNode::default().into();
            self.add(&node, "rdf:first", first);
            self.add(&node, "rdf:rest", &rest);
            node
        })
    }

    fn unknown(&self, construct: &Construct, what: &str) -> Diagnostic {
        let error = format!("OWL has no {what} `{}` with these arguments", construct.name);
        Diagnostic::error(error).at(self.file.span(construct.at.clone()))
    }

    fn arguments(&mut self, construct: &Construct) -> Parsed<Vec<Term>> {
        let mut terms = Vec::new();
        for item in &construct.arguments {
            match item {
                Item::Term(term) => terms.push(term.clone()),
                Item::Construct(inner) if inner.name == "Annotation" => {}
                Item::Construct(inner) if inner.name == "FacetRestriction" => {
                    terms.extend(self.arguments(inner)?)
                }
                Item::Construct(inner) => terms.push(self.expression(inner)?),
            }
        }
        Ok(terms)
    }

    fn expression(&mut self, construct: &Construct) -> Parsed<Term> {
        let (terms, name) = (self.arguments(construct)?, general(&construct.name));
        let is_data = construct.name.starts_with("Data");
        let class = if is_data { "rdfs:Datatype" } else { "owl:Class" };
        let own = || format!("owl:{}", lower_first(&name));
        Ok(match (name.as_str(), &terms[..]) {
            (_, [iri]) if ENTITIES.contains(&construct.name.as_str()) => iri.clone(),
            ("InverseOf", [property]) => {
                let node = BlankNode::default().into();
                self.add(&node, "owl:inverseOf", property);
                node
            }
            ("PropertyChain" | "Body" | "Head", _) => self.list(&terms),
            ("IntersectionOf" | "UnionOf" | "OneOf", _) => {
                let members = self.list(&terms);
                self.node(class, &[(&own(), &members)])
            }
            ("ComplementOf", [inner]) if is_data => {
                self.node(class, &[("owl:datatypeComplementOf", inner)])
            }
            ("ComplementOf", [inner]) => self.node(class, &[("owl:complementOf", inner)]),
            ("DatatypeRestriction", [datatype, facets @ ..]) => {
                let mut nodes = Vec::new();
                for (facet, value) in facets.iter().tuples() {
                    let node = BlankNode::default().into();
                    self.state(&node, facet, value);
                    nodes.push(node);
                }
                let facets = self.list(&nodes);
                self.node(class, &[("owl:onDatatype", datatype), ("owl:withRestrictions", &facets)])
            }
            ("SomeValuesFrom" | "AllValuesFrom" | "HasValue", [property, filler]) => {
                self.node("owl:Restriction", &[("owl:onProperty", property), (&own(), filler)])
            }
            ("HasSelf", [property]) => self.node(
                "owl:Restriction",
                &[("owl:onProperty", property), ("owl:hasSelf", &Literal::from(true).into())],
            ),
            (
                "MinCardinality" | "MaxCardinality" | "ExactCardinality",
                [count, property, filler @ ..],
            ) => {
                let bound = name.replace("Exact", "");
                let bound =
                    if filler.is_empty() { bound } else { bound.replace("Card", "QualifiedCard") };
                let bound = format!("owl:{}", lower_first(&bound));
                let node =
                    self.node("owl:Restriction", &[("owl:onProperty", property), (&bound, count)]);
                filler.iter().for_each(|it| {
                    self.add(&node, if is_data { "owl:onDataRange" } else { "owl:onClass" }, it)
                });
                node
            }
            _ => {
                self.of_rule(&name, &terms).ok_or_else(|| self.unknown(construct, "expression"))?
            }
        })
    }

    fn of_rule(&mut self, name: &str, terms: &[Term]) -> Option<Term> {
        let kind = format!("swrl:{name}");
        Some(match (name, terms) {
            ("Variable", [variable]) => {
                self.add(variable, "rdf:type", &builtin(&kind));
                variable.clone()
            }
            ("ClassAtom", [class, a]) => {
                self.node(&kind, &[("swrl:classPredicate", class), ("swrl:argument1", a)])
            }
            ("PropertyAtom", [property, a, b]) => {
                let predicate = ("swrl:propertyPredicate", property);
                self.node("swrl:Atom", &[predicate, ("swrl:argument1", a), ("swrl:argument2", b)])
            }
            ("BuiltInAtom", [function, arguments @ ..]) => {
                let arguments = self.list(arguments);
                let values = [("swrl:builtin", function), ("swrl:arguments", &arguments)];
                self.node("swrl:BuiltinAtom", &values)
            }
            ("SameIndividualAtom" | "DifferentIndividualsAtom" | "DataRangeAtom", [_, _]) => {
                self.node(&kind, &[])
            }
            _ => return None,
        })
    }

    fn axiom(&mut self, construct: &Construct, ontology: &Term) -> Parsed<()> {
        let terms = self.arguments(construct)?;
        self.stated(construct, &terms, ontology).ok_or_else(|| self.unknown(construct, "axiom"))
    }

    fn stated(&mut self, construct: &Construct, terms: &[Term], ontology: &Term) -> Option<()> {
        let (name, inner) =
            (general(&construct.name), constructs(construct).find(|it| it.name != "Annotation"));
        if let Some(property) = terms.first().filter(|_| name.contains("Annotation")) {
            self.add(property, "rdf:type", &builtin("owl:AnnotationProperty"));
        }
        let property = match (name.as_str(), terms) {
            ("Import", [other]) => return self.state(ontology, &builtin("owl:imports"), other),
            ("Annotation", [property, value]) => return self.state(ontology, property, value),
            ("Declaration", [entity]) => {
                let class = match inner?.name.as_str() {
                    "Datatype" => "rdfs:Datatype".to_owned(),
                    "DataProperty" => "owl:DatatypeProperty".to_owned(),
                    other => format!("owl:{}", ENTITIES.iter().find(|it| **it == other)?),
                };
                return self.state(entity, &builtin("rdf:type"), &builtin(&class));
            }
            (
                "FunctionalProperty"
                | "InverseFunctionalProperty"
                | "ReflexiveProperty"
                | "IrreflexiveProperty"
                | "SymmetricProperty"
                | "AsymmetricProperty"
                | "TransitiveProperty",
                [property],
            ) => {
                let class = builtin(&format!("owl:{name}"));
                return self.state(property, &builtin("rdf:type"), &class);
            }
            ("ClassAssertion", [class, member]) => {
                return self.state(member, &builtin("rdf:type"), class);
            }
            ("PropertyAssertion", [Term::BlankNode(_), object, subject]) => {
                return self.state(subject, inverted(inner?)?, object);
            }
            ("PropertyAssertion" | "AnnotationAssertion", [property, subject, object]) => {
                return self.state(subject, property, object);
            }
            ("NegativePropertyAssertion", [property, subject, object]) => {
                let target =
                    if object.is_literal() { "owl:targetValue" } else { "owl:targetIndividual" };
                let values = [
                    ("owl:sourceIndividual", subject),
                    ("owl:assertionProperty", property),
                    (target, object),
                ];
                self.node("owl:NegativePropertyAssertion", &values);
                return Some(());
            }
            ("SubPropertyOf", [chain, property])
                if inner.is_some_and(|it| it.name == "ObjectPropertyChain") =>
            {
                return self.state(property, &builtin("owl:propertyChainAxiom"), chain);
            }
            ("DisjointUnion" | "HasKey", [class, members @ ..]) => {
                let property = if name == "HasKey" { "owl:hasKey" } else { "owl:disjointUnionOf" };
                let members = self.list(members);
                return self.state(class, &builtin(property), &members);
            }
            ("DisjointClasses" | "DisjointProperties" | "DifferentIndividuals", [_, _, _, ..]) => {
                let class = format!("owl:All{}", name.replace("Individuals", ""));
                let members = self.list(terms);
                self.node(&class, &[("owl:members", &members)]);
                return Some(());
            }
            ("DLSafeRule", [body, head]) => {
                let rule = self.node("swrl:Imp", &[("swrl:body", body), ("swrl:head", head)]);
                for annotation in constructs(construct).filter(|it| it.name == "Annotation") {
                    self.axiom(annotation, &rule).ok()?;
                }
                return Some(());
            }
            ("SubClassOf", [_, _]) => "rdfs:subClassOf",
            ("SubPropertyOf" | "SubAnnotationPropertyOf", [_, _]) => "rdfs:subPropertyOf",
            ("PropertyDomain" | "AnnotationPropertyDomain", [_, _]) => "rdfs:domain",
            ("PropertyRange" | "AnnotationPropertyRange", [_, _]) => "rdfs:range",
            // An axiom on a blank node would be read as an expression.
            ("InverseProperties", [Term::BlankNode(_), other]) => {
                return self.state(inverted(inner?)?, &builtin("owl:equivalentProperty"), other);
            }
            ("InverseProperties", [_, _]) => "owl:inverseOf",
            ("DisjointClasses", [_, _]) => "owl:disjointWith",
            ("DisjointProperties", [_, _]) => "owl:propertyDisjointWith",
            ("DifferentIndividuals", [_, _]) => "owl:differentFrom",
            ("EquivalentClasses" | "DatatypeDefinition", [_, ..]) => "owl:equivalentClass",
            ("EquivalentProperties", [_, ..]) => "owl:equivalentProperty",
            ("SameIndividual", [_, ..]) => "owl:sameAs",
            _ => return None,
        };
        // Every pair is stated, so that an expression outside the profile does not part the others.
        let mut pairs = terms.iter().tuple_combinations();
        pairs.try_for_each(|(a, b)| self.state(a, &builtin(property), b))
    }
}

/// Returns the property of an `ObjectInverseOf`. OWL/XML wraps its IRI in an entity.
fn inverted(inverse: &Construct) -> Option<&Term> {
    match inverse.arguments.first()? {
        Item::Term(property) => Some(property),
        Item::Construct(entity) => inverted(entity),
    }
}
