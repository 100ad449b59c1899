//! Serves the workbench's files, and the routes that its page needs.

use std::convert::Infallible;
use std::sync::Arc;

use axum::body::{Body, Bytes};
use axum::extract::Request;
use axum::http::header;
use axum::response::IntoResponse;
use axum::routing::{get, post};
use axum::{Json, Router};
use futures::StreamExt;
use ontolake_engine::internal;
use serde_json::Value;

use super::request::Parameters;
use super::{Reply, Shared, sparql};
use crate::running::RunningQuery;
use crate::server::State;

/// The page loads nothing from elsewhere, runs no script that is not one of its files, and
/// cannot be framed. The editor adds styles of its own.
const POLICY: &str = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; \
                      object-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

macro_rules! files {
    ($($name:literal),* $(,)?) => { [$(($name, include_str!(concat!("../../workbench/", $name)))),*] };
}

const FILES: &[(&str, &str)] = &files![
    "index.html",
    "icon.svg",
    "src/address.js",
    "src/api.js",
    "src/chart.js",
    "src/completion.js",
    "src/details.js",
    "src/diagnostics.js",
    "src/diagram.js",
    "src/dom.js",
    "src/editor.js",
    "src/figures.css",
    "src/layout.css",
    "src/main.js",
    "src/mappings.js",
    "src/names.js",
    "src/output.js",
    "src/panels.css",
    "src/plan.js",
    "src/plots.js",
    "src/project.js",
    "src/query.js",
    "src/results.js",
    "src/saved.js",
    "src/schema.js",
    "src/storage.js",
    "src/tree.js",
    "vendor/codemirror.js",
    "vendor/d3.js",
    "vendor/dagre.js",
    "vendor/LICENSES.txt"
];

pub(super) fn routes() -> Router<Arc<State>> {
    let mut routes = Router::new()
        .route("/workbench/project", get(project))
        .route("/workbench/query", post(query))
        .route("/workbench/explain", post(explain));
    for (name, text) in FILES {
        let (path, media_type) = match name.rsplit('.').next() {
            Some("html") => ("/".to_owned(), "text/html; charset=utf-8"),
            Some("css") => (format!("/workbench/{name}"), "text/css; charset=utf-8"),
            Some("txt") => (format!("/workbench/{name}"), "text/plain; charset=utf-8"),
            Some("svg") => (format!("/workbench/{name}"), "image/svg+xml"),
            _ => (format!("/workbench/{name}"), "text/javascript; charset=utf-8"),
        };
        let headers = [
            (header::CONTENT_TYPE, media_type),
            (header::CONTENT_SECURITY_POLICY, POLICY),
            (header::CACHE_CONTROL, "no-cache"),
        ];
        routes = routes.route(&path, get(async move || (headers, *text)));
    }
    routes
}

async fn project(state: Shared) -> Reply<Json<Value>> {
    let loaded = state.loader.current().await?;
    let mut description = internal::describe(&loaded.graph);
    description["portal"] = loaded.portal.clone();
    description["dev"] = state.options.dev.into();
    Ok(Json(description))
}

/// Answers as `/sparql` does, except when the query fails after the answer has begun. A script
/// cannot learn why a response broke off, so this one ends instead with a line that holds the value
/// of the header `Ontolake-Boundary`, and then the message.
async fn query(state: Shared, request: Request) -> Reply {
    let (head, body) = sparql::answer(state, request).await?.into_parts();
    let boundary = uuid::Uuid::new_v4().simple().to_string();
    let headers = [("ontolake-boundary", boundary.clone())];
    let chunks = body.into_data_stream().map(move |chunk| {
        let ending = |why: axum::Error| Bytes::from(format!("\n{boundary}\n{why}\n"));
        Ok::<_, Infallible>(chunk.unwrap_or_else(ending))
    });
    Ok((head, headers, Body::from_stream(chunks)).into_response())
}

async fn explain(state: Shared, request: Request) -> Reply {
    let parameters = Parameters::read(&state, request).await?;
    let ((query, text), loaded) = (parameters.query()?, state.loader.current().await?);
    let explanation = match parameters.one("analyze")? {
        Some("true") => {
            RunningQuery::start(&state, &loaded, "http", text)
                .without_timeout()
                .finish(loaded.graph.analyze(query))
                .await?
        }
        _ => loaded.graph.explain(query).await?,
    };
    Ok(([(header::CONTENT_TYPE, "application/json")], explanation.to_json()).into_response())
}
