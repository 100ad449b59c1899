//! Database URLs, in their native and JDBC forms.

use std::path::PathBuf;
use std::time::Duration;

use ontolake_catalog::limits::Limits;
use percent_encoding::percent_decode_str;
use url::{Host, Url};

use crate::bare::jdbc;
use crate::error::{Failure, Result};
use crate::tls::{Mode, Tls};

/// How to reach a source. It has no `Debug`, since it holds secrets.
#[derive(Clone, Default)]
pub struct Options {
    pub url: String,
    /// Wins over one in the URL.
    pub user: Option<String>,
    /// Wins over one in the URL.
    pub password: Option<String>,
    /// Read as if they ended the URL's query string.
    pub parameters: Vec<(String, String)>,
    /// Rely also on foreign keys that the database does not enforce, or enforces under
    /// a looser equality than ours.
    pub trust_foreign_keys: bool,
    /// The most connections at a time; 20 unless given.
    pub max_connections: Option<usize>,
    pub limits: Limits,
}

pub(crate) enum Address {
    Postgres(Server),
    MySql(Server),
    Sqlite(PathBuf),
    DuckDb(PathBuf),
    Trino(Server),
    FlightSql(Server),
    SqlServer(Server),
    Oracle(Server),
}

pub(crate) struct Server {
    pub host: String,
    pub port: u16,
    /// A Unix socket (for PostgreSQL, its folder) to use in place of the host.
    pub socket: Option<String>,
    pub database: Option<String>,
    pub user: Option<String>,
    pub password: Option<String>,
    /// A bearer token, for Trino and Flight SQL.
    pub token: Option<String>,
    pub tls: Tls,
    pub connect_timeout: Duration,
    pub search_path: Option<String>,
    /// PostgreSQL's command-line options.
    pub options: Option<String>,
    /// Names an Oracle instance, in place of a service.
    pub sid: Option<String>,
}

const FORMS: &str = "a database URL starts with `postgres://`, `mysql://`, `mariadb://`, `sqlite:`, \
                     `duckdb:`, `trino://`, `flightsql://`, `sqlserver://` or `oracle://`, \
                     with or without `jdbc:` before it";

impl Address {
    /// No message quotes the URL, any part of which may be a misplaced password.
    pub fn parse(options: &Options) -> Result<Address> {
        let url = options.url.trim();
        let jdbc = url.strip_prefix("jdbc:");
        let url = jdbc.unwrap_or(url);
        let (scheme, rest) = url.split_once(':').ok_or_else(|| Failure::new(FORMS))?;
        let rewritten = |(url, mut parameters): (String, Vec<_>), port| {
            parameters.extend(options.parameters.iter().cloned());
            Server::parse(&url, port, &Options { parameters, ..options.clone() })
        };
        match scheme.to_ascii_lowercase().as_str() {
            // JDBC's short form names only the database.
            "postgresql" if jdbc.is_some() && !rest.starts_with("//") => {
                let url = format!("postgresql://localhost/{}", rest.trim_start_matches('/'));
                Ok(Address::Postgres(Server::parse(&url, 5432, options)?))
            }
            "postgres" | "postgresql" => Ok(Address::Postgres(Server::parse(url, 5432, options)?)),
            "mysql" | "mariadb" => Ok(Address::MySql(Server::parse(url, 3306, options)?)),
            "sqlite" | "sqlite3" => {
                let path = rest.split('?').next().unwrap_or_default();
                let path = path.strip_prefix("file:").map_or_else(|| path.to_owned(), decoded);
                match path.strip_prefix("//").unwrap_or(&path) {
                    "" | ":memory:" => {
                        Err(Failure::new("an SQLite URL must name a file: `sqlite:PATH`"))
                    }
                    path => Ok(Address::Sqlite(path.into())),
                }
            }
            // What follows a `?` tunes a JDBC driver, and may be a token.
            "duckdb" => match rest.trim_start_matches("//").split('?').next().unwrap_or_default() {
                "" | ":memory:" => {
                    Err(Failure::new("a DuckDB URL must name a file: `duckdb:PATH`"))
                }
                path => Ok(Address::DuckDb(path.into())),
            },
            "trino" => Ok(Address::Trino(Server::parse(url, 8080, options)?)),
            "flightsql" | "arrow-flight-sql" | "grpc" => {
                Ok(Address::FlightSql(Server::parse(url, 443, options)?))
            }
            "grpc+tls" => {
                let mut server = Server::parse(url, 443, options)?;
                server.tls.mode = Mode::VerifyFull;
                Ok(Address::FlightSql(server))
            }
            "sqlserver" if jdbc.is_some() => {
                Ok(Address::SqlServer(rewritten(jdbc::sql_server(rest)?, 1433)?))
            }
            "sqlserver" | "mssql" => Ok(Address::SqlServer(Server::parse(url, 1433, options)?)),
            "oracle" if !rest.starts_with("//") => {
                Ok(Address::Oracle(rewritten(jdbc::oracle(rest)?, 1521)?))
            }
            "oracle" => Ok(Address::Oracle(Server::parse(url, 1521, options)?)),
            _ => Err(Failure::new(FORMS)),
        }
    }

    pub fn server(&self) -> Option<&Server> {
        match self {
            Address::Postgres(server)
            | Address::MySql(server)
            | Address::Trino(server)
            | Address::FlightSql(server)
            | Address::SqlServer(server)
            | Address::Oracle(server) => Some(server),
            Address::Sqlite(_) | Address::DuckDb(_) => None,
        }
    }

    /// The Cargo feature of its driver.
    pub fn feature(&self) -> &'static str {
        match self {
            Address::Postgres(_) => "postgres",
            Address::MySql(_) => "mysql",
            Address::Sqlite(_) => "sqlite",
            Address::DuckDb(_) => "duckdb",
            Address::Trino(_) => "trino",
            Address::FlightSql(_) => "flight-sql",
            Address::SqlServer(_) => "sqlserver",
            Address::Oracle(_) => "oracle",
        }
    }

    /// Where the source is, for messages.
    pub fn place(&self) -> String {
        match self {
            Address::Sqlite(path) | Address::DuckDb(path) => path.display().to_string(),
            _ => self.server().map(Server::place).unwrap_or_default(),
        }
    }
}

impl Server {
    pub fn place(&self) -> String {
        match &self.socket {
            Some(socket) => socket.clone(),
            None if self.host.contains(':') => format!("[{}]:{}", self.host, self.port),
            None => format!("{}:{}", self.host, self.port),
        }
    }

    /// The server's own URL, where it speaks HTTP and cannot offer TLS as a choice.
    pub fn origin(&self) -> String {
        format!("http{}://{}", if self.tls.mode > Mode::Prefer { "s" } else { "" }, self.place())
    }

    /// The catalog and the schema in a path of `catalog/schema`.
    pub fn catalog_and_schema(&self) -> [Option<String>; 2] {
        let mut names = self.database.iter().flat_map(|path| path.splitn(2, '/'));
        [(); 2].map(|()| names.next().filter(|name| !name.is_empty()).map(str::to_owned))
    }

    fn parse(url: &str, default_port: u16, options: &Options) -> Result<Server> {
        let advice =
            "characters such as `/`, `?`, `#` and `@` in a password must be percent-encoded";
        let url = Url::parse(url).map_err(|error| Failure(format!("{error}; {advice}")))?;
        // Then what was read as the host and port is the user and the start of a password.
        let cut_short = url.path().contains('@')
            || url.fragment().is_some()
            || url.query_pairs().any(|(key, _)| key.contains('@'));
        if cut_short {
            return Err(Failure::new(advice));
        }
        let given = |text: &str| Some(decoded(text)).filter(|text| !text.is_empty());
        let host = match url.host() {
            Some(Host::Ipv6(address)) => Some(address.to_string()),
            _ => url.host_str().and_then(given),
        };
        let mut server = Server {
            host: host.unwrap_or_else(|| "localhost".to_owned()),
            port: url.port().unwrap_or(default_port),
            socket: None,
            database: given(url.path().trim_start_matches('/')),
            user: given(url.username()),
            password: url.password().map(decoded),
            token: None,
            tls: Tls::default(),
            connect_timeout: Duration::from_secs(10),
            search_path: None,
            options: None,
            sid: None,
        };
        let pairs =
            url.query().unwrap_or_default().split('&').filter_map(|pair| pair.split_once('='));
        let jdbc = options.url.trim().starts_with("jdbc:");
        // JDBC reads a query string as a form, in which a plus sign is a space.
        let value =
            |text: &str| if jdbc { decoded(&text.replace('+', " ")) } else { decoded(text) };
        let pairs = pairs.map(|(key, text)| (decoded(key), value(text)));
        let pairs: Vec<_> = pairs.chain(options.parameters.iter().cloned()).collect();
        // Flight's JDBC driver and Trino's client take these for TLS.
        let is_https = url.scheme() == "arrow-flight-sql"
            || url.port() == Some(443) && url.scheme() == "trino";
        server.tls.mode = if is_https { Mode::VerifyFull } else { Mode::default() };
        server.apply(&pairs, url.scheme().starts_with("postgres"))?;
        if server.host.starts_with('/') {
            server.socket = Some(server.host.clone());
        }
        server.user = options.user.clone().or(server.user);
        server.password = options.password.clone().or(server.password);
        Ok(server)
    }

    /// Unknown parameters are ignored: most tune a JDBC driver.
    fn apply(&mut self, pairs: &[(String, String)], postgres: bool) -> Result<()> {
        let (mut named_mode, mut implied_mode) = (None, None);
        for (key, value) in pairs {
            let invalid = || Failure(format!("`{key}` has a value that it does not allow"));
            let on = !["false", "0", "no"].contains(&value.to_ascii_lowercase().as_str());
            let path = || Some(PathBuf::from(value));
            match key.to_ascii_lowercase().replace(['-', '_'], "").as_str() {
                "user" => self.user = Some(value.clone()),
                "password" => self.password = Some(value.clone()),
                "token" | "accesstoken" => self.token = Some(value.clone()),
                "host" => self.host.clone_from(value),
                "port" => self.port = value.parse().map_err(|_| invalid())?,
                "dbname" => self.database = Some(value.clone()),
                "socket" | "localsocket" => self.socket = Some(value.clone()),
                "currentschema" | "searchpath" => self.search_path = Some(value.clone()),
                "sid" => self.sid = Some(value.clone()),
                "options" => self.options = Some(value.clone()),
                "connecttimeout" | "logintimeout" => {
                    let count: u32 = value.parse().map_err(|_| invalid())?;
                    let millis = !postgres && key == "connectTimeout";
                    let unit = Duration::from_millis(if millis { 1 } else { 1000 });
                    self.connect_timeout = if count == 0 { Duration::MAX } else { unit * count };
                }
                "sslmode" => named_mode = Some(Mode::named(value)?),
                "ssl" | "usessl" | "useencryption" if !on => implied_mode = Some(Mode::Disable),
                "ssl" if postgres => implied_mode = Some(Mode::VerifyFull),
                "ssl" | "usessl" | "requiressl" | "useencryption" if on => {
                    implied_mode = implied_mode.max(Some(Mode::Require))
                }
                "verifyservercertificate" if on => {
                    implied_mode = implied_mode.max(Some(Mode::VerifyCa))
                }
                "sslrootcert" if value == "system" => implied_mode = Some(Mode::VerifyFull),
                "sslrootcert" | "sslca" | "serversslcert" => self.tls.roots = path(),
                "sslcert" => self.tls.certificate = path(),
                "sslkey" => self.tls.key = path(),
                _ => {}
            }
        }
        self.tls.mode = named_mode.or(implied_mode).unwrap_or(self.tls.mode);
        // As in libpq, naming the authority asks for it to be checked.
        if self.tls.roots.is_some() && self.tls.mode == Mode::Require {
            self.tls.mode = Mode::VerifyCa;
        }
        Ok(())
    }
}

fn decoded(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(url: &str) -> Result<Address> {
        Address::parse(&Options { url: url.to_owned(), ..Options::default() })
    }

    fn server(url: &str) -> Server {
        match parse(url).unwrap() {
            Address::Postgres(server) | Address::MySql(server) => server,
            Address::Trino(server) | Address::FlightSql(server) => server,
            _ => panic!("{url} is not a server"),
        }
    }

    #[test]
    fn places() {
        for (url, place) in [
            ("postgres://u:secret@db.test/x", "db.test:5432"),
            ("jdbc:postgresql:x", "localhost:5432"),
            ("postgresql:///x?host=/run/postgresql", "/run/postgresql"),
            ("jdbc:mariadb://[::1]:7/x", "[::1]:7"),
            ("sqlite:a b.db", "a b.db"),
            ("jdbc:sqlite:file:/a%20b.db?mode=ro", "/a b.db"),
            ("sqlite:///a.db", "/a.db"),
            ("duckdb:///a.db?token=secret", "/a.db"),
        ] {
            assert_eq!(parse(url).unwrap().place(), place);
        }
    }

    #[test]
    fn parameters() {
        let jdbc =
            server("jdbc:mysql://h/d?user=a+b&password=%26&useSSL=false&connectTimeout=500&x=y");
        assert_eq!((jdbc.user.as_deref(), jdbc.password.as_deref()), (Some("a b"), Some("&")));
        assert_eq!(
            (jdbc.tls.mode, jdbc.connect_timeout),
            (Mode::Disable, Duration::from_millis(500))
        );
        assert_eq!(server("mysql://h/d?ssl-mode=VERIFY_IDENTITY").tls.mode, Mode::VerifyFull);
        assert_eq!(
            server("postgres://h/d?sslmode=require&sslrootcert=ca").tls.mode,
            Mode::VerifyCa
        );
        assert_eq!(server("postgres://h/d").tls.mode, Mode::Prefer);
        assert_eq!(server("jdbc:trino://h:443/c").origin(), "https://h:443");
        assert_eq!(server("jdbc:arrow-flight-sql://h:1").origin(), "https://h:1");
        assert_eq!(server("jdbc:arrow-flight-sql://h:1?useEncryption=0").origin(), "http://h:1");
    }

    #[test]
    fn a_bad_url_is_not_quoted() {
        for url in
            ["postgres://u:4711/secret@h/d", "mysql://u:secret#@h/d", "oracle:secret", "secret"]
        {
            let Err(Failure(message)) = parse(url) else { panic!("{url} was accepted") };
            assert!(!message.contains("secret") && !message.contains("4711"), "{message}");
        }
    }
}
