//! Reads OWL class expressions from RDF, and finds the part of each that OWL 2 QL can use.

use std::collections::{HashMap, HashSet};

use oxrdf::vocab::{rdf, rdfs};
use oxrdf::{NamedNode, Quad, Term};

use super::{Concept, Role, SuperConcept};
use crate::rdf::{OWL, RDF, RDFS, XSD};

/// Blank nodes may form cycles or be shared, so an expression is read only this far.
const MAX_DEPTH: usize = 32;
const MAX_NODES: usize = 100_000;

pub(super) enum Expression {
    /// This is `owl:Thing`, or any literal.
    Anything,
    /// The complement of an expression. `owl:Nothing` is the complement of `Anything`.
    Not(Box<Expression>),
    Named(NamedNode),
    /// A data range, with its name if it has one.
    DataRange(Option<NamedNode>),
    And(Vec<Expression>),
    Or(Vec<Expression>),
    Some(Role, Box<Expression>),
    /// A named construct outside the profile, which implies the inner expression.
    OutsideProfile(&'static str, Box<Expression>),
}

/// The construct that kept an axiom from being used in full.
pub(super) type Loss = Option<&'static str>;

pub(super) const TOP_PROPERTY: &str = "a top property";

/// Top properties link everything with everything, so like `owl:Thing` they stay out of the graph.
pub(super) fn is_top_property(term: &Term) -> bool {
    let Term::NamedNode(name) = term else { return false };
    matches!(name.as_str().strip_prefix(OWL), Some("topObjectProperty" | "topDataProperty"))
}

impl Expression {
    fn outside_profile(what: &'static str) -> Expression {
        Expression::OutsideProfile(what, Box::new(Expression::Anything))
    }

    /// Concepts that each imply this expression.
    pub fn below(&self, loss: &mut Loss) -> Vec<Concept> {
        let what = match self {
            Expression::Named(class) => return vec![Concept::Class(class.clone())],
            Expression::Or(members) => return members.iter().flat_map(|m| m.below(loss)).collect(),
            Expression::And(members) if members.len() == 1 => return members[0].below(loss),
            Expression::Some(role, filler) if matches!(**filler, Expression::Anything) => {
                return vec![Concept::Some(role.clone())];
            }
            Expression::Some(role, filler)
                if let Expression::DataRange(Some(datatype)) = &**filler =>
            {
                return vec![Concept::Typed(role.property.clone(), datatype.clone())];
            }
            Expression::DataRange(_) => return Vec::new(),
            Expression::Not(inner) if matches!(**inner, Expression::Anything) => return Vec::new(),
            Expression::Some(..) => "a qualified existential as subclass",
            Expression::And(_) => "an intersection as subclass",
            Expression::Anything => "owl:Thing as subclass",
            Expression::Not(_) => "a complement as subclass",
            Expression::OutsideProfile(what, _) => what,
        };
        loss.get_or_insert(what);
        Vec::new()
    }

    /// Concepts that this expression implies.
    pub fn above(&self, loss: &mut Loss) -> Vec<SuperConcept> {
        match self {
            Expression::Anything | Expression::Not(_) | Expression::DataRange(_) => Vec::new(),
            Expression::Named(class) => vec![SuperConcept::Class(class.clone())],
            Expression::And(members) => members.iter().flat_map(|m| m.above(loss)).collect(),
            Expression::Or(members) if members.len() == 1 => members[0].above(loss),
            Expression::Or(_) => {
                loss.get_or_insert("a union as superclass");
                Vec::new()
            }
            Expression::Some(role, filler) => {
                let filler = match &**filler {
                    Expression::DataRange(Some(name)) => vec![SuperConcept::Datatype(name.clone())],
                    filler => filler.above(loss),
                };
                vec![SuperConcept::Some { role: role.clone(), filler }]
            }
            Expression::OutsideProfile(what, implied) => {
                loss.get_or_insert(what);
                implied.above(loss)
            }
        }
    }

    /// Expressions whose complements this one implies.
    pub fn excluded(&self) -> Vec<&Expression> {
        match self {
            Expression::Not(inner) => vec![inner],
            Expression::And(members) => members.iter().flat_map(Expression::excluded).collect(),
            _ => Vec::new(),
        }
    }
}

pub(super) struct Nodes<'a>(HashMap<Term, Vec<&'a Quad>>);

impl<'a> Nodes<'a> {
    pub fn new(quads: impl Iterator<Item = &'a Quad>) -> Nodes<'a> {
        let mut nodes: HashMap<Term, Vec<&Quad>> = HashMap::new();
        quads.for_each(|quad| nodes.entry(quad.subject.clone().into()).or_default().push(quad));
        Nodes(nodes)
    }

    pub fn about(&self, node: &Term) -> impl Iterator<Item = &'a Quad> {
        self.0.get(node).into_iter().flatten().copied()
    }

    pub fn get(&self, node: &Term, namespace: &str, name: &str) -> Option<&'a Term> {
        let named = |quad: &&Quad| quad.predicate.as_str().strip_prefix(namespace) == Some(name);
        self.about(node).find(named).map(|quad| &quad.object)
    }

    /// Reads an RDF list, or returns `None` if it is broken or has no end.
    pub fn list(&self, mut node: &'a Term) -> Option<Vec<&'a Term>> {
        let (mut members, mut seen) = (Vec::new(), HashSet::new());
        while node.as_ref() != rdf::NIL.into() {
            members.push(self.get(node, RDF, "first").filter(|_| seen.insert(node))?);
            node = self.get(node, RDF, "rest")?;
        }
        Some(members)
    }

    /// Reads a property or its inverse. A top property gives `None`, since it must get no triples.
    pub fn role(&self, node: &Term) -> Option<Role> {
        let inverse = node.is_blank_node();
        let named = if inverse { self.get(node, OWL, "inverseOf")? } else { node };
        let Term::NamedNode(property) = named else { return None };
        (!is_top_property(named)).then(|| Role { property: property.clone(), inverse })
    }

    pub fn is_data_range(&self, node: &Term) -> bool {
        if let Term::NamedNode(name) = node {
            let iri = name.as_str();
            let in_rdf = ["langString", "PlainLiteral", "XMLLiteral", "HTML", "JSON"];
            if iri.starts_with(XSD)
                || *name == rdfs::LITERAL
                || matches!(iri.strip_prefix(OWL), Some("real" | "rational"))
                || iri.strip_prefix(RDF).is_some_and(|local| in_rdf.contains(&local))
            {
                return true;
            }
        }
        self.about(node).any(|quad| match &quad.object {
            Term::NamedNode(class) if quad.predicate == rdf::TYPE => {
                *class == rdfs::DATATYPE || class.as_str().strip_prefix(OWL) == Some("DataRange")
            }
            _ => quad.predicate.as_str().strip_prefix(OWL) == Some("onDatatype"),
        })
    }

    pub fn expression(&self, node: &Term) -> Expression {
        self.read(node, 0, &mut 0)
    }

    /// What one triple such as `A owl:unionOf (B C)` equates its subject with.
    pub fn definition(&self, name: &str, object: &'a Term) -> Option<Expression> {
        self.combination(name, object, 0, &mut 0)
    }

    fn read(&self, node: &Term, depth: usize, count: &mut usize) -> Expression {
        *count += 1;
        let expression = match node {
            Term::NamedNode(name) => {
                let iri = name.as_str();
                Some(match (iri.strip_prefix(OWL), iri.strip_prefix(RDFS)) {
                    (Some("Thing"), _) | (_, Some("Resource" | "Literal")) => Expression::Anything,
                    (Some("Nothing"), _) => Expression::Not(Expression::Anything.into()),
                    _ if self.is_data_range(node) => Expression::DataRange(Some(name.clone())),
                    _ => Expression::Named(name.clone()),
                })
            }
            _ if depth > MAX_DEPTH || *count > MAX_NODES => None,
            _ if self.is_data_range(node) => Some(Expression::DataRange(None)),
            _ => self.restriction(node, depth, count).or_else(|| {
                self.about(node).find_map(|quad| {
                    let name = quad.predicate.as_str().strip_prefix(OWL)?;
                    self.combination(name, &quad.object, depth, count)
                })
            }),
        };
        expression.unwrap_or_else(|| Expression::outside_profile("a malformed class expression"))
    }

    fn combination(
        &self,
        name: &str,
        object: &'a Term,
        depth: usize,
        count: &mut usize,
    ) -> Option<Expression> {
        let mut members = || -> Option<Vec<Expression>> {
            let list = self.list(object)?.into_iter();
            list.map(|m| (*count <= MAX_NODES).then(|| self.read(m, depth + 1, count))).collect()
        };
        match name {
            "intersectionOf" => members().map(Expression::And),
            "unionOf" | "disjointUnionOf" => members().map(Expression::Or),
            "complementOf" => Some(Expression::Not(self.read(object, depth + 1, count).into())),
            "oneOf" => Some(Expression::outside_profile("owl:oneOf")),
            _ => None,
        }
    }

    fn restriction(&self, node: &Term, depth: usize, count: &mut usize) -> Option<Expression> {
        let get = |name| self.get(node, OWL, name);
        if is_top_property(get("onProperty")?) {
            return Some(Expression::outside_profile(TOP_PROPERTY));
        }
        let role = self.role(get("onProperty")?)?;
        let filler = get("someValuesFrom").or(get("onClass")).or(get("onDataRange"));
        let filler = filler.map_or(Expression::Anything, |node| self.read(node, depth + 1, count));
        let some = Expression::Some(role, Box::new(filler));
        let number = |plain, qualified| match get(plain).or(get(qualified)) {
            Some(Term::Literal(number)) => number.value().trim().parse::<u64>().ok(),
            _ => None,
        };
        let least = number("minCardinality", "minQualifiedCardinality");
        let exactly = number("cardinality", "qualifiedCardinality");
        Some(match (least, exactly) {
            _ if get("someValuesFrom").is_some() => some,
            _ if get("hasValue").is_some() => {
                Expression::OutsideProfile("owl:hasValue", some.into())
            }
            _ if get("hasSelf").is_some() => Expression::OutsideProfile("owl:hasSelf", some.into()),
            _ if get("allValuesFrom").is_some() => Expression::outside_profile("owl:allValuesFrom"),
            (Some(0), None) => Expression::Anything,
            (Some(1), None) => some,
            (Some(1..), _) | (_, Some(1..)) => {
                Expression::OutsideProfile("a cardinality", some.into())
            }
            _ => Expression::outside_profile("a cardinality"),
        })
    }
}
