//! The connector for DuckDB.

mod address;
#[cfg(feature = "duckdb")]
mod decode;
mod dialect;
#[cfg(feature = "duckdb")]
mod driver;
#[cfg(feature = "duckdb")]
mod introspect;
#[cfg(feature = "duckdb")]
mod library;
mod system;
mod types;

use crate::driver::Connector;

pub(crate) const CONNECTOR: Connector = Connector {
    schemes: &["duckdb"],
    url_forms: "`duckdb:`",
    file_prefixes: &["jdbc:duckdb:", "duckdb:"],
    feature: "duckdb",
    system: &system::SYSTEM,
    endpoint: cfg_select! { feature = "duckdb" => Some(driver::endpoint), _ => None },
};
