//! Reads the URLs of Flight SQL, with the parameters of its JDBC driver.

use std::time::Duration;

use crate::error::{Failure, Result};
use crate::tls::{Mode, Tls, TlsParameters};
use crate::url::{Server, Url};

/// These parameters only tune the JDBC driver.
const HARMLESS: &str = "threadPoolSize retainCookies useClientCache";

pub(crate) struct FlightSqlAddress {
    pub server: Server,
    pub tls: Tls,
    pub token: Option<String>,
    pub catalog: Option<String>,
    pub schema: Option<String>,
    /// The other servers that may be sent our credentials, each as `host:port` or as `host`.
    pub locations: Vec<String>,
    /// Whether the user vouches that the server compares texts by code point, without padding.
    pub has_binary_collation: bool,
}

impl FlightSqlAddress {
    pub fn parse(url: &Url<'_>) -> Result<FlightSqlAddress> {
        let mut parameters = url.parameters()?;
        parameters.refuse("initScript", "Flight SQL has no session for it to prepare")?;
        let server = Server::read(&mut parameters, 443, Duration::from_millis(1))?;
        server.require_one_host("Flight SQL")?;
        let token = parameters.text("token accessToken");
        let secret = match (&token, &server.user, &server.password) {
            (Some(_), ..) => Some("token"),
            (None, Some(_), Some(_)) => Some("password"),
            (None, None, Some(_)) => return Err(Failure::new("its password needs a `user`")),
            (None, _, None) => None,
        };

        let mut tls = TlsParameters::read(&mut parameters)?;
        tls.read_switch(&mut parameters, "ssl useSSL useEncryption", Mode::Require)?;
        tls.read_identity(&mut parameters, "clientCertificate", "clientKey")?;
        if let Some(path) = parameters.text("tlsRootCerts") {
            tls.tls.roots = Some(path.into());
        }
        if url.scheme == "grpc+tls" {
            tls.demand("grpc+tls://", Mode::Require);
        }
        let why = "give the authorities as a PEM file in `sslrootcert`";
        parameters.refuse("trustStore trustStorePassword", why)?;
        if parameters.flag("useSystemTrustStore")? == Some(false) && tls.tls.roots.is_none() {
            return Err(Failure(format!("with `useSystemTrustStore=false`, {why}")));
        }
        let is_unchecked = parameters.flag("disableCertificateVerification")? == Some(true);
        // The JDBC driver has TLS unless it is turned off.
        let default = if url.scheme == "arrow-flight-sql" { Mode::Require } else { Mode::Prefer };
        let tls = tls.finish_for_http(default, is_unchecked.then_some(Mode::Require), secret)?;

        let [catalog, schema] = server.catalog_and_schema();
        let (catalog, schema) =
            (parameters.text("catalog").or(catalog), parameters.text("schema").or(schema));
        let locations = parameters.take("locations").map(|given| given.items(&[',']));
        let locations = locations.into_iter().flatten().map(|item| item.value).collect();
        let has_binary_collation = parameters.flag("binaryCollation")? == Some(true);
        parameters.refuse_unless("retainAuth", "true", "each location gets the same token")?;
        parameters.ignore(HARMLESS);
        parameters.finish("Flight SQL")?;
        Ok(FlightSqlAddress {
            server,
            tls,
            token,
            catalog,
            schema,
            locations,
            has_binary_collation,
        })
    }
}
