//! Reads PostgreSQL's URLs, with the parameters of libpq and pgJDBC.

use std::path::Path;
use std::time::Duration;

use tokio_postgres::Config;
use tokio_postgres::config::{ChannelBinding, SslNegotiation};

use super::login::ServerKind;
use super::require_auth::AuthMethods;
use crate::error::{Failure, Result};
use crate::tls::{Mode, Tls, TlsParameters};
use crate::url::{Host, Parameters, Server, Url};

/// These tune a driver's buffers, caches and logs, or concern writing, or say how Java is handed a
/// value. Those of Kerberos only describe a login that is never attempted.
const HARMLESS: &str = "
    client_encoding fallback_application_name keepalives keepalives_idle keepalives_interval
    keepalives_count tcp_user_timeout sslcompression max_protocol_version krbsrvname gsslib
    gssdelegation
    adaptiveFetch adaptiveFetchMaximum adaptiveFetchMinimum allowEncodingChanges
    assumeMinServerVersion autosave binaryTransfer binaryTransferDisable binaryTransferEnable
    cancelSignalTimeout characterEncoding charSet cleanupSavepoints compatible convertBooleanToNumeric
    databaseMetadataCacheFields databaseMetadataCacheFieldsMiB defaultRowFetchSize
    disableColumnSanitiser escapeSyntaxCallMode groupStartupParameters gssResponseTimeout
    gssUseDefaultCreds hideUnprivilegedObjects hostRecheckSeconds jaasApplicationName jaasLogin
    kerberosServerName loggerFile loggerLevel logLevel logServerErrorDetail logUnclosedConnections
    maxResultBuffer maxSendBufferSize preferQueryMode preparedStatementCacheQueries
    preparedStatementCacheSizeMiB prepareThreshold protocolVersion quoteReturningIdentifiers readOnly
    readOnlyMode receiveBufferSize recvBufferSize reWriteBatchedInserts sendBufferSize
    sslResponseTimeout sspiServiceClass stringtype tcpKeepAlive tcpNoDelay unknownLength useSpnego
    xmlFactoryFactory pgbouncer";
/// People copy these from MySQL's URLs, and pgJDBC passes over them.
const HARMLESS_FROM_MYSQL: &str = "
    allowMultiQueries allowPublicKeyRetrieval autoReconnect rewriteBatchedStatements serverTimezone
    useLegacyDatetimeCode useUnicode zeroDateTimeBehavior";

/// The kinds of server that each value of `target_session_attrs` takes, the preferred one first.
const SESSION_ATTRIBUTES: [(&str, &[ServerKind]); 6] = [
    ("any", &[ServerKind::Any]),
    ("read-write", &[ServerKind::ReadWrite]),
    ("read-only", &[ServerKind::ReadOnly]),
    ("primary", &[ServerKind::Primary]),
    ("standby", &[ServerKind::Standby]),
    ("prefer-standby", &[ServerKind::Standby, ServerKind::Any]),
];
/// The kinds of server for pgJDBC's `targetServerType`, whose primary is any that allows writes.
const SERVER_TYPES: [(&str, &[ServerKind]); 5] = [
    ("any", &[ServerKind::Any]),
    ("primary master", &[ServerKind::ReadWrite]),
    ("secondary slave", &[ServerKind::ReadOnly]),
    ("preferPrimary", &[ServerKind::ReadWrite, ServerKind::Any]),
    ("preferSecondary preferSlave", &[ServerKind::ReadOnly, ServerKind::Any]),
];

/// The folder in which libpq looks for a server's socket if a URL names no host.
const SOCKET_FOLDER: &str = if cfg!(target_os = "macos") { "/tmp" } else { "/var/run/postgresql" };

pub(crate) struct PostgresAddress {
    pub server: Server,
    pub tls: Tls,
    pub config: Config,
    pub(super) methods: AuthMethods,
    pub(super) targets: &'static [ServerKind],
    pub is_balanced: bool,
    pub sends_name: bool,
    pub search_path: Option<String>,
}

impl PostgresAddress {
    pub fn parse(url: &Url<'_>) -> Result<PostgresAddress> {
        // JDBC's short form names only the database.
        let mut parameters = match url.is_jdbc && !url.rest.starts_with("//") {
            true => url.with(&format!("///{}", url.rest.trim_start_matches('/'))).parameters()?,
            false => url.parameters()?,
        };
        let mut server = Server::read(&mut parameters, 5432, Duration::from_secs(1))?;
        let mut config = startup(&server, &mut parameters)?;
        let tls = read_tls(&mut parameters, &mut config)?;
        read_route(&mut parameters, &mut server)?;
        if !server.is_host_given && !url.is_jdbc && tls.mode <= Mode::Prefer {
            let folder = Host { name: SOCKET_FOLDER.to_owned(), ..server.hosts[0].clone() };
            if Path::new(&socket_file(folder).name).exists() {
                server.use_socket(SOCKET_FOLDER)?;
            }
        }
        let methods = parameters.take("require_auth").map(|given| AuthMethods::parse(&given));
        let attributes = parameters.choice("target_session_attrs", &SESSION_ATTRIBUTES)?;
        let server_type = parameters.choice("targetServerType", &SERVER_TYPES)?;
        if attributes.is_some() && server_type.is_some() {
            return Err(Failure::new(
                "give only one of `target_session_attrs` and `targetServerType`",
            ));
        }
        let orders = [("random true", true), ("disable false", false)];
        let address = PostgresAddress {
            server,
            tls,
            config,
            methods: methods.transpose()?.unwrap_or(AuthMethods::ALL),
            targets: attributes.or(server_type).unwrap_or(&[ServerKind::Any]),
            is_balanced: parameters.choice("load_balance_hosts", &orders)?.unwrap_or(false),
            sends_name: parameters.flag("sslsni")?.unwrap_or(true),
            search_path: parameters.text("currentSchema search_path"),
        };
        refuse_unsupported(&mut parameters)?;
        parameters.ignore(HARMLESS);
        parameters.ignore(HARMLESS_FROM_MYSQL);
        parameters.finish("PostgreSQL")?;
        Ok(address)
    }
}

/// Collects what the server is told at the start of a connection.
fn startup(server: &Server, parameters: &mut Parameters) -> Result<Config> {
    let mut config = Config::new();
    config.application_name(parameters.text("application_name").as_deref().unwrap_or("ontolake"));
    if let Some(database) = &server.database {
        config.dbname(database);
    }
    if let Some(user) = &server.user {
        config.user(user);
    }
    if let Some(password) = &server.password {
        config.password(password);
    }
    if let Some(options) = parameters.text("options") {
        config.options(options);
    }
    let bindings = [
        ("disable", ChannelBinding::Disable),
        ("prefer", ChannelBinding::Prefer),
        ("require", ChannelBinding::Require),
    ];
    if let Some(binding) = parameters.choice("channel_binding", &bindings)? {
        config.channel_binding(binding);
    }
    Ok(config)
}

fn read_tls(parameters: &mut Parameters, config: &mut Config) -> Result<Tls> {
    let mut tls = TlsParameters::read(parameters)?;
    let factories = [
        ("org.postgresql.ssl.NonValidatingFactory", Mode::Require),
        ("org.postgresql.ssl.LibPQFactory org.postgresql.ssl.jdbc4.LibPQFactory", Mode::VerifyFull),
        ("org.postgresql.ssl.DefaultJavaSSLFactory", Mode::VerifyFull),
    ];
    let checked = parameters.choice("sslfactory", &factories)?.unwrap_or(Mode::VerifyFull);
    tls.read_switch(parameters, "ssl", checked)?;
    tls.read_demand(parameters, "requiressl useSSL", Mode::Require)?;
    tls.read_version_range(parameters, "ssl_min_protocol_version", "ssl_max_protocol_version")?;
    if parameters.choice("sslnegotiation", &[("postgres", false), ("direct", true)])? == Some(true)
    {
        tls.demand("sslnegotiation", Mode::Require);
        config.ssl_negotiation(SslNegotiation::Direct);
    }
    if parameters.choice("sslcertmode", &[("allow", true), ("disable", false)])? == Some(false) {
        tls.tls.identity = None;
    }
    tls.finish(Mode::Prefer)
}

/// Reads `hostaddr` and the socket's parameters, which lead elsewhere than the hosts' names do.
fn read_route(parameters: &mut Parameters, server: &mut Server) -> Result<()> {
    if let Some(given) = parameters.take("hostaddr") {
        let addresses = given.items(&[',']);
        if !server.is_host_given && server.hosts.len() == 1 {
            server.hosts = vec![server.hosts[0].clone(); addresses.len().max(1)];
        }
        if addresses.len() != server.hosts.len() {
            return Err(given.invalid("one address for each host"));
        }
        for (host, address) in server.hosts.iter_mut().zip(addresses) {
            host.address = Some(address.value.parse().map_err(|_| given.invalid("IP addresses"))?);
            if !server.is_host_given || host.is_socket() {
                host.name = address.value;
            }
        }
        server.is_host_given = true;
    }
    // Java reaches a Unix socket through the library junixsocket.
    let why = "no Java class can be loaded; give a Unix socket's folder in `host`";
    parameters.refuse_unless("socketFactory", "org.newsclub.net.unix.*", why)?;
    parameters.text("socket socketFactoryArg").map_or(Ok(()), |path| server.use_socket(&path))
}

fn refuse_unsupported(parameters: &mut Parameters) -> Result<()> {
    parameters
        .refuse("passfile service servicefile", "give its settings in the URL or the project")?;
    parameters.refuse("sslcrl sslcrldir", "revocation lists are not read")?;
    parameters.refuse("sslpassword sslpasswordcallback", "give a key that is not encrypted")?;
    let why = "no Java class can be loaded";
    parameters.refuse("authenticationPluginClassName sslfactoryarg sslhostnameverifier", why)?;
    parameters.refuse("requirepeer", "the owner of a socket is not checked")?;
    parameters.refuse("localSocketAddress", "the system chooses the local address")?;
    parameters.refuse("oauth_* scram_client_key scram_server_key", "log in with a password")?;
    parameters.refuse_unless("gssencmode", "disable allow prefer", "use `sslmode` to encrypt")?;
    parameters.refuse_unless("min_protocol_version", "3.0", "the protocol's version is 3.0")?;
    parameters.refuse_unless("queryTimeout", "0", "set `limits.timeout`")?;
    parameters.refuse_if_on("replication", "only ordinary connections are made")
}

/// A URL names the folder of a socket, whose file is named after the port.
pub(super) fn socket_file(host: Host) -> Host {
    match host.is_socket() && !host.name.contains("/.s.PGSQL.") {
        true => Host { name: format!("{}/.s.PGSQL.{}", host.name, host.port), ..host },
        false => host,
    }
}
