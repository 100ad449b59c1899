//! Serves the workbench's files, and the routes that its page needs.

use std::convert::Infallible;
use std::sync::Arc;

use axum::body::{Body, Bytes};
use axum::extract::Request;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use futures::StreamExt;
use ontolake_engine::internal;
use serde_json::{Value, json};

use super::request::Parameters;
use super::{Reply, Sender, Shared, sparql};
use crate::running::RunningQuery;
use crate::server::State;
use crate::view::View;

/// The page loads nothing from elsewhere, runs no script that is not one of its files, and
/// cannot be framed. The editor adds styles of its own. The sources of images come last, so that
/// the origin of a tile server can be appended.
const POLICY: &str = "default-src 'self'; style-src 'self' 'unsafe-inline'; object-src 'none'; \
                      base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
                      img-src 'self' data:";

const PAGE: &str = include_str!("../../workbench/index.html");

macro_rules! files {
    ($($name:literal),* $(,)?) => { [$(($name, include_str!(concat!("../../workbench/", $name)))),*] };
}

const FILES: &[(&str, &str)] = &files![
    "icon.svg",
    "src/address.js",
    "src/api.js",
    "src/basemap.js",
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
    "src/map.js",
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
    "src/selection.js",
    "src/shapes.js",
    "src/storage.js",
    "src/tree.js",
    "vendor/codemirror.js",
    "vendor/d3.js",
    "vendor/dagre.js",
    "vendor/land.js",
    "vendor/openlayers.js",
    "vendor/LICENSES.txt"
];

pub(super) fn routes() -> Router<Arc<State>> {
    let mut routes = Router::new()
        .route("/", get(page))
        .route("/workbench/project", get(project))
        .route("/workbench/query", post(query))
        .route("/workbench/explain", post(explain));
    for (name, text) in FILES {
        let path = format!("/workbench/{name}");
        let media_type = match name.rsplit('.').next() {
            Some("css") => "text/css; charset=utf-8",
            Some("txt") => "text/plain; charset=utf-8",
            Some("svg") => "image/svg+xml",
            _ => "text/javascript; charset=utf-8",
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

/// Serves the page, with a policy that allows images from the project's tile server if it has one.
async fn page(state: Shared) -> Response {
    let project = state.loader.project();
    let policy = match project.as_ref().and_then(|it| internal::workbench(it).tiles.as_ref()) {
        Some(tiles) => format!("{POLICY} {}", tiles.origin),
        None => POLICY.to_owned(),
    };
    let headers = [
        (header::CONTENT_TYPE, "text/html; charset=utf-8".to_owned()),
        (header::CONTENT_SECURITY_POLICY, policy),
        (header::CACHE_CONTROL, "no-cache".to_owned()),
    ];
    (headers, PAGE).into_response()
}

async fn project(state: Shared, caller: Sender) -> Reply<Json<Value>> {
    let View { loaded, graph, user } = state.view(&caller).await?;
    let mut description = internal::describe(&graph);
    description["portal"] = loaded.portal.clone();
    description["dev"] = (state.options.dev && !state.keeps_files_private()).into();
    description["user"] = json!(user.name.as_ref().filter(|_| loaded.users.identity.has_users()));
    let settings = internal::workbench(&loaded.project);
    let tiles = settings.tiles.as_ref().map(|tiles| &tiles.template);
    description["workbench"] = json!({"tiles": tiles, "attribution": settings.attribution});
    Ok(Json(description))
}

/// Answers as `/sparql` does, except when the query fails after the answer has begun. A script
/// cannot learn why a response broke off, so this one ends instead with a line that holds the value
/// of the header `Ontolake-Boundary`, and then the message.
async fn query(state: Shared, caller: Sender, request: Request) -> Reply {
    let (head, body) = sparql::answer(state, caller, request).await?.into_parts();
    let boundary = uuid::Uuid::new_v4().simple().to_string();
    let headers = [("ontolake-boundary", boundary.clone())];
    let chunks = body.into_data_stream().map(move |chunk| {
        let ending = |why: axum::Error| Bytes::from(format!("\n{boundary}\n{why}\n"));
        Ok::<_, Infallible>(chunk.unwrap_or_else(ending))
    });
    Ok((head, headers, Body::from_stream(chunks)).into_response())
}

async fn explain(state: Shared, caller: Sender, request: Request) -> Reply {
    let parameters = Parameters::read(&state, request).await?;
    let ((query, text), view) = (parameters.query()?, state.view(&caller).await?);
    let explanation = match parameters.one("analyze")? {
        Some("true") => {
            let run = RunningQuery::start(&state, &view, "http", text, &parameters.headers);
            run.without_timeout().finish(view.analyze(query)).await?
        }
        _ => view.explain(query).await?,
    };
    Ok(([(header::CONTENT_TYPE, "application/json")], explanation.to_json()).into_response())
}
