//! Sends requests to an Iceberg REST catalog, and keeps its token fresh.
//!
//! Apache's own client neither renews a token nor passes on vended storage credentials.

use std::fmt;
use std::time::{Duration, Instant};

use futures::TryStreamExt;
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::limits::{self, Limits};
use ontolake_catalog::project;
use reqwest::redirect::Policy;
use reqwest::{RequestBuilder, StatusCode};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::sync::Mutex;

use crate::sources::lake::{Result, fault};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);
/// A catalog that is busy or restarting is asked again after each of these pauses.
const PAUSES: [Duration; 2] = [Duration::from_millis(200), Duration::from_secs(1)];
/// Iceberg's status for a token that has expired.
const TOKEN_EXPIRED: u16 = 419;
/// This many characters of the catalog's own error message are shown.
const SHOWN_CHARACTERS: usize = 300;

pub(super) struct Client {
    http: reqwest::Client,
    declared: project::Catalog,
    /// The catalog's URL, with no slash at its end.
    url: String,
    limits: Limits,
    /// The token that the `credential` was exchanged for, and when it is to be renewed.
    issued: Mutex<Option<(String, Option<Instant>)>>,
}

/// A request that failed, with the status of the answer if there was one.
pub(super) struct Refusal {
    pub status: Option<StatusCode>,
    pub error: Box<Diagnostic>,
}

impl From<Refusal> for Diagnostic {
    fn from(refusal: Refusal) -> Diagnostic {
        *refusal.error
    }
}

#[derive(Deserialize)]
struct Token {
    access_token: String,
    expires_in: Option<u64>,
}

impl Client {
    pub fn is_encrypted(&self) -> bool {
        self.url.starts_with("https:")
    }

    pub fn new(declared: &project::Catalog, limits: Limits) -> Result<Client> {
        let url = declared.url.as_ref().ok_or_else(|| fault("its `catalog` has no `url`"))?;
        if declared.token.is_some() && declared.credential.is_some() {
            return Err(fault("its `catalog` has both a `token` and a `credential`"));
        }
        // A redirect would take the credential along to another host.
        let http = reqwest::Client::builder().redirect(Policy::none());
        let http = http.connect_timeout(CONNECT_TIMEOUT).read_timeout(limits.silence);
        Ok(Client {
            http: http.build().map_err(fault)?,
            declared: declared.clone(),
            url: url.as_str().trim_end_matches('/').to_owned(),
            limits,
            issued: Mutex::default(),
        })
    }

    /// Sends a GET request, with retries. `path` follows `v1/`, and is percent-encoded.
    pub async fn get<T: DeserializeOwned>(
        &self,
        path: &str,
        query: &[(&str, &str)],
    ) -> Result<T, Refusal> {
        let (mut pauses, mut rejected) = (PAUSES.into_iter(), None);
        loop {
            let token = self.token(rejected.as_deref()).await?;
            let request = self.http.get(format!("{}/v1/{path}", self.url)).query(query);
            let request = request.header("X-Iceberg-Access-Delegation", "vended-credentials");
            let request = token.iter().fold(request, RequestBuilder::bearer_auth);
            let refusal = match self.send(request).await {
                Ok(answer) => return Ok(answer),
                Err(refusal) => refusal,
            };
            match refusal.status.map(|status| status.as_u16()) {
                Some(401 | TOKEN_EXPIRED)
                    if rejected.is_none() && self.declared.credential.is_some() =>
                {
                    rejected = token;
                }
                Some(429 | 502..=504) if let Some(pause) = pauses.next() => {
                    tokio::time::sleep(pause).await
                }
                _ => return Err(refusal),
            }
        }
    }

    /// Returns a token that has not expired, and is not the one that the catalog has `rejected`.
    async fn token(&self, rejected: Option<&str>) -> Result<Option<String>, Refusal> {
        let Some(credential) = &self.declared.credential else {
            return Ok(self.declared.token.clone());
        };
        let mut issued = self.issued.lock().await;
        let is_good = |(token, renewal): &&(String, Option<Instant>)| {
            rejected != Some(token.as_str())
                && renewal.is_none_or(|renewal| Instant::now() < renewal)
        };
        if let Some((token, _)) = issued.as_ref().filter(is_good) {
            return Ok(Some(token.clone()));
        }
        let scope = self.declared.scope.as_deref().unwrap_or("catalog");
        let mut form = vec![("grant_type", "client_credentials"), ("scope", scope)];
        match credential.split_once(':') {
            Some((id, secret)) => form.extend([("client_id", id), ("client_secret", secret)]),
            None => form.push(("client_secret", credential)),
        }
        let own = || format!("{}/v1/oauth/tokens", self.url);
        let url = self.declared.token_url.as_ref().map_or_else(own, ToString::to_string);
        let asked = Instant::now();
        let answer = self.send::<Token>(self.http.post(url).form(&form)).await;
        // The status is dropped, lest it be taken for that of the request that needed the token.
        let Token { access_token, expires_in } = answer.map_err(|refusal| Refusal {
            status: None,
            error: refusal.error.note("that was its answer to the `credential`").into(),
        })?;
        let renewal = expires_in.and_then(|it| asked.checked_add(Duration::from_secs(it) / 10 * 9));
        *issued = Some((access_token.clone(), renewal));
        Ok(Some(access_token))
    }

    async fn send<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T, Refusal> {
        let unreachable = |error: reqwest::Error| {
            let mut cause: &dyn std::error::Error = &error;
            while let Some(source) = cause.source() {
                cause = source;
            }
            self.refusal(None, format_args!("cannot be reached: {cause}"))
        };
        let response = request.send().await.map_err(unreachable)?;
        let (status, mut chunks, mut body) =
            (response.status(), response.bytes_stream(), Vec::new());
        while let Some(chunk) = chunks.try_next().await.map_err(unreachable)? {
            body.extend_from_slice(&chunk);
            if body.len() > self.limits.decompressed {
                let size = limits::bytes(self.limits.decompressed);
                let what = limits::past("decompressed", format_args!("sent more than {size}"));
                return Err(self.refusal(None, what));
            }
        }
        if status.is_success() {
            // The parser's message is left out, because it could quote a vended key.
            let unexpected = |_| self.refusal(None, "does not answer as an Iceberg REST catalog");
            return serde_json::from_slice(&body).map_err(unexpected);
        }
        let error: Value = serde_json::from_slice(&body).unwrap_or_default();
        let said = [&error["error"]["message"], &error["error_description"], &error["error"]];
        let said = said.into_iter().find_map(Value::as_str).map(|it| self.without_secrets(it));
        let said = said.map(|text| format!(": {text}")).unwrap_or_default();
        let mut refusal = self.refusal(Some(status), format_args!("answered {status}{said}"));
        if status == StatusCode::UNAUTHORIZED {
            refusal.error.hint = Some("check the catalog's `token` or `credential`".to_owned());
        }
        Err(refusal)
    }

    fn refusal(&self, status: Option<StatusCode>, what: impl fmt::Display) -> Refusal {
        Refusal {
            status,
            error: fault(format_args!("the catalog at `{}` {what}", self.url)).into(),
        }
    }

    /// Removes our secrets from a catalog's message, which may repeat what the catalog was sent.
    fn without_secrets(&self, text: &str) -> String {
        let secret = self.declared.credential.as_deref().and_then(|it| it.rsplit(':').next());
        let issued = self.issued.try_lock().ok().and_then(|it| Some(it.as_ref()?.0.clone()));
        let secrets = [self.declared.token.as_deref(), secret, issued.as_deref()];
        let secrets = secrets.into_iter().flatten().filter(|secret| !secret.is_empty());
        let text = secrets.fold(text.to_owned(), |text, secret| text.replace(secret, "…"));
        text.chars().take(SHOWN_CHARACTERS).collect()
    }
}

/// The debug output leaves out the token.
impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").field("url", &self.url).finish_non_exhaustive()
    }
}
