//! Finds the variables, classes and properties that a query mentions.

use std::collections::HashMap;

use indexmap::IndexSet;
use oxrdf::{NamedNode, Variable};
use spargebra::Query;
use spargebra::algebra::{
    AggregateExpression, Expression, GraphPattern, PropertyPathExpression as Path,
};
use spargebra::term::{TermPattern, TriplePattern};

use super::walk::{Node, triple, walk};
use super::{pattern_of, projection};
use crate::mapping::class_name;
use crate::pattern::Slot;
use crate::reasoning::{Fact, Predicate};

/// How often each variable and blank node stands in a query.
pub(crate) type Mentions = HashMap<TermPattern, usize>;

pub(crate) fn mentions(query: &Query) -> Mentions {
    let (mut query, mut counts) = (query.clone(), Mentions::new());
    let mut add = |term: TermPattern| *counts.entry(term).or_default() += 1;
    let mut visit = |node: Node<'_>| match node {
        Node::Variable(variable) => add(variable.clone().into()),
        Node::Term(term @ TermPattern::BlankNode(_)) => add(term.clone()),
        Node::Pattern(GraphPattern::Group { inner, aggregates, .. })
            if aggregates
                .iter()
                .any(|(_, it)| *it == AggregateExpression::CountSolutions { distinct: true }) =>
        {
            inner.on_in_scope_variable(|variable| add(variable.clone().into()));
        }
        _ => {}
    };
    if let Query::Construct { template, .. } = &mut query {
        // A blank node of the template is another node than one of that label in the pattern.
        let is_variable = |node: &Node<'_>| matches!(node, Node::Variable(_));
        template.iter_mut().for_each(|it| {
            triple(it, &mut |node| {
                if is_variable(&node) {
                    visit(node)
                }
            })
        });
    }
    // The parser gives these forms a projection of all their variables.
    if matches!(query, Query::Ask { .. } | Query::Construct { .. }) {
        projection(pattern_of(&mut query)).into_iter().for_each(Vec::clear);
    }
    walk(pattern_of(&mut query), &mut visit);
    counts
}

pub(crate) fn variables_of(expression: &Expression) -> IndexSet<Variable> {
    let mut variables = IndexSet::new();
    walk(
        &mut GraphPattern::Filter { expr: expression.clone(), inner: Box::default() },
        &mut |node| {
            if let Node::Variable(variable) = node {
                variables.insert(variable.clone());
            }
        },
    );
    variables
}

/// Lists a fact for each class and property that the pattern reads, or `None` if it may read any.
pub(crate) fn predicates(pattern: &GraphPattern) -> Option<Vec<Fact>> {
    facts(pattern).into_iter().collect()
}

/// The classes and the properties that a query names.
#[derive(Clone, Debug, Default)]
pub struct Terms {
    pub classes: IndexSet<NamedNode>,
    pub properties: IndexSet<NamedNode>,
}

pub fn terms(query: &Query) -> Terms {
    let mut terms = Terms::default();
    for fact in facts(super::pattern(query)).into_iter().flatten() {
        match fact.predicate {
            Predicate::Concept(concept) => terms.classes.extend(class_name(&concept).cloned()),
            Predicate::Property(name) => _ = terms.properties.insert(name),
        }
    }
    terms
}

/// Gives a fact for each triple or step of a path, or `None` for one that may read any term.
fn facts(pattern: &GraphPattern) -> Vec<Option<Fact>> {
    let slot = |term: TermPattern| match term {
        TermPattern::NamedNode(iri) => Slot::Constant(iri.into()),
        _ => Slot::Any,
    };
    let of = |it: &TriplePattern| {
        Fact::of(&[Slot::Any, slot(it.predicate.clone().into()), slot(it.object.clone())])
    };
    let mut facts = Vec::new();
    walk(&mut pattern.clone(), &mut |node| match node {
        Node::Pattern(GraphPattern::Bgp { patterns }) => facts.extend(patterns.iter().map(of)),
        Node::Pattern(GraphPattern::Path { path, .. }) => {
            let mut waiting = vec![&*path];
            while let Some(path) = waiting.pop() {
                match path {
                    Path::NamedNode(iri) => {
                        facts.push(Fact::of(&[Slot::Any, slot(iri.clone().into()), Slot::Any]))
                    }
                    Path::Sequence(a, b) | Path::Alternative(a, b) => waiting.extend([&**a, b]),
                    Path::Reverse(inner)
                    | Path::ZeroOrMore(inner)
                    | Path::OneOrMore(inner)
                    | Path::ZeroOrOne(inner) => {
                        waiting.push(inner);
                    }
                    Path::NegatedPropertySet(_) => facts.push(None),
                }
            }
        }
        _ => {}
    });
    facts
}
