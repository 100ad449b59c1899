//! Defines the settings of `[access]`: how a server knows its users, and what each may see.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::PathBuf;

use ipnet::IpNet;
use url::{Host, Url};

use super::entry::{Entry, unknown_key};
use crate::diagnostic::{Diagnostic, Span};
use crate::user::User;

#[derive(Clone, Debug, Default)]
pub struct Access {
    pub identity: Identity,
    /// The entries of `[[access.restrict]]`, by their numbers from 1.
    pub restrictions: BTreeMap<usize, Restriction>,
}

/// How a server learns who sent a request.
#[derive(Clone, Debug, PartialEq)]
pub struct Identity {
    pub jwt: Option<Jwt>,
    pub user_claim: String,
    pub roles_claim: String,
    pub groups_claim: String,
    trusted_proxies: Option<Vec<IpNet>>,
    /// Whether the properties file sets `ontop.authorization`.
    pub(super) ontop_authorization: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Jwt {
    pub issuer: String,
    pub audience: String,
    pub keys: Option<KeySource>,
}

/// The place of a JSON Web Key Set.
#[derive(Clone, Debug, PartialEq)]
pub enum KeySource {
    File(PathBuf),
    Url(Url),
}

/// Some classes and properties, and who may see them.
#[derive(Clone, Debug, Default)]
pub struct Restriction {
    /// The IRIs or prefixed names, as they are written.
    pub terms: Vec<String>,
    /// Where the project file lists the terms.
    pub span: Option<Span>,
    roles: Vec<String>,
    groups: Vec<String>,
}

impl Restriction {
    pub fn admits(&self, user: &User) -> bool {
        self.roles.iter().any(|role| user.roles.contains(role))
            || self.groups.iter().any(|group| user.groups.contains(group))
    }
}

impl Default for Identity {
    fn default() -> Identity {
        Identity {
            jwt: None,
            user_claim: "sub".to_owned(),
            roles_claim: "roles".to_owned(),
            groups_claim: "groups".to_owned(),
            trusted_proxies: None,
            ontop_authorization: false,
        }
    }
}

impl Identity {
    pub fn trusts(&self, proxy: IpAddr) -> bool {
        let proxy = proxy.to_canonical();
        match &self.trusted_proxies {
            Some(networks) => networks.iter().any(|network| network.contains(&proxy)),
            None => self.ontop_authorization && proxy.is_loopback(),
        }
    }

    pub fn has_proxies(&self) -> bool {
        self.trusted_proxies.as_ref().map_or(self.ontop_authorization, |all| !all.is_empty())
    }

    /// Whether requests can come from different users.
    pub fn has_users(&self) -> bool {
        self.jwt.is_some() || self.has_proxies()
    }
}

impl Access {
    /// Refuses incomplete settings, and gives a warning if they trust less than Ontop would.
    pub fn check(&self) -> Result<Option<Diagnostic>, Diagnostic> {
        if let Some(Jwt { issuer, audience, keys }) = &self.identity.jwt {
            let given = [!issuer.is_empty(), !audience.is_empty(), keys.is_some()];
            if let Some((key, _)) =
                ["issuer", "audience", "jwks"].iter().zip(given).find(|it| !it.1)
            {
                return Err(Diagnostic::error(format!("`access.jwt` has no `{key}`")));
            }
        }
        if let Some((number, _)) = self.restrictions.iter().find(|(_, it)| it.terms.is_empty()) {
            let message = format!("entry {number} of `access.restrict` has no `terms`");
            return Err(Diagnostic::error(message));
        }
        let Identity { ontop_authorization, trusted_proxies, .. } = &self.identity;
        Ok((*ontop_authorization && trusted_proxies.is_none()).then(|| {
            let message = "with `ontop.authorization`, the headers `x-user`, `x-roles` and \
                           `x-groups` count only from loopback";
            Diagnostic::warning(message).hint("name your proxy in `access.trusted_proxies`")
        }))
    }
}

/// Applies a key that follows `access.`, and tells whether there is such a key.
pub(super) fn apply(access: &mut Access, key: &[&str], entry: &Entry) -> Result<bool, Diagnostic> {
    let identity = &mut access.identity;
    let text = || entry.text().map(str::to_owned);
    match key {
        ["jwt", "issuer"] => identity.jwt.get_or_insert_default().issuer = text()?,
        ["jwt", "audience"] => identity.jwt.get_or_insert_default().audience = text()?,
        ["jwt", "jwks"] => identity.jwt.get_or_insert_default().keys = Some(key_source(entry)?),
        ["user_claim"] => identity.user_claim = text()?,
        ["roles_claim"] => identity.roles_claim = text()?,
        ["groups_claim"] => identity.groups_claim = text()?,
        ["trusted_proxies"] => {
            let networks = entry.list().iter().map(|text| network(text));
            identity.trusted_proxies = Some(networks.collect::<Result<_, _>>()?);
        }
        ["restrict"] if entry.list().is_empty() => {}
        ["restrict", number, key @ ..] if let Ok(number) = number.parse() => {
            let restriction = access.restrictions.entry(number).or_default();
            let list = match key {
                ["terms"] => &mut restriction.terms,
                ["roles"] => &mut restriction.roles,
                ["groups"] => &mut restriction.groups,
                _ => return Err(unknown_key(key, "`access.restrict`", "terms roles groups")),
            };
            *list = entry.list().to_vec();
        }
        ["restrict", ..] => {
            let error = Diagnostic::error("`access.restrict` is a list of tables");
            return Err(error.hint("start each one with `[[access.restrict]]`"));
        }
        _ => return Ok(false),
    }
    Ok(true)
}

fn network(text: &str) -> Result<IpNet, Diagnostic> {
    text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).map_err(|_| {
        let wanted = "addresses or networks, such as `10.0.0.5` or `10.0.0.0/24`";
        Diagnostic::error(format!("`access.trusted_proxies` takes {wanted}, not `{text}`"))
    })
}

/// Reads `access.jwt.jwks`. Whoever could change the keys on their way could pass for any user, so
/// a URL needs TLS unless it stays on this machine.
fn key_source(entry: &Entry) -> Result<KeySource, Diagnostic> {
    let text = entry.text()?;
    if !text.contains("://") {
        return Ok(KeySource::File(entry.folder.join(text)));
    }
    let is_safe = |url: &Url| match (url.scheme(), url.host()) {
        ("http", Some(Host::Ipv4(address))) => address.is_loopback(),
        ("http", Some(Host::Ipv6(address))) => address.is_loopback(),
        ("http", host) => host == Some(Host::Domain("localhost")),
        (scheme, _) => scheme == "https",
    };
    Url::parse(text).ok().filter(is_safe).map(KeySource::Url).ok_or_else(|| {
        Diagnostic::error("`access.jwt.jwks` takes a file, or a URL that starts with https://")
            .note("a URL may start with http:// only if its host is loopback")
    })
}
