//! Serves `/predefined/{id}`: Ontop's named CONSTRUCT queries, with parameters from the URL.

use std::collections::BTreeMap;
use std::path::Path;

use axum::extract::{self, Request};
use axum::http::StatusCode;
use ontolake_engine::internal;
use ontolake_engine::oxrdf::{Literal, NamedNode, Term};
use ontolake_engine::{Answer, Format, Graph, Query};
use serde::Deserialize;

use super::request::Parameters;
use super::{HttpError, Reply, Sender, Shared, negotiate, sparql};
use crate::loader::read_toml;
use crate::running::RunningQuery;

const XSD: &str = "http://www.w3.org/2001/XMLSchema#";

#[derive(Default, Deserialize)]
pub(crate) struct Predefined {
    queries: BTreeMap<String, Entry>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Entry {
    query_type: String,
    parameters: BTreeMap<String, Parameter>,
    #[serde(default)]
    return404_if_empty: bool,
    frame: Option<serde_json::Value>,
    #[serde(skip)]
    text: String,
}

#[derive(Deserialize)]
struct Parameter {
    r#type: String,
    #[serde(default)]
    required: bool,
}

#[derive(Deserialize)]
struct Text {
    query: String,
}

impl Predefined {
    pub async fn read(config: &Path, queries: &Path, graph: &Graph) -> Result<Predefined, String> {
        let text = internal::read_text(config).map_err(|error| error.to_string())?;
        let mut predefined: Predefined = serde_json::from_str(&text)
            .map_err(|why| format!("error: cannot use `{}`: {why}", config.display()))?;
        let mut texts: BTreeMap<String, Text> = read_toml(queries)?;
        for (id, entry) in &mut predefined.queries {
            let fault = |why: &str| format!("error: the predefined query `{id}` {why}");
            let missing = || fault(&format!("is not in `{}`", queries.display()));
            entry.text = texts.remove(id).ok_or_else(missing)?.query;
            let mut query = Query::new(&entry.text);
            for (name, parameter) in &entry.parameters {
                let unknown = |_| {
                    fault(&format!("has a parameter of the unknown type `{}`", parameter.r#type))
                };
                parameter.datatype().map_err(unknown)?;
                query = query.bind(name, NamedNode::new_unchecked(XSD));
            }
            let answer = graph.query(query).await;
            let answer = answer
                .map_err(|error| format!("{error}\n  = note: in the predefined query `{id}`"))?;
            if !entry.query_type.eq_ignore_ascii_case("graph")
                || !matches!(answer, Answer::Graph(_))
            {
                return Err(fault("must be a CONSTRUCT, with the `queryType` `graph`"));
            }
        }
        Ok(predefined)
    }
}

impl Parameter {
    /// Returns the parameter's datatype, or `None` if the parameter is an IRI.
    fn datatype(&self) -> Result<Option<NamedNode>, String> {
        let iri = match self.r#type.strip_prefix("xsd:") {
            _ if self.r#type.eq_ignore_ascii_case("iri") => return Ok(None),
            Some(name) => [XSD, name].concat(),
            None => self.r#type.clone(),
        };
        NamedNode::new(iri).map(Some).map_err(|why| why.to_string())
    }

    fn term(&self, text: &str) -> Result<Term, String> {
        let Some(datatype) = self.datatype()? else {
            return NamedNode::new(text).map(Term::from).map_err(|why| why.to_string());
        };
        let literal = Literal::new_typed_literal(text, datatype);
        match internal::is_well_typed(&literal) {
            true => Ok(literal.into()),
            false => Err(format!("`{text}` is no such value")),
        }
    }
}

pub(super) async fn answer(
    state: Shared,
    caller: Sender,
    id: extract::Path<String>,
    request: Request,
) -> Reply {
    let (view, id) = (state.view(&caller).await?, id.0);
    let not_found = |message: String| HttpError::new(StatusCode::NOT_FOUND, message);
    let entry = view.loaded.predefined.queries.get(&id);
    let entry = entry.ok_or_else(|| not_found(format!("there is no predefined query `{id}`")))?;
    let given = Parameters::read(&state, request).await?;
    let (mut query, mut bindings) = (Query::new(&entry.text), serde_json::Map::new());
    for (name, parameter) in &entry.parameters {
        let wrong =
            |why| HttpError::bad(format_args!("`{name}` must be an `{}`: {why}", parameter.r#type));
        match given.one(name)? {
            Some(text) => {
                query = query.bind(name, parameter.term(text).map_err(wrong)?);
                bindings.insert(name.clone(), text.into());
            }
            None if parameter.required => {
                return Err(HttpError::bad(format_args!("`{name}` is required")));
            }
            None => {}
        }
    }
    let (json, others): (Vec<_>, Vec<_>) =
        negotiate::GRAPHS.iter().partition(|it| it.format == Format::JsonLd);
    let offer = negotiate::choose(&given.headers, json.into_iter().chain(others))?;
    if entry.frame.is_some() && offer.format == Format::JsonLd {
        let message = "a JSON-LD `frame` is not supported\n  = help: ask for another format, or remove the frame";
        return Err(HttpError::new(StatusCode::NOT_IMPLEMENTED, message));
    }

    let mut run = RunningQuery::start(&state, &view, "http", &entry.text, &given.headers);
    if let Some(entry) = &mut run.log_entry {
        entry.set_predefined(&id, bindings);
    }
    let mut answer = run.step(view.graph.query(run.traced(query))).await?;
    if entry.return404_if_empty && run.step(internal::is_empty(&mut answer)).await? {
        run.succeed();
        return Err(not_found(format!("`{id}` found nothing")));
    }
    sparql::respond(&view.loaded, run, answer, offer).await
}
