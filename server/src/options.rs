//! Defines the settings of a server.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

/// A server's settings. [`Options::default`] serves HTTP on `127.0.0.1:8080` with no credential.
#[derive(Clone)]
#[non_exhaustive]
pub struct Options {
    /// The address or name to listen on. Beyond loopback, the server needs a credential and TLS, or
    /// else `insecure`.
    pub host: String,
    /// The port for HTTP. With 0, the server takes any free port.
    pub port: u16,
    /// The port for Flight SQL, which is not served without one.
    pub flight_port: Option<u16>,
    /// The port for the PostgreSQL protocol, which needs the feature `postgres-protocol`.
    pub postgres_port: Option<u16>,
    /// Whether `/mcp` serves the Model Context Protocol, which needs the feature `mcp`.
    pub mcp: bool,
    /// A credential that clients give as a bearer token, or as the password of any user.
    pub token: Option<String>,
    /// The user for whom `token` stands, unless `login` names one.
    pub token_user: String,
    /// The user and the password for basic authentication.
    pub login: Option<(String, String)>,
    /// The PEM files of the certificate chain and of the private key.
    pub tls: Option<(PathBuf, PathBuf)>,
    /// Allows listening beyond loopback without a credential or without TLS.
    pub insecure: bool,
    /// Without a credential, a request must be addressed to `localhost`, an IP address, `host` or
    /// one of these names. `*` allows any.
    pub allowed_hosts: Vec<String>,
    /// The web sites whose pages may send queries, or `*`.
    pub cors_origins: Vec<String>,
    /// The value of the `Cache-Control` header of a successful answer.
    pub cache_control: Option<String>,
    /// Whether `/` serves the workbench.
    pub workbench: bool,
    /// Whether `/ontology` gives the ontology.
    pub download_ontology: bool,
    /// Ontop's portal file, with the workbench's title and sample queries.
    pub portal: Option<PathBuf>,
    /// Ontop's predefined queries: the configuration in JSON, and the queries in TOML.
    pub predefined: Option<(PathBuf, PathBuf)>,
    /// Whether the project is loaded at the first request, and not at the start.
    pub lazy: bool,
    /// Whether changed files are reloaded, and the workbench may edit mappings.
    pub dev: bool,
    /// Files to watch besides those that the project names, such as the project file itself. They
    /// are watched with `dev`, and after a reload has failed.
    pub watch: Vec<PathBuf>,
    /// How long running queries get to finish at shutdown.
    pub drain: Duration,
    /// How long a client gets to send a request's headers, and an HTTP/1 connection may be idle.
    pub header_timeout: Duration,
    /// How often the sources are asked whether their tables have changed. Without it, they are
    /// asked only after a query has failed.
    pub schema_check: Option<Duration>,
}

impl Default for Options {
    fn default() -> Options {
        Options {
            host: "127.0.0.1".to_owned(),
            port: 8080,
            flight_port: None,
            postgres_port: None,
            mcp: false,
            token: None,
            token_user: "ontolake".to_owned(),
            login: None,
            tls: None,
            insecure: false,
            allowed_hosts: Vec::new(),
            cors_origins: Vec::new(),
            cache_control: None,
            workbench: true,
            download_ontology: false,
            portal: None,
            predefined: None,
            lazy: false,
            dev: false,
            watch: Vec::new(),
            drain: Duration::from_secs(25),
            header_timeout: Duration::from_secs(30),
            schema_check: Some(Duration::from_secs(5)),
        }
    }
}

/// Prints the options without their credentials.
impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options")
            .field("host", &self.host)
            .field("port", &self.port)
            .field("flight_port", &self.flight_port)
            .field("postgres_port", &self.postgres_port)
            .finish_non_exhaustive()
    }
}
