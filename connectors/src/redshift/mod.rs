//! The connector for Redshift, through its ADBC driver.

pub mod address;
mod dialect;
mod system;

use crate::adbc::{self, Warehouse};
use crate::driver::Connector;

pub(crate) const CONNECTOR: Connector = Connector {
    schemes: &["redshift"],
    url_forms: "`redshift://`",
    file_prefixes: &[],
    feature: adbc::FEATURE,
    system: &system::SYSTEM,
    endpoint: cfg_select! {
        feature = "adbc" => Some(|url| address::parse(url).map(adbc::endpoint)),
        _ => None,
    },
};

pub(crate) static WAREHOUSE: Warehouse = Warehouse {
    driver: "postgresql",
    system: &system::SYSTEM,
    syntax: dialect::SYNTAX,
    tables: Some(
        "SELECT CAST(table_schema AS TEXT), CAST(table_name AS TEXT) FROM information_schema.tables \
         WHERE table_schema NOT IN ('information_schema', 'pg_catalog', 'pg_internal')",
    ),
};
