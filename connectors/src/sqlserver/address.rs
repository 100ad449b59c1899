//! Reads SQL Server's URLs, with the parameters of Microsoft's JDBC driver.

use std::time::Duration;

use crate::error::{Failure, Result};
use crate::tls::{Mode, Tls, TlsParameters};
use crate::url::{Parameters, Server, Url};

/// These tune the JDBC driver's buffers, caches and retries, label its session, concern writing, or
/// say how Java is handed a value.
const HARMLESS: &str = "
    applicationName calcBigDecimalPrecision cancelQueryTimeout connectRetryCount connectRetryInterval
    delayLoadingLobs disableStatementPooling enablePrepareOnFirstPreparedStatementCall
    iPAddressPreference lastUpdateCount maxResultBuffer multiSubnetFailover packetSize prepareMethod
    responseBuffering selectMethod sendStringParametersAsUnicode sendTemporalDataTypesAsStringForBulkCopy
    sendTimeAsDatetime serverNameAsACE serverPreparedStatementDiscardThreshold statementPoolingCacheSize
    transparentNetworkIPResolution useBulkCopyForBatchInsert useFmtOnly workstationID xopenStates";

pub(crate) struct SqlServerAddress {
    pub server: Server,
    pub tls: Tls,
    /// Whether an availability group may hand the connection to a secondary replica.
    pub is_read_intent: bool,
}

impl SqlServerAddress {
    pub fn parse(url: &Url<'_>) -> Result<SqlServerAddress> {
        let mut parameters = if url.is_jdbc { jdbc(url)? } else { url.parameters()? };
        let server = Server::read(&mut parameters, 1433, Duration::from_millis(1))?;
        server.require_one_host("SQL Server")?;
        let tls = read_tls(&mut parameters, &server, url.is_jdbc)?;
        let intents = [("ReadOnly", true), ("ReadWrite", false)];
        let is_read_intent = parameters.choice("applicationIntent", &intents)?.unwrap_or(true);
        parameters.refuse("instanceName", NAMED_INSTANCE)?;
        let why = "only SQL logins are supported";
        parameters.refuse_if_on("integratedSecurity", why)?;
        parameters.refuse_unless("authentication", "NotSpecified SqlPassword", why)?;
        parameters.refuse_unless("authenticationScheme", "nativeAuthentication", why)?;
        parameters.refuse("accessToken domain", why)?;
        let why = "no column is decrypted";
        parameters.refuse_unless("columnEncryptionSetting", "Disabled", why)?;
        parameters.refuse_unless("queryTimeout lockTimeout", "-1 0", "set `limits.timeout`")?;
        parameters.ignore(HARMLESS);
        parameters.finish("SQL Server")?;
        Ok(SqlServerAddress { server, tls, is_read_intent })
    }
}

const NAMED_INSTANCE: &str = "give the port of a named instance in place of its name";

fn read_tls(parameters: &mut Parameters, server: &Server, is_jdbc: bool) -> Result<Tls> {
    parameters.refuse("sslcert sslkey clientCertificate clientKey", "no certificate is sent")?;
    parameters.refuse("trustStore* serverCertificate", "give a PEM file in `sslrootcert`")?;
    let mut tls = TlsParameters::read(parameters)?;
    let trusts = parameters.flag("trustServerCertificate")?.unwrap_or(false);
    let checked = if trusts { Mode::Require } else { Mode::VerifyFull };
    tls.read_switch(parameters, "ssl", checked)?;
    // Without `encrypt`, the login is still encrypted if the server can do that.
    let choices = [("true yes mandatory", true), ("false no optional", false)];
    let encrypts = parameters.choice("encrypt", &choices)?;
    if encrypts == Some(true) {
        tls.demand("encrypt", checked);
    }
    // Azure's connection strings give a wildcard, which the host's own name then satisfies.
    let covers_host = |name: &String| {
        name.strip_prefix('*').is_some_and(|domain| server.hosts[0].name.ends_with(domain))
    };
    tls.tls.server_name = parameters.text("hostNameInCertificate").filter(|it| !covers_host(it));
    tls.finish(if is_jdbc && encrypts.is_none() { checked } else { Mode::Prefer })
}

/// Reads `//host:port;name=value;…`.
fn jdbc(url: &Url<'_>) -> Result<Parameters> {
    let (place, properties) = url.properties()?;
    if place.contains('\\') {
        return Err(Failure::new(NAMED_INSTANCE));
    }
    url.with(place).parameters_with(properties)
}
