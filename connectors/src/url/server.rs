//! Reads the hosts, the login and the time limits, which the URLs of all servers have.

use std::fmt;
use std::net::IpAddr;
use std::time::Duration;

use super::syntax::ENCODE;
use super::{Parameter, Parameters};
use crate::error::{Failure, Result};

const SECOND: Duration = Duration::from_secs(1);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Host {
    /// A host name, an IP address, or the absolute path of a Unix socket.
    pub name: String,
    pub port: u16,
    /// The address to connect to, if it is not the one that the name resolves to.
    pub address: Option<IpAddr>,
}

#[derive(Clone)]
pub(crate) struct Server {
    /// The hosts in the URL's order. There is always at least one.
    pub hosts: Vec<Host>,
    pub is_host_given: bool,
    pub is_port_given: bool,
    pub database: Option<String>,
    pub user: Option<String>,
    pub password: Option<String>,
    /// The time that each host gets to accept a login.
    pub connect_timeout: Duration,
    pub is_timeout_given: bool,
    pub read_timeout: Option<Duration>,
    /// The user's SQL, which runs on each new connection.
    pub init_script: Option<String>,
}

impl Host {
    pub fn is_socket(&self) -> bool {
        self.name.starts_with('/')
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Host { name, port, .. } = self;
        match name.contains(':') {
            _ if self.is_socket() => f.write_str(name),
            true => write!(f, "[{name}]:{port}"),
            false => write!(f, "{name}:{port}"),
        }
    }
}

impl Server {
    /// Takes out the common parameters. The system's JDBC driver counts `connectTimeout` and
    /// `socketTimeout` in `jdbc_unit`.
    pub fn read(
        parameters: &mut Parameters,
        default_port: u16,
        jdbc_unit: Duration,
    ) -> Result<Server> {
        let names = parameters.text("host serverName");
        let ports = parameters.text("port portNumber");
        let connect_timeout = |given: Parameter| {
            given.timeout(if given.name == "connectTimeout" { jdbc_unit } else { SECOND })
        };
        let limits = ["connect_timeout", "loginTimeout"].map(|name| parameters.take(name));
        let limits: Vec<Duration> =
            limits.into_iter().flatten().map(connect_timeout).collect::<Result<_>>()?;
        let read_timeout = parameters.take("socketTimeout").map(|given| given.timeout(jdbc_unit));
        Ok(Server {
            hosts: hosts(names.as_deref(), ports.as_deref(), default_port)?,
            is_host_given: names.is_some(),
            is_port_given: ports.is_some(),
            database: parameters.text("dbname database databaseName"),
            user: parameters.text("user username"),
            password: parameters.text("password"),
            is_timeout_given: !limits.is_empty(),
            connect_timeout: limits.into_iter().min().unwrap_or(CONNECT_TIMEOUT),
            read_timeout: read_timeout.transpose()?,
            init_script: parameters.text("initScript"),
        })
    }

    /// Connects through the Unix socket at `path`, in place of the hosts.
    pub fn use_socket(&mut self, path: &str) -> Result<()> {
        self.hosts.truncate(1);
        self.hosts[0].name = std::path::absolute(path).map_err(Failure::new)?.display().to_string();
        self.is_host_given = true;
        Ok(())
    }

    /// Refuses several hosts or a socket, for a `system` that has neither.
    pub fn require_one_host(&self, system: &str) -> Result<()> {
        match &self.hosts[..] {
            [host] if !host.is_socket() => Ok(()),
            _ => Err(Failure(format!("a URL of {system} has one host, and no Unix socket"))),
        }
    }

    pub fn place(&self) -> String {
        Vec::from_iter(self.hosts.iter().map(Host::to_string)).join(",")
    }

    /// Splits a database name of the form `catalog/schema`.
    pub fn catalog_and_schema(&self) -> [Option<String>; 2] {
        let mut names = self.database.iter().flat_map(|path| path.splitn(2, '/'));
        [(); 2].map(|()| names.next().filter(|name| !name.is_empty()).map(str::to_owned))
    }
}

/// Pairs two comma-separated lists of names and ports. A single port serves all hosts.
fn hosts(names: Option<&str>, ports: Option<&str>, default_port: u16) -> Result<Vec<Host>> {
    let [names, ports] = [names, ports]
        .map(|list| Vec::from_iter(list.unwrap_or_default().split(',').map(str::trim)));
    if ports.len() != 1 && ports.len() != names.len() {
        return Err(Failure::new("`port` must have one port, or one for each host"));
    }
    let host = |(name, port): (&&str, &&str)| {
        let port = if port.is_empty() { Ok(default_port) } else { port.parse() };
        let port = port.map_err(|_| Failure(format!("its port is not valid; {ENCODE}")))?;
        let name = if name.is_empty() { "localhost" } else { name.trim_matches(['[', ']']) };
        let host = Host { name: name.to_owned(), port, address: None };
        let is_name = name.chars().all(|c| c.is_alphanumeric() || ".-_:%".contains(c));
        match is_name || host.is_socket() {
            true => Ok(host),
            false => Err(Failure(format!("its host is not valid; {ENCODE}"))),
        }
    };
    names.iter().zip(ports.iter().cycle()).map(host).collect()
}
