//! Reads the URLs of MySQL and MariaDB, with the parameters of their JDBC drivers and own clients.

use std::time::Duration;

use crate::error::{Failure, Result};
use crate::tls::{Mode, Tls, TlsParameters};
use crate::url::{Host, Parameters, Server, Url};

/// These tune a driver's buffers, caches, pools, retries and logs, or concern writing and stored
/// procedures, or say how Java is handed a value.
const HARMLESS: &str = "
    allowLoadLocalInfile allowLoadLocalInfileInPath allowLocalInfile allowMultiQueries allowNanAndInf
    allowMasterDownConnections allowReplicaDownConnections allowSlaveDownConnections
    allowSourceDownConnections allowUrlInLocalInfile alwaysSendSetIsolation autoClosePStmtStreams
    autocommit autoDeserialize autoGenerateTestcaseScript autoReconnect autoReconnectForPools
    autoSlowLog blankTableNameMeta blobSendChunkSize cacheCallableStmts cacheCodecs
    cacheDefaultTimeZone cachePrepStmts cacheResultSetMetadata cacheServerConfiguration
    callableStmtCacheSize clientInfoProvider clobberStreamingResults
    compensateOnDuplicateKeyUpdateCounts compress connectionAttributes continueBatchOnError
    createDatabaseIfNotExist databaseTerm defaultFetchSize detectCustomCollations disablePipeline
    disconnectOnExpiredPasswords dontCheckOnDuplicateKeyUpdateInSQL dontTrackOpenResources
    dumpQueriesOnException elideSetAutoCommits emptyStringsConvertToZero emulateLocators
    emulateUnsupportedPstmts enableEscapeProcessing enablePacketDebug enableQueryTimeouts
    explainSlowQueries failOverReadOnly failoverLoopRetries fallbackToSystemKeyStore
    gatherPerfMetrics generateSimpleParameterMetadata geometryDefaultType
    getProceduresReturnsFunctions ha.enableJMX ha.loadBalanceStrategy
    holdResultsOpenOverStatementClose ignoreNonTxTables includeInnodbStatusInDeadlockExceptions
    includeThreadDumpInDeadlockExceptions includeThreadNamesAsStatementComment initialTimeout
    interactiveClient jdbcCompliantTruncation largeRowSizeThreshold loadBalance*
    locatorFetchBufferSize log logger logSlowQueries logXaCommands maintainTimeStats maxAllowedPacket
    maxIdleTime maxPoolSize maxQuerySizeToLog maxReconnects metadataCacheSize minPoolSize
    netTimeoutForStreamingResults noAccessToProcedureBodies nullCatalogMeansCurrent
    nullDatabaseMeansCurrent nullNamePatternMatchesAll openTelemetry
    overrideSupportsIntegrityEnhancementFacility packetDebugBufferSize paranoid parseInfoCacheFactory
    parseTime pedantic permitMysqlScheme permitRedirect pinGlobalTxToPhysicalConnection pool poolName
    poolValidMinDelay populateInsertRowWithDefaultValues prefer_socket prepStmtCacheSize
    prepStmtCacheSqlLimit processEscapeCodesForPrepStmts profilerEventHandler profileSQL
    queriesBeforeRetryMaster queriesBeforeRetrySource queryInfoCacheFactory
    queryTimeoutKillsConnection readFromMasterWhenNoSlaves readFromSourceWhenNoReplicas
    readOnlyPropagatesToServer reconnect reconnectAtTxEnd registerJmxPool relaxAutoCommit
    replicationConnectionGroup reportMetricsIntervalMillis resourceId resultSetSizeThreshold
    retriesAllDown returnMultiValuesGeneratedIds rewriteBatchedStatements rollbackOnPooledClose
    roundRobinLoadBalance scrollTolerantForwardOnly secondsBeforeRetryMaster secondsBeforeRetrySource
    selfDestructOnPingMaxOperations selfDestructOnPingSecondsLifetime sendFractionalSeconds
    sendFractionalSecondsForTime serverConfigCacheFactory slowQueryThresholdMillis
    slowQueryThresholdNanos strictUpdates tcpAbortiveClose tcpKeepAlive tcpKeepCount tcpKeepIdle
    tcpKeepInterval tcpNoDelay tcpRcvBuf tcpSndBuf tcpTrafficClass traceProtocol trackSessionState
    transactionIsolation transactionReplay transactionReplaySize transformedBitIsBoolean
    treatMysqlDatetimeAsTimestamp treatUtilDateAsTimestamp ultraDevHack useAffectedRows
    useBatchMultiSend useBulkStmts useBulkStmtsForInserts useCatalogTerm useColumnNamesInFindColumn
    useCompression useConfigs useCursorFetch useFastDateParsing useFastIntParsing useHostsInPrivileges
    useInformationSchema useLocalSessionState useLocalTransactionState useMysqlMetadata
    useNanosForElapsedTime useOldAliasMetadataBehavior useOnlyServerErrorMessages usePipelineAuth
    useReadAheadInput useResetConnection useServerPrepStmts useStreamLengthsInPrepStmts
    useUnbufferedInput useUsageAdvisor yearIsDateType";
/// These say how texts and times travel. Here texts travel in UTF-8, and times are read in UTC and
/// as the server holds them, which loses nothing under any of these settings.
const HARMLESS_ENCODINGS: &str = "
    characterEncoding characterSetResults charset clobCharacterEncoding passwordCharacterEncoding
    useUnicode connectionTimeZone noDatetimeStringSync noTimezoneConversionForTimeType
    preserveInstants serverTimezone timezone useGmtMillisForDatetimes useJDBCCompliantTimezoneShift
    useLegacyDatetimeCode useSSPSCompatibleTimezoneShift useTimezone forceConnectionTimeZoneToSession";

/// The settings that the URL asks for in each session.
#[derive(Clone)]
pub(super) struct SessionOptions {
    /// The user's SQL, each piece with the name of its parameter.
    pub scripts: Vec<(&'static str, String)>,
    /// A collation of `utf8mb4`, for the constants in a mapping's SQL.
    pub collation: Option<String>,
    /// Whether TINYINT(1) is a number, and not a boolean.
    pub tinyint_is_integer: bool,
    /// Whether the date `0000-00-00` is read as NULL.
    pub zero_date_is_null: bool,
}

pub(crate) struct MySqlAddress {
    pub server: Server,
    pub tls: Tls,
    pub is_balanced: bool,
    /// Whether the password may be sent as it is, inside TLS, as PAM and LDAP need it.
    pub sends_cleartext: bool,
    pub(super) session: SessionOptions,
}

impl MySqlAddress {
    pub fn parse(url: &Url<'_>) -> Result<MySqlAddress> {
        // A policy for several hosts may follow the scheme, as in
        // `jdbc:mysql:loadbalance://a,b/shop`.
        let (policy, rest) = url.rest.split_at(url.rest.find("//").unwrap_or(0));
        let is_balanced = match policy {
            "" | "failover:" | "sequential:" | "replication:" | "aurora:" => false,
            "loadbalance:" | "load-balance:" | "load-balance-read:" => true,
            _ => return Err(Failure::new("its scheme must be followed by `://`")),
        };
        let mut parameters = url.with(rest).parameters()?;
        let mut server = Server::read(&mut parameters, 3306, Duration::from_millis(1))?;
        // Connector/J reaches a Unix socket through the library junixsocket.
        let why = "no Java class can be loaded; give a Unix socket in `socket`";
        parameters.refuse_unless("socketFactory", "org.newsclub.net.mysql.*", why)?;
        if let Some(path) =
            parameters.text("socket localSocket unix_socket socketPath junixsocket.file")
        {
            server.use_socket(&path)?;
        }
        let has_socket = server.hosts.iter().any(Host::is_socket);
        let mut tls = read_tls(&mut parameters, url.is_jdbc && url.scheme == "mariadb")?;
        let sends_cleartext = read_login(&mut parameters, &mut tls, has_socket)?;
        let tls = tls.finish(Mode::Prefer)?;
        if has_socket && tls.mode > Mode::Prefer {
            return Err(Failure::new("it asks for TLS, which is not spoken on a Unix socket"));
        }
        let session = read_session(&mut parameters, &server)?;
        refuse_unsupported(&mut parameters)?;
        parameters.ignore(HARMLESS);
        parameters.ignore(HARMLESS_ENCODINGS);
        parameters.finish("MySQL and MariaDB")?;
        Ok(MySqlAddress { server, tls, is_balanced, sends_cleartext, session })
    }
}

fn read_tls(parameters: &mut Parameters, is_mariadb_jdbc: bool) -> Result<TlsParameters> {
    let mut tls = TlsParameters::read(parameters)?;
    // For MariaDB's driver, `useSsl` checks the server unless other parameters turn that off.
    let trusts = parameters.flag("trustServerCertificate")?;
    let skips_name = parameters.flag("disableSslHostnameVerification")?;
    let checked = match (trusts.unwrap_or(!is_mariadb_jdbc), skips_name) {
        (true, _) => Mode::Require,
        (false, Some(true)) => Mode::VerifyCa,
        (false, _) => Mode::VerifyFull,
    };
    tls.read_switch(parameters, "useSSL ssl", checked)?;
    tls.read_demand(parameters, "requireSSL", Mode::Require)?;
    tls.read_demand(parameters, "verifyServerCertificate ssl_verify_cert", Mode::VerifyCa)?;
    tls.read_demand(parameters, "ssl-verify-server-cert ssl_verify_identity", Mode::VerifyFull)?;
    let versions = "tlsVersions tls-version enabledTLSProtocols enabledSslProtocolSuites";
    tls.read_version_list(parameters, versions)?;
    let why = "give the authorities as a PEM file in `ssl-ca`";
    parameters.refuse("trustCertificateKeyStore* trustStore* ssl-capath", why)?;
    if tls.tls.roots.is_none() {
        parameters.refuse_unless("fallbackToSystemTrustStore", "true", why)?;
    }
    parameters.ignore("fallbackToSystemTrustStore");
    Ok(tls)
}

/// Reads the parameters of the login, and tells whether the password may be sent as it is.
fn read_login(
    parameters: &mut Parameters,
    tls: &mut TlsParameters,
    is_local: bool,
) -> Result<bool> {
    // Without TLS, the driver encrypts a password with whatever key the server sends. So a URL that
    // does not trust such a key needs TLS, where no key is used.
    let mut needs_tls = Vec::from_iter(parameters.take("serverRSAPublicKeyFile"));
    if let Some(given) = parameters.take("allowPublicKeyRetrieval get-server-public-key")
        && !given.flag()?
    {
        needs_tls.push(given);
    }
    let mut sends_cleartext = false;
    if let Some(given) = parameters.take("enable-cleartext-plugin allowCleartextPasswords")
        && given.flag()?
    {
        sends_cleartext = true;
        needs_tls.push(given);
    }
    needs_tls.iter().filter(|_| !is_local).for_each(|given| tls.demand(&given.name, Mode::Require));
    Ok(sends_cleartext)
}

fn read_session(parameters: &mut Parameters, server: &Server) -> Result<SessionOptions> {
    let variables = parameters.text("sessionVariables").map(|list| set_statement(&list));
    let scripts = [
        ("sessionVariables", variables),
        ("initSql", parameters.text("initSql init_command")),
        ("initScript", server.init_script.clone()),
    ];
    let collation = parameters.take("connectionCollation").map(|given| {
        let name = given.value.to_ascii_lowercase();
        match name.split_once('_') {
            Some(("utf8" | "utf8mb3" | "utf8mb4", rest))
                if rest.chars().all(|c| c.is_ascii_alphanumeric() || c == '_') =>
            {
                Ok(format!("utf8mb4_{rest}"))
            }
            _ => Err(given.invalid("a collation of `utf8mb4`")),
        }
    });
    // `exception` is the Java driver's default, since Java has no such date. Here it is a term.
    let zero_dates = [("CONVERT_TO_NULL convertToNull", true), ("EXCEPTION", false)];
    Ok(SessionOptions {
        scripts: scripts.into_iter().filter_map(|(name, sql)| Some((name, sql?))).collect(),
        collation: collation.transpose()?,
        tinyint_is_integer: parameters.flag("tinyInt1isBit")? == Some(false),
        zero_date_is_null: parameters.choice("zeroDateTimeBehavior", &zero_dates)? == Some(true),
    })
}

/// Writes SET for a list of `name=value`, which may have semicolons in place of its commas.
fn set_statement(list: &str) -> String {
    let (mut quote, mut is_escaped) = (None, false);
    let with_commas = list.trim_matches([',', ';', ' ']).chars().map(|c| {
        match quote {
            None if c == ';' => return ',',
            None => quote = Some(c).filter(|c| "'\"`".contains(*c)),
            Some(open) if c == open && !is_escaped => quote = None,
            Some(_) => {}
        }
        is_escaped = c == '\\' && !is_escaped;
        c
    });
    format!("SET {}", String::from_iter(with_commas))
}

fn refuse_unsupported(parameters: &mut Parameters) -> Result<()> {
    let why = "give PEM files in `ssl-cert` and `ssl-key`";
    parameters.refuse("clientCertificateKeyStore* keyStore* keyPassword", why)?;
    let why = "the ciphers of TLS cannot be chosen";
    parameters.refuse("tlsCiphersuites enabledSSLCipherSuites ssl-cipher", why)?;
    parameters.refuse("ssl-crl ssl-crlpath", "revocation lists are not read")?;
    parameters.refuse(
        "authenticationPlugins defaultAuthenticationPlugin disabledAuthenticationPlugins \
         restrictedAuth credentialType default-auth password1 password2 password3",
        "the server chooses how the one password is checked",
    )?;
    parameters.refuse(
        "connectionLifecycleInterceptors exceptionInterceptors queryInterceptors \
         statementInterceptors propertiesTransform tlsSocketType",
        "no Java class can be loaded",
    )?;
    let why = "connect to a host or socket";
    parameters.refuse("socksProxy* pipe namedPipePath localSocketAddress", why)?;
    parameters.refuse_unless("protocol", "tcp", "connect to a host, or give a `socket`")?;
    parameters.refuse_if_on("dnsSrv", "list the hosts in the URL")?;
    parameters.refuse_unless("maxRows", "-1 0", "an answer is never cut short")?;
    let why = "convert the column in the mapping's SQL";
    parameters.refuse_if_on("blobsAreStrings functionsNeverReturnBlobs padCharsWithSpace", why)
}
