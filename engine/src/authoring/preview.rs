//! Samples the triples that a mapping would give, before it is saved.

use std::path::Path;

use futures::TryStreamExt;
use indexmap::IndexSet;
use ontolake_sparql::vocabulary::Entity;
use oxrdf::Term;
use oxrdf::vocab::rdf;
use serde_json::{Value, json};

use crate::error::Result;
use crate::graph::Graph;
use crate::project::Project;
use crate::query::Query;

const MOST_TERMS: usize = 30;
const TRIPLES_PER_TERM: usize = 3;

/// Loads `text` as the project's only mapping, in the place of `path`, and samples each of its
/// classes and properties. Those nearest to the first change since `original` come first.
pub async fn preview(
    Project { declared: mut project, host }: Project,
    path: &Path,
    text: String,
    original: &str,
) -> Result<Value> {
    let change = text.bytes().zip(original.bytes()).take_while(|(new, old)| new == old).count();
    let change = if text == original { 0 } else { change };
    project.texts.insert(path.to_owned(), text);
    project.mappings.retain(|own| own == path);
    project.sources.iter_mut().for_each(|source| source.mappings.retain(|own| own == path));
    (project.ontology, project.facts, project.rules, project.queries) = Default::default();
    (project.settings.reasoning, project.settings.access) = Default::default();
    let graph = Graph::load(Project { declared: project, host }).await?;
    let sampled = sample(&graph, change).await;
    graph.close().await;
    sampled
}

async fn sample(graph: &Graph, change: usize) -> Result<Value> {
    let vocabulary = graph.engine.compiler.vocabulary();
    let distance = |entity: &Entity| {
        entity.origins.iter().map(|it| it.span.range.start.abs_diff(change)).min()
    };
    let classes = vocabulary.classes.iter().map(|(iri, it)| (distance(it), rdf::TYPE, Some(iri)));
    let properties =
        vocabulary.properties.iter().map(|(iri, it)| (distance(it), iri.as_ref(), None));
    let mut terms: Vec<_> = classes.chain(properties).collect();
    terms.sort();
    let omitted = terms.len().saturating_sub(MOST_TERMS);
    terms.truncate(MOST_TERMS);
    let any = Query::new(format!(
        "SELECT ?s ?p ?o {{ {{ ?s ?p ?o }} UNION {{ GRAPH ?g {{ ?s ?p ?o }} }} }} LIMIT {TRIPLES_PER_TERM}"
    ));
    let mut queries = Vec::new();
    for (_, property, class) in terms {
        let query = any.clone().bind("p", property);
        queries.push(class.into_iter().fold(query, |query, class| query.bind("o", class.clone())));
    }
    // Classes and properties may also come from the data, and then have no name here.
    queries.extend((omitted == 0).then_some(any));

    let mut triples = IndexSet::new();
    for query in queries {
        triples.extend(graph.query(query).await?.into_solutions().try_collect::<Vec<_>>().await?);
    }
    let triples = triples.iter().map(|triple| triple.iter().flatten().map(term).collect::<Value>());
    Ok(
        json!({"triples": triples.collect::<Value>(), "omitted": omitted, "warnings": graph.warnings()}),
    )
}

/// Writes a term as the JSON of SPARQL's results does.
fn term(term: &Term) -> Value {
    match term {
        Term::NamedNode(iri) => json!({"type": "uri", "value": iri.as_str()}),
        Term::BlankNode(node) => json!({"type": "bnode", "value": node.as_str()}),
        Term::Literal(it) => {
            json!({"type": "literal", "value": it.value(), "datatype": it.datatype().as_str(), "xml:lang": it.language()})
        }
    }
}
