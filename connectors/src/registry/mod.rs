//! The list of database systems, and the look-ups in it.

#[cfg(all(test, feature = "default"))]
mod tests;
#[cfg(test)]
mod warehouse_tests;

use std::path::Path;

use ontolake_catalog::system::System;

use crate::adbc;
use crate::driver::{Connector, Endpoint};
use crate::error::{Failure, Result};
use crate::url::{Options, Url};

const CONNECTORS: &[&Connector] = &[
    &crate::postgres::CONNECTOR,
    &crate::mysql::CONNECTOR,
    &crate::sqlite::CONNECTOR,
    &crate::duckdb::CONNECTOR,
    &crate::trino::CONNECTOR,
    &crate::flight_sql::CONNECTOR,
    &crate::sqlserver::CONNECTOR,
    &crate::oracle::CONNECTOR,
    &crate::snowflake::CONNECTOR,
    &crate::bigquery::CONNECTOR,
    &crate::databricks::CONNECTOR,
    &crate::redshift::CONNECTOR,
];

fn connector(scheme: &str) -> Option<&'static Connector> {
    CONNECTORS.iter().copied().find(|connector| connector.schemes.contains(&scheme))
}

/// Has the system that a URL names read it. No message quotes a value from the URL, any part of
/// which may be a misplaced password.
pub(crate) fn endpoint(options: &Options) -> Result<Endpoint> {
    let url = Url::new(options);
    let connector = url.as_ref().and_then(|url| connector(&url.scheme));
    let left_out = |feature| {
        Failure(format!("its driver is not in this build: build with `--features {feature}`"))
    };
    // A warehouse keeps its dialect, whichever driver is named for it.
    if options.driver.is_some() && connector.is_none_or(|it| it.feature != adbc::FEATURE) {
        return cfg_select! {
            feature = "adbc" => Ok(adbc::endpoint(adbc::AdbcAddress::of_any_driver(options, system_of_vendor))),
            _ => Err(left_out(adbc::FEATURE)),
        };
    }
    let (url, Connector { endpoint, feature, .. }) =
        url.zip(connector).ok_or_else(unknown_scheme)?;
    endpoint.ok_or_else(|| left_out(feature))?(&url)
}

/// Returns the system that an ADBC driver names as its vendor, or else standard SQL.
fn system_of_vendor(vendor: &str) -> &'static System {
    let mut systems = CONNECTORS.iter().map(|connector| connector.system);
    systems.find(|system| system.name.eq_ignore_ascii_case(vendor)).unwrap_or(&adbc::SYSTEM)
}

fn unknown_scheme() -> Failure {
    let mut forms = Vec::from_iter(CONNECTORS.iter().map(|connector| connector.url_forms));
    let (last, others) = (forms.pop().unwrap_or_default(), forms.join(", "));
    Failure(format!(
        "a database URL starts with {others} or {last}, with or without `jdbc:` before it; \
         any other needs an ADBC `driver`"
    ))
}

/// Returns `url`, with the relative path of a database file taken from `folder`.
pub fn resolve_url(url: &str, folder: &Path) -> String {
    let mut prefixes = CONNECTORS.iter().flat_map(|connector| connector.file_prefixes);
    match prefixes.find_map(|prefix| Some((prefix, url.strip_prefix(prefix)?))) {
        Some((prefix, path)) if !path.is_empty() && !path.starts_with([':', '?', ';']) => {
            format!("{prefix}{}", folder.join(path).display())
        }
        _ => url.to_owned(),
    }
}

/// Returns the system whose URLs have this scheme, whether or not its driver is in this build.
pub fn system_of_scheme(scheme: &str) -> Option<&'static System> {
    connector(scheme).map(|connector| connector.system)
}

/// Returns the first system that has this `idFactoryType` in Ontop's metadata files. An unknown one
/// gets SQLite's rules, which accept every kind of quote and ignore letter case.
pub fn system_of_ontop(id_factory: &str) -> &'static System {
    let mut systems = CONNECTORS.iter().map(|connector| connector.system);
    let found = systems.find(|system| system.ontop.id_factories.contains(&id_factory));
    found.unwrap_or(crate::sqlite::CONNECTOR.system)
}
