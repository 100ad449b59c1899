//! Reads the URLs of BigQuery, with the parameters of its JDBC driver.

use std::time::Duration;

use super::WAREHOUSE;
use crate::adbc::AdbcAddress;
use crate::error::{Failure, Result};
use crate::url::{Parameters, Server, Url};

/// These tune the JDBC driver's logs and how it fetches rows.
const HARMLESS: &str = "
    EnableHighThroughputAPI HighThroughput* LogLevel LogPath MaxResults StringColumnLength Timeout";

pub(crate) fn parse(url: &Url<'_>) -> Result<AdbcAddress> {
    let mut parameters = if url.is_jdbc { jdbc(url)? } else { url.parameters()? };
    let server = Server::read(&mut parameters, 443, Duration::from_millis(1))?;
    let host = server.is_host_given.then(|| server.hosts[0].name.clone());
    let project = parameters.text("ProjectId").or(host).ok_or_else(|| {
        Failure::new("it names no project: write `bigquery://project/dataset`, or give `ProjectId`")
    })?;
    let mut address = AdbcAddress::of_warehouse(&WAREHOUSE, url, &server);
    address.place = format!("the project `{project}`");
    address.schema = parameters.text("DefaultDataset").or(server.database);
    address.catalog = Some(project);
    let (login, credentials) = credentials(&mut parameters)?.unzip();
    for (option, value) in [
        ("project_id", address.catalog.clone()),
        ("dataset_id", address.schema.clone()),
        ("location", parameters.text("Location")),
        ("auth_type", login.map(|kind| format!("adbc.bigquery.sql.auth_type.{kind}"))),
        ("auth_credentials", credentials),
    ] {
        address.set(&format!("adbc.bigquery.sql.{option}"), value);
    }
    address.pass_on(&mut parameters, "adbc.*");
    parameters.refuse_unless("QueryDialect", "SQL", "legacy SQL is not written")?;
    parameters.ignore(HARMLESS);
    parameters.finish("BigQuery")?;
    Ok(address)
}

/// Reads `//https://www.googleapis.com/bigquery/v2:443;name=value;…`.
fn jdbc(url: &Url<'_>) -> Result<Parameters> {
    let (place, properties) = url.properties()?;
    let host =
        place.trim_start_matches('/').trim_start_matches("https://").split(['/', ':']).next();
    if !matches!(host, Some("" | "www.googleapis.com" | "bigquery.googleapis.com")) {
        return Err(Failure::new("its host must be `www.googleapis.com`"));
    }
    url.with("//").parameters_with(properties)
}

/// Returns the kind and the value of a service account's key. Without one, the driver takes the
/// application default credentials.
fn credentials(parameters: &mut Parameters) -> Result<Option<(&'static str, String)>> {
    let needs_key = parameters.choice("OAuthType", &[("0", true), ("3", false)])?;
    let email = parameters.text("OAuthServiceAcctEmail");
    Ok(Some(match parameters.text("keyFile OAuthPvtKeyPath OAuthPvtKey") {
        None if needs_key == Some(true) => {
            return Err(Failure::new("`OAuthType=0` needs `OAuthPvtKeyPath`"));
        }
        None => return Ok(None),
        Some(key) if key.starts_with('{') => ("json_credential_string", key),
        Some(key) if key.contains("PRIVATE KEY") => {
            let email =
                email.ok_or_else(|| Failure::new("its key needs `OAuthServiceAcctEmail`"))?;
            let key = key.replace(r"\n", "\n");
            let account = serde_json::json!({
                "type": "service_account", "client_email": email, "private_key": key,
            });
            ("json_credential_string", account.to_string())
        }
        Some(path) => ("json_credential_file", path),
    }))
}
