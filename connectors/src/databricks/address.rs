//! Reads the URLs of Databricks, with the parameters of its JDBC driver.

use std::time::Duration;

use super::WAREHOUSE;
use crate::adbc::AdbcAddress;
use crate::error::{Failure, Result};
use crate::url::{Server, Url};

/// These tune the JDBC driver's logs and how it fetches rows. A token's user is always `token`.
const HARMLESS: &str = "
    EnableArrow LogLevel LogPath RowsFetchedPerBlock UID UseNativeQuery UserAgentEntry";

pub(crate) fn parse(url: &Url<'_>) -> Result<AdbcAddress> {
    let (place, properties) = if url.is_jdbc { url.properties()? } else { (url.rest, Vec::new()) };
    let mut parameters = url.with(place).parameters_with(properties)?;
    let server = Server::read(&mut parameters, 443, Duration::from_millis(1))?;
    server.require_one_host("Databricks")?;
    let path = parameters.text("httpPath");
    let path = path.ok_or_else(|| Failure::new("it needs the warehouse's `httpPath`"))?;
    // The path of a JDBC URL is a schema.
    let [catalog, schema] =
        if url.is_jdbc { [None, server.database.clone()] } else { server.catalog_and_schema() };
    let mut address = AdbcAddress::of_warehouse(&WAREHOUSE, url, &server);
    address.catalog = parameters.text("catalog ConnCatalog").or(catalog);
    address.schema = parameters.text("schema ConnSchema").or(schema);
    for (option, value) in [
        ("server_hostname", Some(server.hosts[0].name.clone())),
        ("port", Some(server.hosts[0].port.to_string())),
        ("http_path", Some(format!("/{}", path.trim_start_matches('/')))),
        ("access_token", parameters.text("token PWD").or(server.password.clone())),
        ("catalog", address.catalog.clone()),
        ("schema", address.schema.clone()),
        ("oauth.client_id", parameters.text("OAuth2ClientId")),
        ("oauth.client_secret", parameters.text("OAuth2Secret")),
    ] {
        address.set(&format!("databricks.{option}"), value);
    }
    address.pass_on(&mut parameters, "adbc.* databricks.*");
    let why = "log in with a token, or with a client's ID and secret";
    parameters.refuse_unless("AuthMech", "3 11", why)?;
    parameters.refuse_unless("Auth_Flow", "1", why)?;
    parameters.refuse_unless("transportMode", "http", "the driver only speaks HTTPS")?;
    parameters.refuse_unless("ssl", "1 true", "the driver only speaks HTTPS")?;
    parameters.ignore(HARMLESS);
    parameters.finish("Databricks")?;
    Ok(address)
}
