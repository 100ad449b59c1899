//! Serves the routes of `--dev`, which read and write the project's mappings.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use axum::extract::{DefaultBodyLimit, Request};
use axum::http::StatusCode;
use axum::middleware::{Next, from_fn, from_fn_with_state};
use axum::routing::{any, get, post};
use axum::{Json, Router};
use ontolake_engine::{Project, internal};
use serde::Deserialize;
use serde_json::{Value, json};

use super::request::Parameters;
use super::{HttpError, Reply, Sender, Shared};
use crate::access::is_cross_site;
use crate::server::State;

pub(super) fn routes(state: &Arc<State>) -> Router<Arc<State>> {
    Router::new()
        .route("/dev/status", get(status))
        .route("/dev/mappings", get(mappings))
        .route("/dev/preview", post(preview))
        .route("/dev/save", post(save))
        .route("/ontop/restart", post(restart))
        .route_layer(from_fn_with_state(state.clone(), refuse_if_private))
        .route("/ontop/reformulate", any(reformulate))
        .route_layer(DefaultBodyLimit::max(state.loader.limits().query_size))
        .route_layer(from_fn(refuse_other_sites))
}

async fn refuse_other_sites(request: Request, next: Next) -> Reply {
    if is_cross_site(&request) {
        let message = "the routes of `--dev` are only for this endpoint's own page";
        return Err(HttpError::new(StatusCode::FORBIDDEN, message));
    }
    Ok(next.run(request).await)
}

/// Whoever can change a mapping can read any row, so these routes would go round access rules.
async fn refuse_if_private(state: Shared, request: Request, next: Next) -> Reply {
    if state.keeps_files_private() {
        let message = "the routes of `--dev` are off, since the project has users or access rules";
        return Err(HttpError::new(StatusCode::FORBIDDEN, message));
    }
    Ok(next.run(request).await)
}

async fn status(state: Shared) -> Json<Value> {
    let status = state.loader.status();
    let warnings = status.loaded.as_ref().map_or(&[][..], |loaded| loaded.graph.warnings());
    Json(json!({"version": status.version, "error": status.error, "warnings": warnings}))
}

/// Lists the mapping files. The text of one that cannot be read is null.
async fn mappings(state: Shared) -> Json<Value> {
    let files = internal::mapping_files(&state.loader.status().project);
    let listed = files.iter().filter_map(|path| {
        Some(json!({"path": path.to_str()?, "text": internal::read_text(path).ok()}))
    });
    Json(listed.collect())
}

#[derive(Deserialize)]
struct Edit {
    path: PathBuf,
    text: String,
    /// The text that the edit started from.
    original: String,
}

/// Returns the project if `path` is one of its mappings, so that no other file can be reached.
fn project_with(state: &State, path: &Path) -> Reply<Project> {
    let project = state.loader.status().project.clone();
    match internal::mapping_files(&project).iter().any(|own| own.as_os_str() == path.as_os_str()) {
        true => Ok(project),
        false => Err(HttpError::new(
            StatusCode::FORBIDDEN,
            format_args!("`{}` is no mapping of the project", path.display()),
        )),
    }
}

async fn preview(state: Shared, Json(edit): Json<Edit>) -> Reply<Json<Value>> {
    let project = project_with(&state, &edit.path)?;
    Ok(Json(internal::preview(project, &edit.path, edit.text, &edit.original).await?))
}

async fn save(state: Shared, Json(edit): Json<Edit>) -> Reply<Json<Value>> {
    project_with(&state, &edit.path)?;
    let name = edit.path.display();
    // Nothing is lost if the file is gone, or if it has the new text already.
    let stored = edit.path.exists().then(|| internal::read_text(&edit.path)).transpose()?;
    if stored.is_some_and(|stored| stored != edit.original && stored != edit.text) {
        let message = format!("`{name}` was changed by something else");
        return Err(HttpError::new(StatusCode::CONFLICT, message));
    }
    replace(&edit.path, &edit.text).map_err(|why| {
        HttpError::new(
            StatusCode::INTERNAL_SERVER_ERROR,
            format_args!("cannot write `{name}`: {why}"),
        )
    })?;
    // The file is saved either way, and the status tells whether it loads.
    let _ = state.loader.reload().await;
    Ok(status(state).await)
}

/// Replaces a file atomically, keeping its permissions, its symbolic links and its line ends.
fn replace(path: &Path, text: &str) -> std::io::Result<()> {
    if !path.exists() {
        return std::fs::write(path, text);
    }
    let path = path.canonicalize()?;
    let line_end =
        if std::fs::read(&path)?.windows(2).any(|pair| pair == b"\r\n") { "\r\n" } else { "\n" };
    let mut partial = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(&path))?;
    partial.write_all(text.replace("\r\n", "\n").replace('\n', line_end).as_bytes())?;
    partial.as_file().set_permissions(path.metadata()?.permissions())?;
    partial.as_file().sync_all()?;
    partial.persist(&path).map(drop).map_err(|error| error.error)
}

async fn reformulate(state: Shared, caller: Sender, request: Request) -> Reply<String> {
    let (query, _) = Parameters::read(&state, request).await?.query()?;
    Ok(format!("{}\n", state.view(&caller).await?.explain(query).await?))
}

async fn restart(state: Shared) -> Reply<StatusCode> {
    state.loader.reload().await?;
    Ok(StatusCode::NO_CONTENT)
}
