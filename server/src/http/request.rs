//! Reads the query operation of the SPARQL 1.1 Protocol (§2.1).

use axum::body::{Body, Bytes};
use axum::extract::Request;
use axum::http::{HeaderMap, Method, StatusCode, header};
use http_body_util::LengthLimitError;
use ontolake_engine::Query;
use ontolake_engine::internal::{Limits, bytes, past};
use ontolake_engine::oxrdf::NamedNode;
use percent_encoding::percent_decode;

use super::{HttpError, Reply};
use crate::access::authority;
use crate::server::State;

const FORM: &str = "application/x-www-form-urlencoded";
const DIRECT: &str = "application/sparql-query";

/// A request's parameters: first those of the URL, and then those of the body.
pub(super) struct Parameters {
    pairs: Vec<(String, String)>,
    pub headers: HeaderMap,
    /// The URL of `/sparql`, as the client reached it.
    pub endpoint: NamedNode,
}

impl Parameters {
    pub async fn read(state: &State, request: Request) -> Reply<Parameters> {
        let scheme = if state.options.tls.is_some() { "https" } else { "http" };
        let endpoint = authority(&request)
            .and_then(|host| NamedNode::new(format!("{scheme}://{host}/sparql")).ok())
            .unwrap_or_else(|| NamedNode::new_unchecked(format!("{scheme}://localhost/sparql")));
        let (head, body) = request.into_parts();
        let mut pairs = form(head.uri.query().unwrap_or_default().as_bytes())?;
        if head.method == Method::POST {
            let body = whole(body, &state.loader.limits()).await?;
            match media_type(&head.headers)?.as_str() {
                "application/sparql-update" => return Err(read_only()),
                _ if body.is_empty() => {}
                FORM => pairs.extend(form(&body)?),
                DIRECT => pairs.push(("query".to_owned(), text(body.to_vec())?)),
                _ => {
                    let message = format!("`Content-Type` must be `{DIRECT}` or `{FORM}`");
                    return Err(HttpError::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, message));
                }
            }
        }
        let limits = state.loader.limits();
        if pairs.iter().any(|(_, value)| value.len() > limits.query_size) {
            return Err(too_long(&limits));
        }
        Ok(Parameters { pairs, headers: head.headers, endpoint })
    }

    pub fn is_empty(&self) -> bool {
        self.pairs.is_empty()
    }

    fn all(&self, name: &str) -> impl Iterator<Item = &str> {
        self.pairs.iter().filter(move |(own, _)| own == name).map(|(_, value)| value.as_str())
    }

    pub fn one(&self, name: &str) -> Reply<Option<&str>> {
        let mut values = self.all(name);
        match (values.next(), values.next()) {
            (value, None) => Ok(value),
            _ => Err(HttpError::bad(format_args!("the request has more than one `{name}`"))),
        }
    }

    /// Returns the request's query, together with its text.
    pub fn query(&self) -> Reply<(Query, &str)> {
        if self.all("update").next().is_some() {
            return Err(read_only());
        }
        let text =
            self.one("query")?.ok_or_else(|| HttpError::bad("the request has no `query`"))?;
        let query = Query::new(text).base_iri(self.endpoint.as_str());
        let (default, named) = (self.graphs("default-graph-uri")?, self.graphs("named-graph-uri")?);
        let has_dataset = !default.is_empty() || !named.is_empty();
        Ok((if has_dataset { query.dataset(default, named) } else { query }, text))
    }

    /// Returns the graphs that a parameter names. An empty field of a form names none.
    fn graphs(&self, name: &str) -> Reply<Vec<NamedNode>> {
        let graph = |iri: &str| {
            NamedNode::new(iri).map_err(|why| {
                HttpError::bad(format_args!("`{name}` is not an absolute IRI: {why}"))
            })
        };
        self.all(name).filter(|iri| !iri.is_empty()).map(graph).collect()
    }
}

/// Reads the whole body, which may be thrice the query's size, since a form escapes bytes.
async fn whole(body: Body, limits: &Limits) -> Reply<Bytes> {
    let most = limits.query_size.saturating_mul(3).saturating_add(1 << 16);
    let late = |_| {
        let what = format_args!("the request took more than {:?} to arrive", limits.idle);
        HttpError::new(StatusCode::REQUEST_TIMEOUT, past("idle", what))
    };
    let read = tokio::time::timeout(limits.idle, axum::body::to_bytes(body, most)).await;
    read.map_err(late)?.map_err(|error| match error.into_inner().is::<LengthLimitError>() {
        true => too_long(limits),
        false => HttpError::bad("the request broke off"),
    })
}

fn too_long(limits: &Limits) -> HttpError {
    let what = format_args!("the query is longer than {}", bytes(limits.query_size));
    HttpError::new(StatusCode::PAYLOAD_TOO_LARGE, past("query_size", what))
}

fn read_only() -> HttpError {
    HttpError::bad("SPARQL Update is not supported: the graph is read-only")
}

fn media_type(headers: &HeaderMap) -> Reply<String> {
    let value = headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
    let value = value.unwrap_or_default().to_ascii_lowercase();
    let mut parts = value.split(';').map(str::trim);
    let media_type = parts.next().unwrap_or_default();
    // Java's clients label any form ISO-8859-1. Its text is checked all the same.
    match parts.find_map(|part| part.strip_prefix("charset=")).map(|name| name.trim_matches('"')) {
        Some(name) if media_type == DIRECT && !matches!(name, "utf-8" | "utf8" | "us-ascii") => {
            Err(HttpError::new(
                StatusCode::UNSUPPORTED_MEDIA_TYPE,
                format_args!("the query must be in UTF-8, not `{name}`"),
            ))
        }
        _ => Ok(media_type.to_owned()),
    }
}

/// Decodes a form. Invalid UTF-8 is an error, since replacing it would change the query.
fn form(bytes: &[u8]) -> Reply<Vec<(String, String)>> {
    let decode = |part: Option<&[u8]>| {
        let spaced =
            part.unwrap_or_default().iter().map(|byte| if *byte == b'+' { b' ' } else { *byte });
        text(percent_decode(&spaced.collect::<Vec<u8>>()).collect())
    };
    let pair = |field: &[u8]| {
        let mut parts = field.splitn(2, |byte| *byte == b'=');
        Ok((decode(parts.next())?, decode(parts.next())?))
    };
    bytes.split(|byte| *byte == b'&').filter(|field| !field.is_empty()).map(pair).collect()
}

fn text(bytes: Vec<u8>) -> Reply<String> {
    match encoding_rs::UTF_8.decode(&bytes) {
        (text, _, false) => Ok(text.into_owned()),
        _ => Err(HttpError::bad("the request is not UTF-8 text")),
    }
}
