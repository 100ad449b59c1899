//! Reads and edits a query before it is translated.

mod bind;
mod mentions;
pub(crate) mod walk;

use indexmap::IndexSet;
use oxrdf::{BlankNode, Literal, Variable};
use spargebra::Query;
use spargebra::algebra::{Expression, Function, GraphPattern};
use spargebra::term::TermPattern;

pub use self::bind::{Expected, bind, expected, is_well_typed, parameters};
pub(crate) use self::mentions::{Mentions, mentions, predicates, variables_of};
pub use self::mentions::{Terms, terms};
use self::walk::{Node, walk};
use crate::parse::tokens;

pub(crate) const QUERY_ID: &str = "https://w3id.org/obda/functions#queryId";

pub fn pattern_of(query: &mut Query) -> &mut GraphPattern {
    let (Query::Select { pattern, .. }
    | Query::Construct { pattern, .. }
    | Query::Describe { pattern, .. }
    | Query::Ask { pattern, .. }) = query;
    pattern
}

pub(crate) fn pattern(query: &Query) -> &GraphPattern {
    let (Query::Select { pattern, .. }
    | Query::Construct { pattern, .. }
    | Query::Describe { pattern, .. }
    | Query::Ask { pattern, .. }) = query;
    pattern
}

/// Lists the expressions directly inside one, without those in the pattern of an EXISTS.
pub(crate) fn operands(expression: &Expression) -> impl Iterator<Item = &Expression> {
    use Expression as E;
    let (first, rest): ([Option<&Expression>; 3], &[Expression]) = match expression {
        E::NamedNode(_) | E::Literal(_) | E::Variable(_) | E::Bound(_) | E::Exists(_) => {
            ([None; 3], &[])
        }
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
        | E::Divide(a, b) => ([Some(a), Some(b), None], &[]),
        E::UnaryPlus(a) | E::UnaryMinus(a) | E::Not(a) => ([Some(a), None, None], &[]),
        E::If(a, b, c) => ([Some(a), Some(b), Some(c)], &[]),
        E::In(tested, list) => ([Some(tested), None, None], list),
        E::Coalesce(all) | E::FunctionCall(_, all) => ([None; 3], all),
    };
    first.into_iter().flatten().chain(rest)
}

/// The variables after SELECT.
pub(crate) fn projection(pattern: &mut GraphPattern) -> Option<&mut Vec<Variable>> {
    match pattern {
        GraphPattern::Slice { inner, .. }
        | GraphPattern::Distinct { inner }
        | GraphPattern::Reduced { inner } => projection(inner),
        GraphPattern::Project { variables, .. } => Some(variables),
        _ => None,
    }
}

/// Whether the query calls `NOW()` or `obdaf:queryId()`, so that its translation serves one run.
pub fn differs_by_run(query: &mut Query) -> bool {
    let mut found = false;
    walk(pattern_of(query), &mut |node| {
        if let Node::Expression(call) = node {
            found |=
                is_query_id(call) || matches!(call, Expression::FunctionCall(Function::Now, _));
        }
    });
    found
}

fn is_query_id(call: &Expression) -> bool {
    matches!(call, Expression::FunctionCall(Function::Custom(iri), args) if iri == QUERY_ID && args.is_empty())
}

/// Puts `id` in the place of each call of `obdaf:queryId()`.
pub fn set_query_id(query: &mut Query, id: &str) {
    walk(pattern_of(query), &mut |node| match node {
        Node::Expression(call) if is_query_id(call) => *call = Literal::from(id).into(),
        _ => {}
    });
}

/// Splits a query into a template and its constants, which are the subjects, the objects other
/// than classes, and the constants of expressions. Queries that differ only in those share a template.
pub fn template(query: &Query) -> (String, Vec<String>) {
    let (classes, mut query, mut constants) =
        (terms(query).classes, query.clone(), IndexSet::new());
    let mut parameter = |constant: String| {
        Variable::new_unchecked(format!("v{}", constants.insert_full(constant).0))
    };
    walk(pattern_of(&mut query), &mut |node| match node {
        Node::Term(TermPattern::NamedNode(iri)) if classes.contains(&*iri) => {}
        Node::Term(term @ (TermPattern::NamedNode(_) | TermPattern::Literal(_))) => {
            *term = parameter(term.to_string()).into();
        }
        Node::Expression(value @ (Expression::NamedNode(_) | Expression::Literal(_))) => {
            *value = parameter(value.to_string()).into();
        }
        _ => {}
    });
    // The parser names anonymous nodes and aggregates at random, so all names become numbers.
    let names = std::cell::RefCell::new(IndexSet::new());
    rename(pattern_of(&mut query), |name| {
        format!("n{}", names.borrow_mut().insert_full(name.to_owned()).0)
    });
    (query.to_sse(), constants.into_iter().collect())
}

/// Gives each variable and blank node the name that `new` makes of its own.
pub fn rename(pattern: &mut GraphPattern, new: impl Fn(&str) -> String) {
    walk(pattern, &mut |node| match node {
        Node::Variable(variable) => *variable = Variable::new_unchecked(new(variable.as_str())),
        Node::Term(TermPattern::BlankNode(node)) => {
            *node = BlankNode::new_unchecked(new(node.as_str()));
        }
        _ => {}
    });
}

/// Tells SPARQL from SQL, well formed or not. Both may start with SELECT or DESCRIBE, but only
/// SPARQL has a brace or a `?name` outside of its strings and comments.
pub fn is_sparql(text: &str) -> bool {
    let start = text.trim_start();
    if start.starts_with("--") || start.starts_with("/*") {
        return false;
    }
    let is =
        |word: &str, keywords: &[&str]| keywords.iter().any(|it| it.eq_ignore_ascii_case(word));
    let mut words = tokens(text).map(|(range, word)| (range.end, word));
    let Some((end, first)) = words.next() else { return false };
    let rest = text[end..].trim_start();
    if start.starts_with('#') || is(first, &["PREFIX", "BASE", "ASK", "CONSTRUCT"]) {
        return true;
    }
    if is(first, &["DESCRIBE"]) {
        return rest.starts_with(['<', '?', '$', '*'])
            || words.next().is_some_and(|(_, word)| word.contains(':'));
    }
    let mut closer: Option<&str> = None;
    text.char_indices().any(|(at, _)| {
        let mut ahead = text[at..].chars();
        match closer {
            Some(end) => closer = closer.filter(|_| !text[at..].starts_with(end)),
            None => match (ahead.next(), ahead.next()) {
                (Some('{'), _) => return true,
                (Some('?'), Some(next)) if next.is_alphabetic() => return true,
                (Some('\''), _) => closer = Some("'"),
                (Some('"'), _) => closer = Some("\""),
                (Some('#'), _) if text[..at].ends_with(char::is_whitespace) => closer = Some("\n"),
                (Some('-'), Some('-')) => closer = Some("\n"),
                (Some('/'), Some('*')) => closer = Some("*/"),
                _ => {}
            },
        }
        false
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sparql_is_told_from_sql() {
        let sparql = [
            "select * {}",
            "SELECT $x WHERE { $x a :C }",
            "SELECT (<http://e/#f>(1) AS ?x) {}",
            "# it's a comment\nSELECT * {}",
            "SELECT ?x # it's\n{ ?x a :C }",
            "SELECT ('{' AS ?x) {}",
            "SELECT ?x WHERE",
            "prefix : <x:y> nonsense",
            "DESCRIBE <http://e/a>",
            "DESCRIBE :a",
            "INSERT DATA { <a> <b> <c> }",
        ];
        let sql = [
            "",
            "SELECT 1",
            "SELECT ? FROM t WHERE a = ? AND b = $1",
            "SELECT * FROM sparql('SELECT ?x { ?x :p \"it''s\" }')",
            "SELECT 'a\\', '{' -- {",
            "/* { */ SELECT 1",
            "SELECT 1 /* ?x { */ FROM t",
            "DESCRIBE ontology.name",
            "SHOW TABLES",
        ];
        for text in sparql {
            assert!(is_sparql(text), "{text}");
        }
        for text in sql {
            assert!(!is_sparql(text), "{text}");
        }
    }
}
