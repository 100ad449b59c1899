//! Parses the syntax of a database URL.
//!
//! It is wider than that of the web: a URL may have several hosts, or a user and no host.

use ontolake_catalog::limits::Limits;
use percent_encoding::percent_decode_str;

use super::Parameters;
use crate::error::{Failure, Result};

pub(super) const ENCODE: &str =
    "characters such as `/`, `?`, `&`, `#` and `@` in a password must be percent-encoded";

/// The settings with which a source is reached. This has no `Debug`, since it holds secrets.
#[derive(Clone, Default)]
pub struct Options {
    pub url: String,
    /// The ADBC driver to use, as a name, a manifest or a library's path.
    pub driver: Option<String>,
    /// This takes precedence over a user in the URL.
    pub user: Option<String>,
    /// This takes precedence over a password in the URL.
    pub password: Option<String>,
    /// These are read as if they ended the URL's query string.
    pub parameters: Vec<(String, String)>,
    /// Whether to rely also on foreign keys that the database does not enforce, or enforces under a
    /// looser equality than ours.
    pub trust_foreign_keys: bool,
    /// The most connections that are open at a time. The default is 20.
    pub max_connections: Option<usize>,
    pub limits: Limits,
}

#[derive(Clone)]
pub(crate) struct Url<'a> {
    pub is_jdbc: bool,
    /// The scheme in lower case, without `jdbc:`.
    pub scheme: String,
    /// All that follows the scheme's colon.
    pub rest: &'a str,
    pub options: &'a Options,
}

impl<'a> Url<'a> {
    pub fn new(options: &'a Options) -> Option<Url<'a>> {
        let url = options.url.trim();
        let jdbc = url.strip_prefix("jdbc:");
        let (scheme, rest) = jdbc.unwrap_or(url).split_once(':')?;
        Some(Url { is_jdbc: jdbc.is_some(), scheme: scheme.to_ascii_lowercase(), rest, options })
    }

    /// Returns the same URL with `rest` after its scheme.
    pub fn with<'b>(&'b self, rest: &'b str) -> Url<'b> {
        Url { rest, ..self.clone() }
    }

    /// Reads `//user:password@host:port,host:port/database?name=value`. The parts before the query
    /// become libpq's parameters `user`, `password`, `host`, `port` and `dbname`.
    pub fn parameters(&self) -> Result<Parameters> {
        self.parameters_with(Vec::new())
    }

    /// Works like [`Url::parameters`], and adds those that a JDBC URL has in a syntax of its own.
    pub fn parameters_with(&self, more: Vec<(String, String)>) -> Result<Parameters> {
        let rest = self.rest.strip_prefix("//");
        let rest = rest.ok_or_else(|| Failure::new("its scheme must be followed by `://`"))?;
        let (location, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (authority, path) = location.split_once('/').unwrap_or((location, ""));
        // Then what was read as the host and port is really a user and part of a password.
        let mut names = query.split('&').filter_map(|pair| pair.split('=').next());
        let is_cut_short =
            path.contains('@') || rest.contains('#') || names.any(|it| it.contains('@'));
        if is_cut_short {
            return Err(Failure::new(ENCODE));
        }
        let (login, hosts) = authority.rsplit_once('@').unwrap_or(("", authority));
        let (user, password) = login.split_once(':').unwrap_or((login, ""));
        let (names, ports): (Vec<_>, Vec<_>) = host_list(hosts)?.into_iter().unzip();

        let mut parameters = Parameters::default();
        parameters.push("password", decoded(password));
        parameters.push("user", decoded(user));
        parameters.push("host", decoded(&names.join(",")));
        parameters.push("port", ports.join(","));
        parameters.push("dbname", decoded(path.trim_start_matches('/')));
        more.into_iter().for_each(|(name, value)| parameters.push(name, value));
        self.complete(&mut parameters, query.split('&'));
        for (name, value) in [("user", &self.options.user), ("password", &self.options.password)] {
            value.iter().for_each(|value| parameters.push(name, value));
        }
        Ok(parameters)
    }

    /// Cuts `place;name=value;…`, as some JDBC drivers have it, into its place and its pairs.
    pub fn properties(&self) -> Result<(&'a str, Vec<(String, String)>)> {
        let (place, mut rest) = self.rest.split_once(';').unwrap_or((self.rest, ""));
        let mut pairs = Vec::new();
        while !rest.trim_matches([';', ' ']).is_empty() {
            let pair = rest.trim_start_matches([';', ' ']).split_once('=');
            let (name, after) = pair.filter(|(name, _)| !name.contains(';')).ok_or_else(|| {
                Failure::new(
                    "a property has no `=`; put a value that holds `;` between `{` and `}`",
                )
            })?;
            let value;
            (value, rest) = property(after.trim_start())?;
            pairs.push((name.trim_end().to_owned(), value));
        }
        Ok((place, pairs))
    }

    /// Reads `path?name=value`, in which any of `separators` may stand before a parameter.
    pub fn file(&self, separators: &[char]) -> (&'a str, Parameters) {
        let (path, query) = self.rest.split_once(separators).unwrap_or((self.rest, ""));
        let mut parameters = Parameters::default();
        self.complete(&mut parameters, query.split(|c| c == '&' || separators.contains(&c)));
        (path, parameters)
    }

    /// Adds the pairs of a query, and then the parameters that are given apart from the URL.
    fn complete<'q>(&self, parameters: &mut Parameters, pairs: impl Iterator<Item = &'q str>) {
        // JDBC reads a query string as a form, in which a plus sign is a space.
        let value = |text: &str| {
            if self.is_jdbc { decoded(&text.replace('+', " ")) } else { decoded(text) }
        };
        for pair in pairs.filter(|pair| !pair.is_empty()) {
            match pair.split_once('=') {
                Some((name, text)) => parameters.push_from_query(decoded(name), Some(value(text))),
                None => parameters.push_from_query(decoded(pair), None),
            }
        }
        self.options.parameters.iter().for_each(|(name, value)| parameters.push(name, value));
    }
}

/// Reads a property's value, and returns what follows it too. Between braces, `}}` stands for `}`.
fn property(text: &str) -> Result<(String, &str)> {
    let Some(mut rest) = text.strip_prefix('{') else {
        let (value, rest) = text.split_once(';').unwrap_or((text, ""));
        return Ok((value.trim_end().to_owned(), rest));
    };
    let mut parts = Vec::new();
    loop {
        let (part, after) = rest.split_once('}').ok_or(Failure::new("a `{` is not closed"))?;
        parts.push(part);
        match after.strip_prefix('}') {
            Some(after) => rest = after,
            None => return Ok((parts.join("}"), after)),
        }
    }
}

/// Returns the name and the port of each host, either of which may be empty.
fn host_list(text: &str) -> Result<Vec<(&str, &str)>> {
    let mut is_inside = false;
    let ends_host = |c: char| {
        is_inside = c == '(' || is_inside && c != ')';
        c == ',' && !is_inside
    };
    text.split(ends_host).map(|host| host_and_port(host.trim())).collect()
}

fn host_and_port(text: &str) -> Result<(&str, &str)> {
    if text.ends_with(')') {
        return host_properties(text.trim_start_matches("address="));
    }
    Ok(match text.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
        Some((address, port)) => (address, port.strip_prefix(':').unwrap_or(port)),
        None => text.split_once(':').unwrap_or((text, "")),
    })
}

/// Reads `(host=a)(port=1)` or `(host=a,port=1)`, as MySQL's and MariaDB's JDBC drivers do.
fn host_properties(text: &str) -> Result<(&str, &str)> {
    let (mut name, mut port) = ("", "");
    for pair in text.split(['(', ')', ',']).filter(|pair| !pair.trim().is_empty()) {
        match pair.split_once('=').map(|(key, value)| (key.trim(), value.trim())) {
            Some(("host", value)) => name = value.trim_matches(['[', ']']),
            Some(("port", value)) => port = value,
            // A primary and a replica serve a reader equally well.
            Some(("protocol", "tcp") | ("type", _)) => {}
            Some((key, _)) if key.chars().all(|c| c.is_ascii_alphabetic()) => {
                return Err(Failure(format!(
                    "`{key}` cannot be set for one host: put it after `?`"
                )));
            }
            _ => return Err(Failure::new("write each of its hosts as `host:port`")),
        }
    }
    Ok((name, port))
}

pub(crate) fn decoded(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}
