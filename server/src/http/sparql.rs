//! Serves the route `/sparql`.

use std::io;

use axum::body::Body;
use axum::extract::Request;
use axum::http::{Method, header};
use axum::response::{AppendHeaders, IntoResponse};
use futures::{StreamExt, TryStreamExt, stream};
use ontolake_engine::{Answer, internal};

use super::negotiate::{self, Offer};
use super::request::Parameters;
use super::{Reply, Shared, description};
use crate::loader::LoadedProject;
use crate::running::{Cause, Failure, RunningQuery};

pub(super) async fn answer(state: Shared, request: Request) -> Reply {
    let is_post = request.method() == Method::POST;
    let parameters = Parameters::read(&state, request).await?;
    if parameters.is_empty() && !is_post {
        return description::answer(&parameters).await;
    }
    let (query, text) = parameters.query()?;
    let loaded = state.loader.current().await?;
    let mut run = RunningQuery::start(&state, &loaded, "http", text);
    let answer = run.step(loaded.graph.query(query)).await?;
    match negotiate::choose(&parameters.headers, negotiate::offers(&answer)) {
        Ok(offer) => respond(&loaded, run, answer, offer).await,
        Err(refusal) => {
            run.end(Err(Failure { cause: Cause::Refused, message: refusal.1.clone() }));
            Err(refusal)
        }
    }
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
                run.end(Ok(()));
                Body::from(first)
            }
            Some(second) => streamed([first, second].concat(), run.stream(chunks)),
        },
        false => streamed(first, run.stream(chunks)),
    };
    let caching = loaded.cache_control.clone().map(|value| (header::CACHE_CONTROL, value));
    let headers =
        [(header::CONTENT_TYPE, offer.content_type()), (header::VARY, "Accept".to_owned())];
    Ok((headers, AppendHeaders(caching), body).into_response())
}

fn streamed(start: Vec<u8>, rest: stream::BoxStream<'static, Result<Vec<u8>, Failure>>) -> Body {
    let rest = rest.map_err(|failure| io::Error::other(failure.message));
    Body::from_stream(stream::iter([Ok(start)]).chain(rest))
}
