//! Reads Oracle's URLs, with the parameters of its JDBC driver.

use std::time::Duration;

use crate::error::{Failure, Result};
use crate::tls::{Mode, TlsParameters};
use crate::url::{Parameters, Server, Url};

/// These tune the JDBC driver's buffers and caches, label its session, or concern Java's types.
const HARMLESS: &str = "
    defaultBatchValue defaultLobPrefetchSize defaultNChar defaultRowPrefetch includeSynonyms
    oracle.jdbc.defaultLobPrefetchSize oracle.jdbc.defaultNChar oracle.jdbc.defaultRowPrefetch
    oracle.jdbc.fanEnabled oracle.jdbc.implicitStatementCacheSize oracle.jdbc.J2EE13Compliant
    oracle.jdbc.mapDateToTimestamp oracle.jdbc.timezoneAsRegion oracle.net.disableOob
    oracle.net.keepAlive remarksReporting useFetchSizeWithLongColumn v$session.*";

pub(crate) struct OracleAddress {
    pub server: Server,
    /// The connect descriptor that the client library is given.
    pub descriptor: String,
}

impl OracleAddress {
    pub fn parse(url: &Url<'_>) -> Result<OracleAddress> {
        let mut parameters =
            if url.rest.starts_with("//") { url.parameters()? } else { jdbc(url)? };
        let millisecond = Duration::from_millis(1);
        let mut server = Server::read(&mut parameters, 1521, millisecond)?;
        server.require_one_host("Oracle")?;
        if let Some(given) = parameters.take("oracle.net.CONNECT_TIMEOUT") {
            server.connect_timeout = given.timeout(millisecond)?;
        }
        if let Some(given) = parameters.take("oracle.jdbc.ReadTimeout") {
            server.read_timeout = Some(given.timeout(millisecond)?);
        }
        let service = parameters.text("service_name").or(server.database.clone());
        let target = match (parameters.text("sid"), service) {
            (Some(sid), _) => format!("SID={sid}"),
            (_, Some(service)) => format!("SERVICE_NAME={service}"),
            _ => {
                return Err(Failure::new(
                    "an Oracle URL names a service: `oracle://host:1521/service`",
                ));
            }
        };
        parameters.refuse(
            "sslrootcert ssl-ca serverSslCert sslcert sslkey wallet_location oracle.net.wallet_location \
             javax.net.ssl.* TNS_ADMIN oracle.net.encryption* oracle.net.crypto*",
            "set it up in the client library's `sqlnet.ora`",
        )?;
        let mut tls = TlsParameters::read(&mut parameters)?;
        tls.read_switch(&mut parameters, "ssl", Mode::VerifyFull)?;
        let names = "ssl_server_dn_match oracle.net.ssl_server_dn_match";
        tls.read_demand(&mut parameters, names, Mode::VerifyFull)?;
        let (protocol, check) = match tls.finish(Mode::Prefer)?.mode {
            Mode::Disable | Mode::Prefer => ("tcp", ""),
            Mode::Require | Mode::VerifyCa => ("tcps", ""),
            Mode::VerifyFull => ("tcps", "(SECURITY=(SSL_SERVER_DN_MATCH=yes))"),
        };
        parameters.ignore(HARMLESS);
        parameters.finish("Oracle")?;
        let (host, port) = (&server.hosts[0].name, server.hosts[0].port);
        let descriptor = format!(
            "(DESCRIPTION=(ADDRESS=(PROTOCOL={protocol})(HOST={host})(PORT={port}))(CONNECT_DATA=({target})){check})"
        );
        Ok(OracleAddress { server, descriptor })
    }
}

/// Reads `thin:user/password@host:port/service`, or the same with `:SID` at the end.
fn jdbc(url: &Url<'_>) -> Result<Parameters> {
    let form = || Failure::new("write `jdbc:oracle:thin:@host:port/service` or `…@host:port:SID`");
    let (login, place) =
        url.rest.split_once(':').and_then(|it| it.1.rsplit_once('@')).ok_or_else(form)?;
    let mut pairs = Vec::new();
    if let Some((user, password)) = login.split_once('/') {
        pairs.extend([("user", user), ("password", password.trim_matches('"'))]);
    }
    let (place, query) = place.split_once('?').unwrap_or((place, ""));
    let (protocol, mut place) = place.split_once("//").unwrap_or(("", place));
    match &*protocol.to_ascii_lowercase() {
        "" | "tcp:" => {}
        "tcps:" => pairs.push(("ssl", "true")),
        _ => return Err(form()),
    }
    match place.rsplit_once(':') {
        _ if place.contains('(') => return Err(form()),
        _ if place.contains('/') => {}
        Some((server, sid)) if server.contains(':') => {
            pairs.push(("sid", sid));
            place = server;
        }
        _ => return Err(form()),
    }
    let pairs = pairs.into_iter().map(|(name, value)| (name.to_owned(), value.to_owned()));
    url.with(&format!("//{place}?{query}")).parameters_with(pairs.collect())
}
