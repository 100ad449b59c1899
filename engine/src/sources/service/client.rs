//! Implements the client's side of the SPARQL protocol, and limits which URLs it may call.

use std::sync::OnceLock;
use std::time::Duration;
use std::{fmt, io};

use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::limits::{self, Limits};
use reqwest::header::{ACCEPT, CONTENT_TYPE, LOCATION};
use reqwest::{Client, Response, StatusCode, redirect};
use sparesults::{
    QueryResultsFormat, QueryResultsParser, QuerySolution, TokioAsyncReaderQueryResultsParserOutput,
};
use tokio_util::io::StreamReader;
use url::Url;

const FORMATS: &str = "application/sparql-results+json, application/sparql-results+xml;q=0.9";
const RDF_FORMATS: &str = "text/turtle, application/rdf+xml;q=0.9, */*;q=0.1";
const DOCUMENT_TIMEOUT: Duration = Duration::from_secs(120);
const MOST_REDIRECTS: usize = 5;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// This many bytes of an endpoint's own error message are shown.
const QUOTED_BYTES: usize = 300;
const TAIL_BYTES: usize = 4096;

#[derive(Debug, Default)]
pub(crate) struct Services {
    allowed: Vec<Url>,
    limits: Limits,
    client: OnceLock<Result<Client, String>>,
}

pub(super) enum Failure {
    /// `service.allow` does not list this URL. SILENT does not hide that.
    Refused(Url),
    Failed(String),
}

impl Failure {
    pub fn new(why: impl fmt::Display) -> Failure {
        Failure::Failed(why.to_string())
    }

    fn innermost(mut error: &dyn std::error::Error) -> Failure {
        while let Some(source) = error.source() {
            error = source;
        }
        Failure::new(error)
    }

    pub fn about(self, endpoint: &str) -> Diagnostic {
        match self {
            Failure::Refused(url) => {
                Diagnostic::error(format!("SERVICE may not call <{}>", shown(url.as_str())))
                    .hint("list it in `service.allow`")
            }
            Failure::Failed(why) => {
                Diagnostic::error(format!("SERVICE <{}> failed: {why}", shown(endpoint)))
            }
        }
    }
}

/// Returns the URL without its password.
pub(super) fn shown(text: &str) -> String {
    match Url::parse(text) {
        Ok(mut url) if url.password().is_some() => {
            _ = url.set_password(None);
            url.into()
        }
        _ => text.to_owned(),
    }
}

/// Whether `url` starts with `prefix` by whole segments: `http://a/xy` is not under `http://a/x`.
fn is_under(url: &Url, prefix: &Url) -> bool {
    // A server may take an encoded slash for a plain one, and so leave the prefix by `..`.
    let hides_a_step =
        |rest: &str| ["%2f", "%5c", "..;"].iter().any(|it| rest.to_ascii_lowercase().contains(it));
    let rest = url.path().strip_prefix(prefix.path().trim_end_matches('/'));
    url.origin() == prefix.origin()
        && rest
            .is_some_and(|rest| (rest.is_empty() || rest.starts_with('/')) && !hides_a_step(rest))
        && prefix.query().is_none_or(|query| url.query() == Some(query))
}

/// Fails at the end of XML that breaks off, which the parser takes for the end of the solutions.
fn closed(body: BoxStream<'static, io::Result<Bytes>>) -> BoxStream<'static, io::Result<Bytes>> {
    let next = async |(mut body, mut tail): (BoxStream<'static, io::Result<Bytes>>, Vec<u8>)| {
        let Some(chunk) = body.try_next().await? else {
            let is_closed = tail.windows(8).any(|end| end == b"/sparql>" || end == b":sparql>");
            return if is_closed { Ok(None) } else { Err(io::Error::other("it breaks off")) };
        };
        tail.extend_from_slice(&chunk);
        tail.drain(..tail.len().saturating_sub(TAIL_BYTES));
        Ok(Some((chunk, (body, tail))))
    };
    stream::try_unfold((body, Vec::new()), next).fuse().boxed()
}

impl Services {
    pub fn new(allowed: Vec<Url>, limits: Limits) -> Services {
        Services { allowed, limits, client: OnceLock::new() }
    }

    /// Fetches an RDF document, or says why it cannot. It gives `None` if the URL is not allowed.
    pub async fn document(&self, url: &str) -> Option<Result<Vec<u8>, String>> {
        Url::parse(url).ok().filter(|url| self.allows(url))?;
        let read = async {
            let mut response = self.send(url, None, true).await?;
            if !response.status().is_success() {
                return Err(Failure::new(format_args!("it answered {}", response.status())));
            }
            let mut bytes = Vec::new();
            while let Some(chunk) = response.chunk().await.map_err(|it| Failure::innermost(&it))? {
                bytes.extend(chunk);
                if bytes.len() > self.limits.file_size {
                    let size = limits::bytes(self.limits.file_size);
                    let what = format_args!("it is larger than {size}");
                    return Err(Failure::new(limits::past("file_size", what)));
                }
            }
            Ok(bytes)
        };
        Some(match tokio::time::timeout(DOCUMENT_TIMEOUT, read).await {
            Ok(Ok(bytes)) => Ok(bytes),
            Ok(Err(Failure::Failed(why))) => Err(why),
            Ok(Err(Failure::Refused(url))) => {
                Err(format!("it redirects to <{}>, which is not allowed", shown(url.as_str())))
            }
            Err(_) => Err(format!("it took more than {DOCUMENT_TIMEOUT:?}")),
        })
    }

    fn allows(&self, url: &Url) -> bool {
        self.allowed.iter().any(|prefix| is_under(url, prefix))
    }

    /// Sends a query, or asks for RDF if there is none. It checks each redirect that it follows.
    async fn send(
        &self,
        endpoint: &str,
        query: Option<&str>,
        is_confined: bool,
    ) -> Result<Response, Failure> {
        let client = self.client.get_or_init(|| {
            let builder = Client::builder()
                .redirect(redirect::Policy::none())
                .read_timeout(self.limits.silence)
                .connect_timeout(CONNECT_TIMEOUT);
            builder
                .user_agent(concat!("ontolake/", env!("CARGO_PKG_VERSION")))
                .build()
                .map_err(|it| it.to_string())
        });
        let client = client.as_ref().map_err(Failure::new)?;
        let (mut url, mut posts) = (Url::parse(endpoint).map_err(Failure::new)?, query.is_some());
        for _ in 0..=MOST_REDIRECTS {
            if is_confined && !self.allows(&url) {
                return Err(Failure::Refused(url));
            }
            let request = if posts {
                client.post(url.clone()).form(&[("query", query)])
            } else {
                client.get(url.clone())
            };
            let response = request
                .header(ACCEPT, if query.is_some() { FORMATS } else { RDF_FORMATS })
                .send()
                .await
                .map_err(|it| Failure::innermost(&it))?;
            let target = response.headers().get(LOCATION).and_then(|it| it.to_str().ok());
            match target.filter(|_| response.status().is_redirection()) {
                Some(target) => url = url.join(target).map_err(Failure::new)?,
                None => return Ok(response),
            }
            posts &= response.status() != StatusCode::SEE_OTHER;
        }
        Err(Failure::new("it redirects too often"))
    }

    pub(super) async fn select(
        &self,
        endpoint: &str,
        query: String,
        is_confined: bool,
    ) -> Result<BoxStream<'static, Result<QuerySolution, Failure>>, Failure> {
        let mut response = self.send(endpoint, Some(&query), is_confined).await?;
        let status = response.status();
        if !status.is_success() {
            let body = response.chunk().await.ok().flatten().unwrap_or_default();
            let body = String::from_utf8_lossy(&body[..body.len().min(QUOTED_BYTES)]);
            return Err(Failure::new(format!("it answered {status} {}", body.trim()).trim_end()));
        }
        // Virtuoso sends these headers when it has cut an answer short.
        if ["x-sparql-maxrows", "x-sql-state"]
            .iter()
            .any(|name| response.headers().contains_key(*name))
        {
            return Err(Failure::new("it cut its answer short"));
        }
        let media = response
            .headers()
            .get(CONTENT_TYPE)
            .and_then(|it| it.to_str().ok())
            .unwrap_or_default();
        // CSV does not tell the kinds of terms, and a TSV that breaks off looks whole.
        let is_exact = |it: &QueryResultsFormat| {
            matches!(it, QueryResultsFormat::Json | QueryResultsFormat::Xml)
        };
        let format = QueryResultsFormat::from_media_type(media).filter(is_exact);
        let format = format.ok_or_else(|| {
            Failure::new(format_args!("it answered `{media}`, not SPARQL results in JSON or XML"))
        })?;
        let body = response.bytes_stream().map_err(io::Error::other).boxed();
        let body =
            StreamReader::new(if format == QueryResultsFormat::Xml { closed(body) } else { body });
        let invalid = |error| Failure::new(format_args!("its answer is not valid: {error}"));
        let parsed = QueryResultsParser::from_format(format).for_tokio_async_reader(body).await;
        let TokioAsyncReaderQueryResultsParserOutput::Solutions(solutions) =
            parsed.map_err(invalid)?
        else {
            return Err(Failure::new("it answered a boolean, not solutions"));
        };
        let next = stream::unfold(solutions, async |mut all| Some((all.next().await?, all)));
        Ok(next.map_err(invalid).boxed())
    }
}
