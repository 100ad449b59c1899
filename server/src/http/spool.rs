//! Buffers the answers for HTTP/1.0 clients, such as some proxies, in a temporary file. HTTP/1.0
//! has no chunks, so an answer that broke off would look whole.

use std::io;

use axum::body::{Body, HttpBody};
use axum::extract::Request;
use axum::http::{StatusCode, Version, header};
use axum::middleware::Next;
use axum::response::Response;
use futures::TryStreamExt;
use ontolake_engine::internal::past;
use tokio::fs::File;
use tokio::io::{AsyncSeekExt, AsyncWriteExt};
use tokio_util::io::ReaderStream;

use super::{HttpError, Reply, Shared};

pub(super) async fn for_old_clients(state: Shared, request: Request, next: Next) -> Reply {
    let is_old = request.version() <= Version::HTTP_10;
    let response = next.run(request).await;
    if !is_old || response.body().size_hint().exact().is_some() {
        return Ok(response);
    }
    let (mut head, body) = response.into_parts();
    let (file, length) = spooled(body, state.loader.limits().disk).await.map_err(|why| {
        HttpError::new(
            StatusCode::INTERNAL_SERVER_ERROR,
            why.to_string().trim_start_matches("error: "),
        )
    })?;
    head.headers.insert(header::CONTENT_LENGTH, length.into());
    Ok(Response::from_parts(head, Body::from_stream(ReaderStream::new(file))))
}

async fn spooled(body: Body, most: usize) -> io::Result<(File, usize)> {
    let (mut file, mut length) = (File::from_std(tempfile::tempfile()?), 0);
    let mut chunks = body.into_data_stream();
    while let Some(chunk) = chunks.try_next().await.map_err(io::Error::other)? {
        length += chunk.len();
        if length > most {
            return Err(io::Error::other(past(
                "disk",
                "the answer is too large to keep for HTTP/1.0",
            )));
        }
        file.write_all(&chunk).await?;
    }
    file.flush().await?;
    file.rewind().await?;
    Ok((file, length))
}
