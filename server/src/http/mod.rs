//! Sets up the HTTP routes and their middleware.

mod description;
mod dev;
mod negotiate;
mod predefined;
mod request;
mod sparql;
mod spool;
mod workbench;

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{self, Request};
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::{any, get};
use axum::{Extension, Json, Router};
use ontolake_engine::internal;
use serde_json::{Value, json};
use tower_http::CompressionLevel;
use tower_http::compression::CompressionLayer;
use tower_http::compression::predicate::{NotForContentType, Predicate, SizeAbove};
use tower_http::cors::{AllowHeaders, AllowOrigin, CorsLayer};

pub(crate) use self::predefined::Predefined;
use crate::running::{Cause, Failure};
use crate::server::{Error, State};
use crate::users::{Caller, Denial};

type Shared = extract::State<Arc<State>>;
type Sender = Extension<Caller>;
type Reply<T = Response> = Result<T, HttpError>;

/// An error response: a status, and a message that is sent as plain text.
struct HttpError(StatusCode, String);

impl HttpError {
    fn new(status: StatusCode, message: impl std::fmt::Display) -> HttpError {
        HttpError(status, format!("error: {message}"))
    }

    fn bad(message: impl std::fmt::Display) -> HttpError {
        HttpError::new(StatusCode::BAD_REQUEST, message)
    }
}

impl<E: Into<Failure>> From<E> for HttpError {
    fn from(failure: E) -> HttpError {
        let Failure { cause, message } = failure.into();
        let status = match cause {
            Cause::Refused => StatusCode::BAD_REQUEST,
            // SPARQL 1.1 Protocol §2.1.7 prescribes this status for a query that fails.
            Cause::Failed | Cause::Timeout => StatusCode::INTERNAL_SERVER_ERROR,
            Cause::Busy | Cause::Cancelled | Cause::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
        };
        HttpError(status, message)
    }
}

impl IntoResponse for HttpError {
    fn into_response(self) -> Response {
        (self.0, [(header::CACHE_CONTROL, "no-store")], self.1 + "\n").into_response()
    }
}

pub(crate) fn routes(state: &Arc<State>) -> Result<Router, Error> {
    let options = &state.options;
    let guard = from_fn_with_state(state.clone(), authenticate);
    let sparql = get(sparql::answer).post(sparql::answer);
    let mut shared = Router::new()
        .route("/sparql", sparql.clone())
        .route("/sparql/", sparql)
        .route("/predefined/{id}", any(predefined::answer))
        .route("/ontop/portalConfig", any(portal))
        .route("/metrics", get(metrics));
    if options.download_ontology {
        shared = shared.route("/ontology", any(ontology));
    }
    #[cfg(feature = "mcp")]
    if options.mcp {
        shared = shared.route_service("/mcp", crate::mcp::service(state));
    }
    shared = shared.route_layer(guard.clone()).route("/health", get(health));
    if !options.cors_origins.is_empty() {
        shared = shared.layer(cors(&options.cors_origins)?);
    }

    // No other web site may use these routes, whatever CORS allows.
    let mut own = Router::new();
    if options.workbench {
        own = own.merge(workbench::routes().route_layer(guard.clone()));
    }
    if options.dev {
        own = own.merge(dev::routes(state).route_layer(guard));
    }

    let worth_it = SizeAbove::new(1024).and(NotForContentType::const_new(negotiate::PARQUET));
    let routes = shared
        .merge(own)
        .fallback(async || {
            HttpError::new(StatusCode::NOT_FOUND, "there is no such route; queries go to `/sparql`")
        })
        .layer(CompressionLayer::new().quality(CompressionLevel::Fastest).compress_when(worth_it))
        .layer(from_fn_with_state(state.clone(), spool::for_old_clients))
        .layer(from_fn_with_state(state.clone(), refuse_foreign_hosts))
        .layer(axum::middleware::map_response(no_sniffing));
    Ok(routes.with_state(state.clone()))
}

async fn refuse_foreign_hosts(state: Shared, request: Request, next: Next) -> Reply {
    state.access.check_host(&request).map_err(|why| HttpError::new(StatusCode::FORBIDDEN, why))?;
    Ok(next.run(request).await)
}

async fn authenticate(state: Shared, mut request: Request, next: Next) -> Response {
    let refusal = match state.access.admit(&mut request).await {
        Ok(()) => return next.run(request).await,
        Err(why @ Denial::NoKeys) => {
            return HttpError::new(StatusCode::SERVICE_UNAVAILABLE, why).into_response();
        }
        Err(why) => HttpError::new(StatusCode::UNAUTHORIZED, why),
    };
    let challenges = [r#"Basic realm="ontolake", charset="UTF-8""#, r#"Bearer realm="ontolake""#];
    let challenges = challenges.map(|challenge| (header::WWW_AUTHENTICATE, challenge));
    (axum::response::AppendHeaders(challenges), refusal).into_response()
}

/// Stops browsers from taking a response for a page, since it may hold untrusted text.
async fn no_sniffing(mut response: Response) -> Response {
    response
        .headers_mut()
        .insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}

fn cors(origins: &[String]) -> Result<CorsLayer, Error> {
    let origin = |text: &String| {
        let origin = text.trim().trim_end_matches('/');
        let is_origin = origin.split_once("://").is_some_and(|(_, host)| !host.contains('/'));
        origin.parse::<HeaderValue>().ok().filter(|_| is_origin).ok_or_else(|| {
            Error::Options(format!("`{text}` is not an origin, such as `https://example.org`"))
        })
    };
    let allowed = match origins.iter().any(|origin| origin.trim() == "*") {
        true => AllowOrigin::any(),
        false => AllowOrigin::list(origins.iter().map(origin).collect::<Result<Vec<_>, _>>()?),
    };
    Ok(CorsLayer::new()
        .allow_origin(allowed)
        .allow_methods([Method::GET, Method::HEAD, Method::POST])
        .allow_headers(AllowHeaders::mirror_request())
        .expose_headers([sparql::WARNING])
        .max_age(Duration::from_secs(1800)))
}

/// Serves `/health`. Problems may name files and hosts, so only those who may see all see them.
async fn health(state: Shared, headers: HeaderMap) -> (StatusCode, Json<Value>) {
    let is_admitted = state.access.is_open() || state.access.has_shared_credential(&headers);
    let (shows_problems, status) =
        (is_admitted && !state.keeps_files_private(), state.loader.status());
    let schemas = status.loaded.as_ref().map(|loaded| internal::schema_status(&loaded.graph));
    let problems = schemas.into_iter().flat_map(|it| [it.changes, it.failures].concat());
    let problems = Vec::from_iter(problems.chain(status.error.clone()));
    let (code, word) = match &status.loaded {
        _ if problems.is_empty() => return (StatusCode::OK, Json(json!({"status": "ok"}))),
        Some(_) => (StatusCode::OK, "degraded"),
        None => (StatusCode::SERVICE_UNAVAILABLE, "unavailable"),
    };
    match shows_problems {
        true => (code, Json(json!({"status": word, "problems": problems}))),
        false => (code, Json(json!({"status": word}))),
    }
}

async fn metrics(state: Shared) -> impl IntoResponse {
    let text = state.metrics.render(state.loader.loaded().as_deref());
    ([(header::CONTENT_TYPE, crate::metrics::CONTENT_TYPE)], text)
}

async fn portal(state: Shared, caller: Sender) -> Reply<Json<Value>> {
    Ok(Json(state.view(&caller).await?.loaded.portal.clone()))
}

async fn ontology(state: Shared, caller: Sender) -> Reply<String> {
    let view = state.view(&caller).await?;
    if internal::hides_terms(&view.graph) {
        let message = "the ontology's files are only for users who may see all of its terms";
        return Err(HttpError::new(StatusCode::FORBIDDEN, message));
    }
    let text = internal::ontology_text(&view.loaded.project)?;
    text.ok_or_else(|| HttpError::new(StatusCode::NOT_FOUND, "the project has no ontology"))
}
