//! Serves the route `/sparql`.

use std::io;

use axum::body::Body;
use axum::extract::Request;
use axum::http::{HeaderName, Method, header};
use axum::response::{AppendHeaders, IntoResponse};
use futures::{StreamExt, TryStreamExt, stream};
use ontolake_engine::{Answer, Warning, internal};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::negotiate::{self, Offer};
use super::request::Parameters;
use super::{Reply, Sender, Shared, description};
use crate::loader::LoadedProject;
use crate::running::{Cause, Failure, RunningQuery};

pub(super) const WARNING: HeaderName = HeaderName::from_static("ontolake-warning");
const MOST_WARNINGS: usize = 10;
/// A header is cut to this many bytes, since proxies refuse a response whose headers pass 4 KiB.
const LONGEST_WARNING: usize = 360;
/// A client joins repeated headers with commas, so a comma is encoded too.
const ENCODED: &AsciiSet = &CONTROLS.add(b' ').add(b'%').add(b',').add(b'"').add(b'+');

pub(super) async fn answer(state: Shared, caller: Sender, request: Request) -> Reply {
    let is_post = request.method() == Method::POST;
    let parameters = Parameters::read(&state, request).await?;
    if parameters.is_empty() && !is_post {
        return description::answer(&parameters).await;
    }
    let (query, text) = parameters.query()?;
    let view = state.view(&caller).await?;
    let mut run = RunningQuery::start(&state, &view, "http", text, &parameters.headers);
    let (answer, warnings) = run.step(view.graph.query_with_warnings(run.traced(query))).await?;
    match negotiate::choose(&parameters.headers, negotiate::offers(&answer)) {
        Ok(offer) => {
            let warnings = AppendHeaders(warnings.iter().take(MOST_WARNINGS).map(warning_header));
            Ok((warnings, respond(&view.loaded, run, answer, offer).await?).into_response())
        }
        Err(refusal) => {
            run.fail(Failure { cause: Cause::Refused, message: refusal.1.clone() });
            Err(refusal)
        }
    }
}

fn warning_header(warning: &Warning) -> (HeaderName, String) {
    let text = format!("{}:{}: {}", warning.line(), warning.column(), warning.message());
    let mut value = String::new();
    for character in text.split_inclusive(|_| true) {
        let encoded = utf8_percent_encode(character, ENCODED).to_string();
        if value.len() + encoded.len() > LONGEST_WARNING {
            return (WARNING, value + "...");
        }
        value += &encoded;
    }
    (WARNING, value)
}

/// Sends an answer. The status waits for the first bytes, so that most failures get a status of
/// their own. A later failure breaks the response off.
pub(super) async fn respond(
    loaded: &LoadedProject,
    mut run: RunningQuery,
    answer: Answer,
    offer: &Offer,
) -> Reply {
    let mut chunks = internal::chunks(answer, offer.format);
    let first = run.step(chunks.try_next()).await?.unwrap_or_default();
    let body = match first.len() < internal::CHUNK_BYTES / 2 {
        // A short chunk is probably the whole answer, which needs no task and has a known length.
        true => match run.step(chunks.try_next()).await? {
            None => {
                run.succeed();
                Body::from(first)
            }
            Some(second) => streamed([first, second].concat(), run.stream(chunks)),
        },
        false => streamed(first, run.stream(chunks)),
    };
    let caching = loaded.cache_control.clone().map(|value| (header::CACHE_CONTROL, value));
    let vary = match loaded.users.identity.has_users() {
        true => "Accept, Authorization, X-User, X-Roles, X-Groups",
        false => "Accept",
    };
    let headers = [(header::CONTENT_TYPE, offer.content_type()), (header::VARY, vary.to_owned())];
    Ok((headers, AppendHeaders(caching), body).into_response())
}

fn streamed(start: Vec<u8>, rest: stream::BoxStream<'static, Result<Vec<u8>, Failure>>) -> Body {
    let rest = rest.map_err(|failure| io::Error::other(failure.message));
    Body::from_stream(stream::iter([Ok(start)]).chain(rest))
}
