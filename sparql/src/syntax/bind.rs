//! Binds parameters, which are variables that get a value as if it stood in their place.

use ontolake_catalog::diagnostic::Diagnostic;
use oxrdf::vocab::rdf;
use oxrdf::{Literal, NamedNode, Term, Variable};
use spargebra::Query;
use spargebra::algebra::{Expression, GraphPattern};
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

use super::pattern_of;
use super::walk::{Node, triple, walk};
use crate::eval::lexical;
use crate::parse::tokens;

/// Lists the variables written with `$`, by number if all are numbers, or else as they appear.
pub fn parameters(text: &str) -> Vec<&str> {
    let mut names = Vec::new();
    let words = tokens(text).filter_map(|(_, word)| word.strip_prefix('$'));
    for name in words {
        if !name.is_empty() && !names.contains(&name) {
            names.push(name);
        }
    }
    if names.iter().all(|name| name.parse::<u32>().is_ok()) {
        names.sort_by_key(|name| name.parse::<u32>().ok());
    }
    names
}

/// Puts `value` wherever the variable occurs. If the variable is selected, it has that value.
pub fn bind(query: &mut Query, name: &str, value: &Term) -> Result<(), Diagnostic> {
    let refusal = |why: &str| Diagnostic::error(format!("cannot bind ?{name}: {why}"));
    let constant = match value {
        Term::NamedNode(iri) => Expression::NamedNode(iri.clone()),
        Term::Literal(literal) => Expression::Literal(literal.clone()),
        Term::BlankNode(_) => return Err(refusal("a query cannot name a blank node of the data")),
    };
    let variable = Variable::new_unchecked(name);
    let (mut found, mut fault) = (false, None);
    let mut substitute = |node: Node<'_>| {
        match node {
            Node::Term(term) if *term == variable.clone().into() => *term = value.clone().into(),
            Node::Name(place) if *place == variable.clone().into() => match value {
                Term::NamedNode(iri) => *place = iri.clone().into(),
                _ => fault = Some("only an IRI can stand in its place"),
            },
            Node::Expression(place) => match place {
                Expression::Variable(own) if *own == variable => *place = constant.clone(),
                Expression::Bound(own) if *own == variable => *place = Literal::from(true).into(),
                _ => return,
            },
            Node::Pattern(pattern) if assigns(pattern, &variable) => {
                fault = Some("the query gives it a value itself");
            }
            Node::Variable(own) if *own == variable => {}
            _ => return,
        }
        found = true;
    };
    if let Query::Construct { template, .. } = query {
        template.iter_mut().for_each(|each| triple(each, &mut substitute));
    }
    walk(pattern_of(query), &mut substitute);
    if let Some(why) = fault.or((!found).then_some("the query has no such variable")) {
        return Err(refusal(why));
    }
    walk(pattern_of(query), &mut |node| {
        if let Node::Pattern(
            GraphPattern::Project { inner, variables }
            | GraphPattern::Group { inner, variables, .. },
        ) = node
            && variables.contains(&variable)
        {
            provide(inner, &variable, &constant);
        }
    });
    Ok(())
}

fn assigns(pattern: &GraphPattern, variable: &Variable) -> bool {
    match pattern {
        GraphPattern::Extend { variable: own, .. } => own == variable,
        GraphPattern::Values { variables, .. } => variables.contains(variable),
        _ => false,
    }
}

/// Binds the variable to the constant in each solution of `pattern`.
fn provide(pattern: &mut GraphPattern, variable: &Variable, constant: &Expression) {
    if let GraphPattern::OrderBy { inner, .. } = pattern {
        return provide(inner, variable, constant);
    }
    // An optional subquery may select the variable too, so that binding is projected away.
    let mut others = Vec::new();
    pattern.on_in_scope_variable(|own| others.push(own.clone()));
    let mut inner = Box::new(std::mem::take(pattern));
    if others.contains(variable) {
        others.retain(|own| own != variable);
        others.sort();
        others.dedup();
        inner = Box::new(GraphPattern::Project { inner, variables: others });
    }
    *pattern =
        GraphPattern::Extend { inner, variable: variable.clone(), expression: constant.clone() };
}

/// What a query tells of the terms that a parameter stands for.
#[derive(Debug, PartialEq, Eq)]
pub enum Expected {
    Iri,
    /// The parameter stands for a value of this property.
    ValueOf(NamedNode),
    Anything,
}

/// Infers a parameter's kind from where it occurs, or else from what it is compared with.
pub fn expected(query: &mut Query, name: &str) -> Expected {
    use Expression as E;
    let parameter = Variable::new_unchecked(name);
    let mut peers = vec![TermPattern::from(parameter.clone())];
    let mut pair = |a: &Expression, b: &Expression| match (a, b) {
        (E::Variable(own), E::Variable(peer)) | (E::Variable(peer), E::Variable(own))
            if *own == parameter =>
        {
            peers.push(peer.clone().into());
        }
        _ => {}
    };
    let (mut nodes, mut values): (Vec<TermPattern>, Vec<_>) = Default::default();
    let describes = matches!(query, Query::Describe { .. });
    walk(pattern_of(query), &mut |node| match node {
        Node::Pattern(GraphPattern::Bgp { patterns }) => {
            for TriplePattern { subject, predicate, object } in patterns {
                nodes.push(subject.clone());
                if let NamedNodePattern::NamedNode(property) = predicate {
                    values.push((object.clone(), property.clone()));
                }
            }
        }
        Node::Pattern(GraphPattern::Path { subject, object, .. }) => {
            nodes.extend([subject.clone(), object.clone()]);
        }
        Node::Pattern(GraphPattern::Project { variables, .. }) if describes => {
            nodes.extend(variables.iter().cloned().map(TermPattern::from));
        }
        Node::Name(place) => nodes.push(place.clone().into()),
        Node::Expression(
            E::Equal(a, b)
            | E::SameTerm(a, b)
            | E::Greater(a, b)
            | E::GreaterOrEqual(a, b)
            | E::Less(a, b)
            | E::LessOrEqual(a, b),
        ) => pair(a, b),
        Node::Expression(E::In(tested, list)) => list.iter().for_each(|item| pair(tested, item)),
        _ => {}
    });
    let judge = |peer: &TermPattern| match values.iter().find(|(object, _)| object == peer) {
        Some((_, property)) if *property == rdf::TYPE => Some(Expected::Iri),
        _ if nodes.contains(peer) => Some(Expected::Iri),
        value => value.map(|(_, property)| Expected::ValueOf(property.clone())),
    };
    peers.iter().find_map(judge).unwrap_or(Expected::Anything)
}

/// Whether a literal's text is valid for its datatype. An unknown datatype admits any text.
pub fn is_well_typed(literal: &Literal) -> bool {
    lexical::is_well_typed(literal.datatype(), literal.value())
}

#[cfg(test)]
mod tests {
    use oxrdf::vocab::xsd;

    use super::*;

    #[test]
    fn a_literal_is_judged_by_its_datatype() {
        for (datatype, valid, invalid) in [
            (xsd::INTEGER, "7", "7.5"),
            (xsd::DATE, "2024-02-29", "2023-02-29"),
            (xsd::G_YEAR, "2024", "last year"),
            (xsd::HEX_BINARY, "0AFF", "0AF"),
        ] {
            assert!(is_well_typed(&Literal::new_typed_literal(valid, datatype)), "{valid}");
            assert!(!is_well_typed(&Literal::new_typed_literal(invalid, datatype)), "{invalid}");
        }
        assert!(is_well_typed(&Literal::new_language_tagged_literal_unchecked("?", "en")));
        assert!(is_well_typed(&Literal::new_typed_literal("?", NamedNode::new_unchecked("x:own"))));
    }
}
