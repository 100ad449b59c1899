//! Reads the URLs of Redshift, with the parameters of its JDBC driver.

use std::time::Duration;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::WAREHOUSE;
use crate::adbc::AdbcAddress;
use crate::error::{Failure, Result};
use crate::sql::dialect::list;
use crate::url::{Server, Url};

/// These tune the JDBC driver's logs and how it fetches rows.
const HARMLESS: &str = "
    ApplicationName defaultRowFetchSize enableFetchRingBuffer LogLevel LogPath tcpKeepAlive";

pub(crate) fn parse(url: &Url<'_>) -> Result<AdbcAddress> {
    if url.rest.starts_with("iam:") {
        return Err(Failure::new(
            "a login through IAM is not supported: leave out `iam:`, and give a user and a password",
        ));
    }
    let (place, properties) = if url.is_jdbc { url.properties()? } else { (url.rest, Vec::new()) };
    let mut parameters = url.with(place).parameters_with(properties)?;
    let server = Server::read(&mut parameters, 5439, Duration::from_secs(1))?;
    server.require_one_host("Redshift")?;
    let modes =
        ["disable", "prefer", "require", "verify-ca", "verify-full"].map(|mode| (mode, mode));
    let mode = match (parameters.flag("ssl")?, parameters.choice("sslmode", &modes)?) {
        (None | Some(false), Some("disable")) | (Some(false), None) => "disable",
        (Some(true), Some("disable" | "prefer")) | (Some(false), Some(_)) => {
            return Err(Failure::new("its `ssl` and its `sslmode` contradict each other"));
        }
        (Some(true), None) => "verify-ca",
        (_, mode) => mode.unwrap_or("require"),
    };
    let mut address = AdbcAddress::of_warehouse(&WAREHOUSE, url, &server);
    address.password = parameters.text("PWD").or(server.password.clone());
    let settings = [
        ("host", Some(server.hosts[0].name.clone())),
        ("port", Some(server.hosts[0].port.to_string())),
        ("dbname", server.database.clone()),
        ("user", parameters.text("UID").or(server.user.clone())),
        ("password", address.password.clone()),
        ("sslmode", Some(mode.to_owned())),
        ("sslrootcert", parameters.text("sslrootcert")),
    ];
    let settings = settings.iter().filter_map(|(name, value)| {
        Some(format!("{name}={}", utf8_percent_encode(value.as_ref()?, NON_ALPHANUMERIC)))
    });
    address.set("uri", Some(format!("postgresql://?{}", list(settings, "&"))));
    parameters.ignore(HARMLESS);
    parameters.finish("Redshift")?;
    Ok(address)
}
