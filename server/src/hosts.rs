//! Checks the host names under which a server without a credential answers.
//!
//! A web site can point its own name at this machine, which is called DNS rebinding. Its pages then
//! reach the server as their own origin, and only the host that they ask for gives them away.

use std::net::IpAddr;

use axum::extract::Request;
use axum::http::header;
use axum::http::uri::Authority;

use crate::options::Options;
use crate::server::Error;

const FOREIGN: &str = "this server has no credential, so it answers only under `localhost`, an IP \
                       address or a name in `--allowed-hosts`";

pub(crate) struct Hosts {
    /// The allowed host names, in lower case and without a port.
    names: Vec<String>,
    allows_any: bool,
}

fn name_of(authority: &str) -> Option<String> {
    let parsed: Authority = authority.parse().ok().filter(|_| !authority.contains('@'))?;
    Some(parsed.host().trim_matches(['[', ']']).trim_end_matches('.').to_ascii_lowercase())
}

impl Hosts {
    pub fn new(options: &Options) -> Result<Hosts, Error> {
        let given = options.allowed_hosts.iter().map(|it| it.trim()).filter(|it| !it.is_empty());
        let (any, given): (Vec<&str>, Vec<&str>) = given.partition(|it| *it == "*");
        let name = |text: &str| {
            name_of(text).filter(|name| !name.contains('*')).ok_or_else(|| {
                Error::Options(format!("`{text}` is not a host name, such as `graph.example.org`"))
            })
        };
        let mut names = given.into_iter().map(name).collect::<Result<Vec<_>, _>>()?;
        names.extend(name_of(&options.host).into_iter().chain(["localhost".to_owned()]));
        Ok(Hosts { names, allows_any: !any.is_empty() })
    }

    /// Checks every host that the request names: in its target (`:authority` in HTTP/2), and in
    /// each `Host` header. A browser always names one, but a health probe may not.
    pub fn check(&self, request: &Request) -> Result<(), &'static str> {
        let headers = request.headers().get_all(header::HOST).into_iter();
        let headers = headers.map(|value| value.to_str().ok());
        let mut named = headers.chain(request.uri().authority().map(|it| Some(it.as_str())));
        let is_own = |name: String| name.parse::<IpAddr>().is_ok() || self.names.contains(&name);
        match self.allows_any || named.all(|text| text.and_then(name_of).is_some_and(is_own)) {
            true => Ok(()),
            false => Err(FOREIGN),
        }
    }
}
