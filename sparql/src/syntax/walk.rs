//! Visits every part of a pattern, each parent before its children.

use oxrdf::Variable;
use spargebra::algebra::{AggregateExpression, Expression, GraphPattern, OrderExpression};
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

pub(crate) enum Node<'a> {
    Pattern(&'a mut GraphPattern),
    Expression(&'a mut Expression),
    /// A subject or object.
    Term(&'a mut TermPattern),
    /// A predicate, or the name of a graph or service.
    Name(&'a mut NamedNodePattern),
    Variable(&'a mut Variable),
}

type Visit<'v> = &'v mut dyn FnMut(Node<'_>);

pub(crate) fn walk(pattern: &mut GraphPattern, visit: Visit<'_>) {
    use GraphPattern as G;
    visit(Node::Pattern(pattern));
    match pattern {
        G::Bgp { patterns } => patterns.iter_mut().for_each(|each| triple(each, visit)),
        G::Path { subject, object, .. } => {
            [subject, object].into_iter().for_each(|it| term(it, visit))
        }
        G::Join { left, right }
        | G::Lateral { left, right }
        | G::Union { left, right }
        | G::Minus { left, right } => {
            walk(left, visit);
            walk(right, visit);
        }
        G::LeftJoin { left, right, expression: condition } => {
            walk(left, visit);
            walk(right, visit);
            condition.iter_mut().for_each(|condition| expression(condition, visit));
        }
        G::Filter { expr, inner } => {
            walk(inner, visit);
            expression(expr, visit);
        }
        G::Graph { name: graph, inner } | G::Service { name: graph, inner, .. } => {
            name(graph, visit);
            walk(inner, visit);
        }
        G::Extend { inner, variable, expression: value } => {
            walk(inner, visit);
            visit(Node::Variable(variable));
            expression(value, visit);
        }
        G::Values { variables, .. } => {
            variables.iter_mut().for_each(|it| visit(Node::Variable(it)))
        }
        G::OrderBy { inner, expression: keys } => {
            walk(inner, visit);
            for OrderExpression::Asc(key) | OrderExpression::Desc(key) in keys {
                expression(key, visit);
            }
        }
        G::Project { inner, variables } => {
            walk(inner, visit);
            variables.iter_mut().for_each(|it| visit(Node::Variable(it)));
        }
        G::Distinct { inner } | G::Reduced { inner } | G::Slice { inner, .. } => walk(inner, visit),
        G::Group { inner, variables, aggregates } => {
            walk(inner, visit);
            variables.iter_mut().for_each(|it| visit(Node::Variable(it)));
            for (variable, aggregate) in aggregates {
                visit(Node::Variable(variable));
                if let AggregateExpression::FunctionCall { expr, .. } = aggregate {
                    expression(expr, visit);
                }
            }
        }
    }
}

pub(crate) fn triple(triple: &mut TriplePattern, visit: Visit<'_>) {
    term(&mut triple.subject, visit);
    name(&mut triple.predicate, visit);
    term(&mut triple.object, visit);
}

pub(crate) fn term(term: &mut TermPattern, visit: Visit<'_>) {
    visit(Node::Term(term));
    if let TermPattern::Variable(variable) = term {
        visit(Node::Variable(variable));
    }
}

fn name(name: &mut NamedNodePattern, visit: Visit<'_>) {
    visit(Node::Name(name));
    if let NamedNodePattern::Variable(variable) = name {
        visit(Node::Variable(variable));
    }
}

pub(crate) fn expression(whole: &mut Expression, visit: Visit<'_>) {
    use Expression as E;
    visit(Node::Expression(whole));
    let parts: Vec<&mut Expression> = match whole {
        E::NamedNode(_) | E::Literal(_) => return,
        E::Variable(variable) | E::Bound(variable) => return visit(Node::Variable(variable)),
        E::Exists(pattern) => return walk(pattern, visit),
        E::Or(a, b)
        | E::And(a, b)
        | E::Equal(a, b)
        | E::SameTerm(a, b)
        | E::Greater(a, b)
        | E::GreaterOrEqual(a, b)
        | E::Less(a, b)
        | E::LessOrEqual(a, b)
        | E::Add(a, b)
        | E::Subtract(a, b)
        | E::Multiply(a, b)
        | E::Divide(a, b) => vec![a, b],
        E::UnaryPlus(a) | E::UnaryMinus(a) | E::Not(a) => vec![a],
        E::If(a, b, c) => vec![a, b, c],
        E::In(tested, list) => std::iter::once(&mut **tested).chain(list).collect(),
        E::Coalesce(all) | E::FunctionCall(_, all) => all.iter_mut().collect(),
    };
    parts.into_iter().for_each(|part| expression(part, visit));
}
