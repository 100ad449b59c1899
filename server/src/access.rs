//! Decides which requests may be answered, by their credential, host and origin.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, PoisonError};

use axum::extract::Request;
use axum::http::uri::Authority;
use axum::http::{HeaderMap, header};
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use ontolake_engine::{Project, internal};
use subtle::ConstantTimeEq;

use crate::hosts::Hosts;
use crate::options::Options;
use crate::server::Error;
use crate::users::Users;

pub(crate) const WRONG: &str = "the token or password is missing or wrong";

pub(crate) struct Access {
    token: Option<String>,
    /// The credential for basic authentication, as `user:password`.
    login: Option<String>,
    /// The name of the user for whom the token and the password stand.
    pub shared_user: String,
    /// The token that a Flight client gets for its password. It lasts as long as the process.
    session: String,
    hosts: Hosts,
    /// The host on which the server listens, if it must not do so without a credential and TLS.
    public_host: Option<String>,
    has_tls: bool,
    /// The ways of knowing users that the project in service has.
    users: Mutex<Arc<Users>>,
}

impl Access {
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
        let is_private = options.insecure || addresses.iter().all(|it| it.ip().is_loopback());
        Ok(Access {
            token: token.clone(),
            login: login.as_ref().map(|(user, password)| format!("{user}:{password}")),
            shared_user: login.as_ref().map_or(&options.token_user, |(user, _)| user).clone(),
            session: uuid::Uuid::new_v4().simple().to_string(),
            hosts: Hosts::new(options)?,
            public_host: (!is_private).then(|| host.clone()),
            has_tls: options.tls.is_some(),
            users: Mutex::default(),
        })
    }

    /// Refuses to serve beyond loopback without both a credential and TLS.
    pub fn check_protection(&self, has_jwt: bool) -> Result<(), Error> {
        let Some(host) = &self.public_host else { return Ok(()) };
        let missing = match (self.is_open() && !has_jwt, !self.has_tls) {
            (false, false) => return Ok(()),
            (true, true) => "a token or password, and TLS",
            (true, false) => "a token or password",
            (false, true) => "TLS",
        };
        Err(Error::Options(format!(
            "listening on `{host}`, beyond loopback, needs {missing}\n  \
             = help: give `--auth-token` or `--auth-password`, and `--tls-cert` with `--tls-key`\n  \
             = note: `--insecure` does without them, as behind a proxy that has its own"
        )))
    }

    pub fn users(&self) -> Arc<Users> {
        self.users.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Returns a project's ways of knowing users, which are those in service unless they differ.
    pub fn users_of(&self, project: &Project) -> Result<Arc<Users>, Error> {
        let identity = internal::identity(project).map_err(|it| Error::Start(it.to_string()))?;
        self.check_protection(identity.jwt.is_some())?;
        match self.users() {
            users if users.identity == *identity => Ok(users),
            _ => Users::new(identity).map(Arc::new).map_err(Error::Start),
        }
    }

    pub fn set_users(&self, users: Arc<Users>) {
        *self.users.lock().unwrap_or_else(PoisonError::into_inner) = users;
    }

    /// Whether the server has neither a shared token nor a shared password.
    pub fn is_open(&self) -> bool {
        self.token.is_none() && self.login.is_none()
    }

    pub fn session_token(&self) -> &str {
        &self.session
    }

    /// Whether a text is the shared token or the shared password.
    pub fn is_shared_secret(&self, given: &str) -> bool {
        is(self.token.as_ref(), given)
            || is(self.login.as_ref(), &format!("{}:{given}", self.shared_user))
    }

    pub fn has_shared_credential(&self, headers: &HeaderMap) -> bool {
        let accepts = |Credential { login, password }: Credential| match login {
            Some(login) => is(self.login.as_ref(), &login) || is(self.token.as_ref(), &password),
            None => is(self.token.as_ref(), &password) || is(Some(&self.session), &password),
        };
        !self.is_open() && credentials(headers).any(accepts)
    }

    /// Refuses a request for a foreign host, and gives the reason. A server that admits nobody
    /// without a credential skips the check, since another web site would not have one.
    pub fn check_host(&self, request: &Request) -> Result<(), &'static str> {
        let identity = &self.users().identity;
        let needs_jwt = identity.jwt.is_some() && !identity.has_proxies();
        if self.is_open() && !needs_jwt { self.hosts.check(request) } else { Ok(()) }
    }
}

/// Compares a text with a secret, in a time that tells nothing of where they differ.
fn is(secret: Option<&String>, given: &str) -> bool {
    secret.is_some_and(|secret| secret.as_bytes().ct_eq(given.as_bytes()).into())
}

/// The value of one `Authorization` header.
struct Credential {
    /// The `user:password` of basic authentication.
    login: Option<String>,
    /// The password, or the bearer token.
    password: String,
}

fn credentials(headers: &HeaderMap) -> impl Iterator<Item = Credential> {
    headers.get_all(header::AUTHORIZATION).into_iter().filter_map(|value| {
        let (scheme, given) = value.to_str().ok()?.split_once(' ')?;
        if scheme.eq_ignore_ascii_case("bearer") {
            return Some(Credential { login: None, password: given.trim().to_owned() });
        }
        // Arrow's Go client leaves the padding out.
        let login = STANDARD_NO_PAD.decode(given.trim().trim_end_matches('=')).ok()?;
        let login =
            String::from_utf8(login).ok().filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
        Some(Credential { password: login.split_once(':')?.1.to_owned(), login: Some(login) })
    })
}

/// Lists the bearer tokens and the passwords that a request gives.
pub(crate) fn passwords(headers: &HeaderMap) -> impl Iterator<Item = String> {
    credentials(headers).map(|credential| credential.password)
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
