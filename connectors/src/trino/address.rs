//! Reads Trino's URLs, with the parameters of its JDBC driver.

use std::time::Duration;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::header::{HeaderMap, HeaderValue};

use crate::error::{Failure, Result};
use crate::tls::{Mode, Tls, TlsParameters};
use crate::url::{Parameter, Parameters, Server, Url};

/// These tune the JDBC driver. No redirect is followed, and times are read in UTC.
const HARMLESS: &str = "
    applicationNamePrefix assumeLiteralNamesInMetadataCallsForNonConformingClients
    assumeLiteralUnderscoreInMetadataCallsForNonConformingClients
    assumeNullCatalogMeansCurrentCatalog disableCompression disallowLocalRedirect encoding
    explicitPrepare timezone validateConnection SSLUseSystemTrustStore";
/// Parameters whose values are sent as they are, each with its header.
const HEADERS: [(&str, &str); 5] = [
    ("source ApplicationName", "x-trino-source"),
    ("clientInfo", "x-trino-client-info"),
    ("clientTags", "x-trino-client-tags"),
    ("traceToken", "x-trino-trace-token"),
    ("path", "x-trino-path"),
];

pub(crate) struct TrinoAddress {
    pub server: Server,
    pub tls: Tls,
    pub token: Option<String>,
    /// The schema in which an unqualified table is looked for.
    pub schema: Option<String>,
    /// The headers that describe the session in each request.
    pub headers: HeaderMap,
}

impl TrinoAddress {
    pub fn parse(url: &Url<'_>) -> Result<TrinoAddress> {
        let mut parameters = url.parameters()?;
        parameters.refuse("initScript", "use `sessionProperties`, `roles` or `path`")?;
        let mut server = Server::read(&mut parameters, 8080, Duration::from_millis(1))?;
        server.require_one_host("Trino")?;
        let token = parameters.text("token accessToken");
        let [catalog, schema] = server.catalog_and_schema();
        let catalog = parameters.text("catalog").or(catalog).ok_or_else(|| {
            Failure::new("a Trino URL names a catalog: `trino://host:8080/catalog/schema`")
        })?;
        let schema = parameters.text("schema").or(schema);
        // With only a token, naming a user would ask to act for another.
        let user = server.user.clone().or(token.is_none().then(|| "ontolake".to_owned()));
        let headers = read_headers(&mut parameters, user, catalog, schema.clone())?;
        let secrets = [
            (token.is_some(), "token"),
            (server.password.is_some(), "password"),
            (headers.contains_key("x-trino-extra-credential"), "`extraCredentials`"),
        ];
        let secret = secrets.into_iter().find_map(|(is_given, name)| is_given.then_some(name));
        let tls = read_tls(&mut parameters, &server, secret)?;
        if tls.mode != Mode::Disable && !server.is_port_given {
            server.hosts[0].port = 443;
        }
        parameters.refuse("Kerberos*", "log in with a password or a token")?;
        parameters.refuse_if_on("externalAuthentication", "log in with a password or a token")?;
        parameters.refuse("httpProxy socksProxy", "name a proxy in the variable HTTPS_PROXY")?;
        parameters.ignore(HARMLESS);
        parameters.finish("Trino")?;
        Ok(TrinoAddress { server, tls, token, schema, headers })
    }

    pub fn origin(&self) -> String {
        let scheme = if self.tls.mode == Mode::Disable { "http" } else { "https" };
        format!("{scheme}://{}", self.server.place())
    }
}

fn read_tls(parameters: &mut Parameters, server: &Server, secret: Option<&str>) -> Result<Tls> {
    let mut tls = TlsParameters::read(parameters)?;
    tls.read_switch(parameters, "SSL useSSL", Mode::Require)?;
    let checks = [("FULL", Mode::VerifyFull), ("CA", Mode::VerifyCa), ("NONE", Mode::Require)];
    let check = parameters.choice("SSLVerification", &checks)?;
    if check > Some(Mode::Require) {
        tls.demand("SSLVerification", Mode::Require);
    }
    let why = "give PEM files in `sslrootcert`, `sslcert` and `sslkey`";
    parameters.refuse("SSLKeyStorePassword SSLKeyStoreType", why)?;
    parameters.refuse("SSLTrustStorePassword SSLTrustStoreType", why)?;
    parameters.refuse_if_on("SSLUseSystemKeyStore", why)?;
    if let Some(path) = parameters.text("SSLTrustStorePath") {
        tls.tls.roots = Some(path.into());
    }
    // One PEM file holds both the certificate and its key.
    if let Some(path) = parameters.text("SSLKeyStorePath") {
        tls.tls.identity = Some((path.clone().into(), path.into()));
    }
    tls.tls.server_name = parameters.text("hostnameInCertificate");
    if tls.tls.server_name.is_some() {
        tls.demand("hostnameInCertificate", Mode::Require);
    }
    // Trino's own clients take this port for TLS.
    let default = if server.hosts[0].port == 443 { Mode::Require } else { Mode::Prefer };
    tls.finish_for_http(default, check, secret)
}

fn read_headers(
    parameters: &mut Parameters,
    user: Option<String>,
    catalog: String,
    schema: Option<String>,
) -> Result<HeaderMap> {
    let (user, original_user) = match parameters.text("sessionUser") {
        Some(other) => (Some(other), user),
        None => (user, None),
    };
    let mut pairs = vec![
        ("x-trino-catalog", Some(catalog)),
        ("x-trino-schema", schema),
        ("x-trino-user", user),
        ("x-trino-original-user", original_user),
        ("x-trino-time-zone", Some("UTC".to_owned())),
        ("x-trino-client-capabilities", Some("PARAMETRIC_DATETIME".to_owned())),
    ];
    pairs.extend(HEADERS.map(|(names, header)| (header, parameters.text(names))));
    for (name, header) in [
        ("sessionProperties", "x-trino-session"),
        ("extraCredentials", "x-trino-extra-credential"),
        ("roles", "x-trino-role"),
    ] {
        for item in parameters.take(name).iter().flat_map(|given| given.items(&[';'])) {
            pairs.push((header, Some(assignment(&item, name == "roles")?)));
        }
    }
    let mut headers = HeaderMap::new();
    for (name, text) in pairs.into_iter().filter_map(|(name, text)| Some((name, text?))) {
        let unfit =
            |_| Failure(format!("its value for the header `{name}` has a control character"));
        let mut value = HeaderValue::from_bytes(text.as_bytes()).map_err(unfit)?;
        value.set_sensitive(true);
        headers.append(name, value);
    }
    headers.entry("x-trino-source").or_insert(HeaderValue::from_static("ontolake"));
    Ok(headers)
}

/// Turns the JDBC driver's `name:value` into the protocol's `name=value`.
fn assignment(item: &Parameter, is_role: bool) -> Result<String> {
    let (name, value) = match item.value.split_once(':') {
        Some(pair) => pair,
        None if is_role => ("system", &*item.value),
        None => return Err(item.invalid("pairs of `name:value`, with `;` between them")),
    };
    let value = match &*value.to_ascii_uppercase() {
        _ if !is_role => value.to_owned(),
        word @ ("ALL" | "NONE") => word.to_owned(),
        _ => format!("ROLE{{{value}}}"),
    };
    Ok(format!("{name}={}", utf8_percent_encode(&value, NON_ALPHANUMERIC)))
}
