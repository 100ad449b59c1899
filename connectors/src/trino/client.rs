//! A client for Trino's HTTP protocol, in which an answer comes as a chain of pages.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use reqwest::redirect::Policy;
use reqwest::{Client, Method, RequestBuilder, StatusCode};
use serde_json::Value;
use serde_json::value::RawValue;

use super::address::TrinoAddress;
use crate::error::{Failure, Result};
use crate::tls::Mode;

/// The protocol asks a client to try again when the server is busy.
const ATTEMPTS: usize = 50;
const PAUSE: Duration = Duration::from_millis(100);

pub(super) struct TrinoClient {
    pub address: TrinoAddress,
    client: Client,
}

/// The pages of a statement's answer. Dropping this before the last one cancels the statement.
pub(super) struct Pages {
    trino: Arc<TrinoClient>,
    first: Option<Value>,
    next: Option<String>,
}

impl TrinoClient {
    pub fn new(address: TrinoAddress) -> Result<TrinoClient> {
        let timeout = address.server.connect_timeout.min(Duration::from_secs(3600));
        let mut client = Client::builder().redirect(Policy::none()).connect_timeout(timeout);
        if address.tls.mode != Mode::Disable {
            client = client.use_preconfigured_tls(address.tls.client_config()?);
        }
        Ok(TrinoClient { address, client: client.build().map_err(Failure::new)? })
    }

    pub async fn ping(&self) -> Result<()> {
        let url = format!("{}/v1/info", self.address.origin());
        self.send(|| self.request(Method::GET, &url)).await.map(drop)
    }

    fn request(&self, method: Method, url: &str) -> RequestBuilder {
        let TrinoAddress { server, token, headers, .. } = &self.address;
        let request = self.client.request(method, url).headers(headers.clone());
        match (token, &server.password) {
            (Some(token), _) => request.bearer_auth(token),
            (_, Some(password)) => {
                request.basic_auth(server.user.as_deref().unwrap_or("ontolake"), Some(password))
            }
            _ => request,
        }
    }

    async fn send(&self, request: impl Fn() -> RequestBuilder) -> Result<Value> {
        for _ in 0..ATTEMPTS {
            let response = request().send().await.map_err(|error| Failure::innermost(&error))?;
            let status = response.status();
            let body = response.bytes().await.map_err(|error| Failure::innermost(&error))?;
            match status {
                StatusCode::OK => {
                    return parse(&body).map_err(|_| Failure::new("its answer is not Trino's"));
                }
                _ if [429, 502, 503, 504].contains(&status.as_u16()) => {
                    tokio::time::sleep(PAUSE).await
                }
                _ => return Err(Failure(format!("it answered {status}"))),
            }
        }
        Err(Failure::new("it stays busy"))
    }

    pub async fn start(self: &Arc<Self>, sql: &str) -> Result<Pages> {
        let url = format!("{}/v1/statement", self.address.origin());
        let first = self.send(|| self.request(Method::POST, &url).body(sql.to_owned())).await?;
        Ok(Pages { trino: self.clone(), first: Some(first), next: None })
    }

    /// Runs a statement, and returns its columns and all its rows.
    pub async fn whole(self: &Arc<Self>, sql: &str) -> Result<(Value, Vec<Value>)> {
        let (mut pages, mut columns, mut rows) = (self.start(sql).await?, Value::Null, Vec::new());
        while let Some(page) = pages.next().await? {
            columns = page.get("columns").cloned().unwrap_or(columns);
            rows.extend(items(&page["data"]).iter().cloned());
        }
        Ok((columns, rows))
    }
}

impl Pages {
    pub async fn next(&mut self) -> Result<Option<Value>> {
        let page = match (self.first.take(), &self.next) {
            (Some(first), _) => first,
            (_, Some(url)) => self.trino.send(|| self.trino.request(Method::GET, url)).await?,
            _ => return Ok(None),
        };
        self.next = page["nextUri"].as_str().map(str::to_owned);
        // Trino gives an `http` URL when a proxy before it ends TLS, and Trino is not told so.
        let needs_tls = self.trino.address.tls.mode != Mode::Disable;
        if self.next.take_if(|url| needs_tls && !url.starts_with("https://")).is_some() {
            return Err(Failure::new(
                "it gives the rest of its answer at a URL without TLS; behind a proxy, set \
                 `http-server.process-forwarded=true` in Trino",
            ));
        }
        match page.get("error").filter(|error| !error.is_null()) {
            Some(error) => Err(Failure::new(text(&error["message"]))),
            None => Ok(Some(page)),
        }
    }
}

impl Drop for Pages {
    fn drop(&mut self) {
        if let (Some(url), Ok(runtime)) = (&self.next, tokio::runtime::Handle::try_current()) {
            runtime.spawn(self.trino.request(Method::DELETE, url).send());
        }
    }
}

/// Parses a page, but keeps each fraction as text, since serde_json may miss a double's last digit.
fn parse(body: &[u8]) -> serde_json::Result<Value> {
    let value = |raw: &RawValue| match serde_json::from_str::<Value>(raw.get())? {
        number if number.is_f64() => Ok(raw.get().into()),
        other => Ok(other),
    };
    let member = |(key, raw): (String, &RawValue)| {
        if key != "data" {
            return Ok((key, serde_json::from_str(raw.get())?));
        }
        let rows: Option<Vec<Vec<&RawValue>>> = serde_json::from_str(raw.get())?;
        let row = |row: Vec<&RawValue>| row.into_iter().map(value).collect::<Result<Value, _>>();
        Ok((key, rows.into_iter().flatten().map(row).collect::<serde_json::Result<Value>>()?))
    };
    serde_json::from_slice::<HashMap<String, &RawValue>>(body)?.into_iter().map(member).collect()
}

pub(super) fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

pub(super) fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}
