//! Tells who sent a request: by a shared credential, a JWT, or the headers of a trusted proxy.

use std::collections::BTreeSet;
use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::Request;
use axum::http::HeaderMap;
use ontolake_engine::User;
use ontolake_engine::internal::Identity;

use crate::access::{Access, WRONG, passwords};
use crate::jwt::Verifier;

/// The address from which a connection comes. Each request has it as an extension.
#[derive(Clone, Copy)]
pub(crate) struct Peer(pub IpAddr);

/// The project's ways of knowing users.
#[derive(Default)]
pub(crate) struct Users {
    pub identity: Identity,
    verifier: Option<Verifier>,
}

/// The sender of a request that was admitted. Such a request has it as an extension.
#[derive(Clone)]
pub(crate) struct Caller {
    pub user: Arc<User>,
    /// The JWT that names the user, if one does.
    pub token: Option<Arc<str>>,
    /// The settings under which the caller was admitted.
    pub admitted_by: Arc<Users>,
}

/// Why a request is not admitted.
pub(crate) enum Denial {
    Unauthenticated(String),
    NoKeys,
}

impl fmt::Display for Denial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Denial::Unauthenticated(why) => why,
            Denial::NoKeys => "the server cannot get the keys that verify tokens",
        })
    }
}

impl Users {
    pub fn new(identity: &Identity) -> Result<Users, String> {
        Ok(Users { identity: identity.clone(), verifier: Verifier::new(identity)? })
    }
}

impl Access {
    /// Admits a request, and adds its [`Caller`] to it.
    pub async fn admit(&self, request: &mut Request) -> Result<(), Denial> {
        let peer = request.extensions().get().copied();
        let caller = self.caller(request.headers(), peer).await?;
        request.extensions_mut().insert(caller);
        Ok(())
    }

    /// Tells who sent these headers.
    ///
    /// A JWT names its user. Otherwise a trusted proxy may name one, but it must still give the
    /// shared credential if the server has one.
    pub async fn caller(&self, headers: &HeaderMap, peer: Option<Peer>) -> Result<Caller, Denial> {
        let users = self.users();
        let is_proxy = peer.is_some_and(|Peer(address)| users.identity.trusts(address));
        let proxied = if is_proxy { user_in(headers)? } else { None };
        let is_jwt = |password: &String| password.matches('.').count() == 2;
        let token = passwords(headers).filter(|it| !self.is_shared_secret(it)).find(is_jwt);
        let (user, token) = match (&users.verifier, token, proxied) {
            (Some(verifier), Some(token), _) => {
                (verifier.verify(&token).await?, Some(token.into()))
            }
            (_, _, proxied) if self.has_shared_credential(headers) => {
                (proxied.unwrap_or_else(|| User::named(&self.shared_user)).into(), None)
            }
            (_, _, Some(user)) if self.is_open() => (user.into(), None),
            (None, _, None) if self.is_open() => (Arc::default(), None),
            _ => return Err(Denial::Unauthenticated(WRONG.to_owned())),
        };
        Ok(Caller { user, token, admitted_by: users })
    }
}

/// Reads Ontop's headers, if the request has any. As in Ontop, a list is cut at each comma and
/// not trimmed.
fn user_in(headers: &HeaderMap) -> Result<Option<User>, Denial> {
    let values = |name: &str| {
        let texts = headers.get_all(name).into_iter().map(|it| str::from_utf8(it.as_bytes()));
        let invalid = |_| Denial::Unauthenticated(format!("the header `{name}` is not UTF-8"));
        texts.collect::<Result<Vec<_>, _>>().map_err(invalid)
    };
    let (names, roles, groups) = (values("x-user")?, values("x-roles")?, values("x-groups")?);
    if names.len() > 1 {
        return Err(Denial::Unauthenticated("the request has more than one `x-user`".to_owned()));
    }
    let list = |values: &[&str]| -> BTreeSet<String> {
        let names = values.iter().flat_map(|value| value.split(','));
        names.filter(|name| !name.is_empty()).map(str::to_owned).collect()
    };
    let mut user = User::default();
    user.name = names.first().filter(|name| !name.is_empty()).map(|name| (*name).to_owned());
    (user.roles, user.groups) = (list(&roles), list(&groups));
    Ok(Some(user).filter(|user| *user != User::default()))
}
