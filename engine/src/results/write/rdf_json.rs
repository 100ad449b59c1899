//! Writes a graph as RDF/JSON (W3C Note, 2013).
//!
//! The format has one key for each subject, and a graph's triples come in any order. So all of
//! them are held in memory, within `limits.memory`, before the first is written.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::execution::memory_pool::{MemoryConsumer, MemoryPool};
use futures::TryStreamExt;
use oxrdf::Term;
use oxrdf::vocab::xsd;
use serde::Serialize;

use super::{Batches, Format, Out, rdf};
use crate::error::{Error, Result};

/// A triple takes at most about this much beside its texts.
const TRIPLE_BYTES: usize = 768;

#[derive(Serialize)]
struct Object {
    r#type: &'static str,
    value: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    lang: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    datatype: Option<String>,
}

impl Object {
    fn of(term: Term) -> Object {
        let plain = |r#type, value| Object { r#type, value, lang: None, datatype: None };
        match term {
            Term::NamedNode(iri) => plain("uri", iri.into_string()),
            Term::BlankNode(node) => plain("bnode", node.to_string()),
            Term::Literal(literal) => {
                let lang = literal.language().map(str::to_owned);
                let datatype =
                    Some(literal.datatype()).filter(|it| lang.is_none() && *it != xsd::STRING);
                let datatype = datatype.map(|iri| iri.as_str().to_owned());
                Object { lang, datatype, ..plain("literal", literal.value().to_owned()) }
            }
        }
    }
}

pub(super) async fn write(
    mut batches: Batches,
    memory: &Arc<dyn MemoryPool>,
    out: Out<'_>,
) -> Result<()> {
    let reservation = MemoryConsumer::new("RDF/JSON").register(memory);
    let mut graph = BTreeMap::<String, BTreeMap<String, Vec<Object>>>::new();
    while let Some(batch) = batches.try_next().await? {
        let batch = rdf::checked(batch, Format::RdfJson)?;
        let texts = (0..batch.len()).flat_map(|row| batch.row(row).flatten());
        let bytes: usize = texts.map(|(_, text)| text.len()).sum();
        reservation.try_grow(bytes + TRIPLE_BYTES * batch.len())?;
        for row in 0..batch.len() {
            let quad = batch.quad(row)?;
            let properties = graph.entry(Object::of(quad.subject.into()).value).or_default();
            properties
                .entry(quad.predicate.into_string())
                .or_default()
                .push(Object::of(quad.object));
        }
    }
    serde_json::to_writer(&mut *out, &graph).map_err(|error| Error::output(error.into()))?;
    writeln!(out).map_err(Error::output)
}
