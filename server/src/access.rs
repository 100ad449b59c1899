//! Decides which requests may be answered, by their credential, host and origin.

use std::net::SocketAddr;

use axum::extract::Request;
use axum::http::uri::Authority;
use axum::http::{HeaderMap, header};
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use subtle::ConstantTimeEq;

use crate::hosts::Hosts;
use crate::options::Options;
use crate::server::Error;

pub(crate) const WRONG: &str = "the token or password is missing or wrong";

pub(crate) struct Access {
    token: Option<String>,
    /// The credential for basic authentication, as `user:password`.
    login: Option<String>,
    /// The token that a Flight client gets for its password. It lasts as long as the process.
    session: String,
    hosts: Hosts,
}

impl Access {
    /// Refuses options that would leave the graph unprotected on any of `addresses`.
    pub fn new(options: &Options, addresses: &[SocketAddr]) -> Result<Access, Error> {
        let Options { token, login, host, .. } = options;
        let refuse = |message: &str| Err(Error::Options(message.to_owned()));
        if token
            .as_ref()
            .is_some_and(|it| it.is_empty() || !it.chars().all(|c| c.is_ascii_graphic()))
        {
            return refuse("the token must be printable ASCII without spaces, and not empty");
        }
        if login.as_ref().is_some_and(|(user, password)| user.contains(':') || password.is_empty())
        {
            return refuse("the password must not be empty, and the user's name must have no `:`");
        }
        let access = Access {
            token: token.clone(),
            login: login.as_ref().map(|(user, password)| format!("{user}:{password}")),
            session: uuid::Uuid::new_v4().simple().to_string(),
            hosts: Hosts::new(options)?,
        };
        let missing = match (access.is_open(), options.tls.is_none()) {
            _ if options.insecure || addresses.iter().all(|it| it.ip().is_loopback()) => {
                return Ok(access);
            }
            (false, false) => return Ok(access),
            (true, true) => "a token or password, and TLS",
            (true, false) => "a token or password",
            (false, true) => "TLS",
        };
        refuse(&format!(
            "listening on `{host}`, beyond loopback, needs {missing}\n  \
             = help: give `--auth-token` or `--auth-password`, and `--tls-cert` with `--tls-key`\n  \
             = note: `--insecure` does without them, as behind a proxy that has its own"
        ))
    }

    pub fn is_open(&self) -> bool {
        self.token.is_none() && self.login.is_none()
    }

    pub fn session_token(&self) -> &str {
        &self.session
    }

    pub fn admits(&self, headers: &HeaderMap) -> bool {
        let values = headers.get_all(header::AUTHORIZATION).into_iter();
        self.is_open()
            || values.filter_map(|value| value.to_str().ok()).any(|value| self.accepts(value))
    }

    fn accepts(&self, authorization: &str) -> bool {
        let is = |secret: Option<&String>, given: &[u8]| {
            secret.is_some_and(|secret| secret.as_bytes().ct_eq(given).into())
        };
        let Some((scheme, given)) = authorization.split_once(' ') else { return false };
        let given = given.trim();
        if scheme.eq_ignore_ascii_case("bearer") {
            return is(self.token.as_ref(), given.as_bytes())
                || is(Some(&self.session), given.as_bytes());
        }
        // Arrow's Go client leaves the padding out.
        let pair = STANDARD_NO_PAD.decode(given.trim_end_matches('=')).unwrap_or_default();
        let password = pair.splitn(2, |byte| *byte == b':').nth(1).unwrap_or_default();
        scheme.eq_ignore_ascii_case("basic")
            && (is(self.login.as_ref(), &pair) || is(self.token.as_ref(), password))
    }

    /// Refuses a request for a foreign host, and gives the reason. A server with a credential skips
    /// the check, since another web site would not have the credential.
    pub fn check_host(&self, request: &Request) -> Result<(), &'static str> {
        if self.is_open() { self.hosts.check(request) } else { Ok(()) }
    }
}

/// Whether a browser could have sent the request on behalf of another web site.
pub(crate) fn is_cross_site(request: &Request) -> bool {
    let text = |name| request.headers().get(name).map(|value| value.to_str().unwrap_or_default());
    let Some(host) = authority(request) else { return true };
    let is_own = |origin: &str| origin.split_once("://").is_some_and(|(_, rest)| host == *rest);
    !text("origin").is_none_or(is_own)
        || !matches!(text("sec-fetch-site"), None | Some("same-origin" | "none"))
}

/// The host and port that the client asked for.
pub(crate) fn authority(request: &Request) -> Option<Authority> {
    let header = || request.headers().get(header::HOST)?.to_str().ok()?.parse().ok();
    request.uri().authority().cloned().or_else(header)
}
