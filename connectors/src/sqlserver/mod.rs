//! The connector for SQL Server. No server has tested it, so it sends only what the manual makes
//! certain: scans, joins, and comparisons of exact numbers and dates.

#![cfg_attr(not(feature = "sqlserver"), allow(dead_code))]

pub mod address;
mod dialect;
#[cfg(feature = "sqlserver")]
mod driver;
mod introspect;
mod system;
#[cfg(test)]
mod tests;
mod types;

use crate::driver::Connector;

pub(crate) const CONNECTOR: Connector = Connector {
    schemes: &["sqlserver", "mssql"],
    url_forms: "`sqlserver://`",
    file_prefixes: &[],
    feature: "sqlserver",
    system: &system::SYSTEM,
    endpoint: cfg_select! { feature = "sqlserver" => Some(driver::endpoint), _ => None },
};
