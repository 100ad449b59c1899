//! Applies `limits.silence` to object stores, whose own time limit covers a whole download.
//!
//! A reader sets the pace of a download, so only the waits for the store count.

use std::io;
use std::time::Duration;

use async_trait::async_trait;
use futures::stream;
use http_body_util::{BodyExt, StreamBody};
use object_store::ClientOptions;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse,
    HttpResponseBody, HttpService, ReqwestConnector,
};
use ontolake_catalog::limits::past;
use tokio::time::timeout;

#[derive(Debug)]
pub(super) struct IdleTimeout(pub Duration);

#[derive(Debug)]
struct Client(HttpClient, Duration);

impl HttpConnector for IdleTimeout {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let client =
            ReqwestConnector::default().connect(&options.clone().with_timeout_disabled())?;
        Ok(HttpClient::new(Client(client, self.0)))
    }
}

/// Makes the error for a silent store, of a kind that `object_store` does not retry.
fn silent(limit: Duration) -> HttpError {
    let what = past("silence", format_args!("its store sent nothing for {limit:?}"));
    HttpError::new(HttpErrorKind::Unknown, io::Error::other(what))
}

#[async_trait]
impl HttpService for Client {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let limit = self.1;
        let response =
            timeout(limit, self.0.execute(request)).await.map_err(|_| silent(limit))??;
        Ok(response.map(|body| {
            let frames = stream::try_unfold(body, move |mut body| async move {
                let frame = timeout(limit, body.frame()).await.map_err(|_| silent(limit))?;
                Ok(frame.transpose()?.map(|frame| (frame, body)))
            });
            HttpResponseBody::new(StreamBody::new(frames))
        }))
    }
}
