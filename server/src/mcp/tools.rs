//! Defines the tools that an assistant can call.

use std::sync::Arc;

use axum::http::HeaderMap;
use futures::TryStreamExt;
use ontolake_engine::oxrdf::Term;
use ontolake_engine::{Query, Solutions, Warning, internal};
use rmcp::model::{JsonObject, Tool, ToolAnnotations, object};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::running::{Cause, Failure, RunningQuery};
use crate::server::State;
use crate::view::View;

const DEFAULT_TERMS: usize = 25;
const DEFAULT_ROWS: usize = 100;
const MOST_ROWS: usize = 10_000;
/// An answer is cut when its values pass this many bytes, since it has to fit a model's context.
const MOST_BYTES: usize = 256 << 10;

pub(super) fn all() -> Vec<Tool> {
    let text = |about: &str| json!({"type": "string", "description": about});
    let limit = |default: usize| json!({"type": "integer", "minimum": 1, "maximum": MOST_ROWS, "default": default});
    let query = text("A query in SPARQL 1.1, or in the SQL of Apache DataFusion");
    let tools = [
        (
            "search_terms",
            "Finds the graph's classes and properties by words of their names, labels and \
             comments, best first. Without words, it lists them all.",
            json!({"query": text("Words, such as `blood test`"), "limit": limit(DEFAULT_TERMS)}),
            &[][..],
        ),
        (
            "describe_term",
            "Describes a class or a property: the properties that its instances have, their \
             datatypes, sample values as a query would write them, related terms, and its SQL table.",
            json!({"term": text("A name that `search_terms` gave, or an IRI")}),
            &["term"],
        ),
        (
            "query",
            "Runs a query, and returns its rows with each value as text. `truncated` tells that \
             there are more rows. `warnings` tell what the query cannot mean, and what to write.",
            json!({"query": query, "limit": limit(DEFAULT_ROWS)}),
            &["query"],
        ),
        (
            "explain",
            "Shows the plan of a query and the SQL that each source would get, without running \
             it. It also tells why an answer must be empty.",
            json!({"query": query}),
            &["query"],
        ),
    ];
    let tool =
        |(name, about, properties, required): (&'static str, &'static str, Value, &[&str])| {
            let schema = json!({"type": "object", "properties": properties, "required": required});
            Tool::new(name, about, object(schema)).annotate(ToolAnnotations::new().read_only(true))
        };
    tools.into_iter().map(tool).collect()
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Search {
    #[serde(default)]
    query: String,
    limit: Option<usize>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Describe {
    term: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Statement {
    query: String,
    limit: Option<usize>,
}

/// One call of a tool, by one user.
pub(super) struct Call<'a> {
    pub state: &'a Arc<State>,
    pub view: View,
    pub headers: HeaderMap,
}

impl Call<'_> {
    pub async fn answer(self, tool: &str, arguments: JsonObject) -> Result<Value, Failure> {
        match tool {
            "search_terms" => {
                let Search { query, limit } = read(arguments)?;
                let (graph, most) =
                    (self.view.graph, limit.unwrap_or(DEFAULT_TERMS).min(MOST_ROWS));
                let search = move || internal::search_terms(&graph, &query, most);
                let found = tokio::task::spawn_blocking(search).await;
                found.map_err(|why| Failure::new(Cause::Failed, why))
            }
            "describe_term" => {
                let Describe { term } = read(arguments)?;
                let run = self.start(&format!("describe_term {term}"));
                run.finish(internal::describe_term(&self.view.graph, &term)).await
            }
            "query" => {
                let Statement { query, limit } = read(arguments)?;
                self.query(&query, limit.unwrap_or(DEFAULT_ROWS).min(MOST_ROWS)).await
            }
            "explain" => self.explain(&read::<Statement>(arguments)?.query).await,
            _ => Err(Failure::new(Cause::Refused, format_args!("there is no tool `{tool}`"))),
        }
    }

    fn start(&self, text: &str) -> RunningQuery {
        RunningQuery::start(self.state, &self.view, "mcp", text, &self.headers)
    }

    async fn query(&self, text: &str, most: usize) -> Result<Value, Failure> {
        let (mut run, session) = (self.start(text), self.view.session());
        let query = run.traced(Query::new(text));
        let (solutions, warnings) = run.step(session.run_as_terms(&query)).await?;
        let mut answer = run.finish(first_rows(solutions, most)).await?;
        answer["warnings"] = described(&warnings);
        Ok(answer)
    }

    async fn explain(&self, text: &str) -> Result<Value, Failure> {
        if !internal::is_sparql(text) {
            let answer = self.query(&format!("EXPLAIN {text}"), MOST_ROWS).await?;
            let plan = answer["rows"].as_array().and_then(|rows| rows.last()).map(|row| &row[1]);
            return Ok(json!({"plan": plan, "warnings": answer["warnings"]}));
        }
        let _place = self.view.loaded.queue.enter().await?;
        let explanation = self.view.explain(Query::new(text)).await?;
        Ok(json!({"plan": explanation.to_string(), "warnings": described(explanation.warnings())}))
    }
}

fn read<T: DeserializeOwned>(arguments: JsonObject) -> Result<T, Failure> {
    serde_json::from_value(arguments.into())
        .map_err(|why| Failure::new(Cause::Refused, format_args!("the arguments are wrong: {why}")))
}

fn described(warnings: &[Warning]) -> Value {
    let each =
        |it: &Warning| json!({"message": it.message(), "line": it.line(), "column": it.column()});
    warnings.iter().map(each).collect()
}

/// Reads at most `most` rows, and says so if it leaves any.
async fn first_rows(
    mut solutions: Solutions,
    most: usize,
) -> Result<Value, ontolake_engine::Error> {
    let text = |term: Term| match term {
        Term::NamedNode(iri) => iri.into_string(),
        Term::Literal(literal) => literal.destruct().0,
        other => other.to_string(),
    };
    let (mut rows, mut bytes) = (Vec::new(), 0);
    let note = loop {
        let Some(row) = solutions.try_next().await? else { break None };
        let row = Vec::from_iter(row.into_iter().map(|term| term.map(text)));
        bytes += row.iter().map(|it| 4 + it.as_ref().map_or(0, String::len)).sum::<usize>();
        if rows.len() == most {
            break Some(format!(
                "The answer was cut after {most} rows. Aggregate it, narrow it or raise `limit`."
            ));
        } else if bytes > MOST_BYTES {
            break Some(format!(
                "The answer was cut at {} KiB. Ask for fewer or shorter values.",
                MOST_BYTES >> 10
            ));
        }
        rows.push(row);
    };
    let mut answer =
        json!({"columns": solutions.variables(), "rows": rows, "truncated": note.is_some()});
    note.into_iter().for_each(|note| answer["note"] = note.into());
    Ok(answer)
}
