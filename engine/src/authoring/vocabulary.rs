//! Describes a graph's vocabulary, prefixes and named queries, for the workbench.

use std::collections::HashMap;

use indexmap::IndexSet;
use ontolake_catalog::definition::{Piece, TermKind, TermMap};
use ontolake_catalog::diagnostic::Span;
use ontolake_catalog::schema::{Relation, RelationName};
use ontolake_sparql::syntax;
use ontolake_sparql::vocabulary::{Entity, Link, Origin};
use oxrdf::{Literal, NamedNode, Term};
use serde_json::{Value, json};

use crate::graph::Graph;
use crate::query::Query;
use crate::runtime::large_stack;
use crate::sql::table_names;

/// At most this many characters of a mapping are quoted.
const EXCERPT: usize = 300;

pub fn describe(Graph { engine: graph, .. }: &Graph) -> Value {
    let vocabulary = graph.compiler.vocabulary();
    let names = table_names(vocabulary, &graph.prefixes);
    let tables: HashMap<_, _> =
        names.iter().map(|(name, it)| ((&it.iri, it.is_class), name)).collect();
    // A mapping's text may name a hidden term beside a visible one.
    let hidden = &graph.compiler.hidden().0;
    let origin = |it: &Origin| origin(it, hidden.is_empty());
    let entity = |(iri, entity): (&NamedNode, &Entity), is_class: bool| {
        let link = |(link, other): &(Link, NamedNode)| json!({"link": link_name(*link), "iri": other.as_str()});
        json!({
            "iri": iri.as_str(),
            "table": tables.get(&(iri, is_class)),
            "impliedBy": entity.implied_by.iter().map(link).collect::<Value>(),
            "mappings": entity.origins.iter().map(origin).collect::<Value>(),
            "annotations": entity.annotations.iter().map(annotation).collect::<Value>(),
        })
    };
    let query = |(name, query): (&String, &Query)| json!({"name": name, "query": query.file.text});
    let names_hidden = |query: &Query| {
        let terms = large_stack::grow(|| Some(syntax::terms(&query.parse(&graph.compiler).ok()?)));
        terms.is_none_or(|it| it.classes.iter().chain(&it.properties).any(|it| hidden.contains(it)))
    };
    let queries = graph.queries.iter().filter(|(_, it)| hidden.is_empty() || !names_hidden(it));
    json!({
        "prefixes": *graph.prefixes,
        "classes": vocabulary.classes.iter().map(|it| entity(it, true)).collect::<Value>(),
        "properties": vocabulary.properties.iter().map(|it| entity(it, false)).collect::<Value>(),
        "queries": queries.map(query).collect::<Value>(),
    })
}

fn link_name(link: Link) -> &'static str {
    match link {
        Link::Below => "below",
        Link::Domain => "domain",
        Link::Range => "range",
        Link::Inverse => "inverse",
    }
}

fn annotation((property, value): &(NamedNode, Literal)) -> Value {
    json!({"property": property.as_str(), "value": value.value(), "language": value.language()})
}

fn origin(Origin { mapping, span, relations, subject, object }: &Origin, quotes: bool) -> Value {
    let sources: IndexSet<&str> = relations.iter().map(|relation| &*relation.source).collect();
    let named = relations.iter().filter(|relation| quotes || relation.target_name().is_some());
    let tables: IndexSet<&str> = named.map(|relation| relation_name(relation)).collect();
    json!({
        "name": mapping.trim_matches('`'),
        "file": span.file.name,
        "line": span.position().0,
        "text": quotes.then(|| line_of(span).chars().take(EXCERPT).collect::<String>()),
        "sources": Vec::from_iter(sources),
        "tables": Vec::from_iter(tables),
        "subject": template(subject),
        "object": template(object),
    })
}

/// Writes the IRIs or blank nodes of a term map, with `{}` for each column. Literals give `None`.
fn template(map: &TermMap) -> Option<String> {
    let (start, pieces) = match map {
        TermMap::Constant(Term::NamedNode(iri)) => return Some(iri.as_str().to_owned()),
        TermMap::Built { kind: TermKind::Iri | TermKind::CheckedIri, pieces } => ("", pieces),
        TermMap::Built { kind: TermKind::BlankNode, pieces } => ("_:", pieces),
        _ => return None,
    };
    let texts = pieces.iter().map(|piece| match piece {
        Piece::Text(text) => text.as_str(),
        Piece::Raw(_) | Piece::Encoded(_) => "{}",
    });
    Some(std::iter::once(start).chain(texts).collect())
}

/// Returns the line on which a span starts.
fn line_of(span: &Span) -> &str {
    let (before, after) =
        span.file.text.split_at(span.file.text.floor_char_boundary(span.range.start));
    let start = before.rfind('\n').map_or(0, |at| at + 1);
    span.file.text[start..before.len() + after.find('\n').unwrap_or(after.len())].trim()
}

fn relation_name(relation: &Relation) -> &str {
    match (&relation.lens, &relation.name) {
        (Some(table), _) | (_, RelationName::Table(table)) => &table.name,
        (None, RelationName::Query(sql)) => sql,
        (None, _) => &relation.source,
    }
}
