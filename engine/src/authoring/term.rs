//! Describes one class or property for someone who is about to query it, with samples of its data.

use std::collections::BTreeSet;

use futures::TryStreamExt;
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::rdf::local_name;
use ontolake_sparql::vocabulary::Link;
use ontolake_sparql::{Binding, Kind};
use serde_json::{Map, Value, json};

use super::search::{Term, all_terms, matching, written};
use crate::error::{Error, Result};
use crate::graph::Graph;
use crate::query::Query;
use crate::runtime::large_stack;
use crate::sql::{EntityTable, entity_names, table_names};

const SAMPLES: usize = 8;
/// Samples are taken from this many triples, so that no large table is read whole.
const SAMPLED_TRIPLES: usize = 200;
/// A sample is cut to this many characters.
const LONGEST_SAMPLE: usize = 200;

/// Describes the term that has this prefixed name, IRI or local name.
pub async fn describe_term(graph: &Graph, name: &str) -> Result<Value> {
    let term = find(graph, name.trim())?;
    let mut description = term.summary(graph);
    description.as_object_mut().into_iter().for_each(|it| it.extend(axioms(graph, term)));
    let more = match term.is_class {
        true => of_class(graph, term).await?,
        false => of_property(graph, term).await?,
    };
    more.into_iter().for_each(|(key, value)| description[key] = value);
    Ok(description)
}

fn find<'a>(graph: &'a Graph, name: &str) -> Result<Term<'a>> {
    let is_named = |term: &Term<'_>| {
        let iri = term.iri.as_str();
        iri == name.trim_matches(['<', '>'])
            || name.split_once(':').is_some_and(|(prefix, local)| {
                let mut prefixes = graph.engine.prefixes.iter();
                prefixes.any(|(own, space)| own == prefix && iri.strip_prefix(space) == Some(local))
            })
    };
    let local = all_terms(graph).filter(|term| local_name(term.iri.as_str()) == name);
    let local = Vec::from_iter(local);
    all_terms(graph)
        .find(is_named)
        .or(local.first().copied().filter(|_| local.len() == 1))
        .ok_or_else(|| {
            let near = matching(graph, local_name(name.trim_end_matches('>'))).into_iter().take(5);
            let near = Vec::from_iter(near.map(|term| written(graph, term.iri.as_str())));
            let error = Diagnostic::error(format!("`{name}` names no single class or property"));
            match near.is_empty() {
                true => Error::input(error),
                false => Error::input(error).hint(format!("the nearest are {}", near.join(", "))),
            }
        })
}

/// Lists the terms that the ontology directly relates to this one.
fn axioms(graph: &Graph, term: Term<'_>) -> Map<String, Value> {
    let below = term.entity.implied_by.iter().map(|(link, other)| {
        let key = match link {
            Link::Below if term.is_class => "subclasses",
            Link::Below => "subproperties",
            Link::Domain => "domain_of",
            Link::Range => "range_of",
            Link::Inverse => "inverses",
        };
        (key, other)
    });
    let above = all_terms(graph).flat_map(|other| {
        let links = other.entity.implied_by.iter().filter(|(_, own)| own == term.iri);
        links.map(move |(link, _)| {
            let key = match link {
                Link::Below if other.is_class => "superclasses",
                Link::Below => "superproperties",
                Link::Domain => "domains",
                Link::Range => "ranges",
                Link::Inverse => "inverses",
            };
            (key, other.iri)
        })
    });
    let mut lists = Map::new();
    for (key, other) in BTreeSet::from_iter(below.chain(above)) {
        let list = lists.entry(key).or_insert(json!([])).as_array_mut();
        list.into_iter().for_each(|it| it.push(written(graph, other.as_str()).into()));
    }
    lists
}

async fn of_class(graph: &Graph, term: Term<'_>) -> Result<Vec<(&'static str, Value)>> {
    let (engine, class) = (graph.engine.clone(), term.iri.clone());
    let table = large_stack::try_run(move |it| EntityTable::new(&engine, &class, it)).await?;
    let instances =
        rows(graph, format!("SELECT ?s {{ ?s a {} }} LIMIT {SAMPLES}", term.iri)).await?;
    let instances = instances.concat();
    let triples = match instances.iter().find(|it| it.is_named_node()) {
        Some(one) => {
            rows(graph, format!("SELECT ?p ?o {{ {one} ?p ?o }} LIMIT {SAMPLED_TRIPLES}")).await?
        }
        None => Vec::new(),
    };
    let vocabulary = graph.engine.compiler.vocabulary();
    let properties = table.columns.iter().map(|column| {
        let iri = &column.property.iri;
        let example = triples.iter().find(|triple| triple[0] == iri.clone().into());
        json!({
            "name": written(graph, iri.as_str()),
            "description": vocabulary.properties.get(iri).and_then(|it| it.description()),
            "datatypes": datatypes(graph, &column.property.values),
            "single_valued": column.property.is_single_valued,
            "sql_column": column.name,
            "example": example.map(|triple| sample(graph, &triple[1])),
        })
    });
    let mut names = entity_names(vocabulary, &graph.engine.prefixes).into_iter();
    let name = names.find(|(_, named)| named.iri == *term.iri);
    Ok(vec![
        ("sql_table", json!(name.map(|(name, _)| format!("entities.\"{name}\"")))),
        ("properties", properties.collect()),
        ("samples", instances.iter().map(|it| sample(graph, it)).collect()),
    ])
}

async fn of_property(graph: &Graph, term: Term<'_>) -> Result<Vec<(&'static str, Value)>> {
    let some = format!("SELECT ?o {{ ?s {} ?o }} LIMIT {SAMPLED_TRIPLES}", term.iri);
    let text = format!("SELECT DISTINCT ?o {{ {some} }} LIMIT {SAMPLES}");
    let (engine, query) = (graph.engine.clone(), Query::new(&text));
    let compiled = large_stack::try_run(move |it| engine.compile(&query, it)).await?;
    let mut names =
        table_names(graph.engine.compiler.vocabulary(), &graph.engine.prefixes).into_iter();
    let name = names.find(|(_, named)| named.iri == *term.iri && !named.is_class);
    Ok(vec![
        ("sql_table", json!(name.map(|(name, _)| format!("ontology.\"{name}\"")))),
        ("datatypes", datatypes(graph, &compiled.columns[0].binding)),
        ("samples", rows(graph, text).await?.concat().iter().map(|it| sample(graph, it)).collect()),
    ])
}

/// Runs a query whose variables are always bound.
async fn rows(graph: &Graph, text: String) -> Result<Vec<Vec<oxrdf::Term>>> {
    let solutions = graph.query(text).await?.into_solutions();
    solutions.map_ok(|row| row.into_iter().flatten().collect()).try_collect().await
}

fn datatypes(graph: &Graph, values: &Binding) -> Value {
    let names = values.shapes.iter().map(|(_, shape)| match &shape.kind {
        Some(Kind::Iri) => "IRI".to_owned(),
        Some(Kind::Blank) => "blank node".to_owned(),
        Some(Kind::Typed(datatype)) => written(graph, datatype.as_str()),
        Some(Kind::Tagged(language)) => format!("text in @{language}"),
        None => "various".to_owned(),
    });
    BTreeSet::from_iter(names).into_iter().collect()
}

/// Writes a term as a query would have it.
fn sample(graph: &Graph, term: &oxrdf::Term) -> String {
    let text = match term {
        oxrdf::Term::NamedNode(iri) => return written(graph, iri.as_str()),
        oxrdf::Term::Literal(literal) => {
            let datatype = literal.datatype();
            let text = literal.to_string();
            match text.strip_suffix(&datatype.to_string()) {
                Some(start) => start.to_owned() + &written(graph, datatype.as_str()),
                None => text,
            }
        }
        other => other.to_string(),
    };
    match text.char_indices().nth(LONGEST_SAMPLE) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text,
    }
}
